"""The report's picture of the signal, on the implant's own bins and in its own units."""

import numpy as np

from firmware_params.implants.artefacts import stimulation_lines_hz
from firmware_params.implants.power import TERM_FRACTION_BITS, bin_terms
from firmware_params.implants.profile import Profile
from trainer.features.spectra import Spectra
from trainer.implant.sensed import Sensed


def device_spectra(sensed: Sensed, profile: Profile) -> Spectra | None:
    """Each row's mean power in each bin; None for trends. The usable range is the one that can drive stimulation."""
    sensing, spectra = sensed.blank.sensing, sensed.candidates.spectra
    if spectra is None:
        return None
    hz = np.arange(spectra.shape[-1]) * sensing.bin_hz
    shown = (np.arange(len(hz)) >= profile.lowest_bin) & (hz <= profile.sensing_range_hz[1])
    power = np.stack([bin_terms(clip[..., shown], sensing).mean(axis=0) for clip in spectra]) / 2**TERM_FRACTION_BITS
    return Spectra(
        channels=tuple(channel.name for channel in sensing.channels),
        hz=hz[shown],
        log_power=np.log10(np.where(power > 0, power, np.nan)),
        unit="device units",
        usable_hz=profile.adaptive_range_hz or profile.sensing_range_hz,
        lines_hz=tuple(float(line) for rate in sensed.stim_hz for line in stimulation_lines_hz(rate, sensing.sfreq)),
    )
