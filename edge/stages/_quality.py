"""Whether a frame of signal is usable. Training and streaming apply the same rules."""

import numpy as np

from edge.arrays import Bools, Floats
from edge.features._front_end import QualityLimits

NON_FINITE = "non-finite"
RAILED = "railed"
FLAT = "flat"


def frame_fault(frame_uv: Floats, limits: QualityLimits) -> str | None:
    """The reason that a (channels, samples) frame is unusable, or None."""
    highs, lows = frame_uv.max(axis=1), frame_uv.min(axis=1)
    # Python floats beat NumPy on a handful of values, and this runs at every update.
    for high, low in zip(highs.tolist(), lows.tolist(), strict=True):
        if not -limits.rail_uv < low <= high < limits.rail_uv:
            return RAILED if np.isfinite(frame_uv).all() else NON_FINITE
        if high - low <= limits.flat_uv:
            return FLAT
    held = frame_uv[:, 1:] == frame_uv[:, :-1]
    n_samples = frame_uv.shape[1]
    if np.count_nonzero(held) < min(limits.clipped_fraction, limits.stuck_fraction) * n_samples:
        return None
    at_extreme = (frame_uv[:, 1:] == highs[:, None]) | (frame_uv[:, 1:] == lows[:, None])
    if (held & at_extreme).sum(axis=1).max() >= limits.clipped_fraction * n_samples:
        return RAILED
    return FLAT if _longest_run(held) >= limits.stuck_fraction * n_samples else None


def channel_at_fault(frame_uv: Floats, limits: QualityLimits, fault: str) -> int:
    """The first channel that has the frame's `fault` by itself."""
    return next((row for row in range(len(frame_uv)) if frame_fault(frame_uv[row : row + 1], limits) == fault), 0)


def _longest_run(flags: Bools) -> int:
    breaks = np.flatnonzero(~np.pad(flags, ((0, 0), (1, 1))))
    return int(np.diff(breaks).max()) - 1


def clean_frames(frames_uv: Floats, limits: QualityLimits) -> Bools:
    """Which of (frames, channels, samples) are usable."""
    return np.array([frame_fault(frame, limits) is None for frame in frames_uv], dtype=bool)
