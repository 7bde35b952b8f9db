"""The bands that the search may choose from, and their power in every row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edge.arrays import Bools, Floats, Ints
from firmware_params.implants.artefacts import bins_near, stimulation_lines_hz
from firmware_params.implants.formats.percept import band_at
from firmware_params.implants.power import TERM_FRACTION_BITS, band_power, bin_terms
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Sensing
from trainer.features.definition import parse_range_hz
from trainer.implant.clips import PASSBAND_FRACTION
from trainer.options import TrainOptions

WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)  # in bins; a wide band moves a quarter of its width at a time


@dataclass(frozen=True)
class Candidates:
    """`power` (rows, bands) is each band's mean at the finest shift, before rounding and overflow.

    `spectra` is (rows, FFTs, channels, bins), or None if the device logged only the power itself.
    """

    bands: tuple[Band, ...]
    power: Floats
    spectra: Floats | None = None

    @classmethod
    def of_spectra(cls, spectra: Floats, bands: Sequence[Band], sensing: Sensing) -> "Candidates":
        means = np.stack([bin_terms(clip, sensing).mean(axis=0) for clip in spectra]) / 2**TERM_FRACTION_BITS
        power = np.column_stack([means[:, band.channel, band.bins].sum(axis=1) for band in bands])
        return cls(tuple(bands), power, spectra)

    def edges(self) -> Ints:
        """(2, bands): the candidates that are each band's first and last bin alone, or the band itself if none is."""
        alone = {(band.channel, band.first_bin): index for index, band in enumerate(self.bands) if band.n_bins == 1}
        return np.array(
            [
                [alone.get((band.channel, edge), index) for edge in (band.first_bin, band.last_bin)]
                for index, band in enumerate(self.bands)
            ]
        ).T

    def device_power(self, chosen: Sequence[int], sensing: Sensing) -> tuple[Ints, Bools]:
        """What the device computes for the chosen bands, which are `sensing`'s: (rows, FFTs, bands), and its flags."""
        if self.spectra is not None:
            return band_power(self.spectra, sensing)
        power = np.rint(self.power[:, None, list(chosen)]).astype(np.int64)
        return power, np.zeros(power.shape, bool)


def clear_bins(
    sensing: Sensing,
    profile: Profile,
    source_sfreq: float | None,
    stim_rates_hz: Iterable[float],
    options: TrainOptions,
) -> Bools:
    """The bins that carry the signal, lie in any --band and in no --exclude, and are free of known artefacts."""
    index = np.arange(sensing.fft_size // 2)
    freqs_hz, rates = index * sensing.bin_hz, {sensing.sfreq, source_sfreq or sensing.sfreq}
    clear = index >= profile.lowest_bin
    if len(rates) > 1:
        clear &= freqs_hz <= PASSBAND_FRACTION * min(rates)
    if options.band:
        wanted = [parse_range_hz(spec.rpartition("=")[2], "--band") for spec in options.band]
        clear &= np.any([(low <= freqs_hz) & (freqs_hz <= high) for low, high in wanted], axis=0)
    for low, high in (parse_range_hz(text, "--exclude") for text in options.exclude):
        clear &= (freqs_hz + sensing.bin_hz / 2 <= low) | (freqs_hz - sensing.bin_hz / 2 >= high)
    lines = [fraction * sensing.sfreq for fraction in profile.clock_fractions]
    for stim_hz in stim_rates_hz:
        for rate in rates:  # the recorder folded the harmonics about its rate, and the implant will about its own
            lines.extend(stimulation_lines_hz(stim_hz, rate))
    return clear & ~bins_near(lines, sensing)


def candidate_bands(clear: Bools, sensing: Sensing, profile: Profile, adaptive_only: bool) -> list[Band]:
    """Every band of clear bins that the device allows, on every channel."""
    low_hz, high_hz = (profile.adaptive_range_hz if adaptive_only else None) or profile.sensing_range_hz
    if profile.band_width_hz is None:
        clear = clear & (np.arange(len(clear)) * sensing.bin_hz <= high_hz)
        spans = [(first, first + n - 1) for n in WIDTHS for first in range(0, len(clear), max(1, n // 4))]
    else:
        reach = band_at(high_hz, sensing.bin_hz, profile).n_bins // 2
        spans = [(centre - reach, centre + reach) for centre in range(reach, len(clear))]
    spans = [
        (first, last)
        for first, last in spans
        if last < len(clear)
        and clear[first : last + 1].all()
        and low_hz <= (first + last) / 2 * sensing.bin_hz <= high_hz
    ]
    return [
        Band(channel=channel, first_bin=first, last_bin=last)
        for channel in range(len(sensing.channels))
        for first, last in spans
    ]
