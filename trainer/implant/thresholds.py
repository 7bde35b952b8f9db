"""Where to put a detector's threshold. It detects when its whole-number output is above it."""

import numpy as np

from edge.arrays import Bools, Ints
from trainer.implant.options import DeviceOptions


def choose_threshold(output: Ints, low: Bools, high: Bools, options: DeviceOptions) -> int:
    """The best of the points halfway between neighbouring training outputs, by the options' rule."""
    values = np.unique(output)
    if len(values) == 1:
        return int(values[0])
    candidates = (values[:-1] + values[1:]) // 2

    def share_above(rows: Bools) -> np.ndarray:
        return 1 - np.searchsorted(np.sort(output[rows]), candidates, side="right") / rows.sum()

    if options.target_sensitivity is not None:
        n_enough = int(np.sum(share_above(high) >= options.target_sensitivity - 1e-12))
        return int(candidates[max(n_enough - 1, 0)])
    if options.duty_cycle is not None:
        return int(candidates[np.argmin(np.abs(share_above(np.ones_like(high)) - options.duty_cycle))])
    merit = share_above(high) - share_above(low)
    best = np.flatnonzero(merit >= merit.max() - 1e-12)
    return int(candidates[best[len(best) // 2]])
