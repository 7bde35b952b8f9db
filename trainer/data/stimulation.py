"""Each row's stimulation: choosing rows by it, and giving it to the verdict's baseline."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.data.dataset import Dataset
from trainer.data.options import DataOptions
from trainer.readers.stimulation import Course, Lead, Setting

CONFOUND = "stimulation"
UNKNOWN = "unknown"
MAX_LEVELS = 6  # more currents than this enter the baseline as a curve, and rarer programs as one

_QUANTITY = re.compile(r"(\d+\.?\d*|\.\d+)(ma|hz)")
_SHOWN = 6

log = logging.getLogger(__name__)


def stimulation_of(pieces: Iterable[tuple[Mapping[str, Any], str | None, tuple[float, float]]]) -> Setting:
    """A clip's mean setting, from each recording's `device`, its implant's side, and the clip's start and length."""
    leads = {}
    for device, side, span_s in pieces:
        for lead in device.get("stimulation", Course()).during(*span_s):
            place = f"{side}_{lead.place}" if side and lead.place not in ("left", "right") else lead.place
            leads[place] = lead._replace(place=place)
    return tuple(leads[place] for place in sorted(leads))


def leads_on(setting: Setting, side: str) -> Setting:
    """The leads of one side, or all if none names that side."""
    return tuple(lead for lead in setting if lead.place.startswith(side)) or setting


def current_ma(setting: Setting, side: str = "") -> float:
    """The sum over `leads_on` that side. NaN if any is unknown."""
    leads = leads_on(setting, side)
    return sum(np.nan if lead.ma is None else lead.ma for lead in leads) if leads else np.nan


def _words(lead: Lead) -> list[str]:
    """A trace of current is never rounded to none."""
    if lead.adaptive:  # one program, whatever its current
        current = ["adaptive", lead.limits_ma and "{:g}-{:g}mA".format(*lead.limits_ma)]
    elif lead.ma == 0:
        return [lead.place, "0mA"]
    else:
        current = [f"{max(round(lead.ma, 1), 0.1):g}mA"] if lead.ma else []
    return [word for word in (lead.place, *current, lead.rate_hz and f"{lead.rate_hz:g}Hz", lead.contacts) if word]


def _is_off(setting: Setting) -> bool:
    return current_ma(setting) == 0 and not any(lead.adaptive for lead in setting)


def label(setting: Setting) -> str:
    """Such as `left 2.5mA 130Hz 1-C+, right 0mA`, which `--stimulation` accepts as it stands."""
    if _is_off(setting):
        return "off"
    return ", ".join(" ".join(_words(lead)) for lead in setting) or UNKNOWN


def _matches(setting: Setting, wanted: str) -> bool:
    """Each part between commas must describe one lead."""
    if wanted in ("on", "off"):
        return _is_off(setting) if wanted == "off" else any(lead.ma or lead.adaptive for lead in setting)
    leads = [{word.casefold() for word in _words(lead)} for lead in setting]
    wanted = _QUANTITY.sub(lambda found: f"{float(found[1]):g}{found[2]}", re.sub(r"(?<=\d)\s+(?=ma|hz)", "", wanted))
    return all(any(set(part.split()) <= words for words in leads) for part in wanted.split(","))


def tally(settings: Sequence[Setting]) -> str:
    """The commonest settings, each with its number of rows."""
    counts = Counter(map(label, settings))
    listed = "; ".join(f"'{name}' ({count})" for name, count in counts.most_common(_SHOWN))
    return listed + f"; and {len(counts) - _SHOWN} more" * (len(counts) > _SHOWN)


def _under(dataset: Dataset, wanted: str) -> Dataset:
    settings = dataset.stimulation
    if not any(settings):
        raise InputError(
            f"{dataset.source} does not state its stimulation, as Percept and RC+S files do. Leave out --stimulation; "
            "a table's rows are chosen with --where."
        )
    if wanted == "usual":
        usual = Counter(label(setting) for setting in settings if setting).most_common(1)[0][0]
        kept = [label(setting) == usual for setting in settings]
    else:
        kept = [_matches(setting, wanted) for setting in settings]
    if not any(kept):
        raise InputError(
            f"{dataset.source}: no row was recorded under --stimulation '{wanted}'. "
            f"Give off, on, usual, or one of: {tally(settings)}."
        )
    log.info("Keeping the %d of %d rows that meet --stimulation.", sum(kept), len(kept))
    return dataset.without(
        {
            position: "recorded under other stimulation" if setting else "its stimulation is unknown"
            for position, setting in enumerate(settings)
            if not kept[position]
        }
    )


def _columns(leads: Sequence[Lead | None]) -> Iterator[Floats]:
    """Pain need not follow current in a line, so each level has its own column, or else the square has one."""
    ma = np.array([np.nan if lead is None or lead.ma is None else lead.ma for lead in leads])
    yield ma
    levels = np.unique(ma[np.isfinite(ma)].round(1))
    if len(levels) > MAX_LEVELS:
        yield (ma - levels.mean()) ** 2
        yield np.sign(ma)
    else:
        yield from (np.where(np.isnan(ma), np.nan, ma.round(1) == level) for level in levels[2:])
    programs = [lead and (lead.rate_hz, lead.contacts, lead.adaptive) for lead in leads]
    delivered = Counter(each for each, current in zip(programs, ma, strict=True) if each and any(each) and current != 0)
    for program, _ in delivered.most_common(MAX_LEVELS + 1)[1:]:
        yield np.where([each is None for each in programs], np.nan, [each == program for each in programs] & (ma != 0))


def confound_columns(settings: Sequence[Setting]) -> Floats:
    """(rows, columns): whatever varied of each lead's current, rate and contacts. NaN where it is unknown."""
    columns: dict[bytes, Floats] = {}
    for place in sorted({lead.place for setting in settings for lead in setting}):
        # A lead that a known setting leaves out delivered nothing.
        absent = [Lead(place, 0.0) if setting else None for setting in settings]
        leads = [next((x for x in own if x.place == place), other) for own, other in zip(settings, absent, strict=True)]
        for column in _columns(leads):
            if len(np.unique(column[np.isfinite(column)])) > 1:
                columns[column.tobytes()] = column
    return np.column_stack(list(columns.values())) if columns else np.empty((len(settings), 0))


def with_stimulation(dataset: Dataset, options: DataOptions) -> Dataset:
    """The rows that meet `--stimulation`, with whatever still varies of it among their confounds."""
    if wanted := (options.stimulation or "").strip().casefold():
        dataset = _under(dataset, wanted)
    columns = confound_columns(dataset.stimulation)
    if not columns.size:
        return dataset
    if options.target:
        log.info(
            "Stimulation varies, so the baseline knows it: %s. --stimulation keeps the rows under one setting.",
            tally(dataset.stimulation),
        )
    return replace(dataset, confounds={**dataset.confounds, CONFOUND: columns})
