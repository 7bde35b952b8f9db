"""Whether a frame of signal is usable. Training and streaming apply the same rules."""

import math
from operator import sub
from typing import NamedTuple

import numpy as np
from numpy import count_nonzero, equal, vdot

from edge.arrays import Bools, Floats
from edge.features._front_end import QualityLimits

NON_FINITE = "non-finite"
RAILED = "railed"
FLAT = "flat"
LARGEST_UV = 1e12  # whose transform can still be squared in single precision


class Fault(NamedTuple):
    """Why a frame or a window gives no decision, and the row of the channel at fault, if there is one."""

    reason: str
    row: int | None = None


class QualityCheck:
    """`frame_fault` for one contiguous array (channels, samples), which its owner fills with each frame in turn."""

    def __init__(self, limits: QualityLimits, frame_uv: Floats) -> None:
        self._limits = limits.model_copy(update={"rail_uv": min(limits.rail_uv, LARGEST_UV)})
        self._rail_uv, self._flat_uv = self._limits.rail_uv, limits.flat_uv
        self._frame, self._samples = frame_uv, frame_uv.ravel()
        length = frame_uv.shape[1]
        self._firsts, self._lasts = self._samples.data[::length], self._samples.data[length - 1 :: length]
        self._later, self._earlier = self._samples[1:], self._samples[:-1]
        self._held = np.empty(frame_uv.size - 1, dtype=bool)
        # Whole, since NumPy takes a microsecond to compare its integer with a float. No count reaches the size.
        self._few_held = math.ceil(min(limits.clipped_fraction, limits.stuck_fraction, len(frame_uv)) * length)

    def fault(self) -> Fault | None:
        """Cheap bounds clear nearly every good frame. The full rules judge the rest."""
        samples, rail_uv = self._samples, self._rail_uv
        if (
            (  # The norm bounds every sample in one pass, unless there is a large offset. A NaN fails both tests.
                math.sqrt(vdot(samples, samples)) < rail_uv
                or -rail_uv < samples.item(samples.argmin()) <= samples.item(samples.argmax()) < rail_uv
            )
            and min(map(abs, map(sub, self._firsts, self._lasts))) > self._flat_uv
            and count_nonzero(equal(self._later, self._earlier, self._held)) < self._few_held
        ):
            return None
        reason = frame_fault(self._frame, self._limits)
        return Fault(reason, channel_at_fault(self._frame, self._limits, reason)) if reason else None


def frame_fault(frame_uv: Floats, limits: QualityLimits) -> str | None:
    """The reason that a (channels, samples) frame is unusable, or None."""
    highs, lows = frame_uv.max(axis=1), frame_uv.min(axis=1)
    # Python floats beat NumPy on a handful of values.
    for high, low in zip(highs.tolist(), lows.tolist(), strict=True):
        if not -limits.rail_uv < low <= high < limits.rail_uv:
            return RAILED if np.isfinite(frame_uv).all() else NON_FINITE
        if high - low <= limits.flat_uv:
            return FLAT
    held = frame_uv[:, 1:] == frame_uv[:, :-1]
    n_samples = frame_uv.shape[1]
    if count_nonzero(held) < min(limits.clipped_fraction, limits.stuck_fraction) * n_samples:
        return None
    at_extreme = (frame_uv[:, 1:] == highs[:, None]) | (frame_uv[:, 1:] == lows[:, None])
    if (held & at_extreme).sum(axis=1).max() >= limits.clipped_fraction * n_samples:
        return RAILED
    return FLAT if _longest_run(held) >= limits.stuck_fraction * n_samples else None


def frame_faults(frames_uv: Floats, limits: QualityLimits) -> list[str | None]:
    """`frame_fault` of each of (frames, channels, samples). Those that are plainly good are cleared together."""
    highs, lows = frames_uv.max(axis=2), frames_uv.min(axis=2)
    with np.errstate(invalid="ignore", over="ignore"):
        in_range = (-limits.rail_uv < lows) & (highs < limits.rail_uv) & (highs - lows > limits.flat_uv)
    held = frames_uv[..., 1:] == frames_uv[..., :-1]
    few_held = min(limits.clipped_fraction, limits.stuck_fraction) * frames_uv.shape[2]
    return [
        None if is_in_range and count_nonzero(own) < few_held else frame_fault(frame, limits)
        for frame, is_in_range, own in zip(frames_uv, in_range.all(axis=1), held, strict=True)
    ]


def channel_at_fault(frame_uv: Floats, limits: QualityLimits, fault: str) -> int:
    """The first channel that has the frame's `fault` by itself."""
    return next((row for row in range(len(frame_uv)) if frame_fault(frame_uv[row : row + 1], limits) == fault), 0)


def _longest_run(flags: Bools) -> int:
    breaks = np.flatnonzero(~np.pad(flags, ((0, 0), (1, 1))))
    return int(np.diff(breaks).max()) - 1


def clean_frames(frames_uv: Floats, limits: QualityLimits) -> Bools:
    """Which of (frames, channels, samples) are usable."""
    return np.array([fault is None for fault in frame_faults(frames_uv, limits)], dtype=bool)
