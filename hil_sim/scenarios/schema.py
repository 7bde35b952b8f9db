"""What a scenario file may say. Times are resolved to seconds on reading, for one decoder's window."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from edge.schema import Record

VERSION = 3
MAX_DURATION_S = 60 * 86_400
MAX_STALL_S = 3600  # the backlog is held in memory
MAX_ITEMS = 1000
_MAX_SEEDS = 1000
TICK_S = 0.1

FaultKind = Literal[
    "lost-packets",
    "repeated-packets",
    "corrupt-packets",
    "silent",
    "unplugged",
    "stall",
    "reset",
    "railed",
    "flat",
    "mains",
    "ecg",
    "movement",
    "gain-drift",
    "clock-skew",
    "bursts",
    "reordered-packets",
    "stimulation",
    "recorded",
    "gain",
    "wrong-signal",
]
LOSSLESS = ("repeated-packets", "reordered-packets", "bursts")
"""The faults of the link that must change no decision."""
LINK_FAULTS = ("lost-packets", "corrupt-packets", "silent", "unplugged", "stall", "reset", *LOSSLESS)
UNUSABLE = ("lost-packets", "corrupt-packets", "silent", "unplugged", "stall", "reset", "railed", "flat")
"""The faults that must give invalid decisions."""
FOREIGN = ("gain", "wrong-signal")
"""So must these, which only a gate can notice."""

_SETTINGS = {
    **dict.fromkeys(("railed", "flat"), ("channel",)),
    **dict.fromkeys(("mains", "ecg", "movement", "stimulation"), ("channel", "uv", "hz")),
    **dict.fromkeys(("gain-drift", "gain"), ("channel", "factor")),
    **dict.fromkeys(("recorded", "wrong-signal"), ("channel", "uv", "file", "lead")),
    "bursts": ("every",),
    "clock-skew": ("factor",),
}
_TERM = re.compile(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)")
_UNIT_S = {"": 1, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "day": 86_400}


def _seconds(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str | bool):
        return value
    units, total = _UNIT_S | {"window": (info.context or {}).get("window_s")}, 0.0
    for term in str(value).lower().split("+"):
        match = _TERM.fullmatch(term.strip())
        unit_s = match and (units.get(match[2]) or (len(match[2]) > 2 and units.get(match[2].removesuffix("s"))))
        if not match or not unit_s:
            raise ValueError('give seconds, or a sum such as "1 window + 5 s", in s, min, h, days or windows')
        total += float(match[1]) * unit_s
    return total


Seconds = Annotated[float, Field(ge=0, le=MAX_DURATION_S), BeforeValidator(_seconds)]
Share = Annotated[float, Field(ge=0, le=1)]


class Fault(Record):
    """`channel` is a name, or a number from 1. A setting left out takes the default of `faults.py`.

    `lead` is the channel of `file` to play.
    """

    kind: FaultKind
    at: Seconds
    length: Seconds = TICK_S
    channel: str | int | None = None
    uv: float | None = Field(None, ge=0, le=1e9)
    hz: float | None = Field(None, gt=0, le=1e6)
    factor: float | None = Field(None, gt=0, le=1e6)
    every: Seconds | None = None
    file: Path | None = None
    lead: str | int | None = None

    @field_validator("kind", mode="before")
    @classmethod
    def _any_spelling(cls, kind: Any) -> Any:
        return re.sub(r"[ _]", "-", kind.strip().lower()) if isinstance(kind, str) else kind

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        allowed = ("kind", "at", *(() if self.kind == "reset" else ("length",)), *_SETTINGS.get(self.kind, ()))
        if unused := self.model_fields_set - set(allowed):
            raise ValueError(f"a fault of kind {self.kind} takes no '{min(unused)}', only {', '.join(allowed)}")
        if self.kind != "reset" and ("length" not in self.model_fields_set or self.length < TICK_S):
            raise ValueError(f"give it a 'length' of at least {TICK_S} s")
        if self.kind == "stall" and self.length > MAX_STALL_S:
            raise ValueError(f"a stall can last at most {MAX_STALL_S} s")
        if self.file is None and (self.kind == "recorded" or self.lead is not None):
            raise ValueError("give it the 'file' of a recording")
        if self.every is not None and not TICK_S <= self.every <= MAX_STALL_S:
            raise ValueError(f"bursts can come 'every' {TICK_S} to {MAX_STALL_S} s")
        if self.kind == "clock-skew" and not 0.8 <= (self.factor or 1) <= 1.25:
            raise ValueError("a clock's 'factor' must be from 0.8 to 1.25")
        return self

    @property
    def end(self) -> float:
        return self.at + self.length


class StimulatorSettings(Record):
    """A made-up stimulator, and a made-up response to it. None of these is a clinical setting."""

    max_ma: float = Field(2.0, gt=0, le=100)
    hz: float = Field(130.0, ge=1, le=20_000)
    ramp_up: Seconds = 10.0
    ramp_down: Seconds = 2.0
    max_on: Seconds = 3600.0
    rest: Seconds = 300.0
    relief: Share = 0.6
    relief_time: Seconds = 120.0
    artefact_uv_per_ma: float | None = Field(None, ge=0, le=1e9)
    alias_db: float = Field(50.0, ge=0, le=200)
    pulse_us: float = Field(90.0, gt=0, le=100_000)
    biomarker_shift: float | None = Field(None, ge=-10, le=10)
    tolerance: Share = 0.0
    tolerance_time: Seconds = 6 * 3600.0


class Expectations(Record):
    """The most that each figure may be. One that is left out is still measured."""

    detection_delay: Seconds | None = None
    release_delay: Seconds | None = None
    false_triggers_per_hour: float | None = Field(None, ge=0)
    safe_state: Seconds | None = 2.0
    recovery: Seconds | None = None
    wrong_share: Share | None = None
    wrong_share_in_fault: Share | None = None
    rejected_share: Share | None = 0.02
    lock_on: Share | None = 0.25
    pain_over_timer: float | None = None
    pain_over_yoked: float | None = None


class Scenario(Record):
    """`pain` lists the start and end of each episode, or is `natural`. A `recording` brings its own."""

    name: str = Field(min_length=1, max_length=200)
    description: str = Field("", max_length=2000)
    duration: Seconds
    start_hour: float = Field(12.0, ge=0, lt=24)
    pain: tuple[tuple[Seconds, Seconds], ...] | Literal["natural"] = ()
    recording: Path | None = None
    faults: tuple[Fault, ...] = Field((), max_length=MAX_ITEMS)
    stimulator: StimulatorSettings | None = None
    expect: Expectations = Expectations()
    seeds: int = Field(12, ge=1, le=_MAX_SEEDS)

    @model_validator(mode="after")
    def _in_order(self, info: ValidationInfo) -> Self:
        warm_up_s = (info.context or {}).get("window_s", 0)
        if self.duration <= warm_up_s:
            raise ValueError(f"'duration' must be longer than this decoder's window of {warm_up_s:g} s")
        if self.recording and self.pain:
            raise ValueError("a 'recording' brings its own course, so leave out 'pain'")
        edges = [] if self.pain == "natural" else [edge for episode in self.pain for edge in episode]
        if any(a >= b for a, b in pairwise(edges)) or any(edge > self.duration for edge in edges):
            raise ValueError("'pain' must list [start, end] pairs in order, within 'duration'")
        for number, fault in enumerate(self.faults, start=1):
            if fault.end >= self.duration:
                raise ValueError(f"fault {number} ends at {fault.end:g} s, so 'duration' must be longer than that")
        on_link = sorted((fault.at, fault.end) for fault in self.faults if fault.kind in LINK_FAULTS)
        if any(first[1] > second[0] + 1e-9 for first, second in pairwise(on_link)):
            raise ValueError("two faults of the link overlap; let one end before the next begins")
        return self
