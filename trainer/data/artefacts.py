"""Flags for what may spoil a clip. They inform; `edge.stages._quality` alone decides which frames count."""

import numpy as np
from scipy.fft import irfft, rfft  # it keeps its plans, unlike NumPy's

from edge.arrays import Floats
from edge.features._bandpower import hann
from edge.features._front_end import QualityLimits
from edge.stages._quality import FLAT, RAILED, frame_faults
from trainer._median import median
from trainer.recording import Recording

_MIN_FRAMES = 5
_CLIPPED_FRACTION = 0.005
_TRANSIENT_RATIO = 4.0
_LINE_RATIO = 10.0
_LOWEST_LINE_HZ = 20  # below this, a narrow peak is as likely a rhythm
_HEART_BAND_HZ = (6, 40)
_HEART_RATE_HZ = (40 / 60, 150 / 60)
_BEAT_SPREADS = 3.5
_MOST_WINDOWS = 12


def clip_flags(recording: Recording, clip_s: float = 30.0) -> tuple[str, ...]:
    """Any of: short, gaps, flat, clipped, start-up transient, ECG, stimulation line at N Hz."""
    length = round(recording.sfreq)
    signal_uv = recording.on_time_axis()
    n_frames = signal_uv.shape[1] // length
    frames_uv = signal_uv[:, : n_frames * length].reshape(len(signal_uv), n_frames, length).swapaxes(0, 1)
    limits = QualityLimits()
    faults = frame_faults(frames_uv, limits)
    clipped = is_clipped(recording.data_uv, limits)
    found = {
        "short": recording.duration_s < clip_s - 1,
        "gaps": bool(recording.gaps),
        "flat": FLAT in faults or (RAILED in faults and not clipped),
        "clipped": clipped,
    }
    clean_uv = frames_uv[[fault is None for fault in faults]] if n_frames else frames_uv
    if len(clean_uv) >= _MIN_FRAMES and length >= 2 * _HEART_BAND_HZ[1]:
        found["start-up transient"] = starts_with_transient(frames_uv[0], clean_uv[1:])
        found["ECG"] = _beats_for_long(clean_uv, recording.sfreq, round(clip_s))
        line_hz = stimulation_line_hz(clean_uv[-round(clip_s) :], recording.sfreq)
        found[f"stimulation line at {line_hz} Hz"] = line_hz is not None
    return tuple(flag for flag, raised in found.items() if raised)


def is_clipped(signal_uv: Floats, limits: QualityLimits) -> bool:
    """Whether a channel passes the amplifier's range, or often dwells at its own highest or lowest value."""
    highs, lows = (extreme.reduce(signal_uv, axis=1, keepdims=True, initial=np.nan) for extreme in (np.fmax, np.fmin))
    later_uv = signal_uv[:, 1:]
    dwells = (
        (later_uv == signal_uv[:, :-1]) & ((later_uv == highs) | (later_uv == lows)) & (highs - lows > limits.flat_uv)
    )
    often = dwells.sum(axis=1) > _CLIPPED_FRACTION * signal_uv.shape[1]
    return bool(often.any() or (np.fmax(highs, -lows) >= limits.rail_uv).any())


def starts_with_transient(first_uv: Floats, later_uv: Floats) -> bool:
    """Whether the first frame (channels, samples) strays much further from the baseline than later frames do."""
    baseline_uv = median(later_uv.mean(axis=2))
    reach_uv = np.maximum(later_uv.max(axis=2) - baseline_uv, baseline_uv - later_uv.min(axis=2))
    first_reach_uv = np.abs(first_uv - baseline_uv[:, None]).max(axis=1)
    return bool((first_reach_uv > _TRANSIENT_RATIO * median(reach_uv)).any())


def _beats_for_long(frames_uv: Floats, sfreq: float, n_frames: int) -> bool:
    """Whether a third of the recording shows a heartbeat. Muscle and movement hide it for minutes at a time."""
    n_windows = min(max(1, round(len(frames_uv) / n_frames)), _MOST_WINDOWS)
    firsts = np.linspace(max(0, len(frames_uv) - n_frames), 0, n_windows).astype(int)
    return 3 * sum(has_heartbeat(np.hstack(list(frames_uv[at : at + n_frames])), sfreq) for at in firsts) >= n_windows


def _centred(signal_uv: Floats) -> Floats:
    """Without its mean, single precision is ample for a flag, and halves the time of a transform."""
    return (signal_uv - signal_uv.mean(axis=-1, keepdims=True)).astype(np.float32)


def has_heartbeat(signal_uv: Floats, sfreq: float) -> bool:
    """Whether a channel holds sharp peaks that recur steadily, 40 to 150 times a minute."""
    n_fft = 1 << (signal_uv.shape[1] - 1).bit_length()
    spectrum = rfft(_centred(signal_uv), n_fft)
    low, high = (round(edge_hz * n_fft / sfreq) for edge_hz in _HEART_BAND_HZ)
    spectrum[:, :low] = 0
    n_out = 1 << (3 * high).bit_length()  # transforming back only the band also lowers the rate
    rate_hz, duration_s = sfreq * n_out / n_fft, signal_uv.shape[1] / sfreq
    swings = np.abs(irfft(spectrum[:, :high], n_out))[:, : int(duration_s * rate_hz)]
    for is_above in swings > _BEAT_SPREADS * median(swings, axis=1)[:, None] / 0.6745:
        above_s = np.flatnonzero(is_above) / rate_hz
        beats_s = above_s[np.diff(above_s, prepend=-1) > 0.15]
        if len(beats_s) > max(4, _HEART_RATE_HZ[0] * duration_s * 0.75):
            periods_s = np.diff(beats_s)
            usual_s = np.median(periods_s)
            steady = np.mean(np.abs(periods_s / usual_s - 1) < 0.2) >= 0.6
            if steady and _HEART_RATE_HZ[0] <= 1 / usual_s <= _HEART_RATE_HZ[1]:
                return True
    return False


def stimulation_line_hz(frames_uv: Floats, sfreq: float) -> int | None:
    """The strongest narrow line in (frames, channels, samples) that is not the mains or a PC+S's clock."""
    length = frames_uv.shape[2]
    n_fft = 1 << (length - 1).bit_length()
    spectra = rfft(_centred(frames_uv) * hann(length).astype(np.float32), n_fft)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    step = int(np.ceil(2.5 * n_fft / length))  # just outside the window's main lobe
    freqs_hz = np.fft.rfftfreq(n_fft, 1 / sfreq)[step:-step]
    middle, sides = power[:, step:-step], np.maximum(power[:, : -2 * step], power[:, 2 * step :])
    known = (freqs_hz < _LOWEST_LINE_HZ) | ((np.abs(freqs_hz - sfreq / 4) < 2) & (415 < sfreq < 425))
    for mains_hz in (50, 60):
        known |= np.abs((freqs_hz + mains_hz / 2) % mains_hz - mains_hz / 2) < 2
    lines = np.where((middle > _LINE_RATIO * sides) & ~known, middle, 0).max(axis=0)
    return round(freqs_hz[lines.argmax()]) if lines.any() else None
