"""Diaries in other tools' layouts and other languages: each is read rightly, refused, or named in a warning."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edge.errors import InputError
from tests.trainer.data.test_diaries import NRS, POWER, REPORTS, TIMES, ZONE, N, assert_right, pair, table, write
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.tables import read_table

MINUTE = timedelta(minutes=1)


def cycled(*values):
    return [values[n % len(values)] for n in range(N)]


def with_a_second_person(name, first, second, later=8):
    others = ([second, time + later * MINUTE, 0] for time in TIMES[::6])
    return [[name, "time", "nrs"], *([first, *row] for row in REPORTS), *others]


@pytest.mark.parametrize(
    "name",
    ["What is your participant ID?", "Please enter your study number", "Nombre", "Patientennummer", "Hosp No", "dob"],
)
def test_people_under_other_names(tmp_path, name):
    with pytest.raises(InputError, match="names 2 people"):
        pair(tmp_path, with_a_second_person(name, "ada", "bo"))
    assert_right(pair(tmp_path, with_a_second_person(name, "ada", "bo"), where=(f"{name}=ada",)))


@pytest.mark.parametrize(
    ("first", "second", "later", "message"),
    [("ada@example.org", "bo@example.org", 8, "names 2 people"), ("ada", "bo", 1, "one for each 'xyz'")],
)
def test_people_under_any_name_are_refused_and_not_quoted(tmp_path, first, second, later, message):
    with pytest.raises(InputError, match=message) as refusal:
        pair(tmp_path, with_a_second_person("xyz", first, second, later))
    assert "ada" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    "columns",
    [{"xyz": cycled("RCS02", "RCS04"), "time": TIMES}, {"xyz": [1] * 12 + [2] * 12, "time": TIMES[::2] + TIMES[1::2]}],
)
def test_groups_that_may_be_people_are_named(tmp_path, caplog, columns):
    assert len(table(tmp_path, columns)) == N
    assert "column 'xyz' divides the rows into 2 groups" in caplog.text


def test_one_row_for_each_patient(tmp_path):
    with pytest.raises(InputError, match="names 24 people"):
        table(tmp_path, {"patient_id": [f"P{n}" for n in range(N)]})


@pytest.mark.parametrize(
    "columns",
    [
        {"mood_scale": cycled(1, 2, 3)},
        {"symptom": cycled("burning", "aching")},
        {"visit": ["week1"] * 12 + ["week2"] * 12},
        {"prompted": cycled("morning", "evening")},
        {"record_id": range(N), "ResponseId": [f"R_{n}" for n in range(N)]},
    ],
)
def test_other_answers_are_no_people_and_no_questions(tmp_path, caplog, columns):
    assert_right(table(tmp_path, {"time": TIMES, "rating": NRS} | columns, "rating"))
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("name", "target", "other", "own"),
    [("kind", "severity", "Mood", "Pain"), ("QSTESTCD", "QSSTRESN", "BPI09", "BPI06"), ("qid", "val", 1, 2)],
)
def test_questions_that_were_answered_hours_apart(tmp_path, name, target, other, own):
    others = ([time + 200 * MINUTE, other, "slept badly"] for time in TIMES)
    rows = [["time", name, target], *others, *([time, own, nrs] for time, nrs in REPORTS)]
    with pytest.raises(InputError, match=f"several things.*--where {name}="):
        pair(tmp_path, rows, target)
    assert_right(pair(tmp_path, rows, target, where=(f"{name}={own}",)))


@pytest.mark.parametrize(
    ("name", "cycle"),
    [
        ("pain", (7, 8, -95, -96)),
        ("pain", (7, 99, 99, 99)),
        ("pain", (1, 2, 3, 4, 55, 66)),
        ("pain", (7, 8, 99.9)),
        ("pain", (30, 55, 70, 255)),
        ("Pain (0-10)", (7, 8, 9, 11)),
        ("nrs", (3, 5, 7, 12)),
    ],
)
def test_other_codes(tmp_path, name, cycle):
    with pytest.raises(InputError, match="code for no answer"):
        table(tmp_path, {name: cycled(*cycle)}, name)


@pytest.mark.parametrize("code", ["UNK", "NASK", "Not asked (NASK)", "Prefer not to answer", ".a"])
@pytest.mark.parametrize(("low", "high", "values"), [("No pain (0)", "70%", [0, 70]), ("No", "Yes", [0, 1])])
def test_words_for_no_answer_are_counted(tmp_path, code, low, high, values):
    dataset = table(tmp_path, {"pain": cycled(low, high, code)}, "pain")
    assert dataset.ratings.tolist() == values * 8
    assert [entry.reason for entry in dataset.ledger[2::3]] == ["no rating"] * 8


def test_none_may_mean_no_pain_and_maybe_is_no_answer(tmp_path, caplog):
    assert len(table(tmp_path, {"nrs": ["None", *NRS[1:]]})) == N - 1
    assert "'None' in row 2 is taken as no answer" in caplog.text
    with pytest.raises(InputError, match=r"row 25.*'maybe' is neither yes nor no"):
        table(tmp_path, {"nrs": [*cycled("yes", "no")[1:], "maybe"]})


def test_codes_among_measurements(tmp_path, caplog):
    columns = {"beta": cycled(-999, 1.5, 2.5, 3.5), "gamma": cycled(99, 80.5, 120.5), "dose": cycled(5, 10, -99)}
    dataset = table(tmp_path, columns, confound=("dose",))
    assert [entry.reason for entry in dataset.ledger[::4]] == ["no value for beta"] * 6
    assert (len(dataset), 99 in dataset.features[:, 2]) == (18, True)
    np.testing.assert_array_equal(dataset.confounds["dose"][:3, 0], [10, np.nan, 5])
    assert "-999 is taken as a code" in caplog.text


def test_a_confound_with_a_unit_or_with_one_value(tmp_path, caplog):
    columns = {"dose": cycled("5 mg", "none", "0", "12,5mg"), "took": cycled("yes", "")}
    assert table(tmp_path, columns, confound=("dose", "took")).confounds["dose"][:4, 0].tolist() == [5, 0, 0, 12.5]
    assert "--confound took has one value" in caplog.text


@pytest.mark.parametrize(
    ("form", "am", "pm", "zone"),
    [
        ("%Y/%m/%d %I:%M:%S {} GMT-5", "a.\xa0m.", "p.\xa0m.", "America/Bogota"),
        ("%Y/%m/%d %I:%M:%S {} MEZ", "vorm.", "nachm.", "Europe/Berlin"),
        ("%Y/%m/%d %I:%M:%S {} GMT+9", "午前", "午後", "Asia/Tokyo"),
        ("%Y. %m. %d {} %I:%M:%S", "오전", "오후", None),
        ("%Y-%m-%d kl. %H.%M", "", "", None),
        ("%d/%m/%Y à %H:%M", "", "", None),
        ("%H:%M %d/%m/%Y", "", "", None),
        ("%d março %Y %H:%M", "", "", None),
        ("%Y-%m-%d %H:%M:%S America/Chicago", "", "", ZONE),
    ],
)
def test_times_in_other_languages(tmp_path, form, am, pm, zone):
    times = [time.strftime(form.replace("{}", pm if time.hour > 11 else am)) for time in TIMES]
    assert_right(table(tmp_path, {"Marca temporal": times}, timezone=zone))


def test_times_that_cannot_be_read_are_reported_under_any_name(tmp_path):
    with pytest.raises(InputError, match="row 2, column 'Aikaleima'"):
        table(tmp_path, {"Aikaleima": [f"{time:%Y/%m/%d %I:%M:%S} epp. GMT+2" for time in TIMES]})


@pytest.mark.parametrize("name", ["ts", "created_at", "Zeit"])
def test_times_as_numbers_under_other_names(tmp_path, name):
    days = [(time - datetime(1899, 12, 30)) / timedelta(days=1) for time in TIMES]
    for values in (days, [time.replace(tzinfo=UTC).timestamp() for time in TIMES]):
        assert_right(dataset := table(tmp_path, {name: values}))
        assert dataset.feature_names == ("alpha",)


def test_a_clock_without_its_pm(tmp_path, caplog):
    table(tmp_path, {"time": [TIMES[0] + timedelta(days=n, hours=n % 3) for n in range(N)]})
    assert "PM" not in caplog.text
    table(tmp_path, {"time": [f"{time:%Y-%m-%d %I:%M}" for time in TIMES]})
    assert "lack their PM" in caplog.text


@pytest.mark.parametrize("name", ["POD", "ADY", "Studientag", "day"])
def test_study_days_out_of_order(tmp_path, name):
    assert table(tmp_path, {name: [40 + 7 * n % N for n in range(N)]}).days.tolist() == list(range(N))


@pytest.mark.parametrize(("year", "wrong"), [(2042, (3, 9, 15)), (2023, (7, 8, 15)), (1970, (0, 1, 2, 3))])
def test_several_far_off_dates(tmp_path, year, wrong):
    dataset = table(tmp_path, {"time": [t.replace(year=year) if n in wrong else t for n, t in enumerate(TIMES)]})
    assert set(range(N)) - set(dataset.rows - 2) == set(wrong)


def test_a_week_under_last_years_date(tmp_path, caplog):
    table(tmp_path, {"time": [t.replace(year=2023) if 8 <= n < 16 else t for n, t in enumerate(TIMES)]})
    assert "leap against the file's order at row 10" in caplog.text


def test_qualtrics_with_numeric_values(tmp_path):
    header = [["RecordedDate", "Status", "Q1"], ["Recorded Date", "Response Type", "Pain"], ['{"ImportId":"a"}'] * 3]
    dataset = pair(tmp_path, [*header, [TIMES[2] + MINUTE, 1, 10], *([time, 0, nrs] for time, nrs in REPORTS)], "Q1")
    assert_right(dataset)
    assert dataset.ledger[0].reason == "a preview or test of the form"


def test_a_form_that_was_left_open(tmp_path, caplog):
    rows = [[time - MINUTE * (600 if n == 4 else 1), time, nrs] for n, (time, nrs) in enumerate(REPORTS)]
    pair(tmp_path, [["Start time", "Completion time", "nrs"], *rows])
    assert "'Completion time' is over an hour from it on these rows: 6." in caplog.text


def test_redcap_labels_that_two_forms_share(tmp_path):
    header = ["Repeat Instrument", "Survey Timestamp", "Pain", "Survey Timestamp", "Pain"]
    rows = [header, ["", TIMES[0], 9, "", ""], *(["Diary", "", "", *row] for row in REPORTS)]
    assert_right(pair(tmp_path, rows, "Pain", where=("Repeat Instrument=Diary",)))


def test_corrections_that_come_late_or_newest_first(tmp_path, caplog):
    assert_right(pair(tmp_path, [["time", "nrs"], *REPORTS[::-1], [TIMES[0], 0]]))
    assert_right(pair(tmp_path, [["time", "nrs"], *REPORTS, [TIMES[0] + 9 * MINUTE, 0]]))
    assert "left out row 26, where a nearer report with another rating" in caplog.text
    table(tmp_path, {"time": [TIMES[1], *TIMES[1:]]})
    assert "rows 2, 3 give different ratings for one time" in caplog.text


def test_where_ignores_how_an_accent_is_stored(tmp_path):
    assert len(table(tmp_path, {"name": cycled("Jos\u00e9", "Jose\u0301")}, where=("name=JOS\u00c9",))) == N


def test_one_stray_byte_spoils_no_other_text(tmp_path, caplog):
    (path := tmp_path / "t.csv").write_bytes("who,nrs\nZoë Müller,3\n".encode() + "René,4\n".encode("cp1252"))
    assert read_table(path).text("who") == ["Zoë Müller", "René"]
    assert "WARNING" not in caplog.text
    path.write_bytes(b"who,nrs\n" + "Иван".encode("cp1251") + b",3\n")
    read_table(path)
    assert "WARNING" in caplog.text


@pytest.mark.draws
def test_no_identifier_reaches_an_output(cli, tmp_path):
    who = {"Name": "Quixley", "MRN": "90817263", "Email": "qx@example.org", "dob": "1961-07-23", "Phone": "5550199"}
    rows = [
        [*who.values(), "Quixley fell", time, nrs, power] for (time, nrs), power in zip(REPORTS, POWER, strict=True)
    ]
    other = ["Zebedee", "11223344", "z@example.org", "1950-01-01", "5550100", "", TIMES[0], 0, 1.5]
    path, out = write(tmp_path / "t.csv", [*who, "notes", "time", "nrs", "alpha"], *rows, other), tmp_path / "out"
    train = "train", path, "--target", "nrs", "--permutations", 0, "--out", out / "b"
    runs = [
        cli(*train),
        cli(*train, "--where", "MRN=1"),
        cli("inspect", path, "--json"),
        cli(*train, "--where", "MRN=90817263", "--confound", "notes", "--ledger", out / "ledger.csv", "--json"),
        cli("predict", out / "b", path, "--json"),
    ]
    assert [run.code for run in runs] == [2, 2, 0, 0, 0]
    written = [file.read_bytes().decode("latin-1") for file in out.rglob("*") if file.is_file()]
    everything = json.dumps([*written, *(run.out + run.err for run in runs)])
    assert [secret for secret in (*who.values(), *other[:5]) if secret in everything] == []


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ([["Diary", "Diary", "ACC", "ACC"], ["time", "nrs", "alpha", "beta"]], ("ACC alpha", "ACC beta")),
        ([["Diary", "Diary", "ACC", "OFC"], ["time", "nrs", "alpha", "alpha"]], ("ACC alpha", "OFC alpha")),
        ([["time", "nrs", "ACC", ""], ["", "", "8-12 Hz", "13-30 Hz"]], ("ACC 8-12 Hz", "13-30 Hz")),
        ([["", "", "ACC", "OFC"], ["time", "nrs", "8-12 Hz", "8-12 Hz"]], ("ACC 8-12 Hz", "OFC 8-12 Hz")),
        ([["", "", "ACC", "ACC"], ["time", "nrs", 10, 20]], ("ACC 10", "ACC 20")),
        ([["# time", "nrs", "alpha", "beta"]], ("alpha", "beta")),
    ],
)
def test_other_headers(tmp_path, header, names):
    rows = ([*row, power, power] for row, power in zip(REPORTS, POWER, strict=True))
    dataset = load_dataset(write(tmp_path / "t.csv", *header, *rows), DataOptions(target="nrs"))
    assert_right(dataset)
    assert dataset.feature_names == names


def test_rows_of_totals_are_counted(tmp_path):
    dataset = pair(tmp_path, [["time", "nrs"], *REPORTS, ["Total", sum(NRS)], ["Mean:", 5]])
    assert_right(dataset)
    assert [entry.reason for entry in dataset.ledger[N:]] == ["a summary of the rows above"] * 2


@pytest.mark.parametrize("order", [1, -1])
def test_dates_that_a_spreadsheet_swapped(tmp_path, order):
    times = [time.replace(month=time.day, day=time.month) if time.day <= 12 else time for time in TIMES]
    with pytest.raises(InputError, match="day and month swapped"):
        table(tmp_path, {"time": times[::order]})


def beside(folder, features, diary, **options):
    options = DataOptions(target="nrs", reports=write(folder / "d.csv", *diary), **options)
    return load_dataset(write(folder / "f.csv", *features), options)


def test_another_patients_diary(tmp_path):
    features = [["patient", "time", "alpha"], *(["A", *row] for row in zip(TIMES, POWER, strict=True))]
    with pytest.raises(InputError, match="different people in column 'patient'"):
        beside(tmp_path, features, [["Patient", "time", "nrs"], *(["B", *row] for row in REPORTS)])
    assert_right(beside(tmp_path, features, [["Patient", "time", "nrs"], *(["a", *row] for row in REPORTS)]))


def test_a_row_of_features_for_each_channel(tmp_path):
    rows = ([lead, t, p + (lead == "ofc")] for t, p in zip(TIMES, POWER, strict=True) for lead in ("ofc", "acc"))
    tables = [["lead", "time", "alpha"], *rows], [["time", "nrs"], *REPORTS]
    with pytest.raises(InputError, match="rows 2, 3 give different features for one time"):
        beside(tmp_path, *tables)
    assert_right(beside(tmp_path, *tables, where=("lead=acc",)))


def test_times_that_contradict_a_match_by_position(tmp_path, caplog):
    features = [["time", "alpha"], *zip(TIMES, POWER, strict=True)]
    dataset = beside(tmp_path, features, [["time", "nrs"], REPORTS[1], REPORTS[0], *REPORTS[2:]], pair_by="position")
    assert [entry.offset_s for entry in dataset.ledger[:3]] == [-40_020, 40_020, 0]
    assert "rows 2, 3 lie over 15 minutes" in caplog.text


def test_features_ignores_case(tmp_path):
    assert table(tmp_path, {"Beta": POWER}, features="^BETA").feature_names == ("Beta",)
