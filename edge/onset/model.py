"""What an onset detector is: a front end with its artefact gate, a model, and a decision rule.

`Detector` is the state-space detector of Sun et al. 2021. `LiveDetector` matches a template on finer bins.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from edge.arrays import Floats
from edge.features._front_end import MAX_CHANNELS, QualityLimits
from edge.manifest import BaseManifest
from edge.schema import Record

ONSET_GRAPH = "onset.onnx"
MIN_SFREQ, MAX_SFREQ = 80.0, 10_000.0
BINS_PER_SECOND, LIVE_BINS_PER_SECOND = 10, 50
MAX_TAPS = 64
CONFIDENCE_Z = 1.96  # half-width of the state's 95% interval, in posterior SDs

# A bin is too short to judge stuck or clipped runs, so only flat, railed and non-finite bins are faults.
BIN_QUALITY = QualityLimits(stuck_fraction=1, clipped_fraction=1)

_UNREACHABLE_UV = 1e7

Amplitude = Literal["change", "mean", "rectified"]


def bin_samples(sfreq: float) -> int:
    """Rounded down, so that half a second always holds five bins."""
    return int(sfreq / BINS_PER_SECOND + 1e-3)


def live_bin_samples(sfreq: float) -> int:
    """The nearest to 20 ms, but enough samples that a window over two bins can cancel both mains frequencies."""
    return max(3, int(sfreq / LIVE_BINS_PER_SECOND + 0.5))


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


class LiveFrontEnd(BinFrontEnd):
    """One value for each channel every 20 ms, and one source. Its gate watches those values' sizes alone."""

    space: Literal["calibrated"] = "calibrated"
    sources: tuple[str] = ("response",)
    amplitude: Literal["mean"] = "mean"

    @property
    def bin_samples(self) -> int:
        return live_bin_samples(self.sfreq)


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
    refractory_bins: int = Field(10, ge=0, le=250_000)
    memory_bins: int = Field(300, ge=20, le=250_000, description="Time constant of the baseline and gate levels.")
    skip_bins: int = Field(
        0, ge=0, le=250, description="Bins that the baseline leaves out when Z passes 3, as it does at a response."
    )


class Detector(Record):
    front_end: BinFrontEnd
    model: LatentModel
    rule: Rule = Rule()

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if len(self.model.loading) != len(self.front_end.sources):
            raise ValueError("the model needs one loading for each source")
        return self


class Matcher(Record):
    """Two filters in a row, each with the newest bin's tap first.

    `whitening` turns the source's quiet signal into white noise of SD 1. `template` is the response as it looks
    after that, with a norm of 1. Its last tap falls `delay_s` after the stimulus, when a decision is due.
    """

    whitening: tuple[float, ...] = Field(min_length=1, max_length=MAX_TAPS)
    template: tuple[float, ...] = Field(min_length=2, max_length=MAX_TAPS)
    delay_s: float
    spike_sds: float = Field(ge=1, le=100, description="A whitened value beyond this many SDs divides Z by its excess.")
    spike_bins: int = Field(ge=2, le=MAX_TAPS, description="For how long it does so.")
    echo_sds: float = Field(ge=1, le=100, description="So does an earlier match beyond this many, for about 1.5 s.")

    @model_validator(mode="after")
    def _shaped(self) -> Self:
        if self.spike_bins < len(self.template) or not any(self.whitening) or not 0.5 < math.hypot(*self.template) < 2:
            raise ValueError("the filters must pass signal, and spikes be watched for as long as the template lasts")
        return self


class LiveDetector(Record):
    """An onset is Z above the rule's threshold, which was set for `false_alarms_per_minute` on quiet signal."""

    front_end: LiveFrontEnd
    matcher: Matcher
    rule: Rule
    false_alarms_per_minute: float = Field(gt=0)

    @property
    def settling_bins(self) -> int:
        """Bins with no score after a start: one for the window, and the template's length."""
        return 1 + len(self.matcher.template)


def _method(detector: Any) -> str:
    return "live" if "matcher" in (detector if isinstance(detector, dict) else dir(detector)) else "paper"


AnyDetector = Detector | LiveDetector


class TrainingSpan(Record):
    """Samples that training saw, in the stretch of signal with this hash. Evaluation leaves them out."""

    sha256: str
    start: int
    stop: int


class OnsetManifest(BaseManifest):
    kind: Literal["onset"] = "onset"
    detector: Annotated[
        Annotated[Detector, Tag("paper")] | Annotated[LiveDetector, Tag("live")], Discriminator(_method)
    ]
    trained_on: tuple[TrainingSpan, ...] = ()
