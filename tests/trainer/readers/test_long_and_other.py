"""Recordings that are read in stretches, the formats that libraries read, and what their files may misstate."""

import os
import struct
import tracemalloc
from datetime import UTC, date, datetime, timedelta

import edfio
import mne
import mne_bids
import numpy as np
import pytest
import pyxdf
from scipy.io import savemat

from edge.errors import InputError
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.readers import ReadOptions, _stored, edf, formats, read_recording, read_recordings
from trainer.recording import Gap

START = datetime(2025, 3, 3, 21)
COUNTS = np.random.default_rng(0).integers(-500, 500, (3, 2000)).astype("<i2")


def write_edf(path, labels=("C3", "C4", "Cz"), start=START, notes=None, rows=COUNTS):
    signals = [
        edfio.EdfSignal(row.astype(float), 100, label=label, physical_dimension="uV", physical_range=(-32768, 32767))
        for row, label in zip(rows, labels, strict=True)
    ]
    recording = edfio.Recording(startdate=start.date())
    edfio.Edf(signals, recording=recording, starttime=start.time(), annotations=notes).write(path)
    return path


def write_brainvision(path, segments):
    """`segments` are the first sample and the time of each."""
    channels = "".join(f"Ch{n}=C{n},,1,uV\n" for n in (1, 2, 3))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={path.stem}.eeg\n"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        f"SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{channels}"
    )
    marks = [f"New Segment,,{first + 1},1,0,{time:%Y%m%d%H%M%S%f}" for first, time in segments] + [
        "Stimulus,S1,1501,1,0"
    ]
    listed = "".join(f"Mk{n}={mark}\n" for n, mark in enumerate(marks, 1))
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n{listed}"
    )
    path.with_suffix(".eeg").write_bytes(COUNTS.T.tobytes())
    return path


def paired(path, *times, **options):
    diary = path.with_name("diary.csv")
    diary.write_text("time,nrs\n" + "".join(f"{time},{n}\n" for n, time in enumerate(times)))
    return load_dataset(path, DataOptions(target="nrs", reports=diary, **options))


@pytest.mark.parametrize("start_s", [0, 3.37, 9.5, 12, 14.99, 21])
def test_a_stretch_is_that_of_the_whole(tmp_path, monkeypatch, start_s):
    monkeypatch.setattr(edf, "_BLOCK_BYTES", 1500)
    path = write_edf(tmp_path / "a.edf", notes=[edfio.EdfAnnotation(2, 2, "BAD"), edfio.EdfAnnotation(5, None, "a")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(19, 10, -1):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 3))
    path.write_bytes(content)
    expected = read_recording(path).without_bad_spans().cut(start_s, 4).pick(["Cz", "C3"])
    clip = formats._stored(path, ReadOptions()).clip(start_s, 4, ["Cz", "C3"])
    np.testing.assert_array_equal(clip.on_time_axis(), expected.on_time_axis())
    assert (clip.start, clip.events) == (expected.start, expected.events)


def test_a_month_of_edf_takes_the_memory_of_its_clips(cli, tmp_path):
    path, n_records = write_edf(tmp_path / "month.edf"), 60 * 86_400  # over 2 GiB, and nearly all a hole
    content = path.read_bytes()
    with path.open("r+b") as stream:
        stream.write(content[:236] + b"%-8d" % n_records)
        stream.seek(1024 + 600 * (n_records - 20))
        stream.write(content[1024:])
    tracemalloc.start()
    [clip] = paired(path, START + timedelta(days=60), clip_s=20, channels=("C4",)).clips
    [whole] = load_dataset(path, DataOptions()).clips
    data_uv, ending_uv, peak = clip.load().data_uv, whole.load().data_uv, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (data_uv.tolist(), ending_uv[:, -2000:].tolist()) == (COUNTS[1:2].tolist(), COUNTS.tolist())
    assert peak < 20e6
    with pytest.raises(InputError, match="over the limit"):
        read_recording(path)


def test_a_long_recording_s_clip_is_cached_by_its_own_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(_stored, "_SHORT_VALUES", 0)
    changed, keys = COUNTS.copy(), []
    changed[0, 1500] += 1
    for rows in (COUNTS, changed):
        path = write_edf(tmp_path / "a.edf", rows=rows)
        times = (START + timedelta(seconds=seconds) for seconds in (4, 17))
        keys.append([clip.key for clip in paired(path, *times, clip_s=4, resubmit_minutes=0).clips])
    assert [one == other for one, other in zip(*keys, strict=True)] == [True, False]


def test_running_out_of_memory_is_called_that(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(edf, "_samples", lambda *_: bytes(2**55))
    outcome = cli("inspect", write_edf(tmp_path / "a.edf").parent)
    assert outcome.code == 2 and "ran out of memory" in outcome.err and "a.edf" in outcome.err
    monkeypatch.setattr(edf, "_samples", lambda *_: np.empty(2**55))
    assert "impossible size" in cli("inspect", tmp_path / "a.edf").err


def test_a_paused_brainvision_recording_keeps_its_time(tmp_path):
    resumed = START + timedelta(hours=2)
    path = write_brainvision(tmp_path / "a.vhdr", [(0, START), (1000, resumed)])
    recording = read_recording(path)
    assert (recording.gaps, recording.events[0].onset_s) == ((Gap(1000, 719_000),), 7205)
    [clip] = paired(path, resumed + timedelta(seconds=8), clip_s=4).clips
    np.testing.assert_allclose(clip.load().data_uv, COUNTS[:, 1400:1800])


def test_an_edf_that_is_longer_than_its_header_says(tmp_path, caplog):
    content = (path := write_edf(tmp_path / "a.edf")).read_bytes()
    path.write_bytes(content.replace(b"\n", b"\r\n"))
    with pytest.raises(InputError, match="text mode"):
        read_recording(path)
    path.write_bytes(content + content[-600:])  # a recorder that was killed before it counted its last record
    assert (read_recording(path).n_samples, caplog.text) == (2100, "")
    path.write_bytes(content.decode("latin-1").encode())
    read_recording(path)
    assert "longer than the 20 records" in caplog.text


def test_edf_plus_years_and_types(tmp_path):
    path = write_edf(tmp_path / "a.edf", ("EEG Cz", "ERG left", "Sound mic"))
    content = path.read_bytes().replace(b"-2025", b"-1925")
    path.write_bytes(content)
    assert (read_recording(path).start, read_recording(path).channels) == (START.replace(year=1925), ("EEG Cz",))
    path.write_bytes(content.replace(b"-1925", b"-2090").replace(b".25", b".yy").replace(b"ERG left", b"Light   "))
    assert (read_recording(path).start.year, read_recording(path).channels) == (2090, ("EEG Cz",))
    assert read_recording(write_edf(path, ("Cz", "Event marker", "ERG"))).channels == ("Cz",)


def test_a_name_corrects_the_gui_s_12_hour_clock_and_nothing_else(tmp_path):
    morning = START - timedelta(hours=12)
    assert read_recording(write_edf(tmp_path / "OpenBCI-BDF-2025-03-03_21-00-00.bdf", start=morning)).start == START
    assert read_recording(write_edf(tmp_path / "copy_2025-03-03_21-00-00.edf", start=morning)).start == morning


def test_an_analog_input_named_trigger_gives_no_events(tmp_path):
    assert read_recording(write_edf(tmp_path / "a.edf", ("C3", "C4", "TRIG"))).events == ()


def test_a_copy_in_another_format_counts_once_and_a_shared_calibration_does_not(tmp_path):
    write_edf(tmp_path / "a.edf", ("EEG C1-REF", "EEG C2-REF", "EEG C3-REF"), rows=COUNTS[:, :1500])
    write_brainvision(tmp_path / "a.vhdr", [(0, START)])
    assert [clip.name for clip in load_dataset(tmp_path, DataOptions()).clips] == ["a.vhdr"]
    write_edf(tmp_path / "b.edf", ("C1", "C2", "C3"), rows=np.hstack([COUNTS[:, :500], COUNTS[:, :1500]]))
    assert len(load_dataset(tmp_path, DataOptions())) == 2


def test_a_bids_date_before_1900(tmp_path):
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf"), verbose="critical")
    place = mne_bids.BIDSPath(subject="01", task="rest", datatype="eeg", root=tmp_path / "bids")
    mne_bids.write_raw_bids(raw, place, verbose="critical")
    [scans] = tmp_path.rglob("*_scans.tsv")
    scans.write_bytes(scans.read_bytes().replace(b"2025-", b"1850-"))
    assert read_recording(tmp_path / "bids").start.date() == date(1850, 3, 3)


@pytest.mark.parametrize(("name", "n_gaps", "n_events"), [("minimal.xdf", 0, 8), ("clock_resets.xdf", 1, 175)])
def test_real_xdf(data, name, n_gaps, n_events):
    recording = read_recording(data / "wearables" / name)
    [stream], _ = pyxdf.load_xdf(data / "wearables" / name, select_streams=[{"type": "EEG"}])
    np.testing.assert_array_equal(recording.data_uv.T, stream["time_series"])
    assert (len(recording.gaps), len(recording.events)) == (n_gaps, n_events)


def test_xdf_with_types_units_and_a_loss(tmp_path):
    def chunk(tag, content):
        return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content

    described = "".join(
        f"<channel><label>{name}</label><type>{kind}</type><unit>mV</unit></channel>"
        for name, kind in (("Cz", "EEG"), ("X1", "EOG"), ("X2", "Misc"))
    )
    header = (
        "<info><name>a</name><type>EEG</type><channel_count>3</channel_count><nominal_srate>100</nominal_srate>"
        f"<channel_format>int16</channel_format><desc><channels>{described}</channels></desc></info>"
    )
    kept = np.r_[:500, 550:2000]
    samples = b"".join(b"\x08" + struct.pack("<d", 70 + n / 100) + COUNTS[:, n].tobytes() for n in kept)
    (path := tmp_path / "a.xdf").write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version><datetime>2025-03-03T22:00:00+0100</datetime></info>")
        + chunk(2, b"\1\0\0\0" + header.encode())
        + chunk(3, b"\1\0\0\0\x04" + struct.pack("<I", len(kept)) + samples)
    )
    recording = read_recording(path)
    assert (recording.channels, recording.gaps, recording.start) == (
        ("Cz",),
        (Gap(500, 50),),
        START.replace(tzinfo=UTC),
    )
    np.testing.assert_allclose(recording.data_uv, 1000.0 * COUNTS[:1, kept])


@pytest.mark.parametrize(("unit", "scale"), [(b"uV", 1), (b"\xb5V", 1), (b"mV", 1000), (b"", 1)])
def test_gdf(tmp_path, unit, scale):
    fixed = b"GDF 1.25" + b" " * 160 + b"2025030321000000" + struct.pack("<q", 1024) + bytes(44)
    fixed += struct.pack("<qIII", 20, 1, 1, 3)
    each = [b" " * 80, unit.ljust(8), *(struct.pack("<d", v) for v in (-32768, 32767))]
    each += [*(struct.pack("<q", v) for v in (-32768, 32767)), b" " * 80, struct.pack("<i", 100), struct.pack("<i", 3)]
    labels = b"".join(name.ljust(16) for name in (b"C3", b"C4", b"EOG"))
    records = COUNTS.reshape(3, 20, 100).swapaxes(0, 1).tobytes()
    (path := tmp_path / "a.gdf").write_bytes(
        fixed + labels + b"".join(3 * f for f in each) + bytes(96) + records + bytes(8)
    )
    recording = read_recording(path)
    assert (recording.format, recording.channels, recording.sfreq, recording.start) == ("gdf", ("C3", "C4"), 100, START)
    np.testing.assert_allclose(recording.data_uv, COUNTS[:2] * float(scale), atol=1e-6)


def test_gdf_2_states_units_as_codes(tmp_path):
    fixed = bytearray(b"GDF 2.20".ljust(256, b"\0"))
    struct.pack_into("<H", fixed, 184, 4)
    struct.pack_into("<qIIH", fixed, 236, 20, 1, 1, 3)
    each = b"".join(name.ljust(16) for name in (b"C3", b"C4", b"Skin")) + bytes(240) + bytes(6) + b"uV    " + bytes(6)
    each += struct.pack("<3H", 4276, 0, 6048)  # nV, unknown, and degrees Celsius
    each += b"".join(3 * struct.pack("<d", v) for v in (-32768, 32767) * 2) + bytes(240)
    each += struct.pack("<6i", 100, 100, 100, 3, 3, 3) + bytes(96)
    (path := tmp_path / "a.gdf").write_bytes(fixed + each + COUNTS.reshape(3, 20, 100).swapaxes(0, 1).tobytes())
    np.testing.assert_allclose(read_recording(path).data_uv, COUNTS[:2] * [[1e-3], [1]], atol=1e-6)


def test_nihon_kohden_in_two_blocks(tmp_path):
    content, version = bytearray(0x2000), b"EEG-1100A V01.00"
    content[:16] = content[0x81:0x91] = version
    content[0x91], content[0x17FE], content[0x411] = 1, 1, 2
    struct.pack_into("<I", content, 0x92, 0x400)
    for number, counts in enumerate(np.hsplit(COUNTS, 2)):  # the last row stands for the machine's marks
        struct.pack_into("<I", content, 0x412 + 20 * number, len(content))
        content += bytes(0x14) + bytes.fromhex(("250303210000", "250303210012")[number])
        content += struct.pack("<HI6xBB9xB9x", 100, 100, 2, 4, 17) + (counts.T.view("<u2") ^ 0x8000).tobytes()
    (tmp_path / "A.EEG").write_bytes(content)
    (tmp_path / "A.PNT").write_bytes(version.ljust(0x40) + b"20250303210000")
    recording = read_recording(tmp_path)
    assert (recording.format, recording.channels, recording.start) == ("nihon", ("C3", "CZ"), START)
    assert recording.gaps == (Gap(1000, 200),)
    np.testing.assert_allclose(recording.data_uv, COUNTS[:2] * (6400 / 65536), atol=0.01)
    clip = formats._stored(tmp_path, ReadOptions()).clip(8, 6, ["C3", "CZ"])
    np.testing.assert_array_equal(clip.on_time_axis(), recording.cut(8, 6).on_time_axis())


@pytest.mark.parametrize("lengths", [(500, 500, 500), (500, 700)])
def test_fieldtrip_trials_beside_other_variables(tmp_path, lengths):
    trials, times = np.empty(len(lengths), object), np.empty(len(lengths), object)
    for number, length in enumerate(lengths):
        trials[number], times[number] = COUNTS[:, number : number + length] * 1.0, np.arange(length) / 100 - 1
    struct = {"label": np.array(["C3", "C4", "Cz"], object), "fsample": 100, "trial": trials, "time": times}
    savemat(tmp_path / "a.mat", {"cfg": {"demean": "yes"}, "eeg": struct, "data": np.ones(99), "time": 3})
    found = read_recordings(tmp_path / "a.mat", split_epochs=True)
    assert [each.data_uv.tolist() for each in found] == [trial.tolist() for trial in trials]


def test_a_name_that_is_not_utf8_reaches_the_ledger_as_escapes(cli, clinic, tmp_path):
    clips = tmp_path / "clips"
    clips.mkdir()
    for number, clip in enumerate(sorted((clinic / "clips").iterdir())[:16]):
        (clips / os.fsdecode(b"caf\xe9%d.edf" % number)).symlink_to(clip)
    (out := tmp_path / "b").mkdir()
    (out / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
    flags = ("--target", "nrs", "--permutations", 0, "--out", out, "--ledger", tmp_path / "ledger.csv", "--json")
    assert cli("train", clips, "--reports", clinic / "diary.csv", *flags).json["n"] == 16
    assert r"caf\udce9" in (tmp_path / "ledger.csv").read_text()
