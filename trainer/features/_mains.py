"""Mains interference: finding it in the clips, and what a frame would measure with more or less of it."""

import math
from collections.abc import Sequence

import numpy as np

from edge.arrays import Floats
from edge.features._bandpower import POWER_FLOOR_UV2
from edge.features._front_end import FrontEnd
from edge.stages._gate import frame_measures

ORDINARY_RISE = 10.0
"""In amplitude. Pickup changes by about an order of magnitude with posture, nearby appliances and electrode contact."""

_MAINS_HZ = (50, 60)
_HARMONICS = (1, 2, 3)
_LOWEST_HZ = 20  # below this, a peak is as likely a rhythm as an alias
_SIDES_HZ = (4, 8)  # from a line: outside the main lobe of a one-second Blackman window
_SHOWS_FROM = 4.0  # a line's power over that of its louder side
_BY_CHANCE = 24.0  # over the number of frames, this is added to it: a short periodogram scatters widely
_HALF_WIDTHS_HZ = range(2, 16)  # from the main lobe of a one-second Hann window


def mains_lines(frames_uv: Floats, sfreq: float) -> dict[float, float]:
    """Each line of the mains in one-second frames (frames, channels, samples), by frequency, with its prominence.

    Prominence is the line's power over that beside it, on the worst channel. Harmonics and their aliases count only
    if the fundamental shows, since stimulation or a rhythm could lie there too.
    """
    length = frames_uv.shape[-1]
    # A Blackman window keeps a strong line out of the bins that it is compared with.
    spectra = np.fft.rfft((frames_uv - frames_uv.mean(axis=-1, keepdims=True)) * np.blackman(length))
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0) + POWER_FLOOR_UV2
    freqs_hz = np.fft.rfftfreq(length, 1 / sfreq)
    needed = _SHOWS_FROM + _BY_CHANCE / len(frames_uv)
    lines = {}
    for mains_hz in _MAINS_HZ:
        if mains_hz > sfreq / 2 or _prominence(power, freqs_hz - mains_hz) < needed:
            continue
        for true_hz in (mains_hz * harmonic for harmonic in _HARMONICS):
            seen_hz = abs(true_hz - round(true_hz / sfreq) * sfreq)
            if seen_hz >= _LOWEST_HZ and (ratio := _prominence(power, freqs_hz - seen_hz)) >= needed:
                lines[float(round(seen_hz))] = ratio
    return lines


def _prominence(power: Floats, offset_hz: Floats) -> float:
    near, far = _SIDES_HZ
    sides = [(sign * offset_hz >= near) & (sign * offset_hz <= far) for sign in (-1, 1)]
    floor = np.max([np.median(power[:, side], axis=1) for side in sides if side.any()], axis=0)
    return float((power[:, np.abs(offset_hz).argmin()] / floor).max())


def range_to_exclude(line_hz: float, prominence: float) -> tuple[float, float]:
    """Wide enough that the line, after an ordinary rise, leaks no more past its edges than the signal holds there.

    The sidelobes of a one-second Hann window lie under 1 / (pi f (f^2 - 1)) in amplitude, f Hz from the line.
    """
    amplitude = ORDINARY_RISE * math.sqrt(prominence)
    half_hz = next((f for f in _HALF_WIDTHS_HZ if math.pi * f * (f**2 - 1) >= amplitude), _HALF_WIDTHS_HZ[-1])
    return line_hz - half_hz, line_hz + half_hz


def varied_measures(frames_uv: Floats, front_end: FrontEnd) -> Floats:
    """The gate's FRAME_MEASURES with the excluded ranges silent, and after an ordinary rise in them.

    These measures are taken from the samples, so they see what the bands leave out.
    (frames, channels, samples) to (frames, channels, FRAME_MEASURES twice).
    """
    noise = _within(np.hstack(list(frames_uv)), front_end.exclude_hz, front_end.sfreq)
    noise = noise.reshape(frames_uv.shape[1], len(frames_uv), -1).swapaxes(0, 1)
    no_bands = np.empty((*frames_uv.shape[:2], 0))
    varied = [frame_measures(frames_uv + (gain - 1) * noise, no_bands, front_end) for gain in (0, ORDINARY_RISE)]
    return np.concatenate(varied, axis=-1)


def _within(signal_uv: Floats, ranges_hz: Sequence[tuple[float, float]], sfreq: float) -> Floats:
    """The part of (channels, samples) that lies in these ranges."""
    n_samples = signal_uv.shape[1]
    n_fft = 1 << (n_samples - 1).bit_length()
    # Without the line through its ends, an electrode's offset and drift would make a step that rings in every range.
    levelled = signal_uv - np.linspace(signal_uv[:, 0], signal_uv[:, -1], n_samples, axis=1)
    freqs_hz = np.fft.rfftfreq(n_fft, 1 / sfreq)
    inside = np.any([(freqs_hz >= low) & (freqs_hz <= high) for low, high in ranges_hz], axis=0)
    return np.fft.irfft(np.fft.rfft(levelled, n_fft) * inside, n_fft)[:, :n_samples]
