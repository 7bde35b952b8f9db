"""Narrow spectral lines, which come from a device and not from the brain.

A steady tone fills three 0.2 Hz bins of a Hann spectrum, and an alpha rhythm wanders over five or more. Alpha can be
sharp too, so one line proves little. It can even have two sharp harmonics, but then all three wax and wane. A comb of
three steady lines, or of any four, at the multiples of one frequency is never the brain's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from edge.arrays import Floats, Ints

SHARP = 3.0  # times the power 0.6 to 0.8 Hz away, on the louder side
VERY_SHARP = 10.0  # times that 0.4 Hz away
MIN_TEETH = 3
_BY_CHANCE = 0.005  # in a recording of a few epochs, a line must also be sharper than all but this share of noise
_STEADY = 0.5  # the variance of a bin's power over epochs, against its squared mean: 1 for a rhythm, and 0 for a tone
_LOWEST_HZ = 1.9
_REACH = 2  # bins on each side that a tone between two bins leaks into


@dataclass(frozen=True)
class Lines:
    """`comb_hz` are the lines of a comb, and `lone_hz` others that are too narrow for a rhythm."""

    comb_hz: tuple[float, ...] = ()
    lone_hz: tuple[float, ...] = ()


def find_lines(freqs: Floats, power: Floats) -> Lines:
    """The lines in `power`, which is shaped (epochs, bins)."""
    spectrum = power.mean(axis=0) + np.finfo(float).tiny
    padded = np.pad(spectrum, 4, mode="edge")
    below, above = (padded[:-8] + padded[1:-7]) / 2, (padded[7:-1] + padded[8:]) / 2
    sharpness, narrowness = spectrum / np.maximum(below, above), spectrum / np.maximum(padded[2:-6], padded[6:-2])
    needed = max(SHARP, stats.f.isf(_BY_CHANCE, 2 * len(power), 4 * len(power)))
    summits = signal.find_peaks(spectrum)[0]
    summits = summits[(sharpness[summits] >= needed) & (freqs[summits] > _LOWEST_HZ)]
    is_steady = (power / spectrum).var(axis=0) <= _STEADY
    comb = max(
        _comb(freqs, spectrum, summits[is_steady[summits]], MIN_TEETH),
        _comb(freqs, spectrum, summits, MIN_TEETH + 1),
        key=len,
    )
    is_tone = narrowness >= np.where(is_steady, needed, VERY_SHARP)
    lone = [index for index in summits if is_tone[index] and not (np.abs(comb - index) <= 1).any()]
    return Lines(*(tuple(freqs[each].round(1).tolist()) for each in (comb, np.array(lone, dtype=int))))


def _comb(freqs: Floats, spectrum: Floats, summits: Ints, min_teeth: int) -> Ints:
    """The bins at the multiples of one frequency, up to the last line, if lines stand at most of them."""
    around = summits[:, None] + (-1, 0, 1)
    lines_hz = (freqs[around] * spectrum[around]).sum(axis=1) / spectrum[around].sum(axis=1)
    best, most = np.empty(0, int), min_teeth - 1
    for spacing_hz in sorted((hz / k for hz in lines_hz for k in range(1, int(hz / _LOWEST_HZ) + 1)), reverse=True):
        numbers = np.rint(lines_hz / spacing_hz)
        teeth = numbers[np.abs(lines_hz - numbers * spacing_hz) < freqs[1] / 2]
        if len(teeth) > most and len(teeth) > 0.7 * (np.ptp(teeth) + 1):
            best, most = np.rint(np.arange(1, teeth.max() + 1) * spacing_hz / freqs[1]).astype(int), len(teeth)
    return best


def without_lines(freqs: Floats, power: Floats, lines_hz: tuple[float, ...]) -> Floats:
    """`power` (..., bins), with a straight line drawn across each of these lines."""
    mended = power.copy()
    for hz in lines_hz:
        middle = int(np.abs(freqs - hz).argmin())
        low, high = max(middle - _REACH - 1, 0), min(middle + _REACH + 1, len(freqs) - 1)
        mended[..., low : high + 1] = np.linspace(power[..., low], power[..., high], high - low + 1, axis=-1)
    return mended
