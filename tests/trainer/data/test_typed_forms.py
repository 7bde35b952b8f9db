"""Diaries and tables as apps and spreadsheets lay them out: the public cases, and another spelling of each."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.errors import InputError
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.tables import read_table

RNG = np.random.default_rng(0)
TIMES = [datetime(2025, 3, 1) + timedelta(days=n // 3, hours=(8, 13, 20)[n % 3], minutes=n) for n in range(36)]
NRS, ALPHA = RNG.integers(0, 11, 36), RNG.normal(size=36).round(3)


@pytest.fixture
def cases(data):
    return data.parent / "cases"


def load(path, target="nrs", **options):
    return load_dataset(path, DataOptions(target=target, **options))


def table(folder, header, line, name="table.csv"):
    """`line` makes a row's text from its number, time, rating and feature."""
    rows = (line(*row) for row in zip(range(36), TIMES, NRS, ALPHA, strict=True))
    (folder / name).write_text("\n".join([header, *rows, ""]))
    return folder / name


def features(folder):
    return table(folder, "time,alpha", lambda n, time, nrs, alpha: f"{time},{alpha}", "features.csv")


def used(dataset):
    return [entry for entry in dataset.ledger if entry.kind == "row" and entry.reason is None]


def test_stray_quotes_name_both_rows(cases):
    with pytest.raises(InputError, match=r"row 11.*row 26"):
        load(cases / "typed/unclosed_quote.csv")
    with pytest.raises(InputError, match=r"row 11.*row 26"):
        load(cases / "typed/feat_only.csv", reports=cases / "typed/ditto_diary.csv")


@settings(max_examples=300)
@given(
    order=st.permutations(["time", "nrs", "note"]),
    delimiter=st.sampled_from(",;\t"),
    quotes=st.lists(st.tuples(st.integers(0, 8), st.integers(0, 2), st.sampled_from([0, 0, 2, 99])), max_size=5),
)
def test_no_placing_of_quotes_makes_a_row_vanish(tmp_path_factory, order, delimiter, quotes):
    rows = [{"time": str(time), "nrs": str(n), "note": "a walk" * (n % 3 > 0)} for n, time in enumerate(TIMES[:8])]
    grid = [list(order), *([row[name] for name in order] for row in rows)]
    for line, column, at in quotes:
        grid[line][column] = grid[line][column][:at] + '"' + grid[line][column][at:]
    path = tmp_path_factory.getbasetemp() / "quoted.csv"
    path.write_text("".join(delimiter.join(cells) + "\n" for cells in grid))
    try:
        found = read_table(path)
    except InputError as error:
        assert quotes and "quoted.csv" in str(error)
    else:
        assert sorted([*found.rows, *found.skipped]) == list(range(2, 10))


@pytest.mark.parametrize("line", ['{},{},"{}"', '"{2}",{0},{1}'])
def test_a_note_may_run_over_lines(tmp_path, line):
    note, header = (
        "bad night\n2 tablets, 1 walk, 3 naps\n10:30 better",
        "note,time,nrs" if "2" in line else "time,nrs,note",
    )
    path = table(tmp_path, header, lambda n, time, nrs, alpha: line.format(time, nrs, note if n % 2 else "ok"))
    assert read_table(path).ratings("nrs").tolist() == NRS.tolist()


def test_a_copy_of_the_rating_is_no_feature(cases, tmp_path, caplog):
    assert load(cases / "typed/leak_z80.csv").feature_names == ("acc_theta", "acc_beta")
    assert "zscore only repeats the rating" in caplog.text
    path = table(tmp_path, "time,alpha,f2", lambda n, time, nrs, alpha: f"{time},{alpha},{-np.log1p(nrs):.3f}")
    diary = table(tmp_path, "time,nrs", lambda n, time, nrs, alpha: f"{time},{nrs}", "diary.csv")
    assert load(path, reports=diary).feature_names == ("alpha",)
    assert load(path, reports=diary, features="alpha|f2").feature_names == ("alpha", "f2")
    assert "Leave it out of --features" in caplog.text


def test_a_curved_copy_of_a_continuous_rating_is_no_feature(tmp_path):
    path = table(
        tmp_path, "time,vas,alpha,f2", lambda n, t, nrs, a: f"{t},{9 * nrs + n / 4},{a},{(9 * nrs + n / 4) ** 0.3}"
    )
    assert load(path, "vas").feature_names == ("alpha",)


@pytest.mark.parametrize("change", [6, 32])
def test_a_change_of_scale_near_either_end(tmp_path, change):
    path = table(tmp_path, "time,vas,alpha", lambda n, t, nrs, a: f"{t},{nrs if n < change else 8 * nrs + 15},{a}")
    with pytest.raises(InputError, match=f"row {change + 2}.*another scale"):
        load(path, "vas")


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("day,month,year,time", "%d,%m,%y,%H:%M"),
        ("year,month,day,hour,minute,half", "%Y,%m,%d,%I,%M,%p"),
        ("date,hour,minute", "%F,%H,%M"),
    ],
)
def test_other_splits_of_a_time(tmp_path, header, spelling):
    path = table(tmp_path, f"{header},nrs,alpha", lambda n, time, nrs, alpha: f"{time:{spelling}},{nrs},{alpha}")
    assert [entry.time for entry in used(load(path))] == [time.isoformat() for time in TIMES]


def test_a_change_of_scale_is_named(cases, tmp_path):
    assert len(load(cases / "typed/scale_ref80.csv")) == 80
    with pytest.raises(InputError, match=r"row 42.*0 to 100"):
        load(cases / "typed/scale_switch80.csv")
    path = table(tmp_path, "time,vas,alpha", lambda n, time, nrs, a: f"{time},{8 * nrs + 11 if n < 20 else nrs},{a}")
    with pytest.raises(InputError, match=r"row 22.*0 to 100 before it, and 0 to 10 from.*--rating-max 100"):
        load(path, "vas")
    assert len(load(path, "vas", rating_max=100)) == 36
    remission = table(tmp_path, "time,vas,alpha", lambda n, t, nrs, a: f"{t},{60 + nrs if n < 20 else nrs // 3},{a}")
    assert len(load(remission, "vas")) == 36


def test_one_rating_on_another_scale_is_named(cases, tmp_path):
    with pytest.raises(InputError, match=r"row 2.*'4/5' is out of 5"):
        load(cases / "typed/out_of_5.csv")
    path = table(tmp_path, "time,vas,alpha", lambda n, t, nrs, a: f"{t},{'7 out of 10' if n == 9 else 9 * nrs},{a}")
    with pytest.raises(InputError, match=r"row 11.*out of 10"):
        load(path, "vas")


def test_dates_split_over_columns(cases, tmp_path):
    split, whole = (load(cases / f"typed/ymd_drift{end}.csv") for end in ("", "_ref"))
    assert (split.input_sha256, split.feature_names) == (whole.input_sha256, whole.feature_names)
    header = "Tag;Monat;Jahr;Stunde;Minute;nrs;alpha"
    path = table(tmp_path, header, lambda n, time, nrs, alpha: f"{time:%d;%b;%Y;%H};{time.minute};{nrs};{alpha}")
    assert [entry.time for entry in used(load(path))] == [time.isoformat() for time in TIMES]


@pytest.mark.parametrize("blank", ["", "ditto", "-"])
def test_a_date_written_once_a_day(cases, tmp_path, blank):
    merged, plain = load(cases / "typed/merged_dates.xlsx"), read_table(cases / "typed/feat_only.csv")
    assert [entry.time for entry in used(merged)] == [time.isoformat() for time in plain.times("time")]

    def line(n, time, nrs, alpha):
        return f"{blank if n % 3 or n == 9 else time.date()},{time:%I:%M %p},{nrs},{alpha}"

    # The fourth day's date was forgotten, so its morning must not pass for the third day's.
    times = [time.isoformat() for time in TIMES[:9] + TIMES[12:]]
    assert [entry.time for entry in used(load(table(tmp_path, "day,clock,nrs,alpha", line)))] == times


def test_times_that_a_spreadsheet_rounded(cases, tmp_path):
    path = table(tmp_path, "time,nrs,alpha", lambda n, time, nrs, alpha: f"{time.timestamp():.6g},{nrs},{alpha}")
    for rounded in (cases / "typed/unix_sci.csv", path):
        with pytest.raises(InputError, match="a spreadsheet rounded them"):
            load(rounded)


def test_m_path_counts_the_wall_clock(cases, tmp_path):
    folder, options = cases / "wearables/mpath", {"timezone": "Europe/Brussels", "time": "timeStampStart"}
    dataset = load(folder / "features.csv", "pain_sliderNegPos", reports=folder / "diary.csv", **options)
    assert [entry.offset_s for entry in used(dataset)] == [0] * 30
    header, zero = "timeStampSent,timeZoneOffset,deltaUTC,nrs,alpha", datetime(1970, 1, 1)
    path = table(tmp_path, header, lambda n, t, nrs, a: f"{(t - zero).total_seconds():.0f},-18000,0,{nrs},{a}")
    assert used(load(path))[0].time == "2025-03-01T08:00:00-05:00"
    path = table(tmp_path, "timeStampStart,nrs,alpha", lambda n, t, nrs, a: f"{(t - zero).total_seconds()},{nrs},{a}")
    assert used(load(path, timezone="Europe/Brussels"))[0].time == "2025-03-01T08:00:00+01:00"


def test_ratings_in_words(cases, tmp_path):
    folder = cases / "wearables/daylio"
    dataset = load(folder / "features.csv", "mood", reports=folder / "diary.csv")
    assert (len(dataset), dataset.ratings[-4:].tolist()) == (30, [1, 4, 3, 0])  # good, awful, bad, rad
    for words, given_words in (
        (["None", "Mild pain", "moderate", "SEVERE"], ()),
        (["fine", "sore", "ow", "agony"], True),
    ):
        path = table(tmp_path, "time,pain,alpha", lambda n, time, nrs, a, words=words: f"{time},{words[nrs % 4]},{a}")
        if given_words:
            with pytest.raises(InputError, match="--rating-words"):
                load(path, "pain")
        dataset = load(path, "pain", rating_words=(",".join(words),) if given_words else ())
        assert dataset.ratings.tolist() == (NRS % 4).tolist()


@pytest.mark.parametrize(
    ("words", "given_words", "ratings"),
    [
        (["No pain", "mild!", "\uff33evere", "Worst pain imaginable"], "", [0, 1, 3, 5]),
        (["-", "", "+-", "+"], "-,+-,+", [0, 1, 2]),
        (["le\u0301ge\u0300re", "forte", "nulle", "forte-"], "nulle,l\xe9g\xe8re,forte-,forte", [1, 3, 0, 2]),
        (["Mild (1-3)", "Severe (7-10)"] * 2, "Mild (1-3),Severe (7-10)", [0, 1]),
    ],
)
def test_other_spellings_of_words(tmp_path, words, given_words, ratings):
    path = table(tmp_path, "time,nrs,alpha", lambda n, time, nrs, alpha: f"{time},{words[n % 4]},{alpha}")
    if given_words:
        with pytest.raises(InputError, match="--rating-words"):
            load(path)
    dataset = load(path, rating_words=(given_words,) if given_words else ())
    assert dataset.ratings.tolist() == ratings * (len(dataset) // len(ratings))


def test_a_part_of_the_day_beside_its_date(tmp_path):
    parts = ("morning", "(Afternoon)", "- evening")
    path = table(tmp_path, "when,nrs,alpha", lambda n, t, nrs, a: f"{t:%d %B %Y} {parts[n % 3]},{nrs},{a}")
    assert load(path).hours.tolist() == [8.5, 14.5, 20.5] * 12
    path = table(tmp_path, "when,nrs,alpha", lambda n, t, nrs, a: f"{t:%d %B %Y} {t.hour % 12} {t:%p},{nrs},{a}")
    assert load(path).hours.tolist() == [8, 13, 20] * 12


def test_bearable_names_each_option_that_it_needs(cases):
    folder = cases / "wearables/bearable"
    options = {"target": "rating/amount", "reports": folder / "diary.csv"}
    with pytest.raises(InputError, match='--where "detail=Knee pain"'):
        load(folder / "features.csv", **options)
    with pytest.raises(InputError, match="--day-parts") as refusal:
        load(folder / "features.csv", **options, where=("detail=Knee pain",))
    parts = re.search(r"--day-parts (\S+)", str(refusal.value))[1]
    dataset = load(folder / "features.csv", **options, where=("detail=Knee pain",), day_parts=(parts,))
    assert (len(dataset), dataset.ratings[:4].tolist()) == (30, [1, 3, 2, 3])


def test_parts_of_the_day(tmp_path):
    parts = ("Morning", "Afternoon", "Evening")
    path = table(tmp_path, "date,when,nrs,alpha", lambda n, t, nrs, a: f"{t:%F},{parts[n % 3]},{nrs},{a}", "diary.csv")
    assert load(path).hours[:3].tolist() == [8.5, 14.5, 20.5]
    paired = load(features(tmp_path), reports=path, day_parts=("morning=6-12,afternoon=14:00-17:00,evening=19-1",))
    assert paired.features[:, 0].tolist() == np.delete(ALPHA, np.s_[1::3]).tolist()  # none lies within 14 to 17
