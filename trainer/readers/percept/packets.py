"""Order and loss of a time-domain record's packets."""

import re
from typing import Any

import numpy as np

from edge.arrays import Floats, Ints
from trainer.readers.percept.report import Section
from trainer.recording import Gap

TICK_PERIOD_MS = 3_276_800

_TICK_DOUBT_MS = 60  # ticks count in steps of 50 ms
_LATEST_MS = 5000  # a packet further back than this is not late: the tick wrapped or restarted
_NEIGHBOURS = 4


def _numbers(field: Any) -> Ints:
    """A list, or numbers joined by commas, with or without brackets and a last comma."""
    return np.array(re.findall(r"(?<![\d.])\d{1,12}", str(field or "")), dtype=np.int64)


def _unwrapped(ticks_ms: Ints) -> tuple[Ints, Ints]:
    """Ticks that run on, and the packets at which they restarted from an unknown time."""
    steps = np.diff(ticks_ms)
    steps = np.where(steps < -TICK_PERIOD_MS // 2, steps + TICK_PERIOD_MS, steps)
    steps = np.where(np.abs(steps - TICK_PERIOD_MS) <= _LATEST_MS, steps - TICK_PERIOD_MS, steps)
    restarted = steps < -_LATEST_MS
    return np.r_[0, np.where(restarted, 1, steps).cumsum()], np.flatnonzero(restarted) + 1


def _lost_by_ticks(ticks_ms: Ints, sizes: Ints, sequences: Ints, sfreq: float) -> Floats:
    """Samples lost before each packet: where the ticks pull ahead of the samples, and stay ahead."""
    lasts = np.flatnonzero(np.diff(ticks_ms, append=np.inf))  # several packets may share a tick
    lead = ticks_ms[lasts] * sfreq / 1000 - sizes.cumsum()[lasts]
    doubt, missing = _TICK_DOUBT_MS * sfreq / 1000, np.zeros(len(sizes))
    skips = np.diff(sequences, prepend=0) % 256 if len(sequences) == len(sizes) else np.zeros(len(sizes))
    shared = np.median(np.diff(lasts, prepend=-1)) > 1
    for tick in np.flatnonzero(np.diff(lead) > doubt) + 1:
        if lead[tick : tick + _NEIGHBOURS].min() - lead[max(tick - _NEIGHBOURS, 0) : tick].max() > doubt:
            first = lasts[tick - 1] + 1
            within = int(np.argmax(skips[first : lasts[tick] + 2])) if shared else 0
            missing[first + within] += lead[tick] - lead[tick - 1]
    return missing


def _lost_by_steps(steps: Ints) -> Floats:
    """The excess of each step over the usual one, before each packet."""
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else np.inf
    return np.r_[0, np.where(steps > 1.5 * usual, steps - usual, 0)]


def assemble(record: Section, samples_uv: Floats, sfreq: float) -> tuple[Floats, tuple[Gap, ...]]:
    """The samples in order, and their gaps. Each packet field is used only as far as it fits the samples."""
    sizes, sequences = _numbers(record.get("GlobalPacketSizes")), _numbers(record.get("GlobalSequences"))
    stated_ms = _numbers(record.get("TicksInMses") or record.get("TicksInMs"))
    ticks_ms, restarts = _unwrapped(stated_ms)
    sizes_fit = sizes.sum() == len(samples_uv)
    if sizes_fit and len(stated_ms) == len(sizes) > 1:
        order = np.argsort(ticks_ms, kind="stable")
        if len(sequences) == len(sizes):
            _, once = np.unique(np.c_[ticks_ms, sequences, sizes][order], axis=0, return_index=True)
            order = order[np.sort(once)]
            sequences = sequences[order]
        pieces = np.split(samples_uv, sizes.cumsum()[:-1])
        samples_uv, sizes = np.concatenate([pieces[index] for index in order]), sizes[order]
        missing = _lost_by_ticks(ticks_ms[order], sizes, sequences, sfreq)
        missing[np.isin(order, restarts)] += 1
    elif len(stated_ms) > 1 and np.mean(np.diff(stated_ms) < 0) < 0.1:  # anonymisers scramble them
        sizes = np.diff(np.linspace(0, len(samples_uv), len(ticks_ms) + 1).round()).astype(int)
        missing = _lost_by_steps(np.diff(np.sort(ticks_ms)).astype(int)) * sfreq / 1000
    elif sizes_fit and len(sequences) == len(sizes) > 1:  # surveys have no ticks
        steps = np.diff(sequences) % 256
        missing = _lost_by_steps(steps) / max(np.median(steps), 1) * sizes.mean()
        if np.count_nonzero(missing) > max(2, 0.03 * len(sizes)):  # the counter is shared with another stream
            missing[:] = 0
    else:
        return samples_uv, ()
    before = sizes.cumsum() - sizes
    return samples_uv, tuple(Gap(int(before[at]), round(missing[at])) for at in np.flatnonzero(missing >= 1))
