"""Cutting rest into epochs, and finding those that cannot be used."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from edge.features._front_end import QualityLimits
from edge.stages._quality import clean_frames

EEG_HZ = (1.0, 40.0)
ODD_RATIOS = (0.05, 5.0)  # of a channel's usual range to the median channel's
# Amplifiers differ in their rails, and some have offsets of 0.3 V. A railed channel is caught as flat or clipped.
_LIMITS = QualityLimits(rail_uv=1e12)


@dataclass(frozen=True)
class Screening:
    """(channels, epochs) masks. `broken` is flat, railed or incomplete; `artefact` is whole but too large.

    `odd` marks channels that are far louder or quieter than the rest throughout.
    """

    broken: Bools
    artefact: Bools
    odd: Bools

    @property
    def clean(self) -> Bools:
        return ~(self.broken | self.artefact)

    @property
    def good_channels(self) -> Bools:
        """A channel is also bad if it has under half as many clean epochs as the best one."""
        n_clean = np.where(self.odd, 0, self.clean.sum(axis=1))
        return (n_clean > 0) & (2 * n_clean >= n_clean.max())

    def failure(self) -> InputError:
        """Why nothing is left."""
        if self.artefact.any():
            return InputError(
                "no epoch is clean: the signal swings by more than --reject-uv allows. "
                "Check the electrodes and --units, raise --reject-uv, or add --no-reject."
            )
        return InputError(
            "every epoch is flat, railed or has lost samples. Check the electrodes, --units and --channels."
        )

    def shared_epochs(self) -> Bools:
        """The epochs that are clean in every good channel."""
        good = self.good_channels
        clean = self.clean[good].all(axis=0)
        if not good.any() or not clean.any():
            raise self.failure()
        return np.asarray(clean)


def cut(data: Floats, n_times: int) -> Floats:
    """(channels, epochs, n_times) without overlap. The remainder is dropped."""
    n_epochs = data.shape[1] // n_times
    return data[:, : n_epochs * n_times].reshape(len(data), n_epochs, n_times)


def runs_of(flags: ArrayLike) -> Ints:
    """The start and stop of each run of true values: (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def bandpass(data: Floats, sfreq: float, band_hz: tuple[float, float]) -> Floats:
    """A fourth-order Butterworth filter run both ways, with a second of mirrored signal at each end."""
    edges = band_hz[0], min(band_hz[1], 0.49 * sfreq)
    sections = signal.butter(4, edges, "bandpass", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sections, data, padtype="even", padlen=min(round(sfreq), data.shape[-1] - 1))


def screen(epochs_uv: Floats, sfreq: float, limit_uv: float | None) -> Screening:
    """The range is taken in 1-40 Hz, so that offsets, drift and mains hum reject nothing."""
    broken = ~np.array([clean_frames(channel[:, None], _LIMITS) for channel in epochs_uv])
    artefact, odd = np.zeros_like(broken), np.zeros(len(broken), dtype=bool)
    if limit_uv is None:
        return Screening(broken, artefact, odd)
    usual_uv = np.full(len(broken), np.nan)
    edge = round(0.1 * sfreq)  # mains rings at the ends, where the Hann window is near zero anyway
    for row, whole in enumerate(~broken):
        if whole.any():
            filtered = bandpass(signal.detrend(epochs_uv[row, whole]), sfreq, EEG_HZ)
            range_uv = np.ptp(filtered[:, edge:-edge], axis=1)
            artefact[row, whole], usual_uv[row] = range_uv > limit_uv, np.median(range_uv)
    if (plausible := usual_uv <= limit_uv).sum() >= 3:  # of two that differ, either may be the bad one
        ratio = usual_uv / np.median(usual_uv[plausible])
        odd = (ratio < ODD_RATIOS[0]) | (ratio > ODD_RATIOS[1])
    return Screening(broken, artefact, odd)


def bridge(epochs_uv: Floats, usable: Bools) -> Floats:
    """The epochs joined again, with a straight line across each unusable one, so that filters do not ring."""
    data = np.array(epochs_uv, dtype=np.float64).reshape(len(epochs_uv), -1)
    known = np.repeat(usable, epochs_uv.shape[2])
    if not known.all():
        for row in data:
            row[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), row[known])
    return data
