import re
from dataclasses import replace

import numpy as np
import pytest

from edge.bundle import Bundle
from edge.errors import InputError
from edge.files._atomic import write_files
from edge.onset.model import OnsetManifest
from firmware_params.onset.export import ONSET, export_files
from firmware_params.onset.params import onset_params
from firmware_params.onset.reference import OnsetReference
from firmware_params.options import CYTON_UV_PER_COUNT, FirmwareOptions
from hil_sim.onset import SCENARIOS, run_hil
from hil_sim.onset._bursts import Burst
from hil_sim.onset.suite import check_board, firmware_under_test, play
from tests.onset_support import STORED, fitted, live, recording, session_of, write_detector
from trainer.onset.options import TrialOptions
from trainer.onset.session import load_session

pytest.importorskip("unicorn")
pytest.importorskip("ziglang")
from hil_sim.mcu.firmware import Bench, ChipWire, bench_image, example_image

SET_OFF = "share of bursts that set off the next"
CORES = ("cortex-m4", "cortex-m0plus")


@pytest.mark.parametrize("core", CORES)
def test_every_scenario_passes_bit_for_bit(core):
    result = run_hil(STORED, core)
    assert result.passed, [check for check in result.checks if not check.passed]
    assert (result.mcu, result.mismatches, result.decisions) == (core, 0, 825)
    assert {"blinks not gated", "clenches not gated", "responses missed", SET_OFF} < {
        check.name for check in result.checks
    }
    assert 0 < result.stack_bytes < result.ram_bytes < 4096 and 2000 < result.flash_bytes < 20_000
    assert result.instructions_per_second > 6 * 250 * 5 * 5  # channels, rate, sections and products


def test_the_live_detector_passes_every_scenario_within_its_budget(tmp_path):
    result = run_hil(write_detector(live(session_of(recording())).detector, tmp_path / "bundle"))
    assert result.passed, [check for check in result.checks if not check.passed]
    assert {"clenches detected", "mismatches over the serial link"} < {check.name for check in result.checks}
    assert 50_000 < result.instructions_per_second <= 313_000


def test_a_board_is_tested_over_its_serial_link_and_another_detector_is_refused():
    bundle = Bundle.load(STORED)
    firmware = firmware_under_test(bundle)
    wire = ChipWire(example_image(firmware, "cortex-m0plus"))
    checks, n_decisions = check_board(bundle, firmware, wire, ["faults", "full-scale"], 0)
    assert n_decisions == 230 and all(check.passed for check in checks)
    other = firmware_under_test(bundle, building=FirmwareOptions(uv_per_count=0.01))
    with pytest.raises(InputError, match="another decoder"):
        check_board(bundle, other, wire, ["faults"], 0)


def test_the_converter_and_the_width_of_the_weights_are_heeded(tmp_path):
    bundle, finer = Bundle.load(STORED), FirmwareOptions(uv_per_count=0.01)
    assert firmware_under_test(bundle, building=finer).params.uv_per_count == 0.01
    with pytest.raises(InputError, match="Leave out --bits"):
        firmware_under_test(bundle, building=FirmwareOptions(bits=16))
    write_files(tmp_path, export_files(bundle, FirmwareOptions()))
    with pytest.raises(InputError, match="another --uv-per-count"):
        firmware_under_test(bundle, tmp_path, finer)
    with pytest.raises(InputError, match="Leave out --bits"):
        firmware_under_test(bundle, tmp_path, FirmwareOptions(bits=16))


@pytest.mark.parametrize(("core", "amplitude"), list(zip(CORES, ("rectified", "change"), strict=True)))
def test_real_blinks_and_jaw_clenches_give_the_references_decisions(data, core, amplitude, tmp_path):
    session = load_session(data / "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", TrialOptions())
    detector = fitted(session, amplitude=amplitude, eye_channels=session.channels[:2]).detector
    firmware = firmware_under_test(write_detector(detector, tmp_path / "bundle"))
    counts = firmware.params.counts(session.segments[0][session.rows(detector.front_end.channels), :10_000])
    wanted = OnsetReference(firmware.params).push(counts)
    assert Bench(bench_image(firmware, core), kind=ONSET).push(counts) == wanted
    assert {0, 8} <= {each.reason for each in wanted}  # valid bins, and artefact


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"( weights\[\] = \{\s+)", r"\1-"),
        (r"( weights\[\] = \{\s+)(\d+), (\d+)", r"\1\3, \2"),
        (r"(weight_shift = \d+)", r"\1 - 1"),
    ],
    ids=["flipped sign", "swapped channels", "wrong Q format"],
)
def test_wrong_firmware_is_caught(pattern, replacement, tmp_path):
    files = export_files(Bundle.load(STORED), FirmwareOptions())
    files["pain_onset_params.c"], n_changes = re.subn(pattern, replacement, files["pain_onset_params.c"], count=1)
    write_files(tmp_path, files)
    result = run_hil(STORED, scenario="faults", firmware=tmp_path)
    assert n_changes == 1 and not result.passed and result.mismatches > 50


@pytest.mark.parametrize(
    ("changes", "failure"),
    [
        ({"threshold_q16": 50 << 16}, "responses missed"),
        ({"refractory_bins": 0}, "detections in refractory time"),
        ({"gauges": [[100, 2**29, 2**29, 512]] * 12}, "blinks not gated"),
        ({"gauges": [[100, 2**29, 2**29, 512]] * 12}, "clenches not gated"),
    ],
)
def test_each_check_of_behaviour_can_fail(changes, failure):
    detector = Bundle.load(STORED).manifest(OnsetManifest).detector
    params = onset_params(detector, CYTON_UV_PER_COUNT)
    scenario = SCENARIOS["evoked"](detector, params, np.random.default_rng(0))
    measures = scenario.judge(play(scenario, OnsetReference(replace(params, **changes))))
    assert failure in [name for name, value, limit in measures if value > limit]


def test_a_strong_burst_sets_off_the_next_unless_the_detector_waits_it_out(cli):
    found = cli("hil", STORED, "--scenario", "closed-loop", "--burst-uv", "1000")
    assert found.code == 1 and f"failed: {SET_OFF}" in found.out and "--refractory-s" in found.out
    detector = Bundle.load(STORED).manifest(OnsetManifest).detector
    waiting = detector.model_copy(update={"rule": detector.rule.model_copy(update={"refractory_bins": 30})})
    params = onset_params(waiting, CYTON_UV_PER_COUNT)
    scenario = SCENARIOS["closed-loop"](waiting, params, np.random.default_rng(0), Burst(peak_uv=1000))
    missed, delay_ms, set_off = (value for _, value, _ in scenario.judge(play(scenario, OnsetReference(params))))
    assert (missed, set_off) == (0, 0) and 200 < delay_ms < 450  # between the N2 and just after the P2


def test_the_command_reaches_a_board(cli, monkeypatch):
    wire = ChipWire(example_image(firmware_under_test(Bundle.load(STORED)), "cortex-m4"))
    monkeypatch.setattr("hil_sim.onset.suite.SerialWire", lambda port, baud: wire)
    found = cli("hil", STORED, "--port", "board", "--scenario", "full-scale", "--json").json
    assert found["passed"] and found["target"] == "the firmware at board"


def test_an_unknown_scenario_or_another_bundles_firmware_is_refused(tmp_path):
    with pytest.raises(InputError, match="evoked, faults, full-scale"):
        run_hil(STORED, scenario="mains")
    with pytest.raises(InputError, match="no file named"):
        run_hil(STORED, firmware=tmp_path)
    other = write_detector(fitted(session_of(recording(seed=5))).detector, tmp_path / "other")
    write_files(tmp_path, export_files(other, FirmwareOptions()))
    with pytest.raises(InputError, match="another bundle"):
        run_hil(STORED, firmware=tmp_path)
