"""What a decoder's signal front end is: channels, rate, bands, window and quality limits."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from edge.schema import Record

MIN_CLEAN_FRACTION = 0.8
MAX_CHANNELS = 512
MAX_SFREQ = 50_000.0
MAX_WINDOW_FRAMES = 600


class Band(Record):
    """Frequencies from `low_hz` up to, but not including, `high_hz`."""

    name: str
    low_hz: float = Field(ge=0)
    high_hz: float = Field(gt=0)


DEFAULT_BANDS = tuple(
    Band(name=name, low_hz=low, high_hz=high)
    for name, low, high in [
        ("delta", 1, 4),
        ("theta", 4, 8),
        ("alpha", 8, 12),
        ("beta", 12, 30),
        ("low_gamma", 30, 70),
        ("high_gamma", 70, 100),
    ]
)


class QualityLimits(Record):
    """When a frame is unusable; `edge.stages._quality` applies them."""

    flat_uv: float = Field(0.01, ge=0, description="A peak-to-peak range at or below this is flat.")
    rail_uv: float = Field(187_000.0, gt=0, description="A magnitude that reaches this is railed.")
    stuck_fraction: float = Field(0.2, gt=0, description="One value repeated for this much of a frame is flat.")
    clipped_fraction: float = Field(0.1, gt=0, description="This much of a frame held at its extremes is railed.")


class FrontEnd(Record):
    """The definition of a decoder's features, shared by training, ONNX, streaming and firmware.

    `deployed` is log10 band power of one-second frames. A window of frames is summarised by its
    `mean`, or passed on whole as a `sequence`. Any other `definition`, such as the multitaper `study`, is
    computed from the whole window by the bundle's signal graph.
    """

    channels: tuple[str, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    sfreq: float = Field(ge=8, le=MAX_SFREQ)
    units: Literal["uV"] = "uV"
    bands: tuple[Band, ...] = Field(DEFAULT_BANDS, min_length=1)
    exclude_hz: tuple[tuple[float, float], ...] = ()
    window_frames: int = Field(30, ge=1, le=MAX_WINDOW_FRAMES)
    definition: str = Field("deployed", pattern=r"^[a-z][a-z0-9-]*$", max_length=32)
    summary: Literal["mean", "sequence"] = "mean"
    quality: QualityLimits = QualityLimits()

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        if len(set(self.frame_features)) < len(self.frame_features):
            raise ValueError("channel and band names must be distinct")
        return self

    @property
    def by_frame(self) -> bool:
        """Whether the features are band power frame by frame, which the gate judges and firmware can compute."""
        return self.definition == "deployed"

    @property
    def frame_samples(self) -> int:
        return round(self.sfreq)

    @property
    def window_samples(self) -> int:
        return self.frame_samples * self.window_frames

    @property
    def n_fft(self) -> int:
        """Frames are zero-padded to a power of two, which an integer FFT can also compute."""
        return 1 << (self.frame_samples - 1).bit_length()

    @property
    def min_clean_frames(self) -> int:
        """An estimate from the whole window cannot step over a hole, so it needs every frame."""
        if not self.by_frame:
            return self.window_frames
        return math.ceil(MIN_CLEAN_FRACTION * self.window_frames)

    @property
    def frame_features(self) -> list[str]:
        """Names of one frame's values, channel by channel."""
        return [f"{channel}_{band.name}" for channel in self.channels for band in self.bands]

    @property
    def window_features(self) -> list[str]:
        """Names of a window's summary. A sequence runs from its oldest frame to `@0s`."""
        if self.summary == "mean":
            return self.frame_features
        return [f"{name}@{lag}s" for lag in range(1 - self.window_frames, 1) for name in self.frame_features]
