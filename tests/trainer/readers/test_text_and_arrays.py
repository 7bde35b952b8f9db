from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from brainflow.data_filter import DataFilter
from scipy.io import savemat

from edge.errors import InputError
from edge.files._stream_file import Recorder, StreamHeader
from edge.sources._stream import Signal, Silence
from trainer.readers import ReadOptions, read_recordings
from trainer.readers.channels import NoSignalError, kind_of
from trainer.recording import Gap

SIGNAL_UV = np.random.default_rng(0).normal(0, 20, (2, 300)).round(3)
START = datetime(2024, 3, 15, 14, 5)


def lines(pattern, scale=1.0, rows=range(300)):
    return "".join(
        pattern.format(*scale * SIGNAL_UV[:, n], n=n, s=n / 250, ms=4 * n, at=START + timedelta(seconds=n / 250)) + "\n"
        for n in rows
    )


def read(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    [recording] = read_recordings(path, ReadOptions(**options))
    return recording


CSV = {
    "seconds": "time,C3,C4\n" + lines("{s},{},{}"),
    "milliseconds, and units in the header": "Time (ms),C3 (mV),C4 [mV]\n" + lines("{ms},{},{}", 1e-3),
    "a row of units": "t,C3,C4\nms,mV,mV\n" + lines("{ms},{},{}", 1e-3),
    "European, in UTF-16": ("Zeit;C3;C4\n" + lines("{s};{};{}").replace(".", ",")).encode("utf-16"),
    "dates, and a title": "Export\n\ntimestamp,C3,C4\n" + lines("{at:%Y-%m-%d %H:%M:%S.%f},{},{}"),
    "times of day, and notes": "time,C3,C4,note\n" + lines("{at:%H:%M:%S.%f},{},{},rest"),
    "row numbers and a last delimiter": ",time,C3,C4,\n" + lines("{n},{s},{},{},"),
    "the rate in a comment": "# Sampling rate (Hz): 250\nC3\tC4\n" + lines("{}\t{}"),
    "NumPy's header": "# fs=250\n# C3,C4\n" + lines("{:e},{:e}"),
    "no header, lined up": lines("{s:8.3f} {:9.3f} {:9.3f}"),
    "cut in the last line": "time,C3,C4\n" + lines("{s},{},{}") + "1.2,3",
}


@pytest.mark.parametrize("form", CSV)
def test_plain_csv(tmp_path, form):
    recording = read(tmp_path / "clip.csv", CSV[form])
    assert (recording.sfreq, recording.gaps) == (250, ())
    assert recording.channels == (("ch1", "ch2") if "no header" in form else ("C3", "C4"))
    np.testing.assert_allclose(recording.data_uv, SIGNAL_UV)


@pytest.mark.parametrize(
    "content",
    [lines("{},{}"), ",0,1\n" + lines("{n},{},{}"), "\n".join(",".join(map(str, row)) for row in SIGNAL_UV)],
    ids=["bare", "from pandas", "a row for each channel"],
)
def test_csv_without_times_needs_its_rate(tmp_path, content):
    with pytest.raises(InputError, match="--sfreq"):
        read(tmp_path / "clip.csv", content)
    np.testing.assert_allclose(read(tmp_path / "clip.csv", content, sfreq=250).data_uv, SIGNAL_UV)


def test_skipped_times_are_a_gap_and_a_bad_cell_has_a_line(tmp_path):
    content = "time,C3,C4\n" + lines("{s},{},{}", rows=[*range(100), *range(130, 300)])
    assert read(tmp_path / "clip.csv", content).gaps == (Gap(100, 30),)
    with pytest.raises(InputError, match="row 4, column 'C3'"):
        read(tmp_path / "clip.csv", content.replace("0.008,", "0.008,x"))


def test_a_diary_is_no_recording(tmp_path):
    with pytest.raises(NoSignalError, match="is a table"):
        read(tmp_path / "diary.csv", "time,nrs\n2024-03-15 09:00,7\n2024-03-15 15:00,4\n", sfreq=250)


def test_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", data=SIGNAL_UV.T / 1e6, fs=250, ch_names=["C3", "C4"], units="V", start=str(START))
    savemat(tmp_path / "b.mat", {"lfp": {"trial": SIGNAL_UV, "fsample": 250, "label": np.array(["C3", "C4"], object)}})
    np.save(tmp_path / "c.npy", SIGNAL_UV)
    for name, sfreq in (("a.npz", None), ("b.mat", None), ("c.npy", 250)):
        [recording] = read_recordings(tmp_path / name, ReadOptions(sfreq=sfreq))
        assert (recording.sfreq, recording.start) == (250, START if name == "a.npz" else None)
        np.testing.assert_allclose(recording.data_uv, SIGNAL_UV)


def test_pickled_objects_are_never_loaded(tmp_path):
    np.savez(tmp_path / "a.npz", data=SIGNAL_UV, fs=250, notes=np.array([{}], object))
    with pytest.raises(InputError, match="Python objects"):
        read_recordings(tmp_path / "a.npz")


def test_real_cyton_files(data):
    [gui] = read_recordings(next(data.glob("openbci/*.txt")))
    assert (gui.format, gui.data_uv.shape, gui.sfreq, gui.gaps) == ("openbci", (8, 22490), 250, ())
    path = data / "openbci" / "brainflow_cyton_baseline.csv"
    [board] = read_recordings(path)
    assert (board.format, board.data_uv.shape, board.sfreq, board.gaps) == ("brainflow", (8, 15197), 250, ())
    np.testing.assert_allclose(board.data_uv, np.loadtxt(path)[:, 1:9].T)


def test_a_file_that_brainflow_wrote_with_lost_samples(tmp_path):
    kept = np.r_[:250, 262:300]
    rows = np.zeros((24, len(kept)))
    rows[0], rows[1:3], rows[22], rows[23, 270] = kept % 256, SIGNAL_UV[:, kept], 1.7e9 + kept / 250, 5
    DataFilter.write_file(rows, str(tmp_path / "board.csv"), "w")
    [recording] = read_recordings(tmp_path / "board.csv")
    assert (recording.gaps, recording.start) == ((Gap(250, 12),), datetime.fromtimestamp(1.7e9, UTC))
    assert [(event.label, round(250 * event.onset_s)) for event in recording.events] == [("5", 282)]


@pytest.mark.parametrize("ending", ["", ", 14:05:00.123", ", 14:05:00.123, 1557936053329"])
def test_old_openbci_text(tmp_path, ending):
    opening = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
    recording = read(tmp_path / "old.txt", opening + lines("{n}, {}, {}" + ", 0.00" * 9 + ending, rows=range(250)))
    assert (recording.data_uv.shape, recording.sfreq) == ((8, 250), 250)
    np.testing.assert_allclose(recording.data_uv[:2], SIGNAL_UV[:, :250])


def test_a_recorded_stream(tmp_path):
    with Recorder(tmp_path / "raw", StreamHeader(sfreq=250, channels=("C3", "C4"), start=START), [0, 1]) as recorder:
        for piece in (Signal(SIGNAL_UV[:, :100]), Silence(5, "a"), Silence(7, "b"), Signal(SIGNAL_UV[:, 100:])):
            recorder.write(piece)
    [recording] = read_recordings(tmp_path / "raw")
    assert (recording.channels, recording.start, recording.gaps) == (("C3", "C4"), START, (Gap(100, 12),))
    assert np.array_equal(recording.data_uv, SIGNAL_UV)


PCS_XML = """<?xml version="1.0" encoding="utf-16"?>
<Export xmlns="urn:example"><RecordingItem>
<SPTimeStamp>4/1/2024 10:00:00 AM</SPTimeStamp><INSTimeStamp>3/5/2024 2:05:00 PM</INSTimeStamp>
<SenseChannelConfig><TDSampleRate>422Hz</TDSampleRate>
<Channel1><PlusInput>E3</PlusInput><MinusInput>E1</MinusInput></Channel1>
<Channel3><PlusInput>11</PlusInput><MinusInput>9</MinusInput></Channel3>
</SenseChannelConfig></RecordingItem></Export>"""


@pytest.mark.parametrize("name", ["a_MR_0.txt", "a_MR_0_raw.txt"])
def test_pcs(tmp_path, name):
    content = lines("{},512,{},480,0,0", 1e-3)
    with pytest.raises(InputError, match=r"no \.xml file beside it.*--sfreq"):
        read(tmp_path / name, content)
    (tmp_path / "a_MR_0.xml").write_text(PCS_XML)
    recording = read(tmp_path / name, content)
    assert (recording.format, recording.sfreq, recording.start) == ("pcs", 422, datetime(2024, 3, 5, 14, 5))
    assert recording.channels == ("ch1_E3-E1", "ch3_E11-E9")
    np.testing.assert_allclose(recording.data_uv, SIGNAL_UV)
    assert read(tmp_path / name, content, sfreq=420.1).sfreq == 420.1


def test_pcs_xml_may_define_no_entities(tmp_path):
    (tmp_path / "a_MR_0.xml").write_text('<!DOCTYPE a [<!ENTITY b "422">]><a><TDSampleRate>&b;</TDSampleRate></a>')
    with pytest.raises(InputError, match="not plain, valid XML"):
        read(tmp_path / "a_MR_0.txt", lines("{},0,{},0"))


def test_one_corrupt_time_cannot_fill_the_memory(tmp_path):
    with pytest.raises(InputError, match="mostly gaps"):
        read(tmp_path / "clip.csv", "time,C3,C4\n" + lines("{s},{},{}") + "500000,1,1\n")


def timed(times, header="time"):
    return f"{header},C3,C4\n" + "".join(f"{t},{a},{b}\n" for t, (a, b) in zip(times, SIGNAL_UV.T, strict=True))


N = np.arange(300)
ARRIVALS = {
    "in bursts": (250, N // 10 * 0.04 + N % 10 * 1e-4),
    "with jitter": (250, np.sort(N / 250 + np.random.default_rng(0).normal(0, 1e-3, 300))),
    "too few decimals": (800, (N / 800).round(3)),
}


@pytest.mark.parametrize("form", ARRIVALS)
def test_times_of_arrival_give_only_a_usual_rate_and_no_false_gaps(tmp_path, form):
    sfreq, times_s = ARRIVALS[form]
    if sfreq == 250:
        assert read(tmp_path / "clip.csv", timed(times_s)).sfreq == 250
    with pytest.raises(InputError, match="--sfreq"):
        read(tmp_path / "clip.csv", timed(times_s * 1.06))
    assert read(tmp_path / "clip.csv", timed(times_s), sfreq=sfreq).gaps == ()
    [pause] = read(tmp_path / "clip.csv", timed(times_s + 4 * (N >= 200)), sfreq=sfreq).gaps
    assert (pause.index, pause.n_missing) == (200, pytest.approx(4 * sfreq, abs=2))


@pytest.mark.parametrize(("header", "per_s"), [("timestamp", 10**6), ("timestamp", 10**9), ("clock", 1000)])
def test_unix_times_in_any_unit(tmp_path, header, per_s):
    recording = read(tmp_path / "clip.csv", timed(1_700_000_000 * per_s + N * per_s // 250, header))
    assert (recording.sfreq, recording.channels, recording.start.timestamp()) == (250, ("C3", "C4"), 1.7e9)


def test_bookkeeping_beside_the_samples_is_no_brain_signal(tmp_path, caplog):
    header = "C3,C4,elapsed_time,subject_id,nrs,label,stim_mA,Right AUX,Marker0\n"
    recording = read(tmp_path / "clip.csv", header + lines("{},{},{s},48213,7,{n},2.5,0,0", 1e-6))
    assert (recording.channels, recording.sfreq) == (("C3", "C4"), 250)
    assert "give --units" in caplog.text


@pytest.mark.parametrize(
    ("variables", "start"),
    [
        ({"data": SIGNAL_UV * [[1], [1e-3]], "units": np.array(["uV", "mV"], object)}, None),
        ({"labels": N % 2, "start": 0}, None),
        ({"label": 7, "time": str(START)}, START),
        ({"start_time": "03/15/2024 14:05"}, START),
        ({"t": 1.7e9 + N / 250}, datetime.fromtimestamp(1.7e9, UTC)),
    ],
)
def test_what_else_a_mat_file_holds(tmp_path, variables, start):
    savemat(tmp_path / "a.mat", {"data": SIGNAL_UV, "Fs": 250} | variables)
    [recording] = read_recordings(tmp_path / "a.mat")
    assert recording.start == start
    np.testing.assert_allclose(recording.data_uv, SIGNAL_UV)


def test_a_brainflow_array_with_a_long_pause(tmp_path):
    rows, counts = np.zeros((24, 300)), N + 1024 * (N >= 270)
    rows[0], rows[1:3], rows[22] = counts % 256, SIGNAL_UV, 1.7e9 + counts / 250
    np.save(tmp_path / "board.npy", rows)
    [recording] = read_recordings(tmp_path / "board.npy")
    assert (recording.data_uv.shape, recording.sfreq, recording.gaps) == ((8, 300), 250, (Gap(270, 1024),))


def test_old_openbci_text_with_decimal_commas_sparse_motion_and_a_pause(tmp_path):
    rows = (
        f"{n % 256}, {a}, {b}{', 0.00' * (6 if n % 10 else 9)}, {1557936053329 + 4 * n + 4096 * (n >= 270)}\n"
        for n, (a, b) in enumerate(SIGNAL_UV.T)
    )
    content = "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n" + "".join(rows).replace(".", ",")
    recording = read(tmp_path / "old.txt", content)
    assert (recording.data_uv.shape, recording.gaps) == ((8, 300), (Gap(270, 1024),))
    np.testing.assert_allclose(recording.data_uv[:2], SIGNAL_UV)


def test_a_dotted_pcs_date_has_its_day_first(tmp_path):
    (tmp_path / "a_MR_0.xml").write_text(PCS_XML.replace("3/5/2024 2:05:00 PM", "05.03.2024 14:05:00"))
    assert read(tmp_path / "a_MR_0.txt", lines("{},0,{},0")).start == datetime(2024, 3, 5, 14, 5)


def test_a_clinical_machine_s_other_channels():
    brain = ["EEG Fp1-Ref", "POL LAC1", "LOC1", "DC1", "ACC_L", "LOFC", "NO1"]
    others = ["POL EKG1", "Left EOG", "EEG ROC-REF", "Chin", "PHOTIC-REF", "POL DC01", "POL $A1", "SUPPR"]
    assert [name for name in brain + others if kind_of(name) == "brain"] == brain
