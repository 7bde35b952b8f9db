"""Blocks from annotations and clip lists, and groups from a column."""

from dataclasses import replace
from datetime import datetime

import mne
import numpy as np
import pytest

from edge.errors import InputError
from tests.sitting_support import CHANNELS, LABELS, SFREQ, save, sitting
from tests.support import table_rows, write_table
from trainer.data.load import load_dataset
from trainer.data.memory import in_memory
from trainer.data.options import DataOptions
from trainer.recording import Event


def load(data, **options):
    return load_dataset(data, DataOptions(**options))


def starts_s(dataset):
    return [clip.origin[1] for clip in dataset.clips]


def test_every_whole_window_of_a_labelled_block_is_a_clip(tmp_path):
    recording = sitting([0, 1, 1], block_s=10)
    dataset = load(save(tmp_path / "run.edf", recording), label=("Rest=0", "cold=7.5"), clip_s=4)
    assert starts_s(dataset) == [0, 4, 10, 14, 20, 24]
    assert dataset.blocks.tolist() == [0, 0, 1, 1, 2, 2]
    assert dataset.ratings.tolist() == [0, 0, 7.5, 7.5, 7.5, 7.5]
    assert dataset.hours == pytest.approx(9 + np.array(starts_s(dataset)) / 3600)
    assert dataset.clips[3].load().data_uv == pytest.approx(recording.data_uv[:, 1400:1800], abs=0.01)


def test_a_marker_lasts_until_the_next_one_but_not_until_an_artefact(caplog):
    marks = [(1, "Stimulus/S  1"), (10, "stop"), (12, "Stimulus/S  2"), (13, "BAD blink")]
    recording = replace(sitting([0, 1, 0]), events=tuple(Event(at, text, duration_s=0.01) for at, text in marks))
    dataset = load(in_memory(recording), label=("S 1=0", "S2=1"), clip_s=4)
    assert (starts_s(dataset), dataset.ratings.tolist()) == ([1, 5, 12, 16, 20], [0, 0, 1, 1, 1])
    assert "1 of 2 blocks end at a marker that has no --label: 'stop'." in caplog.text


def test_mne_objects_carry_their_labels():
    raw = mne.io.RawArray(sitting([0, 1]).data_uv / 1e6, mne.create_info(list(CHANNELS), SFREQ, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations([0, 8], [8, 8], ["rest", "cold"]))
    epochs = mne.Epochs(raw, tmin=0, tmax=7.99, baseline=None, verbose=False)
    for held in (raw, epochs):
        assert load(in_memory(held), label=LABELS).ratings.tolist() == [0, 0, 1, 1]


def test_runs_that_state_one_start_follow_each_other(tmp_path):
    for seed, name in enumerate("abc"):
        save(tmp_path / f"{name}.edf", sitting([0, 1], seed=seed), datetime(2025, 1, 1 + (name == "c"), 9))
    dataset = load(tmp_path, label=LABELS, clip_s=8)
    assert [clip.name[0] for clip in dataset.clips] == list("aabbcc")
    assert dataset.days * 86_400 == pytest.approx(range(0, 48, 8))
    assert dataset.hours is None
    chosen = load(tmp_path, label=LABELS, clip_s=8, where=("file!=a.edf",), group="file")
    assert (chosen.groups.tolist(), chosen.days[2]) == ([1, 1, 2, 2], pytest.approx(1))


def test_listed_recordings_keep_their_columns_and_times(tmp_path):
    rows = [
        {"file": save(tmp_path / f"{name}.edf", sitting([0, 1], seed=day)).name, "time": f"2025-03-0{day} 10:00"}
        | {"person": name}
        for day, name in ((3, "Ann"), (1, "Bob"))
    ]
    dataset = load(write_table(tmp_path / "runs.csv", rows), label=LABELS, clip_s=8, group="person")
    assert dataset.groups.tolist() == [2, 2, 1, 1]
    assert dataset.days == pytest.approx([0, 8 / 86_400, 2, 2 + 8 / 86_400])


def test_the_ledger_accounts_for_every_block_of_a_clip_list(tmp_path):
    save(tmp_path / "run.edf", sitting([0, 1, 0, 1]))
    spans = [(0, 8, 2), (8, 3, 6), (12, 4, ""), (16, 9, 6)]
    rows = [{"file": "run.edf", "start_s": start, "duration_s": length, "nrs": nrs} for start, length, nrs in spans]
    dataset = load(write_table(tmp_path / "blocks.csv", rows), target="nrs", blocks=True, clip_s=4)
    assert [(entry.block, entry.reason) for entry in dataset.ledger if entry.kind == "row"] == [
        (2, None),
        (2, None),
        (3, "shorter than the 4 s window"),
        (4, "no rating"),
        (5, None),
        (5, None),
    ]
    assert dataset.rows.tolist() == [1, 2, 5, 6]


def test_a_second_copy_of_a_recording_is_left_out(tmp_path, caplog):
    rows = [{"file": save(tmp_path / name, sitting([0, 1])).name} for name in ("a.edf", "b.edf")]
    assert {clip.name for clip in load(write_table(tmp_path / "runs.csv", rows), label=LABELS).clips} == {"a.edf"}
    assert "2 blocks of b.edf" in caplog.text


def test_bad_blocks_are_refused_with_a_remedy(tmp_path):
    run = save(tmp_path / "run.edf", sitting([0, 1]))
    rows = [{"file": "run.edf", "start_s": start, "duration_s": 8, "nrs": start} for start in (0, 6)]
    overlapping, features = write_table(tmp_path / "b.csv", rows), write_table(tmp_path / "f.csv", table_rows(8))
    for data, options, problem in (
        (run, {"label": ("pain=1",)}, r"no annotation or marker reads 'pain'.*rest \(1\)"),
        (run, {"label": LABELS, "clip_s": 9}, "another --window"),
        (run, {"label": LABELS, "reports": features}, "Leave out --reports"),
        (overlapping, {"target": "nrs", "blocks": True}, "blocks 2 and 3 share signal"),
        (features, {"target": "nrs", "blocks": True}, "give --group"),
        (features, {"label": LABELS}, "file"),
    ):
        with pytest.raises(InputError, match=problem):
            load(data, **options)
    for labels in (("rest",), ("rest=low",), ("rest=0", "Rest=1")):
        with pytest.raises(ValueError, match=r"(?i)rating"):
            DataOptions(label=labels)


def test_several_people_need_a_group_which_is_no_feature(tmp_path):
    rows = [row | {"patient": 100 + at % 3, "name": "ABC"[at % 3] * 3} for at, row in enumerate(table_rows(30))]
    path = write_table(tmp_path / "all.csv", [row | {"site": at % 2} for at, row in enumerate(rows)])
    with pytest.raises(InputError, match='--group "patient"'):
        load(path, target="nrs")
    with pytest.raises(InputError, match="names 3 people"):  # each would be on both sides of a fold
        load(path, target="nrs", group="site")
    dataset = load(write_table(path, rows), target="nrs", group="patient")
    assert dataset.groups[:4].tolist() == [1, 2, 3, 1]
    assert "patient" not in dataset.feature_names
