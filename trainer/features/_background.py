"""`background.json`: what the training signal looks like apart from pain, so that a virtual patient can look alike.

Each figure is a median over the clips, so no stretch of signal can be rebuilt from it.
"""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from edge.arrays import Floats, Ints
from edge.bundle import Bundle
from edge.errors import InputError
from edge.schema import Record
from edge.stages._gate import FRAME_MEASURES
from trainer.features.gate import ClipFrames
from trainer.features.spectra import Spectra

BACKGROUND = "background.json"


class ChannelBackground(Record):
    """`log_density` is a frame's mean log10 uV^2/Hz at each frequency. `spikiness` is the gate's measure."""

    log_density: tuple[float, ...]
    offset_uv: float
    drift_uv_per_s: float = Field(ge=0)
    spikiness: float | None = None


class Background(Record):
    version: Literal[1] = 1
    hz: tuple[float, ...] = Field(min_length=2)
    channels: dict[str, ChannelBackground]

    @model_validator(mode="after")
    def _one_value_a_frequency(self) -> Self:
        if any(len(channel.log_density) != len(self.hz) for channel in self.channels.values()):
            raise ValueError("each channel needs one density for each frequency")
        return self


def offset_and_drift(frames_uv: Floats, seconds: Ints) -> Floats:
    """(2, channels): the mean of a clip's frames (frames, channels, samples), and the size of their linear trend."""
    means, centred = frames_uv.mean(axis=2), seconds - seconds.mean()
    return np.array([means.mean(axis=0), np.abs(centred @ means) / max(centred @ centred, 1e-9)])


def background_record(spectra: Spectra, levels: Floats, frames: ClipFrames | None, channels: Sequence[str]) -> bytes:
    """Of these `channels`. `levels` is each clip's `offset_and_drift`."""
    density, (offset, drift) = np.median(spectra.log_power, axis=0).astype(np.float64), np.median(levels, axis=0)
    spikiness = None
    if frames is not None:
        by_frame = frames.measures[..., len(frames.front_end.bands) + FRAME_MEASURES.index("spikiness")]
        spikiness = np.median(np.nanmean(by_frame, axis=1), axis=0)
    described = {
        name: ChannelBackground(
            log_density=density[row].round(2).tolist(),
            offset_uv=float(f"{offset[row]:.3g}"),
            drift_uv_per_s=float(f"{drift[row]:.3g}"),
            spikiness=None if spikiness is None else round(float(spikiness[row]), 3),
        )
        for row, name in enumerate(spectra.channels)
        if name in channels
    }
    return Background(hz=spectra.hz.round(3).tolist(), channels=described).model_dump_json().encode()


def read_background(bundle: Bundle, channels: Sequence[str]) -> Background | None:
    """None if the bundle does not describe these channels, as one from before the file existed does not."""
    if BACKGROUND not in bundle.files:
        return None
    try:
        background = Background.model_validate_json(bundle.file(BACKGROUND))
    except ValidationError:
        raise InputError(f"{bundle.path / BACKGROUND} cannot be read. Upgrade painedge, or train again.") from None
    return background if set(channels) <= set(background.channels) else None
