"""Which program each rating was given under, and what each program delivered."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from typing import Any, Self

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer._review.comparisons import FEW_BLOCKS, LEAST_BLOCKS, LEAST_DEGREES, Blocks
from trainer._review.record import DAY_S
from trainer.data.stimulation import UNKNOWN, current_ma, label
from trainer.readers.stimulation import Setting

CAUSE = (
    "A difference is evidence that the program caused it only if the order of the blocks was randomised, and both "
    "patient and rater were blinded."
)
_SAME_MA = 0.025  # half the finest step of any of the devices
_TWICE = 1.75  # times the shortest block
_MOST_IN_A_ROW = 3  # blocks of one program: a draw seldom gives more


@dataclass(frozen=True)
class Schedule:
    """From when each program was in force. "" is unknown, as is all before the first. `settings` are in full."""

    onsets_s: Floats
    names: tuple[str, ...]
    settings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, timed: Sequence[tuple[float, str]]) -> Self:
        changes = [next(same) for _, same in groupby([(-np.inf, ""), *timed], key=lambda step: step[1])]
        return cls(np.array([time_s for time_s, _ in changes]), tuple(name for _, name in changes))

    @classmethod
    def of_device(cls, programs: Sequence[tuple[float, Setting]]) -> Self:
        """A program is what is delivered. Its name has its groups, and what tells it from the other programs."""
        labels = {setting: label(setting) for setting in {own for _, own in programs}}
        groups: dict[str, set[str]] = defaultdict(set)
        names = {UNKNOWN: ""}
        for setting, text in labels.items():
            groups[text] |= {lead.group for lead in setting if lead.group}
        on = [lead for setting in labels for lead in setting if lead.adaptive or lead.ma != 0]
        places, is_alike = {lead.place for lead in on}, len({(lead.rate_hz, lead.contacts) for lead in on}) == 1
        for setting, text in labels.items():
            leads = [lead._replace(rate_hz=None, contacts="") if is_alike else lead for lead in setting]
            telling = label(tuple(lead for lead in leads if lead.place in places) or setting)
            names.setdefault(text, f"{'/'.join(sorted(groups[text]))}: {telling}".removeprefix(": "))
        schedule = cls.of([(time_s, names[labels[own]]) for time_s, own in programs])
        return replace(schedule, settings={name: text for text, name in names.items()})

    @classmethod
    def of_diary(cls, times_s: Floats, names: Sequence[str]) -> Self:
        """A program is known from the first rating that names it to the last."""
        timed = []
        named = [(time_s, name) for time_s, name in zip(times_s.tolist(), names, strict=True) if name]
        for name, run in groupby(named, key=lambda each: each[1]):
            own_s = [time_s for time_s, _ in run]
            timed += [(own_s[0], name), (np.nextafter(own_s[-1], np.inf), "")]
        return cls.of(sorted(timed))

    def at(self, times_s: Floats) -> tuple[tuple[str, ...], Floats]:
        """The program at each time, and when it began."""
        steps = np.searchsorted(self.onsets_s, times_s, side="right") - 1
        return tuple(self.names[step] for step in steps), self.onsets_s[steps]

    def days_of(self, name: str, first_s: float, last_s: float) -> float:
        lengths_s = np.diff(np.clip([*self.onsets_s, np.inf], first_s, last_s))
        return float(lengths_s[np.array(self.names) == name].sum() / DAY_S)


def program_rows(
    schedule: Schedule,
    blocks: Blocks,
    ratings: Floats,
    means: dict[str, Floats],
    delivered: Sequence[tuple[float, Setting]],
    span_s: tuple[float, float],
) -> list[dict[str, Any]]:
    """One for each program that has a rating. Time on and current are None where the device logged none."""
    under = np.array(schedule.at(np.array([time_s for time_s, _ in delivered]))[0], dtype=object)
    dose = cache(_dose)
    ma, on = np.array([dose(setting) for _, setting in delivered]).reshape(-1, 2).T
    rows = []
    for name in sorted(set(blocks.program) - {""}):
        own, logged = np.array(blocks.program, dtype=object) == name, (under == name) & np.isfinite(ma)
        rows.append(
            {
                "program": name,
                "setting": schedule.settings.get(name),
                "n_reports": int((own & ~blocks.washout).sum()),
                "n_washout": int((own & blocks.washout).sum()),
                "n_blocks": len(means.get(name, ())),
                "days": schedule.days_of(name, *span_s),
                "mean_rating": _mean(ratings[own & ~blocks.washout]),
                "block_means": means.get(name, np.empty(0)).tolist(),
                "time_on": _mean(on[logged]),
                "mean_current_ma": _mean(ma[logged]),
            }
        )
    return rows


def _dose(setting: Setting) -> tuple[float, bool]:
    """The current, and whether stimulation is on. An adaptive lead is on when it is above its lower limit."""
    leads = [lead for lead in setting if lead.adaptive] or setting
    return current_ma(setting), any((lead.ma or 0) > (lead.limits_ma or [0])[0] + _SAME_MA for lead in leads)


def _mean(values: Floats) -> float | None:
    return float(values.mean()) if len(values) else None


def comparison_text(comparisons: Sequence[dict[str, Any]], n_programs: int) -> str:
    """What the comparisons show, in a sentence or two."""
    if n_programs < 2:
        return (
            "All ratings are under one program, so there is nothing to compare."
            if n_programs
            else "No rating has a known program. If the diary has a column of programs or arms, name it with --program."
        )
    if not (tested := [each for each in comparisons if each["p"] is not None]):
        return (
            f"There are too few blocks to compare the programs. That needs {LEAST_BLOCKS} blocks of each, and "
            f"{LEAST_DEGREES} more blocks than programs. More ratings within a block do not help."
        )
    found = [
        f"Pain was {abs(each['difference']):.2f} lower under {better} than under {worse} ({_p_text(each['p'])})."
        for each in tested
        if each["p"] <= 0.05
        for better, worse in [each["programs"][:: 1 if each["difference"] < 0 else -1]]
    ]
    widest = max(max(map(abs, each["interval"])) for each in tested)
    text = (
        " ".join(found)
        or f"No program differs reliably from another, but a difference of {widest:.1f} is not ruled out."
    )
    if len(tested) < len(comparisons):
        text += f" A program with fewer than {LEAST_BLOCKS} blocks has too few to be tested."
    if min(min(each["n_blocks"]) for each in tested) < FEW_BLOCKS:
        text += f" With fewer than {FEW_BLOCKS} blocks of a program, only a large difference can show."
    return text


def _p_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def block_length_note(blocks: Blocks, days: Floats, block_days: float | None) -> str | None:
    """Whether a block was drawn twice is for the user to say: to count it twice otherwise would flatter the result."""
    firsts = [np.argmax(blocks.block == number) for number in np.unique(blocks.block[blocks.block >= 0])]
    if block_days:
        in_a_row = [len(list(run)) for _, run in groupby(blocks.program[first] for first in firsts)]
        if np.median(in_a_row) > _MOST_IN_A_ROW:
            raise InputError(
                f"--block-days {block_days:g} would cut the usual run of one program into {np.median(in_a_row):.0f} "
                "blocks, and p would be far too small. Give the days between draws of the program, or leave it out."
            )
        if max(in_a_row) <= _MOST_IN_A_ROW:
            return None
        return (
            f"--block-days cuts one run of a program into {max(in_a_row)} blocks. Unless each was drawn afresh, p is "
            "too small. Leave out a run-in with --since."
        )
    if len(lengths := np.diff(days[firsts])) < FEW_BLOCKS or lengths.max() < _TWICE * lengths.min():
        return None
    return (
        f"The blocks last from {lengths.min():.1f} to {lengths.max():.1f} days, and each counts once. Leave out a "
        "run-in with --since. If a program was drawn twice in a row, give the planned length with --block-days."
    )
