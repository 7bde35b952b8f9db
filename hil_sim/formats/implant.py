"""What the implants' writers share: sides, rates and the patient's zone."""

from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np

from edge.channels import side_of
from edge.errors import InputError
from trainer.recording import Recording

UTC_OFFSET_H = -7
ZONE = timezone(timedelta(hours=UTC_OFFSET_H))
ZONE_NAME = f"{UTC_OFFSET_H:+03d}:00"


def start_of(recording: Recording) -> datetime:
    assert recording.start is not None
    return recording.start.replace(tzinfo=ZONE)


def by_side(recording: Recording, most: int) -> dict[str, Recording]:
    """The channels of the left and the right, at most `most` each. Those that name no side go left."""
    right = [name for name in recording.channels if side_of(name) == "right"]
    sides = {"left": [name for name in recording.channels if name not in right], "right": right}
    if max(map(len, sides.values())) > most:
        raise InputError(f"This implant records at most {most} channels a side. Choose fewer with --features.")
    return {side: recording.pick(names) for side, names in sides.items() if names}


def at_rate(recording: Recording, sfreq: float) -> Recording:
    """The same signal, less whatever lies above the new Nyquist frequency."""
    length = round(recording.duration_s * sfreq)
    data_uv = np.fft.irfft(np.fft.rfft(recording.data_uv), length) * length / recording.n_samples
    return replace(recording, data_uv=data_uv, sfreq=sfreq)
