"""The live detector's filters: a beamformer, a whitening filter and a template, each fitted in turn.

Signals are (bins, channels). The filters start from the usual vertex response and need only quiet signal.
Trials move the response's wave and its pattern on the scalp toward their own average.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from edge.arrays import Bools, Floats, Ints
from edge.onset.step import CLIP_Z, CLIPPED_MEAN

SHRINKAGE = 0.01  # of the covariance, so that a response whose pattern is not quite the expected one still passes
NOISE_FLOOR = 1e-3  # of the source's variance, so that whitening does not amplify a band that was filtered out
KEPT_ENERGY = 0.95  # the template ends as early as it can while keeping this share of the best
SMOOTH_BINS = 1.25  # a wave departs from the usual one by Gaussian bumps of this SD, about 25 ms
_DEPARTURE_SIZES = np.logspace(-3, 5, 65)
_PRIOR_TRIALS = 4
_ROUNDS = 3


@dataclass(frozen=True)
class Matched:
    """`template` runs forward in time, and ends at bin `end` of the response."""

    spatial: Floats
    whitening: Floats
    template: Floats
    end: int


def vertex_wave(times_s: Floats) -> Floats:
    """The usual response to a painful stimulus: an N2 at 230 ms, and a P2 of height 1 at 360 ms."""
    return np.exp(-0.5 * ((times_s - 0.36) / 0.05) ** 2) - 0.8 * np.exp(-0.5 * ((times_s - 0.23) / 0.03) ** 2)


def huber_sd(values: Floats) -> float:
    """The scale at which the detector's running estimate would settle on these values."""
    sizes = np.abs(values)
    sd = float(sizes.mean())
    for _ in range(30):
        sd = float(np.minimum(sizes, CLIP_Z * sd).mean()) / CLIPPED_MEAN
    return sd


def whole_runs(usable: Bools, length: int) -> Bools:
    """Which bins end a run of `length` usable ones."""
    return np.convolve(usable, np.ones(length, int))[: len(usable)] == length


def whitening_filter(source: Floats, quiet: Bools, order: int) -> Floats:
    """The prediction error filter of an autoregression on the quiet bins, scaled so that its output has an SD of 1."""
    rows = sliding_window_view(np.pad(source, (order, 0)), order + 1)[whole_runs(quiet, order + 1), ::-1]
    products = rows.T @ rows
    products += NOISE_FLOOR * products[0, 0] * np.eye(order + 1)
    taps = np.append(1, -np.linalg.solve(products[1:, 1:], products[1:, 0]))
    return taps / huber_sd(rows @ taps)


def shrunk_mean(trials: Floats, expected: Floats, departures: Floats) -> Floats:
    """The mean of (trials, values) in white noise, drawn toward a multiple of `expected`, by empirical Bayes.

    The true mean departs from that by a random mix of the columns of `departures`, whose size is the likeliest one.
    The multiple is positive unless the trials clearly say otherwise, so trials with no response change little.
    """
    if not len(trials):
        return expected
    direction, error = expected / (np.linalg.norm(expected) or 1), len(trials) ** -0.5
    size = float(np.mean(trials @ direction))
    axes, lengths, _ = np.linalg.svd(departures - np.outer(direction, direction @ departures), full_matrices=False)
    along = (trials - np.outer(trials @ direction, direction)) @ axes
    # The response varies from trial to trial, which adds to the noise's variance of 1.
    noise = (
        (((along - along.mean(axis=0)) ** 2).sum(axis=0) + _PRIOR_TRIALS) / (len(trials) - 1 + _PRIOR_TRIALS) * error**2
    )
    spreads = _DEPARTURE_SIZES[:, None] * (lengths / np.linalg.norm(departures, 2)) ** 2
    deviances = (np.log(spreads + noise) + along.mean(axis=0) ** 2 / (spreads + noise)).sum(axis=1)
    spread = spreads[deviances.argmin()]
    departure = axes @ (spread / (spread + noise) * along.mean(axis=0))
    return (size if size < -3 * error else max(size, error)) * direction + departure


def fit_matched(
    values: Floats, quiet: Bools, responses: Ints, pattern: Floats, wave: Floats, order: int, n_taps: int
) -> Matched:
    """Fit the three filters to the `quiet` bins of `values`, and to the `responses` (trials, bins) among them.

    `pattern` is the expected response's size on each channel. `wave` is its course: it ends with a response's bins,
    and starts early enough for the whitening filter of `order` to settle.
    """
    spatial, n_bins = pattern, responses.shape[1]
    bumps = np.exp(-0.5 * ((np.arange(len(wave))[:, None] - np.arange(len(wave))[-n_bins:]) / SMOOTH_BINS) ** 2)
    for remaining in reversed(range(_ROUNDS + 1)):
        whitening = whitening_filter(values @ spatial, quiet, order)
        white = signal.lfilter(whitening, 1, values, axis=0)
        shapes = signal.lfilter(whitening, 1, np.column_stack([wave, bumps]), axis=0)[-n_bins:]
        course = shrunk_mean(white[responses] @ spatial, shapes[:, 0], shapes[:, 1:])
        energies = np.convolve(course**2, np.ones(n_taps), "valid")
        start = int(np.argmax(energies >= KEPT_ENERGY * energies.max()))
        template = course[start : start + n_taps] / np.sqrt(energies[start])
        if remaining:
            noise = white * whole_runs(quiet, order + 1)[:, None]
            sizes = np.einsum("tbc,b->tc", white[responses[:, start : start + n_taps]], template)
            spatial = _beamformer(noise, template, sizes, pattern)
    return Matched(spatial, whitening, template, start + n_taps - 1)


def _beamformer(noise: Floats, template: Floats, sizes: Floats, pattern: Floats) -> Floats:
    """The weights that pass the response with the least of the noise that the template would let through."""
    matches = signal.lfilter(template[::-1], 1, noise, axis=0)
    n_bins = noise.any(axis=1).sum()
    covariance = matches.T @ matches / n_bins
    shrinkage = max(SHRINKAGE, len(covariance) / n_bins)  # a few seconds do not pin down so many channels
    covariance += shrinkage * np.diag(np.diag(covariance) + 1e-6 * np.diag(covariance).mean())
    sphering = linalg.inv(linalg.cholesky(covariance, lower=True))
    weights = sphering.T @ shrunk_mean(sizes @ sphering.T, sphering @ pattern, sphering)
    return weights / np.linalg.norm(weights)
