"""What an onset detector is: its front end, artefact gate, state-space model and decision rule."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from edge.arrays import Floats
from edge.front_end import MAX_CHANNELS, QualityLimits
from edge.manifest import BaseManifest
from edge.schema import Record

ONSET_GRAPH = "onset.onnx"
MIN_SFREQ, MAX_SFREQ = 80.0, 10_000.0
BINS_PER_SECOND = 10
CONFIDENCE_Z = 1.96  # half-width of the state's 95% interval, in posterior SDs

# A bin is too short to judge stuck or clipped runs, so only flat, railed and non-finite bins are faults.
BIN_QUALITY = QualityLimits(stuck_fraction=1, clipped_fraction=1)

_UNREACHABLE_UV = 1e7

Amplitude = Literal["change", "mean", "rectified"]


def bin_samples(sfreq: float) -> int:
    """Rounded down, so that half a second always holds five bins."""
    return int(sfreq / BINS_PER_SECOND + 1e-3)


class Sensor(Record):
    """An input channel, with the usual size of the two measures that the gate watches."""

    name: str
    eye: bool = False
    peak_uv: float = Field(20.0, gt=0, description="Largest band-passed magnitude in a bin.")
    muscle_uv: float = Field(1.0, gt=0, description="Mean magnitude above 30 Hz in a bin.")


class Gate(Record):
    """A bin is artefact if a measure passes both its floor and its ratio to that channel's running level."""

    blink_uv: float = Field(60.0, gt=0)
    blink_ratio: float = Field(3.0, gt=1)
    blink_ceiling_uv: float = Field(150.0, gt=0, description="Gated whatever the level, which a run of blinks raises.")
    movement_uv: float = Field(150.0, gt=0)
    movement_ratio: float = Field(8.0, gt=1)
    muscle_uv: float = Field(5.0, gt=0)
    muscle_ratio: float = Field(4.0, gt=1)
    hold_bins: int = Field(3, ge=0, le=100, description="Bins gated afterwards, while the high-pass rebounds.")


class BinFrontEnd(Record):
    """From microvolts to one value a bin for each of `sources`. `spatial` is (sources, sensors)."""

    sfreq: float = Field(ge=MIN_SFREQ, le=MAX_SFREQ)
    sensors: tuple[Sensor, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    space: Literal["sensor", "pca", "source", "calibrated"] = "sensor"
    sources: tuple[str, ...] = Field(min_length=1)
    spatial: tuple[tuple[float, ...], ...]
    amplitude: Amplitude = "change"
    gate: Gate | None = Gate()

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if len(self.spatial) != len(self.sources) or any(len(row) != len(self.sensors) for row in self.spatial):
            raise ValueError("the spatial matrix needs a row for each source and a column for each sensor")
        return self

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(sensor.name for sensor in self.sensors)

    @property
    def bin_samples(self) -> int:
        return bin_samples(self.sfreq)

    @property
    def bin_s(self) -> float:
        return self.bin_samples / self.sfreq

    def levels(self) -> Floats:
        """(sensors, 2): where the running peak and muscle levels start."""
        return np.array([(sensor.peak_uv, sensor.muscle_uv) for sensor in self.sensors])

    def gate_limits(self) -> tuple[Floats, Floats, Floats]:
        """Ratios, floors and ceilings, each shaped like `levels`: a measure's limit is its level times the ratio,
        kept between the other two. With no gate, no signal reaches the floors."""
        never = _UNREACHABLE_UV
        gate = self.gate or Gate(blink_uv=never, blink_ceiling_uv=never, movement_uv=never, muscle_uv=never)
        eye = np.array([[sensor.eye] for sensor in self.sensors])
        return (
            np.where(eye, (gate.blink_ratio, gate.muscle_ratio), (gate.movement_ratio, gate.muscle_ratio)),
            np.where(eye, (gate.blink_uv, gate.muscle_uv), (gate.movement_uv, gate.muscle_uv)),
            np.where(eye, (gate.blink_ceiling_uv, never), never),
        )

    @property
    def hold_bins(self) -> int:
        return self.gate.hold_bins if self.gate else 0


class LatentModel(Record):
    """z[k] = transition * z[k-1] + N(0, state_variance); y[k] = loading * z[k] + offset + N(0, diag(noise))."""

    transition: float = Field(gt=-1, lt=1)
    state_variance: float = Field(gt=0)
    loading: tuple[float, ...]
    offset: tuple[float, ...]
    noise: tuple[float, ...]

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if not len(self.loading) == len(self.offset) == len(self.noise) > 0 or min(self.noise) <= 0:
            raise ValueError("each source needs a loading, an offset and a positive noise variance")
        return self

    def subset(self, rows: list[int]) -> "LatentModel":
        """The model of some of the sources. The noise is independent, so this is their exact marginal."""
        columns = ("loading", "offset", "noise")
        return self.model_copy(update={name: tuple(getattr(self, name)[row] for row in rows) for name in columns})

    @property
    def information(self) -> float:
        """What one bin adds to the state's precision."""
        return sum(c * c / r for c, r in zip(self.loading, self.noise, strict=True))

    @property
    def posterior_variance(self) -> float:
        """The limit of the Kalman filter's Q[k|k]: the positive root of its Riccati equation."""
        a2, q, h = self.transition**2, self.state_variance, self.information
        b = 1 + h * q - a2
        return 2 * q / (b + math.sqrt(b * b + 4 * h * a2 * q))

    def steady_filter(self) -> tuple[float, Floats]:
        """(decay, gain) of the steady-state filter: z = decay * z + gain @ (y - offset)."""
        variance = self.posterior_variance
        return self.transition * (1 - variance * self.information), variance * np.divide(self.loading, self.noise)

    @property
    def interval(self) -> float:
        """Half-width of the filtered state's confidence interval."""
        return CONFIDENCE_Z * math.sqrt(self.posterior_variance)


class Rule(Record):
    """An onset is |Z| less its confidence interval above `threshold`, outside the refractory time."""

    center: float = Field(0.0, description="Where the running baseline of the filtered state starts.")
    sd: float = Field(1.0, gt=0)
    threshold: float = Field(1.65, ge=0, le=100)
    refractory_bins: int = Field(10, ge=0, le=60_000)
    memory_bins: int = Field(300, ge=20, le=60_000, description="Time constant of the baseline and gate levels.")


class Detector(Record):
    front_end: BinFrontEnd
    model: LatentModel
    rule: Rule = Rule()

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if len(self.model.loading) != len(self.front_end.sources):
            raise ValueError("the model needs one loading for each source")
        return self


class TrainingSpan(Record):
    """Samples that training saw, in the stretch of signal with this hash. Evaluation leaves them out."""

    sha256: str
    start: int
    stop: int


class OnsetManifest(BaseManifest):
    kind: Literal["onset"] = "onset"
    detector: Detector
    trained_on: tuple[TrainingSpan, ...] = ()
