"""The one type that every reader returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from edge.arrays import Floats


@dataclass(frozen=True)
class Gap:
    """`n_missing` samples were lost just before received sample `index`."""

    index: int
    n_missing: int


@dataclass(frozen=True)
class Event:
    """`onset_s` counts from the first sample, gaps included. `rating` is the subject's, where one was given."""

    onset_s: float
    label: str
    rating: float | None = None


@dataclass(frozen=True)
class Recording:
    """Received samples in microvolts, (channels, samples), at one rate.

    `start` has a time zone if the file states one, and is the device's wall clock otherwise.
    `device` holds settings that a twin needs, such as gain trims; never anything that identifies a person.
    """

    data_uv: Floats
    sfreq: float
    channels: tuple[str, ...]
    format: str
    start: datetime | None = None
    gaps: tuple[Gap, ...] = ()
    events: tuple[Event, ...] = ()
    simulated: bool = False
    device: Mapping[str, Any] = field(default_factory=dict)

    @property
    def n_samples(self) -> int:
        return self.data_uv.shape[1]

    @property
    def duration_s(self) -> float:
        return (self.n_samples + sum(gap.n_missing for gap in self.gaps)) / self.sfreq

    def on_time_axis(self) -> Floats:
        """The signal with NaN for each lost sample, so that a column's index is its time."""
        if not self.gaps:
            return self.data_uv
        positions = np.repeat([gap.index for gap in self.gaps], [gap.n_missing for gap in self.gaps])
        return np.insert(self.data_uv, positions, np.nan, axis=1)
