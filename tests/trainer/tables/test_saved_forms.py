"""One diary, saved in each way that people save it, gives the clean file's rows or a message naming the cause."""

import json
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from edge.errors import InputError
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.tables import files, read_table

TIMES = [datetime(2024, 3, 5, 9, 5) + timedelta(hours=27 * row, minutes=7 * row) for row in range(14)]
RATINGS = [7, 4.5, 0, 10, None, 3, 8, 6.5, 7, 2, 5, 9, 1, 7]
POWER = [1234.5 - 210.25 * row for row in range(14)]
HEADER = ("time", "pain_score", "alpha", "note")


def text(delimiter=",", header=HEADER, time=str, rating=str, number=str, blank="", end="\n"):
    rows = [
        (time(when), blank if value is None else rating(value), number(power), "Müde, café")
        for when, value, power in zip(TIMES, RATINGS, POWER, strict=True)
    ]
    quoted = [[f'"{cell}"' if delimiter in cell else cell for cell in row] for row in (header, *rows)]
    return "".join(delimiter.join(row) + end for row in quoted)


def comma(value):
    return str(value).replace(".", ",")


def spelled(pattern):
    return text(time=lambda when: when.strftime(pattern))


def records():
    return [
        dict(zip(HEADER, (str(when), *rest), strict=False)) for when, *rest in zip(TIMES, RATINGS, POWER, strict=True)
    ]


def excel_days(when):
    return (when - datetime(1899, 12, 30)) / timedelta(days=1)


def load(path, content=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_dataset(path, DataOptions(target="pain_score", **options))


def assert_clean(dataset):
    kept = [row for row, value in enumerate(RATINGS) if value is not None]
    assert dataset.ratings.tolist() == [RATINGS[row] for row in kept]
    assert dataset.features.tolist() == [[POWER[row]] for row in kept]
    assert dataset.hours == pytest.approx([TIMES[row].hour + TIMES[row].minute / 60 for row in kept])
    assert dataset.days == pytest.approx([(TIMES[row] - TIMES[0]) / timedelta(days=1) for row in kept])


SAME = {
    "clean": text(),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "Windows line ends": text(end="\r\n"),
    "old Mac line ends": text(end="\r"),
    "tabs": text("\t"),
    "Excel's Unicode text": text("\t", end="\r\n").encode("utf-16"),
    "semicolons and decimal commas": text(";", rating=comma, number=comma),
    "quoted decimal commas": text(rating=comma, number=comma),
    "grouped digits": text(number="{:,.2f}".format),
    "sep line": "sep=;\n" + text(";"),
    "title and empty rows": "Pain diary,,,\nExported 2024-04-01,,,\n,,,\n\n"
    + text().replace("\n2024-03-10", "\n,,,\n\n2024-03-10"),
    "a footer": text() + "\nExported by REDCap,,,\n",
    "two exports joined": text().replace("\n2024-03-10", "\n" + ",".join(HEADER) + "\n2024-03-10"),
    "trailing delimiters": text(end=",\n"),
    "headers in other case": text(header=(" Time ", "Pain Score ", "ALPHA", "Note")),
    "newest first": "\n".join([",".join(HEADER), *text().splitlines()[:0:-1]]),
    "7/10": text(rating="{}/10".format),
    "7 out of 10": text(rating="{} out of 10".format),
    "labelled choices": text(rating="{} - as rated".format),
    **{f"blank as {blank}": text(blank=blank) for blank in ("n/a", "N/A", "NA", "NaN", "-", "#N/A", "null")},
    **{
        pattern: spelled(pattern)
        for pattern in (
            "%Y-%m-%dT%H:%M:%S.000",
            "%Y/%m/%d %H:%M",
            "%m/%d/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%m-%d-%Y %H:%M",
            "%d/%m/%Y %H:%M:%S",
            "%d.%m.%Y, %H:%M",
            "%d.%m.%y %H.%M",
            "%d-%b-%Y %H:%M:%S",
            "%d-%b-%y %H:%M",
            "%d%b%Y:%H:%M:%S",
            "%b %d, %Y at %I:%M\u202f%p",
            "%A, %d %B %Y %H:%M",
            "%a %b %d %H:%M:%S %Y",
            "%Y/%m/%d %I:%M:%S %p GMT+1",
            "%Y-%m-%d %H:%M:%S-08:00",
            "%Y%m%dT%H%M%S",
            "%Y年%m月%d日 %H:%M",
        )
    },
    "Excel day numbers": text(time=lambda when: str(excel_days(when))),
    "MATLAB day numbers": text(time=lambda when: str(excel_days(when) + 693_960)),
    "Unix seconds": text(time=lambda when: str(round((excel_days(when) - 25_569) * 86_400))),
    "date and time apart": text(time=lambda when: f"{when:%d.%m.%Y}|{when:%H:%M}")
    .replace("|", ",")
    .replace("time", "Date,Time"),
    "REDCap": "record_id,redcap_repeat_instance,daily_timestamp,pain_score,alpha,note,daily_complete\n"
    + "".join(f"3,{n},{line},2\n" for n, line in enumerate(text().splitlines()[1:]))
    + "3,99,[not completed],,,,0\n",
    "a title wider than the header": "Patient,Jane Doe,MRN,4821377,Born,1960-01-01\n" + text(),
    "a wide title of words": "Patient,Jane Doe,Clinic,North,Ward,B\n\n" + text(),
    "choices with words": text(rating="{} Worst pain".format),
    "Unix nanoseconds": text(time=lambda when: f"{round((excel_days(when) - 25_569) * 86_400)}000000000"),
    "AM and PM apart": text(time=lambda when: f"{when:%Y-%m-%d|%I:%M|%p}")
    .replace("|", ",")
    .replace("time", "Date,Time,Half"),
    "JSON with the times as its index": json.dumps(
        {"columns": HEADER[1:3], "index": list(map(str, TIMES)), "data": list(zip(RATINGS, POWER, strict=True))}
    ),
    "JSON records": json.dumps(records()),
    "JSON in UTF-16": json.dumps(records(), indent=1).encode("utf-16"),
    "JSON Lines": "\n".join(map(json.dumps, records())),
    "JSON, wrapped": json.dumps({"exported": "today", "rows": records()}),
    "JSON columns": json.dumps({name: [row[name] for row in records()] for name in HEADER[:3]}),
    "JSON of strings": json.dumps(
        [{key: str(value or "" if value != 0 else 0) for key, value in row.items()} for row in records()]
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_rows(tmp_path, form):
    assert_clean(load(tmp_path / "diary.txt", SAME[form]))


def workbook(path, time=lambda when: [when], header=HEADER, ratings=RATINGS, sheets=("Diary",)):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title in sheets:
        sheet = book.create_sheet(title)
        for row in (["Pain diary"], [], [None, *header]):
            sheet.append(row)
        for when, rating, power in zip(TIMES, ratings, POWER, strict=True):
            sheet.append([None, *time(when), rating, power])
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = tmp_path / "diary.xlsx"
    assert_clean(load(workbook(path)))
    assert_clean(load(workbook(path, lambda when: [excel_days(when)])))
    assert_clean(load(workbook(path, lambda when: [when.date(), when.time()], ("Date", *HEADER))))
    with pytest.raises(InputError, match=r"row 4, column 'pain_score'.*spreadsheet turns a typed 7/10"):
        load(workbook(path, ratings=[datetime(2024, 7, 10), *RATINGS[1:]]))
    with pytest.raises(InputError, match="--sheet"):
        load(workbook(path, sheets=("A", "B")))
    assert_clean(load(path, sheet="b"))


@pytest.mark.parametrize("typed", ["7o", "77", "-1", "7-8", "seven", "11/10", "10-Jul", "=1+1", "inf"])
def test_a_mistyped_rating_is_reported_with_its_row(tmp_path, typed):
    with pytest.raises(InputError) as refusal:
        load(tmp_path / "diary.csv", text().replace(",6.5,", f",{typed},"))
    assert f"diary.csv, row 9, column 'pain_score': '{typed}'" in str(refusal.value)


def test_an_unsettled_day_month_order_is_asked_for(tmp_path):
    early = "\n".join(spelled("%d/%m/%Y %H:%M").splitlines()[:7])
    with pytest.raises(InputError, match="--date-order dmy for 05 March 2024 or --date-order mdy for 03 May 2024"):
        load(tmp_path / "diary.csv", early)
    assert load(tmp_path / "diary.csv", date_order="dmy").days[1] == pytest.approx(1.13, abs=0.01)
    assert load(tmp_path / "diary.csv", date_order="mdy").days[1] == pytest.approx(31.13, abs=0.01)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (spelled("%d/%m/%Y %H:%M").replace("18/03/2024", "03/18/2024"), "row 14.*order of day and month"),
        (text().replace("2024-03-06", "2024-02-30"), "row 3.*not a real date"),
        (spelled("%Y-%m-%d %H:%M CST"), "names no single time zone"),
        (text().replace("4.5,", "4,5,", 1), "row 2 has 5 cells.*decimal comma"),
        (text().replace("alpha", "Pain Score").replace("pain_score", "pain score"), "2 columns named"),
        (text().replace("pain_score", "pain_scale"), "Did you mean 'pain_scale'"),
        (text(number=lambda value: f"({abs(value)})"), "row 2, column 'alpha'"),
        (text().splitlines()[0], "header and no rows"),
        (json.dumps(records())[:-30], "line 1, column .*not valid JSON"),
        ("// exported\n" + json.dumps(records()), "not valid JSON"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"old \.xls"),
        (b"", "is empty"),
    ],
    ids=lambda value: value[:30] if len(value) < 50 else "",
)
def test_the_cause_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "diary.csv", content)


def test_another_code_page(tmp_path):
    (tmp_path / "diary.csv").write_bytes("время;боль\n2024-03-05 09:05;7\n".encode("cp1251"))
    assert read_table(tmp_path / "diary.csv", encoding="cp1251").ratings("Боль").tolist() == [7]


def test_limits(tmp_path, monkeypatch):
    path = tmp_path / "table"
    with path.open("wb") as stream:
        stream.truncate(files.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        read_table(path)
    for content, cause in [("[" * 10**6, "nested deeper"), (("a," * 20_000 + "\n") + "1," * 20_000, "16,384 columns")]:
        path.write_text(content)
        with pytest.raises(InputError, match=cause):
            read_table(path)
    monkeypatch.setattr(files, "MAX_TABLE_BYTES", 2**20)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(5 * 2**20))
    with pytest.raises(InputError, match="unpacks to over"):
        read_table(path)


@pytest.mark.parametrize("code", ["99", "-1", "999"])
def test_codes_for_no_answer_are_no_ratings(tmp_path, code):
    with pytest.raises(InputError, match=f"row 2.*'{code}'.*code for no answer"):
        load(tmp_path / "diary.csv", text(rating=lambda value: code if value == 7 else str(value)))


def test_times_in_several_columns(tmp_path):
    content = text(time=lambda when: f"{when:%Y-%m-%d|%H%M}").replace("|", ",").replace("time", "date,time")
    assert_clean(load(tmp_path / "diary.csv", content, time="date,time"))
    content = text(time=lambda when: f"{when:%Y-%m-%d|%H:%M}|{when + timedelta(hours=6)}").replace("|", ",")
    with pytest.raises(InputError, match="sent; date,time"):
        load(tmp_path / "diary.csv", content.replace("time", "date,time,sent"))
