"""Optional model inputs beyond the current window: the average of past clips, and the hour of day."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from pydantic import Field

from edge.arrays import Floats
from edge.schema import Record

HOUR_FEATURES = ("hour_sin", "hour_cos")
MAX_HISTORY_CLIPS = 100


class Context(Record):
    """`history_clips` past clips are averaged. A stream takes one every `history_interval_s`, as training did."""

    hour: bool = False
    history_clips: int = Field(0, ge=0, le=MAX_HISTORY_CLIPS)
    history_interval_s: float = Field(0.0, ge=0)

    def names(self, features: Sequence[str]) -> list[str]:
        """Names of the inputs that follow `features`."""
        past = [f"{name}@past" for name in features] if self.history_clips else []
        return past + (list(HOUR_FEATURES) if self.hour else [])


def local_time(start: datetime, elapsed_s: float) -> datetime:
    """What the clock shows after `elapsed_s`, with daylight saving. A `start` with no zone is in this computer's."""
    return (start.astimezone(UTC) + timedelta(seconds=elapsed_s)).astimezone(start.tzinfo)


def hour_features(hour: Floats | float) -> Floats:
    """Sine and cosine of the local hour of day: (..., 2)."""
    angle = 2 * np.pi * np.asarray(hour) / 24
    return np.stack([np.sin(angle), np.cos(angle)], axis=-1)


def past_average(features: Floats, n_clips: int) -> Floats:
    """For each row in time order, the mean of up to `n_clips` earlier rows. The first stands for its own past."""
    return np.stack([features[max(0, row - n_clips) : max(1, row)].mean(axis=0) for row in range(len(features))])
