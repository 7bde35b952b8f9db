import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

from edge.bundle import Bundle
from edge.errors import InputError
from edge.files._atomic import write_files
from edge.onset.decoder import OnsetDecoder
from edge.onset.filters import band_sections
from edge.onset.model import OnsetManifest
from edge.sources._stream import Silence
from firmware_params.onset.export import export_files
from firmware_params.onset.golden import golden_decisions, trial_params
from firmware_params.onset.paper_reference import biquad
from firmware_params.onset.params import LIMIT, onset_params
from firmware_params.onset.reference import REASONS, OnsetReference
from firmware_params.options import CYTON_UV_PER_COUNT, FirmwareOptions
from hil_sim.onset import SCENARIOS
from hil_sim.onset.suite import play
from tests.onset_support import STORED, fitted, live, recording, scores, session_of, write_detector
from trainer.onset.options import TrialOptions
from trainer.onset.session import load_session

STRICT = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def compiled(folder, *arguments):
    sources = [*folder.glob("pe_onset*.c"), *folder.glob("*_params.c")]
    subprocess.run(["cc", *STRICT.split(), *sources, *arguments, "-o", "program"], cwd=folder, check=True)
    return folder / "program"


def as_text(piece):
    if isinstance(piece, Silence):
        return "x\n" * piece.n_samples
    return "".join(" ".join(map(str, sample)) + "\n" for sample in piece.T.tolist())


@needs_cc
@pytest.mark.parametrize(
    ("amplitude", "sfreq", "uv_per_count"),
    [("change", 250, CYTON_UV_PER_COUNT), ("mean", 80, 0.5), ("rectified", 422, 1e-3), (None, 128, 1e-3)],
)
def test_the_host_build_is_clean_and_equals_the_reference(amplitude, sfreq, uv_per_count, tmp_path):
    session = session_of(recording(sfreq=sfreq))
    detector = (fitted(session, {"space": "pca"}, amplitude=amplitude) if amplitude else live(session)).detector
    bundle = write_detector(detector, tmp_path / "bundle")
    write_files(tmp_path, export_files(bundle, FirmwareOptions(uv_per_count=uv_per_count)))
    program, params = compiled(tmp_path, "onset_main.c"), onset_params(detector, uv_per_count)
    for scenario in SCENARIOS.values():
        played = scenario(detector, params, np.random.default_rng(0))
        text = "".join(map(as_text, played.pieces))
        output = subprocess.run([program], input=text, capture_output=True, text=True, check=True).stdout
        lost, silent = REASONS.index("lost-packets"), REASONS.index("no-data")  # the example has one kind of gap
        wanted = [
            (*each[:3], lost if each.reason == silent else each.reason) for each in play(played, OnsetReference(params))
        ]
        assert [tuple(map(int, line.split())) for line in output.splitlines()] == wanted


@needs_cc
def test_the_self_test_passes_with_a_prefix_and_hostile_names_and_can_fail(tmp_path):
    detector = Bundle.load(STORED).manifest(OnsetManifest).detector
    first, *others = detector.front_end.sensors
    sensors = (first.model_copy(update={"name": "*/ #error pain_ ??/\n"}), *others)
    detector = detector.model_copy(update={"front_end": detector.front_end.model_copy(update={"sensors": sensors})})
    files = export_files(write_detector(detector, tmp_path / "bundle"), FirmwareOptions(prefix="hand"))
    assert "SIMULATED" in files["hand_onset_params.h"]
    write_files(tmp_path, files)
    assert subprocess.run([compiled(tmp_path, "-DSELF_TEST_MAIN", "onset_self_test.c")]).returncode == 0
    (tmp_path / "hand_onset_params.c").write_text(
        files["hand_onset_params.c"].replace("refractory_bins = 10", "refractory_bins = 0")
    )
    assert subprocess.run([compiled(tmp_path, "-DSELF_TEST_MAIN", "onset_self_test.c")]).returncode == 1


@pytest.mark.parametrize("sfreq", [80, 250, 1000])
@pytest.mark.parametrize("options", [{}, {"amplitude": "rectified"}, {"false_alarms": 0.01}])
def test_the_self_tests_trial_reaches_an_onset_and_every_fault_whatever_the_detector(sfreq, options):
    detector = fitted(session_of(recording([60] * 4, sfreq=sfreq)), gate=False, **options).detector
    golden = golden_decisions(trial_params(onset_params(detector, CYTON_UV_PER_COUNT)))
    assert sum(each.state for each in golden) > 1 and max(each.score for each in golden) > 3 << 16
    assert {REASONS[each.reason] for each in golden} == set(REASONS[:9]) - {"no-data", "non-finite"}


@pytest.mark.parametrize("name", ["erp_eeglab/eeglab_data.set", "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"])
@pytest.mark.parametrize("false_alarms", [None, 5])
def test_integers_follow_floats_on_real_signal(data, name, false_alarms):
    session = load_session(data / name, TrialOptions())
    detector = fitted(session, false_alarms=false_alarms).detector
    params, signal_uv = onset_params(detector, CYTON_UV_PER_COUNT), session.segments[0]
    signal_uv = signal_uv[session.rows(detector.front_end.channels), :15_000]
    integers, floats = OnsetReference(params).push(params.counts(signal_uv)), OnsetDecoder(detector).push(signal_uv)
    assert [(each.state, REASONS[each.reason]) for each in integers] == [(each.state, each.reason) for each in floats]
    assert np.nanmax(np.abs(np.array(integers)[:, 0] / 2**16 - scores(floats))) < 0.005


@pytest.mark.parametrize("sfreq", [80, 1000, 10_000])
def test_the_integer_filters_follow_scipys_and_saturate(sfreq):
    samples = np.random.default_rng(0).integers(-(2**20), 2**20, 5000) + 2**24
    filtered = samples.tolist()
    for section in np.rint(np.delete(band_sections(sfreq), 3, axis=1) * 2**30).astype(int).tolist():
        assert sum(map(abs, section)) <= 7 * 2**30  # what the overflow argument relies on
        filtered = biquad(section, [0] * 5, filtered)
    assert np.abs(filtered - signal.sosfilt(band_sections(sfreq), samples)).max() < 2**24 * 1e-5
    assert biquad([2**31 - 1, 0, 0, 0, 0], [0] * 5, [LIMIT, -LIMIT]) == [LIMIT, -LIMIT]


def test_options_that_cannot_be_met_are_explained(caplog):
    bundle = Bundle.load(STORED)
    with pytest.raises(InputError, match="Leave out --bits"):
        export_files(bundle, FirmwareOptions(bits=16))
    with pytest.raises(InputError, match="--uv-per-count"):
        export_files(bundle, FirmwareOptions(uv_per_count=1e-8))
    export_files(bundle, FirmwareOptions(uv_per_count=5))
    assert "coarse" in caplog.text
