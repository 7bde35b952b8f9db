"""The table of formats, reading in blocks, trials, and Enobio files."""

import tracemalloc
from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pytest

from edge.errors import InputError
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.readers import ReadOptions, _stored, edf, formats, read_blocks, read_recording, read_recordings
from trainer.recording import Gap, Recording

RNG = np.random.default_rng(0)


def read_toy(path, options):
    return [Recording(np.frombuffer(path.read_bytes()[4:], np.int8)[None].astype(float), 100.0, ("Cz",), "toy")]


@pytest.mark.parametrize("mark", [{"magic": b"TOY1"}, {"suffixes": (".toy",)}])
def test_a_new_format_is_one_function_and_one_line(cli, tmp_path, monkeypatch, mark):
    monkeypatch.setitem(formats.FORMATS, "toy", formats.Format(f"{__name__}:read_toy", **mark))
    (tmp_path / "a.toy").write_bytes(b"TOY1" + bytes(range(100)))
    assert cli("inspect", tmp_path, "--json").json["format"] == "toy"
    assert load_dataset(tmp_path, DataOptions()).clips[0].load().data_uv.tolist() == [list(range(100))]


def write_edf(path, seconds):
    signals = [edfio.EdfSignal(RNG.normal(0, 20, 200 * seconds), 200, label=name) for name in ("C3", "ECG", "C4")]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "start")]).write(path)
    return path


@pytest.mark.parametrize("block_bytes", [1, 3000, 10**6])
def test_blocks_are_the_whole_recording(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(edf, "_BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(_stored, "BLOCK_VALUES", 300 + block_bytes)
    path = write_edf(tmp_path / "a.edf", 6)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+5\x14\x14", b"+9\x14\x14")
    path.write_bytes(content.replace(b"+4\x14\x14", b"+7\x14\x14"))
    whole, blocks = read_recording(path), list(read_blocks(path))
    assert whole.gaps == (Gap(800, 600), Gap(1000, 200))
    np.testing.assert_array_equal(np.hstack([block.on_time_axis() for block in blocks]), whole.on_time_axis())
    assert {block.channels for block in blocks} == {("C3", "C4")}


def test_blocks_take_less_memory_than_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(_stored, "BLOCK_VALUES", 10_000)
    path = write_edf(tmp_path / "a.edf", 1500)
    tracemalloc.start()
    n_samples = sum(block.n_samples for block in read_blocks(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (n_samples, peak < path.stat().st_size / 2) == (300_000, True)


def test_trials_come_apart_with_no_gaps(cli, data):
    path = data / "lep_letswave" / "S01-epo.fif"
    epochs, trials = mne.read_epochs(path, verbose=False), read_recordings(path, auxiliary=True, split_epochs=True)
    np.testing.assert_allclose([trial.data_uv for trial in trials], epochs.get_data() * 1e6)
    assert {(trial.gaps, trial.events[0].onset_s) for trial in trials} == {((), -epochs.tmin)}
    assert cli("inspect", path, "--json").json["recordings"][0]["n_gaps"] == 0


def test_units_that_a_format_overrules_are_named(tmp_path, caplog):
    raw = mne.io.RawArray(np.full((1, 100), 5e-6), mne.create_info(["Cz"], 100.0, "eeg"), verbose=False)
    raw.save(path := tmp_path / "a_raw.fif", verbose=False)
    assert read_recording(path, ReadOptions(units="nV")).data_uv.mean() == pytest.approx(5)
    assert "--units is not used for the .fif recordings" in caplog.text


@pytest.mark.parametrize("suffix", [".edf", ".npz", ".csv"])
def test_units_that_a_file_overrules_are_named(tmp_path, caplog, suffix):
    signal_mv = np.random.default_rng(0).normal(0, 0.02, 500)
    edfio.Edf([edfio.EdfSignal(signal_mv, 250, label="Cz", physical_dimension="mV")]).write(tmp_path / "a.edf")
    np.savez(tmp_path / "a.npz", data=signal_mv[None], sfreq=250, units="mV")
    np.savetxt(tmp_path / "a.csv", signal_mv, header="# fs=250\nCz (mV)", comments="")
    for units in ("mV", "nV"):
        recording = read_recording(tmp_path / f"a{suffix}", ReadOptions(units=units))
        np.testing.assert_allclose(recording.data_uv[0], 1000 * signal_mv, atol=0.01)
        assert (f"--units is not used for the {suffix} recordings" in caplog.text) == (units == "nV")


INFO = """StartDate (first EEG timestamp): 1700000000000
Device class: Enobio8
Number of EEG channels: 3
EEG sampling rate: 500 Samples/second
EEG units: nV
EEG montage:
\tChannel 1: C3
\tChannel 2: C4
\tChannel 3: EXT

Trigger information:
"""


@pytest.mark.parametrize("n_axes", [0, 3])
def test_enobio(tmp_path, n_axes):
    signal_nv, markers = RNG.integers(-50_000, 50_000, (1000, 3)), np.zeros(1000, int)
    signal_nv[300:320], markers[300:320], markers[700] = signal_nv[299], 255, 4
    rows = np.column_stack(
        [signal_nv, np.full((1000, n_axes), -9522), markers, 1_700_000_000_000 + 2 * np.arange(1000)]
    )
    path = tmp_path / "session.easy"
    np.savetxt(path, np.delete(rows, range(500, 505), axis=0), "%d", "\t")
    with pytest.raises(InputError, match=r"Enobio \.easy.*session\.info"):
        read_recording(path)
    path.with_suffix(".info").write_text(INFO, newline="\r\n")
    recording = read_recording(tmp_path)
    assert (recording.channels, recording.sfreq) == (("C3", "C4"), 500)
    assert recording.start == datetime.fromtimestamp(1.7e9, UTC)
    assert [(event.onset_s, event.label) for event in recording.events] == [(1.4, "4")]
    expected_uv = signal_nv[:, :2].T / 1000
    expected_uv[:, 300:320] = expected_uv[:, 500:505] = np.nan
    np.testing.assert_allclose(recording.on_time_axis(), expected_uv)
    path.with_suffix(".info").write_text(INFO.replace("EXT", "EXT\n\tChannel 4: Cz" * 5))
    with pytest.raises(InputError, match="columns"):
        read_recording(path)
