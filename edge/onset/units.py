"""Noticing a signal that is not in microvolts, which would otherwise be gated for ever or never cross a threshold."""

import logging

import numpy as np

from edge.arrays import Floats
from edge.onset.model import BinFrontEnd, LiveFrontEnd

log = logging.getLogger(__name__)

WATCH_S = 2.0
FACTOR = 15.0  # people and electrodes differ by less; units, and a converter's counts, by more


def unit_hint(front_end: BinFrontEnd, signal_uv: Floats) -> str | None:
    """What to tell the user if (channels, samples) is far from the size that training saw; otherwise None."""
    size = round(front_end.sfreq / 10)  # 100 ms holds whole cycles of either mains frequency
    blocks = signal_uv[:, : signal_uv.shape[1] // size * size].reshape(len(signal_uv), -1, size)
    means = blocks[:, np.isfinite(blocks).all(axis=(0, 2))].mean(axis=2)
    if means.shape[1] < 10:
        return None
    # In EEG, these means bend by about a bin's peak, or by twice the mean size of a live detector's values.
    usual_uv = front_end.levels()[:, 0] * (2 if isinstance(front_end, LiveFrontEnd) else 1)
    ratio = float(np.median(np.median(np.abs(np.diff(means, 2)), axis=1) / usual_uv))
    if not ratio or 1 / FACTOR < ratio < FACTOR:
        return None
    times = f"{float(f'{max(ratio, 1 / ratio):.1g}'):,.0f} times {'larger' if ratio > 1 else 'smaller'}"
    return (
        f"The signal is about {times} than in training, and must be in microvolts. "
        "If its file names no unit, give --units; otherwise correct the unit or the gain at the source."
    )


class UnitWatch:
    """Warns once, from the first seconds of a stream."""

    def __init__(self, front_end: BinFrontEnd) -> None:
        self._front_end, self._bins, self._left = front_end, list[Floats](), round(WATCH_S / front_end.bin_s)

    def add(self, bin_uv: Floats) -> None:
        if not self._left:
            return
        self._bins.append(bin_uv.copy())
        self._left -= 1
        if not self._left:
            if hint := unit_hint(self._front_end, np.hstack(self._bins)):
                log.warning("%s", hint)
            self._bins = []
