"""What an implant delivered while it recorded."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np

from trainer.readers._released_lead import _LeadTuple


@dataclass(frozen=True)
class Lead(_LeadTuple):
    """One side of a Percept, or one program of an RC+S. None and "" mean that the files do not say.

    While it is `adaptive`, the device sets `ma` by the signal, within `limits_ma`. `group` is a letter.
    `thresholds` are the lower and the upper on the side's band, whether or not they drive therapy.
    """

    place: str
    ma: float | None
    rate_hz: float | None = None
    contacts: str = ""
    adaptive: bool = False
    limits_ma: tuple[float, float] | None = None
    group: str = ""
    thresholds: tuple[float, float] | None = None

    __hash__ = tuple.__hash__

    def _switched_off(self) -> "Lead":
        return self._replace(ma=0.0, adaptive=False, limits_ma=None)


Setting = tuple[Lead, ...]
"""Every lead at one moment. It is empty if nothing is known."""


def mean_setting(settings: Sequence[Setting], weights: Sequence[float] | None = None) -> Setting:
    """Each lead's mean current, with the program that it had for longest while on."""
    if len(set(settings)) == 1:
        return settings[0]
    found: dict[str, list[tuple[Lead, float]]] = {}
    for setting, weight in zip(settings, weights or [1.0] * len(settings), strict=True):
        for lead in setting:
            found.setdefault(lead.place, []).append((lead, weight))
    means = []
    for _, leads in sorted(found.items()):
        known = [(lead.ma, weight) for lead, weight in leads if lead.ma is not None]
        lasted: dict[Lead, float] = {}
        for lead, weight in [each for each in leads if each[0].ma] or leads:
            program = lead._replace(ma=None)
            lasted[program] = lasted.get(program, 0) + weight
        ma = round(float(np.average([ma for ma, _ in known], weights=[w for _, w in known])), 3) if known else None
        means.append(max(lasted, key=lasted.__getitem__)._replace(ma=ma))
    return tuple(means)


@dataclass(frozen=True)
class Course:
    """Settings, each with its onset in seconds from the first sample of the recording as it was read."""

    steps: tuple[tuple[float, Setting], ...] = ()

    @classmethod
    def of(cls, timed: Iterable[tuple[float, Setting]]) -> Self:
        """Only the changes are kept."""
        ordered = sorted(timed, key=lambda step: step[0])
        return cls(tuple(next(same) for _, same in groupby(ordered, key=lambda step: step[1])))

    def during(self, start_s: float, duration_s: float) -> Setting:
        """The mean setting over a stretch. The first setting also holds before its onset."""
        onsets = [-np.inf, *(onset for onset, _ in self.steps[1:]), np.inf]
        lengths = np.diff(np.clip(onsets, start_s, start_s + duration_s))[: len(self.steps)].tolist()
        held = [(setting, length) for (_, setting), length in zip(self.steps, lengths, strict=True) if length > 0]
        return mean_setting([setting for setting, _ in held], [length for _, length in held])

    def tolist(self) -> list[dict[str, object]]:
        """As plain values, for JSON."""
        return [{"onset_s": onset, "leads": [lead._asdict() for lead in setting]} for onset, setting in self.steps]

    @property
    def rates_hz(self) -> tuple[float, ...]:
        """Of the leads that were not known to be off."""
        leads = (lead for _, setting in self.steps for lead in setting)
        return tuple(sorted({lead.rate_hz for lead in leads if lead.rate_hz and lead.ma != 0}))
