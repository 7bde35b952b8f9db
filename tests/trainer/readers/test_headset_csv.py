"""CSV files as headsets' own apps write them."""

import numpy as np
import pytest

from edge.errors import InputError
from trainer.readers import ReadOptions, read_recording
from trainer.recording import Gap

N = 500
SIGNAL_UV = np.random.default_rng(0).normal(0, 10, (8, N))
STEPS, ONES = np.arange(N), np.ones(N)


def saved(folder, columns):
    np.savetxt(path := folder / "a.csv", np.array([*columns.values()]).T, "%.12g", ",", "\n", ",".join(columns), "", "")
    return path


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("EEG.AF3", {"EEG.Counter": STEPS % 128, "EEG.Interpolated": 0 * ONES, "CQ.AF3": ONES, "MOT.AccX": ONES}),
        ("RAW_TP9", {"Alpha_TP9": ONES, "AUX_RIGHT": ONES, "HSI_TP9": ONES, "HeadBandOn": ONES}),
    ],
)
@pytest.mark.parametrize(("clock", "per_s"), [("time", 1), ("Zeit [ms]", 1000), ("time_min", 1 / 60)])
def test_only_the_signal_is_signal(tmp_path, name, others, clock, per_s):
    recording = read_recording(saved(tmp_path, {name: SIGNAL_UV[0], **others, clock: STEPS / 250 * per_s}))
    assert (recording.channels, recording.sfreq) == ((name,), 250)


def test_a_counter_shows_lost_samples(tmp_path):
    columns = {"EEG 1": SIGNAL_UV[0], "Counter": STEPS + 5 * (STEPS >= 200), "Validation Indicator": ONES}
    recording = read_recording(saved(tmp_path, columns), ReadOptions(sfreq=250))
    assert (recording.channels, recording.gaps) == (("EEG 1",), (Gap(200, 5),))


def test_nanovolts_are_named_and_drift_is_not(tmp_path, caplog):
    read_recording(saved(tmp_path, {"time": STEPS / 250, "C3": SIGNAL_UV[0] + 50 * STEPS}))
    assert "nV" not in caplog.text
    read_recording(saved(tmp_path, {"time": STEPS / 250, "C3": SIGNAL_UV[0] * 1000}))
    assert "If it is in nV, give --units" in caplog.text


def test_an_enobio_file_under_another_name(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", np.vstack([SIGNAL_UV * 1000, 0 * ONES, 1.7e12 + 2 * STEPS]).T, "%d", "\t")
    with pytest.raises(InputError, match=r"Enobio \.easy.*a\.info"):
        read_recording(path)
