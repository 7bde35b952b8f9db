"""Now `as_trials` and `end_to_end`."""

from collections.abc import Sequence

from edge.arrays import Floats
from trainer.readers.channels import as_trials, end_to_end
from trainer.recording import Recording


def join_trials(
    trials_uv: Floats, sfreq: float, channels: Sequence[str], format: str, first_s: float, labels: Sequence[str]
) -> Recording:
    return end_to_end(as_trials(trials_uv, sfreq, channels, format, first_s, labels))[0]
