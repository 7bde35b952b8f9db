"""Finds the sample on which each of the device's FFT windows ended.

A packet's tick follows its window by a lag that no file states. The windows are placed on a regular grid, and the
grid is moved to where the twin's power best matches the log: one number for each unbroken stretch of signal.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise

import numpy as np

from edge.arrays import Floats, Ints
from firmware_params.implants.power import band_power, magnitudes
from firmware_params.implants.program import Sensing

USUAL_LAG_S = 0.032  # on the bench recordings
LAG_RANGE_S = (-0.1, 0.3)
NEARBY_S = 0.02  # the search around the lag of an earlier stretch
FEWEST_WINDOWS = 8  # fewer could match by chance
SEARCH_WINDOWS = 64
REFINING_WINDOWS = 400  # neighbouring lags differ by little more than the device's rounding
LONGEST_STRETCH = 3000  # FFTs; the lag is then found afresh, in case the two clocks drift
_POWER_FLOOR = 16  # units; under it, the device's own rounding outweighs any lag
_BLOCK_FFTS = 4096


@dataclass(frozen=True)
class Alignment:
    """`ends` counts the samples that had arrived at each FFT. `lags_s` holds each lag that was fitted."""

    ends: Ints
    lags_s: list[float]


def power_at(signal_uv: Floats, ends: Ints, sensing: Sensing) -> tuple[Floats, Floats]:
    """Power (FFTs, bands) and its over-range flags, with NaN where a band's window is not complete."""
    power, over_range = np.full((2, len(ends), len(sensing.bands)), np.nan)
    inside = np.flatnonzero((ends >= sensing.window_samples) & (ends <= signal_uv.shape[1]))
    channels = [band.channel for band in sensing.bands]
    for start in range(0, len(inside), _BLOCK_FFTS):
        rows = inside[start : start + _BLOCK_FFTS]
        windows = ends[rows, None] + np.arange(-sensing.window_samples, 0)
        joined_uv = signal_uv[:, windows.ravel()]
        spectra = magnitudes(joined_uv, sensing.window_samples * np.arange(1, len(rows) + 1), sensing)
        lost = np.isnan(spectra[:, channels, 0])
        for values, result in zip(band_power(np.nan_to_num(spectra), sensing), (power, over_range), strict=True):
            result[rows] = np.where(lost, np.nan, values)
    return power, over_range


def align(signal_uv: Floats, positions: Floats, restarts: Ints, logged: Floats, sensing: Sensing) -> Alignment:
    """`positions` places each FFT's packet among the samples, and `logged` is its power; both NaN if it was lost."""
    steady = np.arange(len(positions)) * sensing.hop_samples
    cuts = {0, len(positions), *restarts.tolist(), *range(0, len(positions) - LONGEST_STRETCH // 2, LONGEST_STRETCH)}
    stretches = [slice(*ends) for ends in pairwise(sorted(cuts))]
    grid, lags = np.full(len(positions), np.nan), np.full(len(positions), np.nan)
    # Where the hop is not whole, neither is the grid, and its fraction decides which windows round down.
    n_phases = Fraction(sensing.hop_samples).limit_denominator(4).denominator
    found: list[tuple[float, float]] = []
    for rows in sorted(stretches, key=lambda rows: rows.start - rows.stop):  # the longest is the surest
        if np.isnan(positions[rows]).all():
            continue
        grid[rows] = steady[rows] + np.round(np.nanmedian((positions - steady)[rows])) + 1
        best_of = partial(_best_lag, signal_uv, grid[rows], logged[rows], sensing)
        searches = [np.array(LAG_RANGE_S) * sensing.sfreq]
        if found:
            searches.insert(0, found[0][0] + np.array([-NEARBY_S, NEARBY_S]) * sensing.sfreq)
        for low, high in np.round(searches):
            best = best_of(np.arange(low, high, 1 / n_phases), SEARCH_WINDOWS)
            if best is None or not found or best[1] <= 2 * found[0][1]:
                break
        if best:
            best = best_of(best[0] + np.arange(-4, 5) / n_phases, REFINING_WINDOWS) or best
            found.append(best)
            lags[rows] = best[0]
    usual = np.median([lag for lag, _ in found]) if found else USUAL_LAG_S * sensing.sfreq
    ends = np.floor(np.nan_to_num(grid - np.where(np.isnan(lags), np.round(usual), lags)) + 1e-6).astype(np.int64)
    return Alignment(ends, [float(lag / sensing.sfreq) for lag, _ in found])


def _best_lag(
    signal_uv: Floats, grid: Floats, logged: Floats, sensing: Sensing, lags: Floats, n_windows: int
) -> tuple[float, float] | None:
    """The lag in samples and its mean log error, or None if too few windows can tell one lag from another."""
    rows = np.flatnonzero(~np.isnan(logged).all(axis=1))
    rows = rows[np.random.default_rng(0).permutation(len(rows))[: 4 * n_windows]]
    middle = np.floor(grid[rows] - np.median(lags)).astype(np.int64)
    rows = rows[~np.isnan(power_at(signal_uv, middle, sensing)[0] + logged[rows]).all(axis=1)][:n_windows]
    if len(rows) < FEWEST_WINDOWS:
        return None
    ends = np.floor(grid[rows] - lags[:, None] + 1e-6).astype(np.int64)
    distinct, places = np.unique(ends, return_inverse=True)
    power = power_at(signal_uv, distinct, sensing)[0][places.reshape(ends.shape)]
    errors = np.minimum(np.abs(np.log((power + _POWER_FLOOR) / (logged[rows] + _POWER_FLOOR))), 1)
    counts = (~np.isnan(errors)).sum(axis=(1, 2))
    mean = np.where(2 * counts > counts.max(), np.nansum(errors, axis=(1, 2)) / np.maximum(counts, 1), np.inf)
    if np.ptp(mean[np.isfinite(mean)]) == 0:
        return None
    return float(lags[mean.argmin()]), float(mean.min())
