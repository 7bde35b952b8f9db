import logging
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from hil_sim.formats.plain import write_npz
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.data.pairing import pair
from trainer.recording import Recording

# Twice a day, across the night when clocks in Los Angeles went forward.
TIMES = [datetime(2024, 3, 7, 9) + timedelta(days=n // 2, hours=8 * (n % 2), minutes=7 * n) for n in range(12)]
ZONE = "America/Los_Angeles"


def write_clip(path, value, start, seconds=30, channels=("a",)):
    """Its samples count seconds from `value`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    data_uv = np.tile(value + np.arange(10 * seconds) / 10, (len(channels), 1))
    write_npz(Recording(data_uv, 10.0, channels, "npz", start), path)


def write_clips(folder, times=TIMES, offset=0):
    for number, time in enumerate(times):
        write_clip(folder / f"{number:02}.npz", number + offset, time)


def load(folder, times=TIMES, data=".", **options):
    (folder / "diary.csv").write_text("time,nrs\n" + "".join(f"{time},{n % 11}\n" for n, time in enumerate(times)))
    return load_dataset(folder / data, DataOptions(target="nrs", reports=folder / "diary.csv", **options))


def firsts(dataset):
    return [clip.load().data_uv[:, 0].tolist() for clip in dataset.clips]


def reasons(dataset):
    return {entry.name: entry.reason for entry in dataset.ledger if entry.reason}


@given(*[st.lists(st.integers(0, 20_000), max_size=25)] * 2)
def test_pairs_are_one_to_one_and_none_would_rather_swap(reports_s, starts_s):
    matches = pair(np.array(reports_s, float), np.array(starts_s, float), np.full(len(starts_s), 30.0), 900, 30)
    owners = {match.recording: report for report, match in matches.items()}
    assert len(owners) == len(matches)

    def distance_s(report, clip):
        return max(starts_s[clip] - reports_s[report], reports_s[report] - starts_s[clip] - 30, 0)

    own_s = {report: distance_s(report, match.recording) for report, match in matches.items()}
    assert max(own_s.values(), default=0) <= 900
    for report in range(len(reports_s)):
        for clip in range(len(starts_s)):
            assert distance_s(report, clip) >= min(own_s.get(report, 901), own_s.get(owners.get(clip), 901))


def test_every_row_and_file_is_accounted_for(tmp_path):
    write_clips(tmp_path, [time + timedelta(minutes=16 if n == 3 else -14) for n, time in enumerate(TIMES)])
    (tmp_path / "05.npz").write_bytes((tmp_path / "05.npz").read_bytes()[:400])
    (tmp_path / "copy.npz").write_bytes((tmp_path / "06.npz").read_bytes())
    (tmp_path / "notes.txt").write_text("Slept badly.")
    (tmp_path / "empty.edf").touch()
    dataset = load(tmp_path, [*TIMES, TIMES[0] + timedelta(seconds=20)], resubmit_minutes=0)
    assert firsts(dataset) == [[n] for n in range(12) if n not in (3, 5)]
    assert len(dataset.ledger) == 13 + 15
    left_out = reasons(dataset)
    assert left_out.pop("05.npz").startswith("unreadable")
    assert left_out.pop("empty.edf").startswith("unreadable")
    assert left_out == {
        "5": "no clip within 15 minutes",
        "7": "no clip within 15 minutes",
        "14": "its clip went to a nearer report",
        "03.npz": "not paired with a row",
        "copy.npz": "a copy of another recording",
        "notes.txt": "not a recording",
    }
    assert len(load(tmp_path, pair_minutes=20)) == 11


def test_a_long_recording_is_cut_at_each_report(tmp_path):
    write_clip(tmp_path / "long.npz", 0, TIMES[0], seconds=3600)
    dataset = load(tmp_path, [TIMES[0] + timedelta(seconds=s) for s in (600, 610, 1800, 3700)], resubmit_minutes=0)
    assert firsts(dataset) == [[570], [1770], [3570]]
    assert {clip.load().duration_s for clip in dataset.clips} == {30}


@pytest.mark.parametrize(
    ("folders", "channels"),
    [(("RCS02L", "RCS02R"), ("left_a", "right_a")), (("first", "second"), ("implant1_a", "implant2_a"))],
)
def test_two_implants_join_into_one_row(tmp_path, folders, channels):
    write_clips(tmp_path / folders[0])
    write_clips(tmp_path / folders[1], [time + timedelta(seconds=50) for time in TIMES[:-1]], offset=100)
    dataset = load(tmp_path)
    assert (dataset.channels, firsts(dataset)) == (channels, [[n, 100 + n] for n in range(11)])
    assert reasons(dataset)["13"] == f"no clip of {channels[1]} within 15 minutes"
    assert firsts(load_dataset(tmp_path, DataOptions(channels=channels))) == firsts(dataset)  # as `predict` does


def test_two_visits_are_not_two_implants(tmp_path):
    write_clips(tmp_path / "march", TIMES[:6])
    write_clips(tmp_path / "april", TIMES[6:], offset=6)
    assert firsts(load(tmp_path)) == [[n] for n in range(12)]


def test_two_implants_in_one_folder_are_warned_of(tmp_path, caplog):
    write_clips(tmp_path)
    for number, time in enumerate(TIMES):
        write_clip(tmp_path / f"other{number}.npz", 100 + number, time + timedelta(seconds=5))
    assert len(load(tmp_path)) == 12
    assert "12 recordings overlap" in caplog.text


def test_time_zones_and_daylight_saving(tmp_path, caplog):
    write_clips(tmp_path, [time.replace(tzinfo=ZoneInfo(ZONE)).astimezone(UTC) for time in TIMES])
    dataset = load(tmp_path, timezone=ZONE)
    assert firsts(dataset) == [[n] for n in range(12)]
    assert dataset.hours == pytest.approx([time.hour + time.minute / 60 for time in TIMES])
    assert dataset.days[-1] == pytest.approx((TIMES[-1] - TIMES[0] - timedelta(hours=1)) / timedelta(days=1))
    with caplog.at_level(logging.WARNING):
        assert len(load(tmp_path, timezone="-08:00")) == 6
    assert "6 more would if the recordings' times were shifted by +1 hour" in caplog.text


def test_a_whole_hour_shift_is_pointed_out(tmp_path):
    write_clips(tmp_path, [time + timedelta(hours=3) for time in TIMES])
    with pytest.raises(InputError, match=r"0 of 12 reports.*shifted by -3 hours.*--device-shift-h -3"):
        load(tmp_path)
    assert len(load(tmp_path, device_shift_h=-3)) == 12
    assert len(load(tmp_path, timezone=ZONE, device_timezone="America/New_York")) == 12


def test_a_diary_of_dates_alone_cannot_pair(tmp_path):
    write_clips(tmp_path)
    with pytest.raises(InputError, match="no time of day"):
        load(tmp_path, [time.date() for time in TIMES])


def test_a_feature_table_or_clip_list_pairs_with_a_diary(tmp_path):
    late = [time + timedelta(minutes=5) for time in TIMES]
    (tmp_path / "power.csv").write_text("when,alpha\n" + "".join(f"{time},{n}\n" for n, time in enumerate(late)))
    assert load(tmp_path, TIMES[2:], "power.csv").features.tolist() == [[n] for n in range(2, 12)]
    write_clips(tmp_path, [TIMES[0]] * 12)
    (tmp_path / "list.csv").write_text("file,time\n" + "".join(f"{n:02}.npz,{time}\n" for n, time in enumerate(late)))
    assert firsts(load(tmp_path, TIMES[2:], "list.csv")) == [[n] for n in range(2, 12)]


def test_a_clip_list(tmp_path):
    write_clips(tmp_path / "clips", TIMES[:3])
    write_clip(tmp_path / "other.npz", 0, TIMES[4], channels=("b",))
    (tmp_path / "c.csv").write_text("time,a\n" + "".join(f"{n / 10},{9 + n % 2}\n" for n in range(300)))
    rows = [r"clips\02.npz,7", "clips/00.npz,2", "clips/01.npz,", "gone.edf,3", "other.npz,4", "c.csv,5"]
    times = [TIMES[2], TIMES[0], *TIMES[3:7]]
    (tmp_path / "list.csv").write_text("File,NRS,Time\n" + "".join(map("{},{}\n".format, rows, times)))
    dataset = load_dataset(tmp_path / "list.csv", DataOptions(target="nrs"))
    assert (dataset.rows.tolist(), dataset.ratings.tolist(), firsts(dataset)) == ([3, 2, 7], [2, 7, 5], [[0], [2], [9]])
    assert [reasons(dataset)[row] for row in "456"] == [
        "no rating",
        "unreadable: the file does not exist",
        "lacks channel a",
    ]
    assert dataset.without({0: "why"}).rows.tolist() == [2, 7]
