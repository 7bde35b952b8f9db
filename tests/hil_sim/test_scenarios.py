import numpy as np
import pytest
from scipy.signal import periodogram

from edge.errors import InputError
from hil_sim.scenarios.faults import Injector
from hil_sim.scenarios.files import find_scenarios, read_scenario
from hil_sim.scenarios.schema import Fault
from tests.firmware_support import FIXTURES, brain

FAULT = "duration = 99\n[[faults]]\nat = 20\nlength = 5\nkind = "


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_text(text, encoding)
        return read_scenario(tmp_path / "mine.toml", brain().subject)

    return read


def test_a_stored_scenario_opens_however_it_was_saved(read):
    text = (FIXTURES / "scenario_v1.toml").read_text()
    scenario = read(text)
    assert (scenario.duration, scenario.pain, scenario.expect.recovery) == (600, ((120, 480),), 7 + 5)
    assert [(fault.kind, fault.at, fault.channel) for fault in scenario.faults] == [
        ("flat", 200, 2),
        ("mains", 300, None),
    ]
    assert (
        read(text.replace("max_ma", "Max-mA").replace('"flat"', '"Flat"').replace("\n", "\r\n"), "utf-16") == scenario
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 4\nduration = 99", "version 4"),
        (FAULT + '"recorded"', "the 'file' of a recording"),
        (FAULT + '"bursts"\nevery = 0', "bursts can come"),
        ("duraton = 99", "'duraton' is unknown"),
        ("", "'duration' is missing"),
        ("duration = 3", "longer than this decoder's window"),
        ('duration = "5 m"', "'duration': give seconds"),
        ('duration = "500 ms"', "'duration': give seconds"),
        ("duration = true", "'duration': give seconds"),
        ("duration = nan", "'duration'"),
        ('duration = "61 days"', "'duration'"),
        ("duration = 99\npain = [[50, 20]]", "pairs in order"),
        ('duration = 99\npain = [["soon", 20]]', "'pain 1 1': give seconds"),
        ("duration = 99\n[expect]\nrecover = 2", "'expect recover' is unknown"),
        (FAULT + '"earthquake"', "'faults 1 kind'"),
        (FAULT + '"flat"\nhz = 50', "takes no 'hz'"),
        (FAULT + '"flat"\nchannel = "Cz"', "fault 1 names the channel 'Cz'"),
        (FAULT + '"flat"\nchannel = 0', "fault 1 names the channel '0'"),
        (FAULT + '"clock-skew"\nfactor = 9', "0.8 to 1.25"),
        (FAULT + '"stall"\n[[faults]]\nkind = "reset"\nat = 22', "overlap"),
        (FAULT.replace("99", "24") + '"flat"', "fault 1 ends at 25 s"),
        ("duration = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(InputError, match=r"mine\.toml") as raised:
        read(text)
    assert message in str(raised.value)


def test_a_stored_scenario_with_a_recorded_fault_opens():
    folder = FIXTURES.parent / "scenarios"
    (scenario,) = find_scenarios([str(folder / "scenario_v2.toml")], brain().subject)
    recorded, bursts = scenario.faults
    assert (recorded.file, recorded.lead, bursts.every) == (folder / "heart.edf", "ECG", 0.5)


def test_a_stored_scenario_with_tolerance_opens():
    (scenario,) = find_scenarios([str(FIXTURES.parent / "scenarios" / "scenario_v3.toml")], brain().subject)
    found = scenario.stimulator
    assert (scenario.seeds, found.biomarker_shift, found.tolerance, found.tolerance_time) == (4, -0.3, 0.8, 7200)


def test_names_files_and_folders_are_found():
    found = find_scenarios(["Mains, flat_lead", str(FIXTURES)], brain().subject)
    assert [scenario.name for scenario in found] == ["mains", "flat-lead", "scenario_v1"]
    with pytest.raises(InputError, match="built-in ones are: all, pain-episodes"):
        find_scenarios(["main"], brain().subject)


def _injected(signal_uv, **fault):
    injector = Injector([Fault(at=0, length=10, **fault)], 250.0, np.full((2, 1), 10.0), 1000.0, seed=0)
    blocks = np.hsplit(signal_uv, 10)
    return np.hstack([part.data_uv for t, block in enumerate(blocks) for part in injector.deliveries(t, block)])


def test_each_fault_does_to_the_signal_what_it_says():
    quiet, tone = np.zeros((2, 2500)), np.tile(np.sin(2 * np.pi * 50 * np.arange(2500) / 250), (2, 1))
    freqs_hz, power = periodogram(_injected(quiet, kind="mains", hz=50, uv=4, channel=2), 250, scaling="spectrum")
    assert (power[0].max(), power[1].max(), freqs_hz[power[1].argmax()]) == pytest.approx((0, 8, 50))
    beats = _injected(quiet, kind="ecg", hz=1)[0]
    assert np.flatnonzero(beats > 0.999 * beats.max()).tolist() == list(range(50, 2500, 250))
    freqs_hz, power = periodogram(_injected(quiet, kind="movement")[0], 250)
    assert power[freqs_hz < 6].sum() > 0.99 * power.sum() > 0
    assert _injected(quiet + 1, kind="gain-drift", factor=4)[0, [0, 1250, -1]] == pytest.approx([1, 2, 4], rel=1e-3)
    skewed = _injected(tone, kind="clock-skew", factor=1.05)[0]
    freqs_hz, power = periodogram(skewed, 250)
    assert len(skewed) == 2625 and freqs_hz[power.argmax()] == pytest.approx(50 / 1.05, abs=0.1)
    assert np.isnan(_injected(tone, kind="lost-packets")[0]).sum() == 100


def test_bursts_hold_the_signal_back_and_lose_none():
    signal_uv = np.random.default_rng(0).normal(size=(2, 750))
    injector = Injector([Fault(kind="bursts", at=0, length=2, every=0.5)], 250.0, np.ones((2, 1)), 1000.0, seed=0)
    parts = [part.data_uv for t, block in enumerate(np.hsplit(signal_uv, 3)) for part in injector.deliveries(t, block)]
    assert [part.shape[1] for part in parts] == [0, 0, 0, 0, 125] * 4 + [25] * 10
    np.testing.assert_array_equal(np.hstack(parts), signal_uv)
