"""Blocks: stretches of a recording under one rating, each cut into the windows that a decoder takes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from trainer.data.clips import Piece
from trainer.data.columns import listed
from trainer.data.dataset import Dataset, Entry
from trainer.data.diary import clip_label
from trainer.data.options import DataOptions

MAX_WINDOWS = 100_000
_WINDOWS_A_BLOCK = 4  # a state lags by about a window, and should have time to settle within a block
_SHORT_WINDOW_S = 4  # below this, band power is too noisy to shorten the window for that
_DAY_S = 86_400
_ROUNDING_S = 0.25  # by which blocks may overlap, as their times are often rounded

log = logging.getLogger(__name__)


def with_window(options: DataOptions, window_s: int | None) -> DataOptions:
    """Options that cut any blocks into a decoder's windows, if their length is known."""
    is_cut = window_s and (options.blocks or options.label)
    return options.model_copy(update={"clip_s": float(window_s or 0)}) if is_cut else options


def in_windows(blocks: Dataset, pieces: Sequence[Piece], options: DataOptions) -> tuple[Dataset, list[Piece]]:
    """A row for every whole window of each block, and its piece of signal. `pieces` are the blocks' own.

    The windows are numbered from 1 in the input's order, and the ledger gives each one's block.
    """
    blocks, pieces = _without_shared_signal(blocks, pieces)
    lengths_s = np.array([piece.duration_s for piece in pieces])
    window_s = _window_s(lengths_s, blocks.ratings, options)
    counts = ((lengths_s + 0.5 / pieces[0].source.sfreq) // window_s).astype(int)
    if not 0 < counts.sum() <= MAX_WINDOWS:
        raise InputError(
            f"{blocks.source}: blocks of up to {lengths_s.max():g} s hold {counts.sum():,} windows of {window_s:g} s, "
            f"and 1 to {MAX_WINDOWS:,} are needed. Give other blocks, or train with another --window."
        )
    block = np.repeat(np.arange(len(blocks)), counts)
    offsets_s = window_s * np.concatenate([np.arange(count) for count in counts])
    windows = [
        replace(pieces[index], span_s=(pieces[index]._start_s + float(offset_s), window_s))
        for index, offset_s in zip(block, offsets_s, strict=True)
    ]
    if n_short := int((counts == 0).sum()):
        log.warning("Left out %d of %d blocks, which are shorter than the %g s window.", n_short, len(blocks), window_s)

    ledger, numbers = _ledger(blocks, blocks.rows[block].tolist(), windows, f"shorter than the {window_s:g} s window")
    days = np.zeros(len(blocks)) if blocks.days is None else blocks.days
    timed = blocks.days is not None and not _run_together(days, lengths_s, blocks.groups)
    days = days if timed else _end_to_end(days * _DAY_S, pieces) / _DAY_S
    dataset = replace(
        blocks._at(block),
        rows=np.array(numbers),
        blocks=block,
        days=days[block] + offsets_s / _DAY_S,
        hours=(blocks.hours[block] + offsets_s / 3600) % 24 if timed and blocks.hours is not None else None,
        ledger=ledger,
    )
    order = np.argsort(np.asarray(dataset.days), kind="stable")  # people who were recorded at once interleave
    return dataset._at(order), [windows[index] for index in order]


def _window_s(lengths_s: Floats, ratings: Floats, options: DataOptions) -> float:
    """`clip_s` if it was given, and otherwise a share of the usual block of the rating whose blocks are shortest."""
    if "clip_s" in options.model_fields_set:
        return options.clip_s
    kinds = np.nan_to_num(ratings)
    usual_s = min(np.median(lengths_s[kinds == kind]) for kind in np.unique(kinds))
    window_s = max(usual_s / _WINDOWS_A_BLOCK, min(usual_s, _SHORT_WINDOW_S))
    return float(np.clip(np.floor(window_s + 1e-6), 1, options.clip_s))


def _without_shared_signal(blocks: Dataset, pieces: Sequence[Piece]) -> tuple[Dataset, list[Piece]]:
    """Signal that two blocks share would be on both sides of a fold.

    Within a file that is a mistake in the list. In a second copy of a recording it is left out.
    """
    copies: dict[int, str] = {}
    last: int | None = None
    for at in sorted(range(len(pieces)), key=lambda at: (pieces[at].source.digest, pieces[at]._start_s)):
        piece, before = pieces[at], pieces[at if last is None else last]
        overlaps = piece._start_s < before._start_s + before.duration_s - _ROUNDING_S
        if last is None or piece.source.digest != before.source.digest or not overlaps:
            last = at
        elif piece.source.label != before.source.label:
            copies[at] = "a copy of another block's signal"
        else:
            raise InputError(
                f"{blocks.source}: blocks {blocks.rows[last]} and {blocks.rows[at]} share signal, in "
                f"{clip_label(piece.source.label, piece._start_s)}. Give each stretch of a recording to one block."
            )
    if copies:
        names = sorted({pieces[at].source.label for at in copies})
        log.warning("Left out %d blocks of %s, whose signal another file holds too.", len(copies), listed(names))
    return blocks.without(copies), [piece for at, piece in enumerate(pieces) if at not in copies]


def _run_together(days: Floats, lengths_s: Floats, groups: Ints | None) -> bool:
    """Whether one person's blocks overlap in the times that they state, as when a column holds only their date."""
    early = np.diff(days) * _DAY_S < lengths_s[:-1] / 2
    return bool(4 * np.sum(early if groups is None else early & (np.diff(groups) == 0)) > len(early))


def _end_to_end(stated_s: Floats, pieces: Sequence[Piece]) -> Floats:
    """Each block's start: as stated, or else as soon as the block before it allows."""
    steps_s = [
        max(piece.duration_s, later._start_s - piece._start_s if later.source is piece.source else 0)
        for piece, later in pairwise(pieces)
    ]
    earliest_s = np.cumsum([0.0, *steps_s])
    return earliest_s + np.maximum.accumulate(stated_s - earliest_s)


def _ledger(
    blocks: Dataset, rows: Sequence[int], windows: Sequence[Piece], too_short: str
) -> tuple[tuple[Entry, ...], list[int]]:
    """An entry for each window in place of its block's, and each window's number. `rows` are their blocks' rows."""
    members: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        members.setdefault(str(row), []).append(index)
    entries: list[Entry] = []
    numbers = [0] * len(windows)
    for entry in (each for each in blocks.ledger if each.kind == "row"):
        entry = replace(entry, block=int(entry.name))
        if entry.name not in members:
            entries.append(replace(entry, name=str(len(entries) + 1), reason=entry.reason or too_short))
        for index in members.get(entry.name, ()):
            numbers[index] = len(entries) + 1
            clip = clip_label(windows[index].source.label, windows[index]._start_s)
            time = _later(entry.time, windows[index]._start_s - windows[members[entry.name][0]]._start_s)
            entries.append(replace(entry, name=str(numbers[index]), clip=clip, time=time))
    return (*entries, *(each for each in blocks.ledger if each.kind == "file")), numbers


def _later(time: str | None, seconds: float) -> str | None:
    """A ledger's time, moved on. A study day or a bare date stays as it is."""
    return (datetime.fromisoformat(time) + timedelta(seconds=seconds)).isoformat() if time and "T" in time else time
