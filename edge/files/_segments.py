"""The recording folder. Each segment is three files that only ever grow, named by its number and its local start:

000001_2026-03-29T013000+0100.bdf            the signal, with gaps and markers as annotations; absent if none came
000001_2026-03-29T013000+0100.decisions.csv  the decisions that were given meanwhile; absent with no decoder
000001_2026-03-29T013000+0100.jsonl          the journal: a `SegmentHeader`, and then one `Entry` on each line

The journal holds what a replay needs and BDF cannot say. An entry is written before the samples that follow it.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import Field, ValidationError

from edge.errors import InputError
from edge.files._history import History
from edge.files._stream_file import StoredStamp, StreamHeader
from edge.schema import Record

SEGMENT_VERSION = 1
SIGNAL, DECISIONS, JOURNAL = ".bdf", ".decisions.csv", ".jsonl"
DECISION_COLUMNS = ("time", "t", "score", "probability", "state", "valid", "reason", "drift", "bundle_id")
MAX_LINE_BYTES = 2**24  # a header may hold 100 past clips of 1,000s of features
_MAGIC = b'{"painedge_segment":'
_STEP = re.compile(rb'"step_s":(-?\d+\.?\d*)}')
_STEM = re.compile(r"(\d{6,})_[\w+-]+")


class SegmentHeader(Record):
    """Positions count samples from the start of the `run`, which is named after its first segment.

    `begin` is the position at which the segment took over. The BDF starts at the whole record before it.
    """

    painedge_segment: int
    run: str
    begin: int = Field(ge=0)
    stream: StreamHeader
    stamp: StoredStamp | None = None
    history: History | None = None


class Entry(Record):
    """What happened at position `at`: a piece other than signal, a change of lateness, or the end."""

    at: int = Field(ge=0)
    skip: int | None = Field(None, ge=0)
    overdue: int | None = Field(None, ge=0)
    reason: str = ""
    stamp: StoredStamp | None = None
    marker: str | None = None
    duration_s: float = 0.0
    late: bool | None = None
    end: bool = False


@dataclass(frozen=True, order=True)
class Segment:
    number: int
    stem: Path

    @classmethod
    def named(cls, folder: Path, number: int, start: datetime | None) -> "Segment":
        return cls(number, folder / f"{number:06d}_{f'{start:%Y-%m-%dT%H%M%S%z}' if start else 'undated'}")

    def path(self, suffix: str) -> Path:
        return self.stem.with_name(self.stem.name + suffix)

    def files(self) -> list[Path]:
        """The journal comes last, since it vouches for the others."""
        return [path for suffix in (SIGNAL, DECISIONS, JOURNAL) if (path := self.path(suffix)).is_file()]

    def header(self) -> SegmentHeader:
        number, line = next(self._lines(), (1, b""))
        try:
            if json.loads(line)["painedge_segment"] != SEGMENT_VERSION:
                raise InputError(f"{self.path(JOURNAL)} is of a version that is unknown here. Upgrade painedge.")
            return SegmentHeader.model_validate_json(line)
        except (json.JSONDecodeError, UnicodeError, RecursionError, ValidationError):
            raise self.damaged(number) from None

    def entries(self) -> Iterator[tuple[int, Entry]]:
        """With their line numbers."""
        for number, line in self._lines():
            try:
                if number > 1:
                    yield number, Entry.model_validate_json(line)
            except ValidationError:
                raise self.damaged(number) from None

    def clock_step_s(self) -> float:
        """How far the system clock jumped while it was recorded, in all."""
        return sum(float(step[1]) for number, line in self._lines() if number > 1 and (step := _STEP.search(line)))

    def damaged(self, number: int) -> InputError:
        return InputError(f"{self.path(JOURNAL)}, line {number} is damaged. Copy it again, or move the segment away.")

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        """Whole lines only: a power cut can leave part of one, or zeros."""
        with self.path(JOURNAL).open("rb") as stream:
            for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_BYTES), b""), start=1):
                if line.endswith(b"\n") and line.strip():
                    yield number, line


def segments_at(path: Path) -> list[Segment]:
    """A folder's segments in the order of recording, or the one whose BDF this is. Only a journal of ours makes one."""
    found = []
    for journal in path.glob("*" + JOURNAL) if path.is_dir() else [path.with_suffix(JOURNAL)] * (path.suffix == SIGNAL):
        if (named := _STEM.fullmatch(journal.stem)) and journal.is_file():
            with journal.open("rb") as stream:
                if stream.read(len(_MAGIC)) == _MAGIC:
                    found.append(Segment(int(named[1]), journal.with_suffix("")))
    return sorted(found)


def signal_of(path: Path) -> Path | None:
    """The BDF of the segment whose journal or decisions this is."""
    signal = path.with_name(path.name.partition(".")[0] + SIGNAL)
    is_ours = path.name.removeprefix(signal.stem) in (JOURNAL, DECISIONS) and segments_at(signal)
    return signal if is_ours and signal.is_file() else None


def next_number(folder: Path) -> int:
    """Above every number in use, even by a file that has lost its journal."""
    return 1 + max((int(named[1]) for path in folder.iterdir() if (named := _STEM.match(path.name))), default=0)
