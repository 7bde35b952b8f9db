"""A stream's inputs beyond the current window: the mean of past windows, and the hour of day."""

from collections import deque
from datetime import datetime

import numpy as np

from edge.arrays import Floats
from edge.features._context import Context, hour_features, local_time


class StreamContext:
    def __init__(self, context: Context, start: datetime) -> None:
        self._context, self._start = context, start
        self.is_used = context.hour or context.history_clips > 0
        self.reset()

    def reset(self) -> None:
        self.past: deque[Floats] = deque(maxlen=self._context.history_clips)
        self.past_due_s = 0.0
        self.set_time(0.0, self._start)

    def set_time(self, t: float, time: datetime) -> None:
        """The local time at `t` seconds of stream, from which later hours are counted."""
        self._known_t, self._known_time = t, time

    def after(self, features: Floats, t: float) -> Floats:
        """The features of a valid window at `t`, followed by their context. They join the past if that is due."""
        context, inputs = self._context, [features]
        if context.history_clips:
            inputs.append(np.mean(self.past, axis=0) if self.past else features)
            if t >= self.past_due_s:
                self.past.append(features.astype(np.float64))
                self.past_due_s = t + context.history_interval_s
        if context.hour:
            now = local_time(self._known_time, t - self._known_t)
            inputs.append(hour_features(now.hour + now.minute / 60 + (now.second + now.microsecond / 1e6) / 3600))
        return np.concatenate(inputs)
