"""What headsets' own programs write: the public cases, real files, and another spelling of each kind."""

import io
import logging
import re
import zipfile
from datetime import UTC, datetime, timedelta

import edfio
import numpy as np
import pandas as pd
import pytest
from brainflow.board_shim import BoardIds

from edge.channels import choose_channels
from edge.errors import InputError
from edge.sources._board_names import layout_of
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.readers import ReadOptions, read_recording
from trainer.readers.channels import NoSignalError
from trainer.recording import Gap

NINE = datetime(2025, 3, 3, 9)
UNIX_S = NINE.replace(tzinfo=UTC).timestamp()
MUSE, CROWN = ("TP9", "AF7", "AF8", "TP10"), ("CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4")
GUI = tuple(f"EXG Channel {number}" for number in range(16))
UNICORN = tuple(f"EEG {number}" for number in range(1, 9))
N = np.arange(1536)
SIGNAL_UV = np.random.default_rng(0).normal(0, 20, (16, len(N))).round(2)


@pytest.fixture
def cases(data):
    return data.parent / "cases" / "wearables"


@pytest.mark.parametrize(
    ("pattern", "channels", "sfreq", "start"),
    [
        ("mind-monitor/*[sp0].[cz]*", MUSE, 256, NINE),
        ("muselsl-backward-times/rec.csv", MUSE, 256, NINE.replace(tzinfo=UTC)),
        ("crown/session.csv", CROWN, 256, NINE.replace(tzinfo=UTC)),
        ("unicorn/Uni*", UNICORN, 250, NINE),
        ("openbci-sd-converted/SD*", GUI[:8], 250, None),
        ("openbci-sd-raw/OBCI*", GUI[:8], 250, None),
        ("openbci-start-in-name/*03-03*", GUI[:8], 250, NINE),
        ("openbci-v5-zero-row/sample.txt", GUI[:8], 250, NINE.replace(tzinfo=UTC)),
        ("xdf/rec.xdf", MUSE, 256, NINE.replace(tzinfo=UTC)),
        ("fieldtrip/raw.mat", ("C3", "C4", "Cz", "Pz"), 250, None),
    ],
)
def test_the_cases(cases, pattern, channels, sfreq, start):
    expected = (cases / pattern.partition("/")[0] / "EXPECTED.txt").read_text()
    n_samples, first_uv = re.search(r"Samples: (\d+).*\[(.*)\]", expected).groups()
    recordings = [read_recording(path) for path in cases.glob(pattern)]
    assert recordings
    for recording in recordings:
        assert (recording.channels, recording.sfreq, recording.start, recording.gaps) == (channels, sfreq, start, ())
        assert recording.n_samples == int(n_samples)
        np.testing.assert_allclose(recording.data_uv[:, 0], np.array(first_uv.split(","), float), atol=1e-3)


def test_the_other_cases(cases, caplog):
    caplog.set_level(logging.INFO)
    blinks = read_recording(next(cases.glob("mind-monitor/*.zip"))).events
    assert [round(256 * event.onset_s) for event in blinks] == [300, 700]
    [gap] = read_recording(next(cases.glob("cyton-restart/Open*"))).gaps
    assert gap.index == 123 and 1 <= gap.n_missing <= 20
    ganglion = read_recording(next(cases.glob("openbci-start-in-name/*03-04*")))
    assert (ganglion.channels, ganglion.sfreq, ganglion.start) == (GUI[:4], 200, NINE + timedelta(days=1))
    assert "is taken from its name" in caplog.text
    assert len(read_recording(cases / "bdf-analog-trigger/rec.bdf").events) == 1
    for options in (ReadOptions(), ReadOptions(sfreq=256)):
        with pytest.raises(NoSignalError, match="is a table") as refusal:
            read_recording(next(cases.glob("mind-monitor-1hz/*.csv")), options)
        assert "--sfreq" not in str(refusal.value)
    spread = load_dataset(cases / "muselsl-rate-spread", DataOptions())
    assert (len(spread), spread.sfreq) == (5, 256)
    twins = load_dataset(cases / "openbci-session-twins", DataOptions())
    assert (len(twins), twins.channels) == (1, GUI[:8])


@pytest.mark.parametrize(
    ("pattern", "columns", "how", "sfreq"),
    [
        ("museMonitor*.zip", [f"RAW_{name}" for name in MUSE], {}, 256),
        ("data_2017*", list(MUSE), {}, 256),
        ("Unicorn*", [f"EEG {n}" for n in range(1, 9)], {}, 250),
        ("crown*", range(1, 9), {"header": None}, 250),
        ("gui_session/Open*", range(1, 9), {"header": None, "skiprows": 5}, 250),
        ("gui_session/Brain*", range(1, 9), {"header": None, "sep": r"\s+"}, 250),
    ],
)
def test_real_files_agree_with_their_text(data, pattern, columns, how, sfreq):
    paths = sorted(data.glob(f"wearables/{pattern}"))
    assert paths
    for path in paths:
        recording = read_recording(path)
        np.testing.assert_allclose(recording.data_uv.T, pd.read_csv(path, usecols=columns, **how).dropna())
        assert recording.sfreq == sfreq and recording.start is not None
        assert sum(gap.n_missing for gap in recording.gaps) <= (25 if "gui" in pattern else 0)


def test_what_else_the_real_files_hold(data):
    folder = data / "wearables"
    assert len(load_dataset(folder / "gui_session", DataOptions())) == 3
    with pytest.raises(NoSignalError, match="is a table"):
        read_recording(folder / "testmusemonitor.csv")
    path = next(folder.glob("Unicorn*"))
    lost = np.isnan(read_recording(path).without_bad_spans().data_uv[0])
    assert lost.tolist() == (pd.read_csv(path)["Validation Indicator"] == 0).tolist()


def lines(header, line, rows=N):
    """`line` makes a row's text from its number and its samples."""
    return "\n".join([*filter(None, [header]), *(line(n, list(map(str, SIGNAL_UV[:, n]))) for n in rows), ""])


def clock(n, sfreq=256, burst=12):
    """When a sample arrives, with the rest of its packet."""
    return NINE + timedelta(seconds=n // burst * burst / sfreq + n % burst * 1e-4)


def mind_monitor(rows=N, stamp=lambda n: f"{clock(n):%F %T.%f}"[:-3], sfreq=256):
    header = "TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_1,AUX_2,Optics1,PPG_IR,Heart_Rate,Elements"
    header += f"\n{stamp(0)}{',' * 11}/muse/event/connected MuseS-84AC"
    return lines(header, lambda n, uv: ",".join([stamp(n), "0.5", *uv[:6], "3", "4", "60"]), rows)


def gui(n, uv, n_channels=8, sfreq=250):
    return ", ".join([str(n % 256), *uv[:n_channels], "0.0, 0.0, 0.0", f"{clock(n, sfreq):%T.%f}"[:-3]])


def card(n, uv):
    counts = (round(float(value) / 0.022351744) % 2**24 for value in uv)
    return ",".join([f"{n % 256:02X}", *(f"{count:06X}" for count in counts)]) + ",0010,FFE0,1F40" * int(n % 10 == 0)


SPELLINGS = {
    "museMonitor_1.csv": (mind_monitor(), MUSE, 256, NINE),
    "saved by R.csv": (mind_monitor().replace("_", "."), MUSE, 256, NINE),
    "first Muse.csv": (mind_monitor(stamp=lambda n: f"{clock(n, 220):%F %T.%f}"), MUSE, 220, NINE),
    "European.csv": (mind_monitor().replace(",", ";").replace(".", ",").replace("\n", "\r\n"), MUSE, 256, NINE),
    # A spreadsheet shows only minutes and seconds.
    "mindMonitor_2025-03-03--09-00-00.csv": (mind_monitor(stamp=lambda n: f"{clock(n):%M:%S.%f}"[:7]), MUSE, 256, NINE),
    "EEG_recording_2025-03-03-09.00.00.csv": (
        lines(
            ",timestamps,TP9,AF7,AF8,TP10",
            lambda n, uv: ",".join([f"{n},{5e3 + n / 254 - 0.04 * (n // 12 % 9 == 4):.3f}", *uv[:4]]),
        ),
        MUSE,
        256,
        NINE.replace(tzinfo=UTC),
    ),
    "UnicornRawDataRecorder_03_03_2025_09_00_000.csv": (
        lines("", lambda n, uv: ",".join([*uv[:8], "0"])),
        UNICORN,
        250,
        NINE,
    ),
    "console.csv": (
        lines(
            f"Sample Count,{','.join(CROWN)},Marker Column,Timestamp",
            lambda n, uv: ",".join([str(n % 32), *uv[:8], "", f"{1000 * (UNIX_S + n / 256):.2f}"]),
        ),
        CROWN,
        256,
        NINE.replace(tzinfo=UTC),
    ),
    "savetxt.csv": (
        lines("", lambda n, uv: ",".join(f"{float(v):.18e}" for v in (n % 32, *uv[:8], 0, 1e3 * (UNIX_S + n / 256)))),
        CROWN,
        256,
        NINE.replace(tzinfo=UTC),
    ),
    "Unicorn with its own montage.csv": (
        lines(
            f"Timestamp,{','.join(CROWN)},Battery Level,Counter,Validation Indicator",
            lambda n, uv: ",".join([f"{1000 * UNIX_S + 4 * n:.0f}", *uv[:8], f"93.3,{n + 1},1"]),
        ),
        CROWN,
        250,
        NINE.replace(tzinfo=UTC),
    ),
    "Daisy at the Cyton's rate 2025-03-03_08-59-00.txt": (
        lines("%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz", lambda n, uv: gui(2 * n, uv, 16, 250)),
        GUI,
        125,
        NINE,
    ),
    "rounded by a spreadsheet 2025-03-03_09-00-00.csv": (
        lines(
            "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n" + ",".join(["Sample Index", *GUI[:8], "Timestamp"]),
            lambda n, uv: ",".join([str(n % 256), *uv[:8], "1.74E+09"]),
        ),
        GUI[:8],
        250,
        NINE,
    ),
    # Version 3 names a file for when the session was opened, here on the evening before.
    "OpenBCI-RAW-2025-03-02_23-50-00.txt": (
        lines("%OpenBCI Raw EEG Data\n%Sample Rate = 125.0 Hz", lambda n, uv: gui(2 * n, uv, 16, 250)),
        GUI,
        125,
        NINE,
    ),
    "SDconverted-2026-01-01_10-00-00.csv": (
        lines(
            "%OBCI SD Convert - 2026\n%\n%Sample Rate = 250.0 Hz",
            lambda n, uv: ",".join([str(n % 256), *uv[: 8 if n % 9 else 11]]),
        ),
        GUI[:8],
        250,
        None,
    ),
    "SDconverted with its stamps.csv": (
        lines("%OBCI SD Convert\n7280.0", lambda n, uv: ",".join([str(n % 256), *uv[:8]]) + "\n9000.0" * int(n == 99))
        + "24403.0\n2.0\n1234.0, 5678.0, \n",
        GUI[:8],
        250,
        None,
    ),
    "OpenBCI-RAW-2025-03-03_08-59-58.csv": (lines("", gui), GUI[:8], 250, NINE),
    "rest_03_03_2025_09_00_000.csv": (
        lines(
            ",".join([*UNICORN, "ACC X,CNT,BAT,VALID,DT,TRIG"]), lambda n, uv: ",".join([*uv[:8], f"0.1,{n},93,1,4,0"])
        ),
        UNICORN,
        250,
        NINE,
    ),
    "OBCI_2A.TXT": (
        lines("%START AT\n00001C70", card) + "%Total time mS:\n00005F53\n" + card(0, SIGNAL_UV[:, 0]) + "\0" * 512,
        GUI,
        250,
        None,
    ),
    "counted.csv": (
        lines("", lambda n, uv: ",".join([str(n // 2 % 100), *uv[:3], f"{UNIX_S + n / 199:.3f}"])),
        ("ch1", "ch2", "ch3"),
        200,
        NINE.replace(tzinfo=UTC),
    ),
    "brainalive.csv": (
        lines("", lambda n, uv: "\t".join([str(n % 256), *uv[:8], *"0000000", f"{UNIX_S + n / 250:.6f}"])),
        layout_of(BoardIds.BRAINALIVE_BOARD).channels,
        250,
        NINE.replace(tzinfo=UTC),
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_another_spelling(tmp_path, name):
    text, channels, sfreq, start = SPELLINGS[name]
    (tmp_path / name).write_text(text, newline="")
    recording = read_recording(tmp_path / name)
    assert (recording.channels, recording.sfreq, recording.start, recording.gaps) == (channels, sfreq, start, ())
    np.testing.assert_allclose(recording.data_uv, SIGNAL_UV[: len(channels)], atol=0.012)
    assert "84AC" not in repr(recording.events)


def test_arrival_times_show_a_loss_but_not_a_backlog(tmp_path):
    (path := tmp_path / "a.csv").write_text(mind_monitor(np.r_[:600, 648:1536]))
    assert read_recording(path).gaps == (Gap(600, 48),)
    path.write_text(mind_monitor(stamp=lambda n: f"{clock(max(n, 1100) if n > 400 else n):%F %T.%f}"))
    assert read_recording(path).gaps == ()


def test_a_marker_in_words_is_an_event(tmp_path):
    def line(n, uv):
        return ",".join([str(n % 32), *uv[:8], "eyes closed" * int(n == 512), f"{1000 * (UNIX_S + n / 256):.0f}"])

    (tmp_path / "a.csv").write_text(lines("", line, np.r_[:100, 110:1536]))
    recording = read_recording(tmp_path / "a.csv")
    assert (recording.gaps, [(e.onset_s, e.label) for e in recording.events]) == ((Gap(100, 10),), [(2, "eyes closed")])


def test_muse_lsl_s_markers_may_be_words(tmp_path):
    def line(n, uv):
        return ",".join([f"{UNIX_S + n / 256:.3f}", *uv[:4], {256: "7", 512: "rest"}.get(n, "0")])

    (tmp_path / "a.csv").write_text(lines(f"timestamps,{','.join(MUSE)},Marker0", line))
    assert [(e.onset_s, e.label) for e in read_recording(tmp_path / "a.csv").events] == [(1, "7"), (2, "rest")]


def test_decimal_commas_between_commas_are_refused(tmp_path):
    (path := tmp_path / "UnicornRecorder_1.csv").write_text(lines("", lambda n, uv: ",".join(uv[:8]).replace(".", ",")))
    with pytest.raises(InputError, match="commas both between its numbers and within"):
        read_recording(path)


@pytest.mark.parametrize(
    ("header", "true_hz", "sfreq"),
    [
        ("timestamps,TP9,AF7", 254, None),
        ("timestamps,TP9,AF7", 258, 250),
        ("time,C3,C4", 254, None),
        ("%OpenBCI\n%Sample Rate = 250\nTimestamp,EXG Channel 0,Sample Index", 247, None),
    ],
)
def test_a_late_report_takes_the_signal_of_its_own_time_though_the_board_drifts(tmp_path, header, true_hz, sfreq):
    numbers = np.delete(np.arange(400 * true_hz), np.s_[20_000:25_120])
    elapsed_s = numbers / true_hz
    frame = pd.DataFrame({"time": UNIX_S + elapsed_s, "tells its time": elapsed_s, "count": numbers % 256}).round(3)
    (tmp_path / "a.csv").write_text(header + "\n" + frame.to_csv(header=False, index=False))
    reports_s = [150, 300, 399]
    diary = "".join(f"{NINE + timedelta(seconds=at)}Z,{nrs}\n" for nrs, at in enumerate(reports_s))
    (tmp_path / "diary.csv").write_text("time,nrs\n" + diary)
    channel = re.search("TP9|C3|EXG Channel 0", header)[0]
    options = DataOptions(
        target="nrs", reports=tmp_path / "diary.csv", sfreq=sfreq, channels=(channel,), resubmit_minutes=0
    )
    ends_s = [clip.load().data_uv[0, -1] for clip in load_dataset(tmp_path / "a.csv", options).clips]
    np.testing.assert_allclose(ends_s, reports_s, atol=0.5)


def test_a_card_that_was_stopped_and_started(tmp_path):
    text = lines("", card, N[:500]) + "%STOP AT\n000007D0\n%START AT\n00001770\n" + lines("", card, N[:500])
    (tmp_path / "OBCI_01.TXT").write_text(text)
    assert read_recording(tmp_path / "OBCI_01.TXT").gaps == (Gap(500, 1000),)


def test_a_restart_near_the_counter_s_end_loses_no_more_than_the_clock_allows(tmp_path):
    def line(n, uv):
        return ", ".join([str(n if n < 210 else (n - 210) % 256), *uv[:8], f"{UNIX_S + n / 250:.3f}"])

    header = "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n" + ", ".join(["Sample Index", *GUI[:8], "Timestamp"])
    (tmp_path / "a.txt").write_text(lines(header, line))
    assert read_recording(tmp_path / "a.txt").gaps == (Gap(210, 1),)


@pytest.mark.parametrize("first", [0, 1])
def test_the_old_gui_s_count_shows_a_ganglion_s_losses(tmp_path, first):
    def line(n, uv):
        return ", ".join([str(first + n % (201 - first)), *uv[:4], "0.0, 0.0, 0.0"])

    (tmp_path / "a.txt").write_text(lines("%OpenBCI\n%Sample Rate = 200.0 Hz", line, np.r_[:500, 520:1536]))
    assert read_recording(tmp_path / "a.txt").gaps == (Gap(500, 20),)


def paired(folder, timezone="UTC"):
    """The channels and files that two reports take, of which only one can have the recording."""
    (diary := folder / "diary.csv").write_text("time,nrs\n2025-03-03 09:01,2\n2025-03-03 09:12,8\n")
    dataset = load_dataset(folder, DataOptions(target="nrs", reports=diary, timezone=timezone))
    return dataset.channels, [clip.name for clip in dataset.clips]


def test_muse_lsl_s_other_sensors_are_no_brain_signal(tmp_path):
    for sensor, names, sfreq in (("ACC", "XYZ", 52), ("GYRO", "XYZ", 52), ("EEG", MUSE, 256)):
        frame = pd.DataFrame({"timestamps": UNIX_S + N / sfreq, **dict(zip(names, SIGNAL_UV, strict=False))})
        frame.to_csv(tmp_path / f"{sensor}.csv", index=False)
    assert paired(tmp_path) == (MUSE, ["EEG.csv"])


@pytest.mark.parametrize("folder", ["", "filtered"])
def test_unicorn_s_raw_file_is_taken_before_its_filtered_twin(tmp_path, folder):
    (tmp_path / folder).mkdir(exist_ok=True)
    frame, raw = pd.DataFrame(SIGNAL_UV[:8].T, columns=UNICORN), "UnicornRawDataRecorder_03_03_2025_09_00_000.csv"
    frame[:-9].to_csv(tmp_path / raw, index=False)
    frame.diff()[1:].to_csv(tmp_path / folder / "UnicornRecorder_03_03_2025_09_00_010.csv", index=False)
    assert paired(tmp_path) == (UNICORN, [raw])


@pytest.mark.parametrize(("zone", "behind_s"), [("UTC", 0), ("Asia/Kolkata", -19_800)])
def test_copies_count_once_in_two_folders_and_on_two_clocks(tmp_path, zone, behind_s):
    for folder in ("bdf", "csv"):
        (tmp_path / folder).mkdir()
    frame = pd.DataFrame(SIGNAL_UV[:8].T, columns=UNICORN).assign(time=UNIX_S + behind_s + N / 250)
    frame[:1400].to_csv(tmp_path / "csv" / "a.csv", index=False)
    signals = [
        edfio.BdfSignal(frame[name][:1500].to_numpy(), 250, label=name, physical_dimension="?V") for name in UNICORN
    ]
    bdf = edfio.Bdf(signals, recording=edfio.Recording(startdate=NINE.date()), starttime=NINE.time())
    bdf.write(tmp_path / "bdf" / "a.bdf")
    assert paired(tmp_path, zone) == (UNICORN, ["bdf/a.bdf"])


def test_damage_is_named(tmp_path):
    text = mind_monitor()
    (path := tmp_path / "a.csv").write_text(text.replace(f",{SIGNAL_UV[1, 7]},", ",1x5,", 1))
    with pytest.raises(InputError, match=r"line 10, column 'RAW_AF7'"):
        read_recording(path)
    for cut in (text[:-40], lines("%OpenBCI\n%Sample Rate = 250", gui)[:-9]):
        path.write_text(cut)
        assert read_recording(path).n_samples == len(N) - 1
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", text)
    (tmp_path / "a.zip").write_bytes(stream.getvalue()[:9000] + b"x" + stream.getvalue()[9001:])
    with pytest.raises(InputError, match="damaged zip"):
        read_recording(tmp_path / "a.zip")


@pytest.mark.parametrize(
    ("names", "board"),
    [(GUI[6:8], "CYTON_DAISY_BOARD"), (GUI[2:4], "GANGLION_BOARD"), (("EEG 3", "EEG 4"), "UNICORN_BOARD")],
)
def test_numbered_inputs_are_the_live_board_s(names, board, caplog):
    first = 6 if "CYTON" in board else 2
    assert choose_channels(names, layout_of(BoardIds[board]).channels) == [first, first + 1]
    assert not caplog.text


@pytest.mark.parametrize("board", ["MUSE_2_BOARD", "CYTON_BOARD"])
def test_a_folder_of_exports_trains_a_decoder_that_runs_on_its_board(cli, tmp_path, board):
    layout, rng, diary = layout_of(BoardIds[board]), np.random.default_rng(0), ["time,nrs"]
    numbers = np.arange(round(5 * layout.sfreq))

    def board_rows(nrs, start_s):
        rows, counter = np.zeros((len(numbers), layout.n_rows)), layout.traits.counter
        rows[:, layout.eeg_rows] = rng.normal(0, 10, (len(numbers), len(layout.eeg_rows)))
        rows[:, 1] += 3 * nrs * np.sin(2 * np.pi * 10 * numbers / layout.sfreq)
        rows[:, 0], rows[:, -2] = numbers // counter.samples % counter.modulus, start_s + numbers / layout.sfreq
        return rows

    (tmp_path / "exports").mkdir()
    for day in range(16):
        nrs, start = 2 + 6 * (day % 2), NINE + timedelta(days=day)
        rows, path = board_rows(nrs, UNIX_S + 86_400 * day), tmp_path / "exports" / str(day)
        diary.append(f"{start},{nrs}")
        if board == "MUSE_2_BOARD":
            frame = pd.DataFrame(800 + rows[:, 1:5].round(2), columns=[f"RAW_{name}" for name in MUSE])
            frame.insert(0, "TimeStamp", pd.to_datetime(rows[:, -2].round(1), unit="s"))
            frame.to_csv(path.with_suffix(".zip"), index=False, compression={"method": "zip", "archive_name": "a.csv"})
            continue
        if day != 3:  # either of the GUI's two copies may have been deleted
            np.savetxt(path.with_suffix(".csv"), rows, "%.6f", "\t")
        if day != 4:
            header = "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n" + ", ".join(
                ["Sample Index", *GUI[:8], "Timestamp"]
            )
            np.savetxt(path.with_suffix(".txt"), rows[:-50, [*range(9), -2]], "%.3f", ", ", header=header, comments="")
    (tmp_path / "diary.csv").write_text("\n".join(diary))
    flags = ("--target", "nrs", "--timezone", "UTC", "--window", 4, "--permutations", 0, "--out", tmp_path / "b")
    assert cli("train", tmp_path / "exports", "--reports", tmp_path / "diary.csv", *flags, "--json").json["n"] == 16
    live = np.vstack([board_rows(2, 0), board_rows(8, 0)])
    live[:, 0] = np.arange(len(live)) // layout.traits.counter.samples % layout.traits.counter.modulus
    live[:, -2] = UNIX_S + np.arange(len(live)) / 25_000
    np.savetxt(tmp_path / "live.csv", live, "%.6f", "\t")
    played = cli("run", tmp_path / "b", "--board", "playback", "--master-board", board, "--file", tmp_path / "live.csv")
    low, high = played.lines[4], played.lines[-1]
    assert low["valid"] and high["valid"] and low["probability"] < 0.5 < high["probability"]
    assert "taken in order" not in played.err
