"""Clips as an implant would have sensed them."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import resample_poly

from edge.arrays import Floats
from edge.errors import InputError
from edge.features._front_end import FrontEnd, QualityLimits
from edge.progress import track
from firmware_params.implants.power import magnitudes, window_ends
from firmware_params.implants.program import Program, Sensing
from trainer.data.dataset import Dataset
from trainer.features.clips import why_unusable
from trainer.recording import Recording

PASSBAND_FRACTION = 0.4  # of the lower rate: resampling leaves power below it within 1%
_FILTER_REACH = 10  # samples at the lower rate, on each side

log = logging.getLogger(__name__)


def resampled(signal_uv: Floats, from_hz: float, to_hz: float) -> Floats:
    """The signal at another rate. Whatever a lost sample would have touched is NaN."""
    if math.isclose(from_hz, to_hz, rel_tol=1e-4):
        return signal_uv
    ratio = Fraction(to_hz / from_hz).limit_denominator(2000)
    lost = ~np.isfinite(signal_uv).all(axis=0)
    level = np.where(lost, 0, signal_uv).sum(axis=1, keepdims=True) / max(np.sum(~lost), 1)
    result = resample_poly(np.where(lost, 0, signal_uv - level), *ratio.as_integer_ratio(), axis=1) + level
    length = math.ceil(signal_uv.shape[1] * to_hz / from_hz - 1e-6)
    result = np.pad(result[:, :length], ((0, 0), (0, max(length - result.shape[1], 0))), "edge")
    if lost.any():
        reach = math.ceil(_FILTER_REACH * max(from_hz / to_hz, 1)) + 1
        sources = np.minimum(np.arange(length) * from_hz / to_hz, signal_uv.shape[1] - 1).astype(int)
        result[:, maximum_filter1d(lost, 2 * reach + 1)[sources]] = np.nan
    return result


def check_rate(sensing: Sensing, sfreq: float, source: str) -> None:
    """Refuse signal whose rate is too low to carry the bands."""
    top_hz = max(band.last_bin for band in sensing.bands) * sensing.bin_hz
    if sfreq < 0.999 * sensing.sfreq and top_hz > PASSBAND_FRACTION * sfreq:
        raise InputError(
            f"{source}: the detector reads up to {top_hz:.0f} Hz, which signal at {sfreq:g} Hz does not carry. "
            f"Use recordings of at least {min(top_hz / PASSBAND_FRACTION, sensing.sfreq):.0f} Hz."
        )


def device_signal(recording: Recording, sfreq: float, window_s: int) -> Floats:
    """A clip's last `window_s` seconds, at the device's rate."""
    signal_uv = recording.on_time_axis()[:, -math.ceil(window_s * recording.sfreq) :]
    return resampled(np.asarray(signal_uv, np.float64), recording.sfreq, sfreq)


def clip_spectra(recording: Recording, program: Program, window_s: int, quality: QualityLimits) -> Floats | str:
    """The spectra of one detector update, (FFTs, channels, bins), or the reason that the clip has none.

    Packets are lost on the way out of an implant, not inside it. So up to half of the FFTs may be missing,
    and the others are repeated in their place.
    """
    sensing, n_ffts = program.sensing, program.detectors[0].update_rate
    recording = recording.pick([channel.name for channel in sensing.channels])
    judge = FrontEnd(channels=recording.channels, sfreq=recording.sfreq, window_frames=window_s, quality=quality)
    if reason := why_unusable(recording.on_time_axis(), judge):
        return reason
    signal_uv = device_signal(recording, sensing.sfreq, window_s)
    ends = window_ends(sensing, np.arange(n_ffts))
    spectra = magnitudes(signal_uv, ends[ends <= signal_uv.shape[1]], sensing)
    complete = np.flatnonzero(~np.isnan(spectra[:, :, 0]).any(axis=1))
    if 2 * len(complete) < n_ffts:
        return "over half of the clip's FFTs lack samples"
    return spectra[np.resize(complete, n_ffts)]


def each_clip(
    dataset: Dataset, program: Program, window_s: int, quality: QualityLimits, reasons: dict[int, str]
) -> Iterator[tuple[Floats, Mapping[str, Any]]]:
    """Spectra and device settings of each usable clip. The others' positions are entered in `reasons`."""
    for position, clip in enumerate(track(dataset.clips or (), "Sensing as the implant would")):
        try:
            recording = clip.load()
        except InputError as error:
            log.warning("%s", error)
            reasons[position] = "the clip could not be read"
            continue
        spectra = clip_spectra(recording, program, window_s, quality)
        if isinstance(spectra, str):
            reasons[position] = spectra
        else:
            yield spectra, recording.device
    if len(reasons) == len(dataset):
        tally = ", ".join(f"{reason} ({count})" for reason, count in Counter(reasons.values()).items())
        raise InputError(
            f"{dataset.source}: the implant could use no clip: {tally}. Check one with `painedge inspect`."
        )
