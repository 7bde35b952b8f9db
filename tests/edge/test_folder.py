"""The recording folder: what MNE sees in it, what a replay gives, and what a failure leaves."""

import csv
import errno
import itertools
import os
import shutil
from dataclasses import asdict
from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edge
from edge import InputError, Marker, Signal, Silence
from edge.files import _appending
from edge.files._stream_file import Recorder, StreamFile, StreamHeader
from edge.sinks import _folder
from edge.sinks._folder import FolderRecorder
from edge.sources._folder import runs_at
from edge.sources._stream import Overdue, Stamp
from firmware_params.options import CYTON_UV_PER_COUNT
from hil_sim.episode import flare
from hil_sim.patient import SFREQ, PatientOptions
from tests.support import write_table
from tests.tour import FIXTURES
from tests.wearing import Scripted, WornBoard
from trainer.readers import read_recordings

START = datetime.fromisoformat("2026-05-01T09:30:00.250+02:00")
STREAM = StreamHeader(sfreq=250, channels=tuple("abcdefgh"), rail_uv=187_000)
NOISE_UV = np.random.default_rng(0).integers(-(2**23) + 1, 2**23, (8, 250 * 60)) * CYTON_UV_PER_COUNT


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def bundle(trained):
    return trained(window=2, gate=False)


@pytest.fixture(scope="module")
def signal_uv():
    return flare(PatientOptions(effect=4.0))


def record(folder, pieces, **options):
    recorder = FolderRecorder(folder, STREAM, range(8), **options)
    for piece in itertools.chain([Stamp(0, START)], pieces):
        recorder.write(piece)
    recorder.close()


def replayed(folder):
    pieces = [piece for run in runs_at(folder) for piece in run if isinstance(piece, Signal | Silence)]
    blocks = [p.data_uv if isinstance(p, Signal) else np.full((8, p.n_samples), np.nan) for p in pieces]
    return np.hstack([NOISE_UV[:, :0], *blocks])


def size(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def test_mne_and_edfio_read_a_cyton_s_counts_with_gaps_and_markers(tmp_path):
    pieces = [
        Signal(NOISE_UV[:, :600]),
        Silence(25, "lost-packets"),
        Marker("Übung\x14", 1.5),
        Signal(NOISE_UV[:, :300]),
    ]
    record(tmp_path, pieces)
    [path] = tmp_path.glob("*.bdf")
    raw = mne.io.read_raw_bdf(path, verbose="error")
    wanted = np.hstack([NOISE_UV[:, :600], np.zeros((8, 25)), NOISE_UV[:, :300], np.zeros((8, 75))])
    np.testing.assert_allclose(raw.get_data() * 1e6, wanted, atol=1e-6)
    np.testing.assert_allclose([each.data for each in edfio.read_bdf(path).signals], wanted, atol=1e-6)
    assert (raw.ch_names, raw.info["sfreq"]) == (list("abcdefgh"), 250)
    assert [(round(a["onset"], 3), a["duration"], a["description"].strip()) for a in raw.annotations] == [
        (2.4, 0.1, "BAD_ACQ_SKIP"),
        (2.5, 1.5, "Übung"),
        (3.7, 0.3, "BAD_ACQ_SKIP"),
    ]
    assert read_recordings(path)[0].start == START


PIECES = st.tuples(st.sampled_from(["signal", "signal", "late", "nan", "lost", "off", "overdue"]), st.integers(1, 1500))


@settings(max_examples=15)
@given(script=st.lists(PIECES, min_size=3, max_size=12), hop=st.sampled_from([1, 0.5]))
def test_any_stream_replays_to_the_live_decisions(trained, signal_uv, tmp_path_factory, script, hop):
    bundle, folder, pieces = trained(window=2, gate=False), tmp_path_factory.mktemp("folder"), []
    for kind, n in script:
        data_uv = signal_uv[:, n : 3 * n] * np.where((np.arange(4) == 1) & (kind == "nan"), np.nan, 1)[:, None]
        others = {"lost": Silence(n, "lost-packets"), "off": Silence(5 * n, "no-data"), "overdue": Overdue(n, "stale")}
        pieces.append(others.get(kind) or Signal(data_uv, kind == "late"))
    source = Scripted(pieces, bundle.document["front_end"]["channels"], SFREQ)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_folder, "SEGMENT_S", 4)
        live = list(map(asdict, edge.live(bundle, source, record_dir=folder, hop=hop)))
    assert [asdict(each) for each in edge.live(bundle, runs_at(folder)[0], hop=hop)] == live
    rows = [row for path in sorted(folder.glob("*.csv")) for row in csv.DictReader(path.read_text().splitlines())]
    assert [(row["time"], int(row["state"]), row["reason"] or None, row["bundle_id"]) for row in rows] == [
        (each["time"], each["state"], each["reason"], bundle.id) for each in live
    ]


def test_a_day_takes_under_600_mb_even_at_fifty_decisions_a_second(tmp_path):
    recorder, sizes = FolderRecorder(tmp_path, STREAM, range(8)), []
    for second in range(21):
        recorder.write(Signal(NOISE_UV[:, :250]))
        for step in range(50):
            t, time = 600_000.02 + second + step / 50, START.isoformat(timespec="milliseconds")
            state = int((second, step) == (7, 3))
            recorder.send(edge.Decision(t, -1 / 3, 1 / 3, state, True, time=time, bundle_id="0" * 8))
        sizes.append(size(tmp_path))
    recorder.close()
    assert 518e6 < (sizes[-1] - sizes[0]) / 20 * 86_400 < 600e6
    rows = csv.DictReader(next(tmp_path.glob("*.csv")).read_text().splitlines())
    assert [row["t"] for row in rows if row["state"] == "1"] == ["600007.08"]


def test_a_kill_between_any_two_writes_loses_at_most_a_second_and_every_segment_opens(tmp_path, monkeypatch):
    """A killed process leaves what it had written, so a copy before each write is what each moment would leave."""
    monkeypatch.setattr(_folder, "SEGMENT_S", 3)
    copies, n_given, overwrite, replace = [], 0, _appending.GrowingFile.overwrite, _appending.replace_file

    def copying(function):
        def call(*arguments):
            copies.append((n_given, shutil.copytree(tmp_path / "live", tmp_path / str(len(copies)))))
            function(*arguments)

        return call

    def pieces():
        nonlocal n_given
        for n_given in range(0, 2000, 100):
            yield Signal(NOISE_UV[:, n_given : n_given + 100])

    monkeypatch.setattr(_appending.GrowingFile, "overwrite", copying(overwrite))
    monkeypatch.setattr(_appending, "replace_file", copying(replace))
    record(tmp_path / "live", pieces())
    assert len(copies) > 15
    for n_given, copy in copies:
        kept = replayed(copy)
        assert kept.shape[1] >= n_given - 250
        np.testing.assert_allclose(kept, NOISE_UV[:, : kept.shape[1]], atol=1e-9)
        assert sum(mne.io.read_raw_bdf(path, verbose="error").n_times for path in copy.glob("*.bdf")) == kept.shape[1]


def test_a_torn_tail_plays_and_a_damaged_journal_names_its_line(tmp_path):
    record(tmp_path, [Signal(NOISE_UV[:, :500]), Silence(250, "no-data"), Signal(NOISE_UV[:, :500])])
    [journal], [signal] = tmp_path.glob("*.jsonl"), tmp_path.glob("*.bdf")
    content = journal.read_bytes()
    journal.write_bytes(content[:-8] + bytes(5000))
    signal.write_bytes(signal.read_bytes()[:-10])
    assert replayed(tmp_path).shape[1] == 1000
    for old, new, problem in [(b"skip", b"skp", "line 3 is damaged"), (b'segment":1', b'segment":2', "Upgrade")]:
        journal.write_bytes(content.replace(old, new))
        with pytest.raises(InputError, match=problem):
            replayed(tmp_path)


def test_a_quota_stops_recording_and_deletes_only_if_asked(tmp_path, caplog):
    (tmp_path / "000001_notes.bdf").write_text("mine")
    record(tmp_path, [Signal(NOISE_UV)], quota_bytes=300_000)
    kept = replayed(tmp_path)
    assert 200_000 < size(tmp_path) <= 300_000 and caplog.text.count("quota of 0.3 MB is full") == 1
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    record(tmp_path, [Signal(NOISE_UV)], quota_bytes=250_000)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    np.testing.assert_allclose(kept, NOISE_UV[:, : kept.shape[1]], atol=1e-9)

    record(tmp_path, [Signal(NOISE_UV)], quota_bytes=300_000, prune=True)
    assert "differ from the live" not in caplog.text
    kept = replayed(tmp_path)
    assert caplog.text.count("differ from the live") == 1
    assert 150_000 < size(tmp_path) <= 300_000 and (tmp_path / "000001_notes.bdf").read_text() == "mine"
    np.testing.assert_allclose(kept, NOISE_UV[:, -kept.shape[1] :], atol=1e-9)


def test_a_full_disk_is_a_warning_and_recording_resumes(bundle, signal_uv, tmp_path, monkeypatch, caplog):
    overwrite, calls = _appending.GrowingFile.overwrite, itertools.count()

    def filling(file, offset, content):
        if len(content) > 1000 and next(calls) == 4:
            overwrite(file, offset, content[:1000])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        overwrite(file, offset, content)

    monkeypatch.setattr(_appending.GrowingFile, "overwrite", filling)
    board = WornBoard(signal_uv, bundle.document["front_end"]["channels"], SFREQ, START.timestamp(), 80)
    live = list(edge.live(bundle, board, record_dir=tmp_path))
    assert all(decision.valid for decision in live[1:]) and caplog.text.count("No space left") == 1
    assert [mne.io.read_raw_bdf(path, verbose="error").n_times for path in sorted(tmp_path.glob("*.bdf"))] == [
        5 * SFREQ,
        15 * SFREQ,
    ]
    again = list(edge.live(bundle, runs_at(tmp_path)[0]))
    assert (again[:5], again[-10:], {each.reason for each in again[5:65]}) == (live[:5], live[-10:], {"no-data"})


def test_train_check_and_run_take_a_folder_of_several_runs(cli, signal_uv, tmp_path):
    """Pain is simulated: low for the first minute of the signal, and high for the second."""
    folder, diary, second = tmp_path / "week", [], round(SFREQ)
    stream = StreamHeader(sfreq=SFREQ, channels=tuple("abcd"), simulated=True)
    for run in range(24):
        start, is_high = START + timedelta(hours=13 * run), run % 2
        recorder = FolderRecorder(folder, stream, range(4))
        recorder.write(Stamp(0, start))
        recorder.write(Signal(signal_uv[:, (65 * is_high + run) * second :][:, : 17 * second]))
        recorder.send(edge.Decision(1, 1.5, 0.8, 1, True, time=start.isoformat()))
        if run == 3:
            recorder.write(Stamp(17, start + timedelta(hours=5), step_s=5 * 3600 - 17))
        recorder.close()
        diary.append({"time": (start + timedelta(seconds=10)).astimezone(UTC).isoformat(), "nrs": 2 + 6 * is_high})
    flags = ("--target", "nrs", "--clip-s", 4, "--json", "--reports", write_table(tmp_path / "diary.csv", diary[:12]))
    outcome = cli(
        "train", folder, *flags, "--permutations", 0, "--no-outliers", "--gap", 0, "--out", tmp_path / "decoder"
    )
    assert (outcome.json["n"], outcome.json["simulated"], "Left out" in outcome.err) == (12, True, False)
    assert {each["reason"] for each in edge.Bundle.load(tmp_path / "decoder").document["validation"]["excluded"]} == {
        "not paired with a row"
    }
    assert (outcome.err.count("clock stepped"), "by +300 min after 000004_" in outcome.err) == (1, True)
    assert outcome.json["auc"] > 0.8
    write_table(tmp_path / "diary.csv", diary[12:])
    assert cli("check", tmp_path / "decoder", folder, *flags).json["auc"] > 0.8
    run = ("run", tmp_path / "decoder", "--file", folder)
    assert [line["t"] for line in cli(*run, "--duration", 20).lines] == [*range(1, 18), 1, 2, 3]
    assert cli(*run, "--recording", 2).lines[0]["time"] == "2026-05-01T22:30:01.250+02:00"
    assert "--recording" in cli(*run, "--record", tmp_path / "stream.txt").err
    assert "being played" in cli(*run, "--record-dir", folder).err


def test_a_text_recording_reads_despite_a_night_of_silence_and_a_tail_of_zeros(tmp_path):
    path, night = tmp_path / "stream.txt", 250 * 10 * 3600
    with Recorder(path, STREAM.model_copy(update={"start": START}), range(8)) as recorder:
        outage = [Overdue(n, "no-data") for n in range(250, 250 * 60, 6)]  # 40 a second
        for piece in (Signal(NOISE_UV[:, :50]), *outage, Silence(night, "no-data"), Signal(NOISE_UV[:, :70])):
            recorder.write(piece)
    assert path.read_text().count("overdue") <= 20
    whole = path.read_bytes()
    path.write_bytes(whole + b"1.5,2" + bytes(200_000))
    evening, morning = read_recordings(path)
    assert (evening.n_samples, evening.start, morning.n_samples) == (50, START, 70)
    assert morning.start == START + timedelta(hours=10, seconds=0.2)
    path.write_bytes(whole + bytes(200_000) + whole.splitlines(keepends=True)[-1])
    with pytest.raises(InputError, match="line 14"):
        list(StreamFile(path))


@pytest.mark.parametrize("name", ["folder_v1", "stream_v3.csv"])
def test_stored_recordings_give_their_decisions(cli, name):
    lines = cli("run", FIXTURES / "core" / "bundle_v1", "--file", FIXTURES / "core" / name).lines
    [path] = (FIXTURES / "core" / "folder_v1").glob("*.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(line["time"], line["reason"] or "") for line in lines] == [(row["time"], row["reason"]) for row in rows]
    assert [line["score"] or 0 for line in lines] == pytest.approx([float(row["score"] or 0) for row in rows], abs=1e-4)
    assert {row["reason"] for row in rows} >= {"", "lost-packets", "no-data", "stale"}
