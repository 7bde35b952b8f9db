"""Other spellings of what goes wrong in diaries and tables."""

import csv
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions

N = 24
TIMES = [datetime(2024, 3, 5, 8, 10) + timedelta(days=n // 2, hours=11 * (n % 2), minutes=7 * n) for n in range(N)]
NRS = [(3, 7, 5, 8, 2, 6, 4)[n % 7] for n in range(N)]
POWER = [round(n + 0.123, 3) for n in range(N)]
HOURS = [time.hour + time.minute / 60 for time in TIMES]
REPORTS = [[time, nrs] for time, nrs in zip(TIMES, NRS, strict=True)]
ZONE = "America/Chicago"


def write(path, *rows):
    with path.open("w", newline="") as stream:
        csv.writer(stream).writerows(rows)
    return path


def pair(folder, rows, target="nrs", **options):
    """A diary of these rows, beside features whose whole part is their report's place in TIMES."""
    features = write(folder / "features.csv", ["time", "alpha"], *zip(TIMES, POWER, strict=True))
    return load_dataset(features, DataOptions(target=target, reports=write(folder / "diary.csv", *rows), **options))


def table(folder, columns, target="nrs", **options):
    columns = {"nrs": NRS, "alpha": POWER} | columns
    path = write(folder / "table.csv", columns, *zip(*columns.values(), strict=True))
    return load_dataset(path, DataOptions(target=target, **options))


def assert_right(dataset):
    assert (dataset.ratings.tolist(), dataset.features[:, 0].tolist()) == (NRS, POWER)
    assert dataset.hours == pytest.approx(HOURS, abs=0.1)


def in_zone(zone):
    return [time.replace(tzinfo=ZoneInfo(ZONE)).astimezone(zone).replace(tzinfo=None) for time in TIMES]


@pytest.mark.parametrize(
    "name", ["mrn", "ID", "Email", "Participant Code", "subjectId", "Email Address", "Name", "record_id", "Pt #", "PID"]
)
@pytest.mark.parametrize("n_others", [1, 8])
def test_several_people(tmp_path, name, n_others):
    rows = [[name, "time", "nrs"], *([101, *row] for row in REPORTS), *([102, time, 0] for time in TIMES[:n_others])]
    with pytest.raises(InputError, match=f"'{name}' names 2 people.*--where") as refusal:
        pair(tmp_path, rows)
    assert "102" not in str(refusal.value).replace(str(tmp_path), "")
    assert_right(pair(tmp_path, rows, where=(f"{name}=101",)))


def test_one_person_under_two_names(tmp_path):
    rows = [["email", "time", "nrs"], *([f"{'ab'[n % 2]}@example.org", *row] for n, row in enumerate(REPORTS))]
    assert_right(pair(tmp_path, rows, where=("email=a@example.org", "email=b@example.org")))


def test_several_people_among_the_features(tmp_path):
    rows = [(who, time, power + who) for who in (0, 50) for time, power in zip(TIMES, POWER, strict=True)]
    features = write(tmp_path / "features.csv", ["subject", "time", "alpha"], *rows)
    options = {"target": "nrs", "reports": write(tmp_path / "diary.csv", ["time", "nrs"], *REPORTS)}
    with pytest.raises(InputError, match="'subject' names 2 people"):
        load_dataset(features, DataOptions(**options))
    assert_right(load_dataset(features, DataOptions(**options, where=("subject=0",))))


@pytest.mark.parametrize(
    ("name", "target", "apart_s"), [("item", "answer", 20), ("Frage", "Wert", 0), ("field_name", "value", 900)]
)
def test_several_questions(tmp_path, name, target, apart_s):
    moods = [[time - timedelta(seconds=apart_s), "mood", 10 - nrs] for time, nrs in REPORTS]
    rows = [["time", name, target], *moods, *([time, "pain", nrs] for time, nrs in REPORTS)]
    with pytest.raises(InputError, match=f"--where {name}=pain"):
        pair(tmp_path, rows, target)
    assert_right(pair(tmp_path, rows, target, where=(f"{name}=pain",)))


def test_equal_times_that_no_column_explains(tmp_path):
    with pytest.raises(InputError, match="equal times carry different ratings, as in rows 2, 26"):
        pair(tmp_path, [["time", "nrs"], *REPORTS, *([time, 0] for time in TIMES)])


@pytest.mark.parametrize("earlier_s", [0, 15, 240])
def test_a_correction_replaces_its_slip(tmp_path, caplog, earlier_s):
    rows = [["time", "nrs"], *REPORTS[:5], [TIMES[5] - timedelta(seconds=earlier_s), 0], *REPORTS[5:]]
    assert_right(pair(tmp_path, rows))
    assert "row 8 is kept and row 7 left out" in caplog.text


def test_bursts_of_reports_are_no_corrections(tmp_path):
    times = [TIMES[n // 6] + timedelta(minutes=2 * (n % 6)) for n in range(N)]
    features = write(tmp_path / "features.csv", ["time", "alpha"], *zip(times, POWER, strict=True))
    diary = write(tmp_path / "diary.csv", ["time", "nrs"], *zip(times, NRS, strict=True))
    assert load_dataset(features, DataOptions(target="nrs", reports=diary)).ratings.tolist() == NRS


@pytest.mark.parametrize(
    "cycle", [(7, 8, 999), (7, 8, 8, -99), (6, 7, 88, 99), (5, 6, -1), (7, 8, 66), (0, 1, 1, 9), (60, 70, 80, 999)]
)
def test_codes_for_no_answer(tmp_path, cycle):
    with pytest.raises(InputError, match="code for no answer"):
        table(tmp_path, {"pain": [cycle[n % len(cycle)] for n in range(N)]}, "pain")


@pytest.mark.parametrize("cycle", [(0, 5, 40, 77, 99), (-1, 0, 1), (10, 20, 30, 88), (0, 100), (3, 12, 19, 25)])
def test_other_scales_are_no_codes(tmp_path, cycle):
    ratings = [cycle[n % len(cycle)] for n in range(N)]
    assert table(tmp_path, {"pain": ratings}, "pain").ratings.tolist() == ratings


@pytest.mark.parametrize("note", ["# 3 tablets", "#flare", "#2, late", "## see nurse"])
def test_a_note_that_begins_with_a_hash(tmp_path, note):
    rows = [["# exported by hand"], ["notes", "time", "nrs"], *([note, *row] for row in REPORTS)]
    assert_right(pair(tmp_path, rows))


def test_comments_and_repeated_headers_are_counted(tmp_path):
    struck_out = [f"#{TIMES[0]}", 9]
    dataset = pair(tmp_path, [["time", "nrs"], struck_out, ["# paused", "resumed"], ["time", "nrs"], *REPORTS])
    assert_right(dataset)
    assert [entry.reason for entry in dataset.ledger[:4]] == ["a comment", "a comment", "a repeat of the header", None]


@pytest.mark.parametrize("zone", [None, "Z", "Europe/Berlin"])
def test_qualtrics(tmp_path, zone):
    times = in_zone(UTC if zone == "Z" else ZoneInfo(zone or ZONE))
    ids = [json.dumps({"ImportId": "recordedDate", "timeZone": zone}), '{"ImportId":"status"}', '{"ImportId":"QID1"}']
    header = [
        ["RecordedDate", "Status", "Q1"],
        ["Recorded Date", "Response Type", "Your pain, 0 to 10"],
        *[ids] * bool(zone),
    ]
    rows = [
        [times[3], "Survey Preview", 10],
        *([time, "IP Address", nrs] for time, nrs in zip(times, NRS, strict=True)),
    ]
    assert_right(pair(tmp_path, [*header, *rows], "Q1", timezone=ZONE))


@pytest.mark.parametrize(
    ("zone", "form"),
    [
        ("Asia/Shanghai", "%Y/%m/%d %I:%M:%S %p %Z"),
        ("Asia/Kolkata", "%Y-%m-%d %H:%M %Z"),
        ("Pacific/Auckland", "%d %b %Y %H:%M %Z"),
        ("Asia/Tokyo", "%Y/%m/%d %I:%M:%S %p GMT+9"),
    ],
)
def test_google_forms(tmp_path, zone, form):
    rows = [["Timestamp", "nrs"], *([f"{time.replace(tzinfo=ZoneInfo(zone)):{form}}", nrs] for time, nrs in REPORTS)]
    assert_right(pair(tmp_path, rows, timezone=zone))
    if "%Z" in form:
        with pytest.raises(InputError, match=r"no single time zone.*--timezone"):
            pair(tmp_path, rows, timezone="Europe/Paris")


def test_microsoft_forms(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["ID", "Start time", "Completion time", "Email", "Name", "Last modified time", "Pain now"])
    for n, (time, nrs) in enumerate(REPORTS, 1):
        book.active.append([n, time, time + timedelta(seconds=40), "anonymous", None, None, str(nrs)])
    book.save(tmp_path / "forms.xlsx")
    features = write(tmp_path / "features.csv", ["time", "alpha"], *zip(TIMES, POWER, strict=True))
    assert_right(load_dataset(features, DataOptions(target="Pain now", reports=tmp_path / "forms.xlsx")))


@pytest.mark.parametrize("names", [("Survey Timestamp",) * 3, ("consent_date", "diary_ts", "weekly_timestamp")])
def test_redcap_takes_the_time_of_the_form_that_was_rated(tmp_path, names):
    others = [[7, time + timedelta(hours=5), "", "", time] for time in TIMES + TIMES]
    rows = [["Record ID", *names[:2], "nrs", names[2]], *others, *([7, "", *row, ""] for row in REPORTS)]
    assert_right(pair(tmp_path, rows))


@pytest.mark.parametrize("words", [("No", "Yes"), ("FALSE", "TRUE"), ("n", "y"), ("Unchecked", "Checked")])
def test_yes_or_no(tmp_path, words):
    high = [int(nrs > 5) for nrs in NRS]
    assert table(tmp_path, {"in_pain": [words[each] for each in high]}, "in_pain").ratings.tolist() == high


@pytest.mark.parametrize(("position", "change"), [(0, {"year": 2023}), (9, {"year": 2042}), (23, {"month": 11})])
def test_a_far_off_date(tmp_path, caplog, position, change):
    times = [time.replace(**change) if n == position else time for n, time in enumerate(TIMES)]
    assert table(tmp_path, {"time": times}).days[-1] < 13
    assert f"left out row {position + 2}, dated far" in caplog.text


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("late", "days"), [(slice(-4, None), 150), (slice(4), -150)])
def test_a_follow_up_or_a_run_in_is_kept(tmp_path, caplog, late, days, newest_first):
    times = [TIMES[0] + timedelta(hours=9 * n) for n in range(96)]
    times[late] = [time + timedelta(days=days) for time in times[late]]
    columns = {"time": times[:: -1 if newest_first else 1], "nrs": NRS * 4, "alpha": POWER * 4}
    assert len(table(tmp_path, columns)) == 96 and not caplog.text.count("WARNING")


def test_a_recording_vouches_for_a_report_a_year_later(tmp_path):
    times = [*TIMES[:-1], TIMES[-1] + timedelta(days=365)]
    features = write(tmp_path / "features.csv", ["time", "alpha"], *zip(times, POWER, strict=True))
    diary = write(tmp_path / "diary.csv", ["time", "nrs"], *zip(times, NRS, strict=True))
    assert len(load_dataset(features, DataOptions(target="nrs", reports=diary))) == N


@pytest.mark.parametrize(
    "columns",
    [
        {"nrs": [*NRS[:6], *[8] * 12, *NRS[18:]]},
        {"nrs": [*(10 * nrs for nrs in NRS[:-1]), 99]},
        {"MRN": ["A17"] * N, "initials": ["AB", "JK"] * (N // 2)},
        {"coordinator_email": ["a@example.org", "b@example.org"] * (N // 2)},
        {"stim_program": ["A1", "B2"] * (N // 2), "dermatome": ["L4", "L5", "S1"] * (N // 3)},
    ],
)
def test_an_ordinary_clinic_table_passes_in_silence(tmp_path, caplog, columns):
    assert len(table(tmp_path, {"time": TIMES} | columns)) == N and "WARNING" not in caplog.text


def test_initials_are_the_patients_unless_another_column_says_who_that_is(tmp_path):
    columns = {"time": TIMES, "record_id": [3] * N, "initials": ["AB", "JK"] * (N // 2)}
    assert len(table(tmp_path, columns, where=("record_id=3",))) == N
    with pytest.raises(InputError, match="'initials' names 2 people"):
        table(tmp_path, columns)


def test_a_diary_is_refused_before_its_folder_is_read(tmp_path):
    (tmp_path / "empty").mkdir()
    diary = write(tmp_path / "diary.csv", ["time", "nrs"], *REPORTS)
    with pytest.raises(InputError, match="pain_now"):
        load_dataset(tmp_path / "empty", DataOptions(target="pain_now", reports=diary))


def test_a_wrong_year_inside_a_long_study(tmp_path):
    times = [TIMES[0] + timedelta(days=28 * n - 366 * (n == 20)) for n in range(N)]
    assert set(range(2, N + 2)) - set(table(tmp_path, {"time": times}).rows) == {22}


def test_two_visits_are_not_far_off(tmp_path):
    assert len(table(tmp_path, {"time": [t + timedelta(days=400 * (n > 17)) for n, t in enumerate(TIMES)]})) == N


@pytest.mark.parametrize("name", ["Timestamp (UTC)", "timeUTC", "GMT time", "time [Etc/UTC]", "time (UTC+00:00)"])
def test_a_zone_in_the_header(tmp_path, name):
    assert_right(table(tmp_path, {name: in_zone(UTC)}, timezone=ZONE))


def test_a_zone_in_a_column_of_its_own(tmp_path):
    assert_right(table(tmp_path, {"time": in_zone(ZoneInfo("Asia/Tokyo")), "tz": ["Asia/Tokyo"] * N}, timezone=ZONE))
    assert_right(table(tmp_path, {"time_utc": in_zone(UTC), "Time zone": [ZONE] * N}))


@pytest.mark.parametrize(("form", "every"), [("%d %B %Y", 24), ("%Y-%m-%d 00:00:00", 6), ("%Y/%m/%d", 4)])
def test_some_rows_give_only_a_date(tmp_path, form, every):
    times = [time if n % every else f"{time:{form}}" for n, time in enumerate(TIMES)]
    dataset = table(tmp_path, {"time": times})
    assert sorted(dataset.rows[np.isnan(dataset.hours)]) == list(range(2, N + 2, every))
    assert dataset.weekdays[np.argsort(dataset.rows)].tolist() == [time.weekday() for time in TIMES]
    paired = pair(tmp_path, [["time", "nrs"], *zip(times, NRS, strict=True)])
    assert [entry.reason for entry in paired.ledger[::every]] == ["no time of day"] * (N // every)


def test_a_prompt_at_midnight_keeps_its_hour(tmp_path):
    hours = table(tmp_path, {"time": [datetime(2024, 3, 5) + timedelta(hours=6 * n) for n in range(N)]}).hours
    assert hours.tolist() == [0, 6, 12, 18] * 6


@pytest.mark.parametrize("extra", [{}, {"": range(N + 6)}, {"time": TIMES + TIMES[:6]}])
def test_exact_copies(tmp_path, extra):
    columns = {name: values + values[:6] for name, values in {"nrs": NRS, "alpha": POWER, "beta": POWER[::-1]}.items()}
    assert table(tmp_path, extra | columns).ratings.tolist() == NRS


@pytest.mark.parametrize("name", ["Pulse width (us)", "stimFreqHz", "left_amp_mA", "DBS rate", "amplitude"])
def test_a_stimulators_settings_are_no_features(tmp_path, name):
    columns = {name: [120.5 + 30 * (n % 3) for n in range(N)], "beta_stim_on": POWER}
    assert table(tmp_path, columns).feature_names == ("alpha", "beta_stim_on")


def test_a_run_of_an_untouched_slider(tmp_path, caplog):
    dataset = table(tmp_path, {"time": TIMES, "nrs": [*NRS[:6], *[5] * 12, *NRS[18:]]})
    assert "12 reports in a row are all 5, from row 8 to row 19" in caplog.text
    assert sum("in a long run of one rating" in entry.flags for entry in dataset.ledger) == 12


@pytest.mark.parametrize(("name", "form"), [("study_day", "{}"), ("Day", "Day {}"), ("Days since implant", "{}.0")])
def test_study_days(tmp_path, name, form):
    dataset = table(tmp_path, {name: [form.format(40 + 3 * n) for n in range(N)]})
    assert (dataset.days.tolist(), dataset.hours, dataset.weekdays) == ([3 * n for n in range(N)], None, None)
    assert dataset.feature_names == ("alpha",)


def test_study_days_with_a_time_of_day_pair(tmp_path):
    whens = [(time.day, f"{time:%H:%M}") for time in TIMES]
    features = write(
        tmp_path / "f.csv", ["study day", "time", "alpha"], *((*w, p) for w, p in zip(whens, POWER, strict=True))
    )
    diary = write(tmp_path / "d.csv", ["day", "time", "nrs"], *((*w, nrs) for w, nrs in zip(whens, NRS, strict=True)))
    assert_right(load_dataset(features, DataOptions(target="nrs", reports=diary, timezone=ZONE)))
    with pytest.raises(InputError, match="one counts study days"):
        load_dataset(features, DataOptions(target="nrs", reports=write(diary, ["time", "nrs"], *REPORTS)))


@pytest.mark.parametrize(
    "header",
    [
        [["", "", "ACC", "", "OFC", ""], ["time", "nrs", "alpha", "beta", "alpha", "beta"]],
        [["time", "nrs", "ACC", "", "OFC", ""], ["", "", "alpha", "beta", "alpha", "beta"]],
        [["Band power"], [], ["time", "nrs", "ACC", "ACC", "OFC", "OFC"], ["", "", "alpha", "beta", "alpha", "beta"]],
    ],
)
def test_stacked_headers(tmp_path, header):
    path = write(
        tmp_path / "t.csv", *header, *([*row, *[power] * 4] for row, power in zip(REPORTS, POWER, strict=True))
    )
    dataset = load_dataset(path, DataOptions(target="nrs"))
    assert dataset.feature_names == ("ACC alpha", "ACC beta", "OFC alpha", "OFC beta")
    assert_right(dataset)


def test_a_first_answer_in_words_is_no_header(tmp_path):
    with pytest.raises(InputError, match=r"row 2.*'seven'"):
        pair(tmp_path, [["time", "nrs"], ["yesterday", "seven"], *REPORTS])


def test_matching_by_position(tmp_path):
    features = write(
        tmp_path / "f.csv", ["alpha", "beta"], *([power, "" if power < 1 else 0.5] for power in POWER[::-1])
    )
    diary = write(tmp_path / "d.csv", ["time", "nrs"], [TIMES[-1], ""], *REPORTS[-2::-1])
    options = DataOptions(target="nrs", reports=diary, pair_by="position")
    dataset = load_dataset(features, options)
    assert (dataset.ratings.tolist(), dataset.features[:, 0].tolist()) == (NRS[1:-1], POWER[1:-1])
    write(diary, ["time", "nrs"], *REPORTS[1:])
    with pytest.raises(InputError, match=r"24 rows and .* has 23"):
        load_dataset(features, options)


def test_confounds(tmp_path):
    columns = {
        "drug": ["none", "Morphine", "morphine", ""] * 6,
        "rest": [7.5, 6.25] * 12,
        "bed": ["18:00", "0:00"] * 12,
    }
    dataset = table(tmp_path, {"time": TIMES} | columns, confound=("Drug", "rest", "bed"), features=".")
    assert dataset.feature_names == ("alpha",)
    np.testing.assert_array_equal(dataset.confounds["drug"][:4], [[0, 1], [1, 0], [1, 0], [np.nan] * 2])
    assert dataset.confounds["rest"][:2].tolist() == [[7.5], [6.25]]
    np.testing.assert_allclose(dataset.confounds["bed"][:2], [[-1, 0], [0, 1]], atol=1e-12)
    with pytest.raises(InputError, match="no column 'sleep'"):
        table(tmp_path, columns, confound=("sleep",))
    with pytest.raises(InputError, match="--confound nrs"):
        table(tmp_path, columns, confound=("nrs",))


def test_confounds_from_the_diary_and_from_the_features(tmp_path):
    features = write(tmp_path / "f.csv", ["time", "alpha", "motion"], *zip(TIMES, POWER, POWER, strict=True))
    diary = write(tmp_path / "d.csv", ["time", "nrs", "dose"], *([*row, row[1] * 5] for row in REPORTS[:1:-1]))
    dataset = load_dataset(features, DataOptions(target="nrs", reports=diary, confound=("dose", "motion")))
    assert dataset.feature_names == ("alpha",)
    assert dataset.confounds["dose"][:, 0].tolist() == [5 * nrs for nrs in NRS[2:]]
    assert dataset.confounds["motion"][:, 0].tolist() == POWER[2:]


_SPOILS = {
    "sound": lambda time, nrs: ["ok", time, nrs],
    "hash": lambda time, nrs: ["#2 late", time, nrs],
    "unrated": lambda time, nrs: ["ok", time, "n/a"],
    "untimed": lambda time, nrs: ["ok", "", nrs],
    "date only": lambda time, nrs: ["ok", time.date(), nrs],
    "far off": lambda time, nrs: ["ok", time.replace(year=2031), nrs],
    "unpaired": lambda time, nrs: ["ok", time + timedelta(hours=3), nrs],
    "corrected": lambda time, nrs: ["ok", time + timedelta(minutes=1), 10 - nrs],
    "not chosen": lambda time, nrs: ["test", time, nrs],
    "comment": lambda time, nrs: ["# checked"],
    "header": lambda time, nrs: ["notes", "time", "nrs"],
    "footer": lambda time, nrs: ["Signed", "by the nurse", ""],
}


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(sorted(_SPOILS)), st.integers(0, N - 1)), max_size=10), st.randoms())
def test_every_row_is_used_or_in_the_ledger_with_a_reason(tmp_path, spoils, random):
    rows = [["ok", *row] for row in REPORTS] + [_SPOILS[kind](*REPORTS[n]) for kind, n in spoils]
    random.shuffle(rows)
    dataset = pair(tmp_path, [["notes", "time", "nrs"], *rows], where=("notes!=test",))
    assert [int(entry.name) for entry in dataset.ledger] == list(range(2, len(rows) + 2))
    used = {int(entry.name): entry for entry in dataset.ledger if entry.reason is None}
    assert sorted(dataset.rows) == sorted(used)
    assert all(entry.reason for entry in dataset.ledger if int(entry.name) not in used)
    for number, rating, (power,) in zip(dataset.rows, dataset.ratings, dataset.features, strict=True):
        _, time, nrs = rows[number - 2]
        entry = used[number]
        assert (entry.time, entry.rating, rating) == (time.isoformat(), nrs, nrs)
        assert entry.clip == f"features.csv row {int(power) + 2}"
        assert entry.offset_s == (TIMES[int(power)] - time).total_seconds()


@pytest.mark.parametrize(("name", "zone"), [("Time (PST)", "America/Los_Angeles"), ("time_CST", ZONE)])
def test_an_abbreviation_in_the_header_holds_all_year(tmp_path, name, zone):
    assert_right(table(tmp_path, {name: in_zone(ZoneInfo(zone))}, timezone=ZONE))


def test_a_survey_that_asks_who_is_answering(tmp_path):
    header = [["RecordedDate", "Q1", "Q2"], ["Recorded Date", "Pain", "Participant ID"], [], ['{"ImportId":"a"}'] * 3]
    rows = [*header, *([*row, "A"] for row in REPORTS), *([time, 0, "B"] for time in TIMES[:4])]
    with pytest.raises(InputError, match="'Q2' names 2 people"):
        pair(tmp_path, rows, "Q1")
    assert_right(pair(tmp_path, rows, "Pain", where=("Participant ID=A",)))
