"""Peak alpha frequency by centre of gravity (Furman et al. 2018, 2020)."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from scipy import stats

from edge.arrays import Floats
from edge.errors import InputError
from trainer.resting.epochs import cut, runs_of, screen
from trainer.resting.ica import Component
from trainer.resting.lines import Lines, find_lines, without_lines
from trainer.resting.options import BANDS_HZ
from trainer.resting.peak import SEARCH_HZ, Peak, epoch_spectra, find_peak

EPOCH_S = 5.0
MIN_SFREQ = 50.0
MIN_EPOCHS = 12


@dataclass(frozen=True)
class Paf:
    """`epochs_hz` has one value for each epoch used. The counts are of single channels' epochs."""

    hz: float
    band: str
    epochs_hz: Floats
    channels_hz: dict[str, float]
    bad_channels: tuple[str, ...]
    n_epochs: int
    n_rejected: int
    n_broken: int
    peak: Peak
    freqs: Floats
    spectrum: Floats
    notes: tuple[str, ...] = ()
    component: Component | None = None
    simulated: bool = False
    lines: Lines = field(default_factory=Lines)

    @property
    def interval_hz(self) -> tuple[float, float] | None:
        """95%, by Student's t over epochs. It shows noise within this recording, not change between visits."""
        if len(self.epochs_hz) < 2:
            return None
        half = float(stats.t.ppf(0.975, len(self.epochs_hz) - 1) * stats.sem(self.epochs_hz))
        return self.hz - half, self.hz + half

    @property
    def peak_in_band(self) -> bool:
        low, high = BANDS_HZ[self.band]
        return self.peak.hz is not None and low - 0.05 <= self.peak.hz <= high + 0.05

    @property
    def warnings(self) -> list[str]:
        found = [*self.notes, *(f"{name} is flat or noisy, and was left out." for name in self.bad_channels)]
        if comb_hz := self.lines.comb_hz:
            found.append(
                f"the narrow lines at {', '.join(f'{hz:g}' for hz in comb_hz[:3])}... Hz are a device's, not the "
                "brain's, and were left out. Find their source, such as a radio or a stimulator, and record again."
            )
        found += [
            f"the line at {hz:g} Hz is narrower than alpha rhythms are, and may be a device's. See it with --plot."
            for hz in self.lines.lone_hz
            if SEARCH_HZ[0] <= hz <= SEARCH_HZ[1]
        ]
        if self.peak.hz is None:
            found.append(
                f"no alpha peak: {SEARCH_HZ[0]:g}-{SEARCH_HZ[1]:g} Hz rises at most {self.peak.height_db:.1f} dB above "
                f"the 1/f background, and {self.peak.needed_db:.1f} dB is needed. Noise alone gives a PAF near 10 Hz."
            )
        elif not self.peak_in_band:
            found.append(
                f"the alpha peak, at {self.peak.hz:.1f} Hz, lies outside the band of {self.band} Hz, "
                "so PAF does not measure it."
            )
        if self.peak.filtered:
            found.append("it looks filtered within 2-30 Hz, which weakens the test for a peak. Give the raw recording.")
        if len(self.epochs_hz) < MIN_EPOCHS:
            found.append(f"only {len(self.epochs_hz) * EPOCH_S:g} s could be used; the papers use 3 to 5 minutes.")
        return found

    def summary(self) -> dict[str, Any]:
        return {
            "paf_hz": self.hz,
            "interval_hz": self.interval_hz,
            "band": self.band,
            "has_peak": self.peak.hz is not None,
            "peak_hz": self.peak.hz,
            "peak_in_band": self.peak_in_band,
            "peak_db": self.peak.height_db,
            "device_lines_hz": list(self.lines.comb_hz),
            "channels": list(self.channels_hz),
            "channel_paf_hz": self.channels_hz,
            "bad_channels": list(self.bad_channels),
            "n_epochs": self.n_epochs,
            "n_epochs_used": len(self.epochs_hz),
            "n_rejected": self.n_rejected,
            "n_broken": self.n_broken,
            "component": self.component and asdict(self.component),
            "warnings": self.warnings,
            "simulated": self.simulated,
        }


def centre_of_gravity(freqs: Floats, power: Floats, band_hz: tuple[float, float]) -> Floats:
    """The power-weighted mean frequency along the last axis, from the bin at one edge to that at the other."""
    first, last = (int(np.abs(freqs - edge).argmin()) for edge in band_hz)
    inside = power[..., first : last + 1]
    return inside @ freqs[first : last + 1] / inside.sum(axis=-1)


def cut_rest(data_uv: Floats, sfreq: float) -> Floats:
    """(channels, epochs, samples) of 5 s each. Epochs start afresh after each gap, which is NaN in all channels."""
    if sfreq < MIN_SFREQ:
        raise InputError(f"its rate is {sfreq:g} Hz, and PAF needs {MIN_SFREQ:g} Hz or more. Check --sfreq.")
    runs = runs_of(~np.isnan(data_uv).all(axis=0))
    length, longest = round(EPOCH_S * sfreq), int(np.diff(runs).max(initial=0))
    if longest < length:
        raise InputError(
            f"its longest unbroken stretch is {longest / sfreq:.1f} s, less than one epoch of {EPOCH_S:g} s. "
            "Give a few minutes of continuous rest."
        )
    return np.concatenate([cut(data_uv[:, start:stop], length) for start, stop in runs], axis=1, dtype=np.float64)


def estimate_paf(epochs_uv: Floats, sfreq: float, channels: Sequence[str], band: str, limit_uv: float | None) -> Paf:
    """PAF of each of (channels, epochs, samples), averaged over epochs and then over the good channels."""
    screening = screen(epochs_uv, sfreq, limit_uv)
    good = screening.good_channels
    if not good.any():
        raise screening.failure()
    clean = screening.clean[good]
    used = clean.any(axis=0)
    clean = clean[:, used]
    freqs, power = epoch_spectra(epochs_uv[good][:, used], sfreq)
    power[~clean] = np.nan
    recorded = np.nanmean(power, axis=0)
    lines = find_lines(freqs, recorded)
    power = without_lines(freqs, power, lines.comb_hz)
    centres = centre_of_gravity(freqs, power, BANDS_HZ[band])
    by_channel = np.nanmean(centres, axis=1)
    by_epoch = np.nanmean(power, axis=0)
    return Paf(
        hz=float(by_channel.mean()),
        band=band,
        epochs_hz=by_channel.mean() + np.nanmean(centres - by_channel[:, None], axis=0),
        channels_hz=dict(zip(compress(channels, good), by_channel.tolist(), strict=True)),
        bad_channels=tuple(compress(channels, ~good)),
        n_epochs=epochs_uv.shape[1],
        n_rejected=int(screening.artefact.sum()),
        n_broken=int(screening.broken.sum()),
        peak=find_peak(freqs, by_epoch),
        freqs=freqs,
        spectrum=recorded.mean(axis=0),
        lines=lines,
    )


def shift(first: Paf, second: Paf) -> dict[str, Any]:
    """The second PAF less the first, with Welch's 95% interval."""
    difference = second.hz - first.hz
    interval = None
    if min(len(first.epochs_hz), len(second.epochs_hz)) > 1:
        low, high = stats.ttest_ind(second.epochs_hz, first.epochs_hz, equal_var=False).confidence_interval()
        interval = difference - float(high - low) / 2, difference + float(high - low) / 2
    return {"shift_hz": difference, "shift_interval_hz": interval}
