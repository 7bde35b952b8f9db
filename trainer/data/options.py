"""Which rows, columns and clips make up a data set."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, cast

from pydantic import ConfigDict, Field, field_validator, model_validator

from edge.schema import comma_separated
from trainer.data._period import Limit
from trainer.readers.options import ReadOptions


def _day_spans(parts: Iterable[str]) -> dict[str, tuple[int, int]]:
    """Each part's first and last minute of the day, by its name without case or spacing."""
    spans = {}
    for part in parts:
        found = re.fullmatch(r"(.+?) *= *(\d\d?)(?::([0-5]\d))? *- *(\d\d?)(?::([0-5]\d))?", part.strip())
        first, last = (60 * int(found[at]) + int(found[at + 1] or 0) for at in (2, 4)) if found else (0, 0)
        last += 1440 * (last < first)
        if not found or first == last or first + last >= 2880:
            raise ValueError("write PART=FROM-TO, such as am=06:00-12:00, with most of each span before midnight")
        spans[re.sub(r"[\s_-]", "", found[1].casefold())] = first, last
    return spans


class FileOptions(ReadOptions):
    """How to open any one file, be it a recording or a table."""

    sheet: str | None = Field(None, title="NAME", description="The sheet to read, if a workbook has several.")
    encoding: str | None = Field(
        None, title="NAME", description="A table's code page, such as cp1251, if not Unicode or Windows-1252."
    )

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, value: str | None) -> str | None:
        try:
            codecs.decode(b"", value or "utf-8") + ""
        except (LookupError, TypeError, ValueError):
            raise ValueError("give a text encoding such as cp1250 or shift_jis") from None
        return value

    def reading(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions.model_fields})


class DataOptions(FileOptions):
    model_config = ConfigDict(title="Data")

    target: str | None = Field(
        None, title="COL", description="The column of pain ratings, or several with commas between, to average."
    )
    time: str | None = Field(
        None, title="COL", description="The column of times, or DATE,TIME for two. Found by itself if it is clear."
    )
    features: str | None = Field(None, title="REGEX", description="Use the features whose names match.")
    where: tuple[str, ...] = Field(
        (), title="COL=VALUE", description="Keep only these rows; COL!=VALUE drops them. Repeatable."
    )
    reports: Path | None = Field(None, title="DIARY", description="The pain diary to pair with the recordings.")
    channels: tuple[str, ...] = Field(
        (), title="NAMES", description="The channels to use, with commas between. By default, every brain channel."
    )
    timezone: str | None = Field(
        None, title="ZONE", description="The patient's time zone, such as America/Los_Angeles or +01:00."
    )
    device_timezone: str | None = Field(
        None, title="ZONE", description="The zone of the recorder's clock, if that is not the patient's."
    )
    device_shift_h: float = Field(
        0.0, ge=-1e6, le=1e6, title="HOURS", description="Add this to the recordings' times, to correct a wrong clock."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="How to read a date such as 03/04/2024, if no row settles it."
    )
    pair_minutes: float = Field(
        15.0, gt=0, le=1440, title="MINUTES", description="The furthest that a clip may lie from its report."
    )
    clip_s: float = Field(
        30.0, ge=1, le=86_400, title="SECONDS", description="The length of a clip that is cut from a long recording."
    )
    percept_data: Literal["auto", "signal", "snapshots", "trends"] = Field(
        "auto", description="Which part of Percept reports to use."
    )
    rating_max: float | None = Field(
        None, gt=0, title="TOP", description="The top of the rating scale. Ratings outside 0 to this are refused."
    )
    confound: tuple[str, ...] = Field(
        (),
        title="COL",
        description="A column, such as medication or sleep, that the brain must do better than. Repeatable.",
    )
    pair_by: Literal["time", "position"] = Field(
        "time", description="Match a table's rows to --reports by their times, or first to first and so on."
    )
    resubmit_minutes: float = Field(
        5.0,
        ge=0,
        le=1440,
        title="MINUTES",
        description="In a diary, another rating this soon corrects the one before. 0 keeps both.",
    )
    stimulation: str | None = Field(
        None,
        title="SETTING",
        description="Keep only an implant's rows under one setting: off, on, usual, or values such as "
        "'left 2.5mA 130Hz'.",
    )
    trend_minutes: float = Field(
        10.0,
        ge=10,
        le=1440,
        title="MINUTES",
        description="Average a Percept's trend over this span around each report, leaving out spikes.",
    )
    higher_is_better: tuple[str, ...] = Field(
        (), title="COL", description="A scale of --target, such as relief, on which more is less pain. Repeatable."
    )
    since: str | None = Field(
        None, title="TIME", description="Use reports from this date or time, as in 2025-03-31, or from this study day."
    )
    until: str | None = Field(None, title="TIME", description="Use reports up to this time, or to the end of this day.")
    label: tuple[str, ...] = Field(
        (),
        title="TEXT=RATING",
        description="Take blocks and their ratings from annotations or markers, as in rest=0. Repeatable.",
    )
    blocks: bool = Field(False, description="Each row of the clip list is a block, and each window in it a clip.")
    group: str | None = Field(
        None, title="COL", description="Hold out whole groups, such as the sittings or people that this column names."
    )
    rating_words: tuple[str, ...] = Field(
        (), title="WORDS", description="The ratings' words from the least pain to the most, with commas between."
    )
    day_parts: tuple[str, ...] = Field(
        (), title="PART=FROM-TO", description="The hours of a diary's parts of the day, as in am=06:00-12:00,pm=12-22."
    )
    cache: bool = Field(True, description="Keep clip features on disk for the next run.")

    @model_validator(mode="before")
    @classmethod
    def _labels_are_the_target(cls, given: Any) -> Any:
        return {**given, "target": "rating"} if given.get("label") and not given.get("target") else given

    @field_validator("target", mode="before")
    @classmethod
    def _join_scales(cls, value: object) -> object:
        """TOML and Python may list them."""
        is_list = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
        return ",".join(cast(list[str], value)) if is_list else value

    @field_validator("label")
    @classmethod
    def _are_labels(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r".*\S.*= *-?\d+(\.\d+)? *", value) for value in values):
            raise ValueError("write TEXT=RATING, such as rest=0")
        if len({"".join(value.rpartition("=")[0].casefold().split()) for value in values}) < len(values):
            raise ValueError("give each text one rating")
        return values

    @field_validator("channels")
    @classmethod
    def _split_at_commas(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        names = comma_separated(values)
        if len(set(names)) < len(names):
            raise ValueError("name each channel once")
        return names

    @field_validator("higher_is_better")
    @classmethod
    def _split_scales(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return comma_separated(values)

    @field_validator("since", "until", mode="before")
    @classmethod
    def _is_limit(cls, value: object) -> str | None:
        """TOML and Python give dates and numbers, whose text is what a user would type."""
        if value is None:
            return None
        Limit.parse(str(value))
        return str(value)

    @field_validator("rating_words")
    @classmethod
    def _are_words(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        words = comma_separated(values)
        if len({word.casefold() for word in words}) < len(words) or len(words) == 1:
            raise ValueError("give two or more words, each once")
        return words

    @field_validator("day_parts")
    @classmethod
    def _are_spans(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        _day_spans(parts := comma_separated(values))
        return parts

    @field_validator("features")
    @classmethod
    def _is_pattern(cls, value: str | None) -> str | None:
        try:
            re.compile(value or "")
        except re.error as error:
            raise ValueError(f"not a regular expression ({error})") from None
        return value

    @field_validator("where")
    @classmethod
    def _are_conditions(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.match(r"[^=]+=", value) for value in values):
            raise ValueError("write COL=VALUE or COL!=VALUE")
        return values

    @field_validator("timezone", "device_timezone")
    @classmethod
    def _is_zone(cls, value: str | None) -> str | None:
        if value is not None:
            from trainer.tables.times import parse_zone

            parse_zone(value)
        return value
