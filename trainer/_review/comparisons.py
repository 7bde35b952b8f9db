"""Pain by program, with blocks of treatment as the unit.

Ratings within a block share that week's pain, so they are not independent. Each block gives one mean, and the
programs' block means are compared by the Tukey-Kramer method, which holds the error over all pairs together.
Where the order was randomised, slow pain is part of the blocks' scatter, and needs no model of its own.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import studentized_range

from edge.arrays import Bools, Floats, Ints

LEAST_BLOCKS = 2  # of each program compared
LEAST_DEGREES = 3  # of freedom: with fewer, the blocks' scatter is all but unknown
FEW_BLOCKS = 3
_THIN_SHARE = 0.25  # of the usual run's ratings: fewer are an interruption, whose mean is far noisier than a block's
_LEVEL = 0.95


@dataclass(frozen=True)
class Blocks:
    """Each rating's `program` ("" if unknown), its `block` (-1 if none), and whether it is in a `washout`."""

    program: tuple[str, ...]
    block: Ints
    washout: Bools

    @property
    def counted(self) -> Bools:
        return (self.block >= 0) & ~self.washout


def blocks_of(
    days: Floats, programs: tuple[str, ...], began_days: Floats, washout_days: float, block_days: float | None
) -> Blocks:
    """From ratings in time order, each with its program and the day on which that last began.

    A block is a run of ratings under one program. A short interruption, such as a pause for a scan, is no block, and
    does not make two of one. With `block_days`, a run of several times that length is as many blocks.
    """
    names = np.array(programs, dtype=object)
    known = np.flatnonzero(names != "")
    runs = _runs(known, names)
    least = _THIN_SHARE * np.median([len(run) for run in runs] or [0])
    kept = np.array([row for run in runs if len(run) >= least for row in run], dtype=int)
    block = np.full(len(days), -1)
    for run in _runs(kept, names):
        parts = np.zeros(len(run))
        if block_days:  # a day's overrun is no further block, nor is a run-in before the first rating
            began = began_days[run[0]]
            elapsed = days[run] - (began if began > days[0] - block_days / 4 else days[0])
            parts = np.minimum(elapsed // block_days, max(round(elapsed[-1] / block_days), 1) - 1)
        block[run] = block.max() + 1 + np.unique(parts, return_inverse=True)[1]
    return Blocks(programs, block, (names != "") & (days - began_days < washout_days))


def _runs(rows: Ints, names: np.ndarray) -> list[Ints]:
    return np.split(rows, np.flatnonzero(names[rows][1:] != names[rows][:-1]) + 1) if len(rows) else []


def block_means(blocks: Blocks, ratings: Floats) -> dict[str, Floats]:
    """Each program's block means, by the program's name."""
    means: dict[str, list[float]] = {}
    for number in np.unique(blocks.block[blocks.counted]):
        rows = np.flatnonzero(blocks.counted & (blocks.block == number))
        means.setdefault(blocks.program[rows[0]], []).append(ratings[rows].mean())
    return {name: np.array(values) for name, values in sorted(means.items())}


def compare(means: dict[str, Floats]) -> list[dict[str, Any]]:
    """Every pair of programs. `difference` is the first's mean less the second's, so below 0 favours the first.

    A pair with too few blocks has its difference, but no interval and no p.
    """
    tested = {name: values for name, values in means.items() if len(values) >= LEAST_BLOCKS}
    degrees = sum(len(values) - 1 for values in tested.values())
    variance = sum(np.var(values) * len(values) for values in tested.values()) / max(degrees, 1)
    can_test = len(tested) > 1 and degrees >= LEAST_DEGREES and variance > 0
    critical = studentized_range.ppf(_LEVEL, len(tested), degrees) if can_test else np.nan
    comparisons = []
    for first, second in combinations(means, 2):
        difference, counts = float(means[first].mean() - means[second].mean()), [len(means[first]), len(means[second])]
        interval, p = None, None
        if can_test and {first, second} <= tested.keys():
            error = np.sqrt(variance / 2 * (1 / counts[0] + 1 / counts[1]))
            interval = [difference - critical * error, difference + critical * error]
            p = float(studentized_range.sf(abs(difference) / error, len(tested), degrees))
        comparisons.append(
            {"programs": [first, second], "n_blocks": counts, "difference": difference, "interval": interval, "p": p}
        )
    return comparisons
