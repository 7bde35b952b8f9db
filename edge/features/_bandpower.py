"""The deployed features: log10 band power of one-second Hann frames, and their summary over a window."""

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from edge.features._front_end import FrontEnd
from edge.stages._quality import clean_frames

POWER_FLOOR_UV2 = 1e-9  # added before the logarithm, so that silence stays finite


def hann(n_samples: int) -> Floats:
    """The periodic Hann window."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(n_samples) / n_samples)


def band_bins(front_end: FrontEnd, n_fft: int) -> Bools:
    """Which bins of an `n_fft`-point real FFT belong to each band: (bins, bands)."""
    freqs_hz = np.arange(n_fft // 2 + 1) * front_end.sfreq / n_fft
    usable = (freqs_hz > 0) & (freqs_hz < front_end.sfreq / 2)
    for low_hz, high_hz in front_end.exclude_hz:
        usable &= (freqs_hz < low_hz) | (freqs_hz > high_hz)
    member = np.stack([usable & (freqs_hz >= b.low_hz) & (freqs_hz < b.high_hz) for b in front_end.bands], axis=1)
    for band, bins in zip(front_end.bands, member.T, strict=True):
        if not bins.any():
            raise InputError(
                f"Band {band.name} ({band.low_hz:g}-{band.high_hz:g} Hz) holds no frequency bin at "
                f"{front_end.sfreq:g} Hz. Widen it with --band, or narrow the --exclude ranges."
            )
    return member


def band_weights(front_end: FrontEnd) -> Floats:
    """Turns squared FFT magnitudes into band power in uV^2: (bins up to the last one used, bands)."""
    member = band_bins(front_end, front_end.n_fft)
    n_bins = np.flatnonzero(member.any(axis=1))[-1] + 1
    return member[:n_bins] * 2 / (front_end.n_fft * np.sum(hann(front_end.frame_samples) ** 2))


class BandPower:
    """Maps frames (..., frame_samples) in microvolts to log10 band power (..., bands)."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._n_fft = front_end.n_fft
        self._window = hann(front_end.frame_samples)
        self._averager = np.full((front_end.frame_samples, 1), 1 / front_end.frame_samples)
        self._weights = band_weights(front_end)

    def __call__(self, frames_uv: Floats) -> Floats:
        return self.of_bins(self.bin_power(frames_uv, len(self._weights)))

    def bin_power(self, frames_uv: Floats, n_bins: int | None = None) -> Floats:
        """Squared magnitudes of the first `n_bins` of each frame's transform: (..., bins)."""
        tapered = np.subtract(frames_uv, frames_uv @ self._averager, order="C")
        tapered *= self._window
        parts = np.square(np.fft.rfft(tapered, self._n_fft)[..., :n_bins].view(np.float64))
        return parts[..., ::2] + parts[..., 1::2]

    def of_bins(self, bin_power: Floats) -> Floats:
        return np.log10(bin_power[..., : len(self._weights)] @ self._weights + POWER_FLOOR_UV2)


def last_window(signal_uv: Floats, front_end: FrontEnd) -> Floats:
    """The frames that a stream of this signal would hold at its last decision: (frames, channels, samples).

    Frames are counted from the first sample. A signal shorter than the window gives fewer frames.
    """
    length = front_end.frame_samples
    stop = signal_uv.shape[1] // length
    start = max(0, stop - front_end.window_frames)
    window = np.asarray(signal_uv[:, start * length : stop * length], dtype=np.float64)
    return window.reshape(len(signal_uv), stop - start, length).swapaxes(0, 1)


def summarise(log_power: Floats, clean: Bools, front_end: FrontEnd) -> Floats:
    """A window's features from its frames' log power (frames, values), oldest first.

    A frame that is unusable or missing counts as the mean of the clean ones.
    """
    mean = log_power[clean].mean(axis=0)
    if front_end.summary == "mean":
        return mean
    sequence = np.tile(mean, (front_end.window_frames, 1))
    sequence[front_end.window_frames - len(clean) :][clean] = log_power[clean]
    return sequence.ravel()


def window_features(signal_uv: Floats, front_end: FrontEnd, band_power: BandPower | None = None) -> Floats | None:
    """Deployed features of the last window of (channels, samples); None if too few frames are clean.

    Mark lost samples with NaN, so that no frame spans a gap.
    """
    frames = last_window(signal_uv, front_end)
    clean = clean_frames(frames, front_end.quality)
    if clean.sum() < front_end.min_clean_frames:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        log_power = (band_power or BandPower(front_end))(frames)
    return summarise(log_power.reshape(len(frames), -1), clean, front_end)
