"""What every streaming decoder returns, and what the runner asks of one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError

WARMING_UP = "warming-up"
RECOVERING = "recovering"
LOST_PACKETS = "lost-packets"
NO_DATA = "no-data"
STALE = "stale"


@dataclass(slots=True)
class Decision:
    """`t` is in seconds of stream. An invalid decision has a `reason`, no score, and the safe state 0.

    Where the signal is at fault, `channel` names the first channel that is, and `hint` says if its scale looks wrong.
    A run sets `drift` while the model's inputs stay outside their training range, and `bundle_id`. If the run is
    live, or replays a live one, `time` is the local time at `t`, in ISO 8601 with its offset.
    """

    t: float
    score: float | None
    probability: float | None
    state: int
    valid: bool
    reason: str | None = None
    channel: str | None = field(default=None, compare=False)
    hint: str | None = field(default=None, compare=False)
    drift: bool = field(default=False, compare=False)
    time: str | None = field(default=None, compare=False)
    bundle_id: str | None = field(default=None, compare=False)


def shaped(chunk: Floats, channels: Sequence[str]) -> Floats:
    """The chunk as an array, once it is known to be (channels, samples)."""
    chunk = np.asarray(chunk)
    if chunk.ndim != 2 or len(chunk) != len(channels):
        raise InputError(
            f"A chunk must be shaped ({len(channels)} channels, samples), in the order {', '.join(channels)}; "
            f"got {chunk.shape}."
        )
    return chunk


class StreamDecoder(Protocol):
    channels: tuple[str, ...]
    sfreq: float
    hop_s: float

    def push(self, chunk: Floats) -> list[Decision]:
        """Take microvolts (channels, samples); return the decisions that they complete."""

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[Decision]:
        """Let the time of `n_samples` pass with no signal; return the decisions that fall in it."""
