"""The contents of `manifest.json`."""

from typing import Literal, Self

from pydantic import Field, JsonValue, model_validator

from edge.context import Context
from edge.front_end import FrontEnd
from edge.policy import Policy
from edge.schema import Record
from edge.version import __version__

FORMAT_VERSION = 1
FEATURES_GRAPH = "features.onnx"
SIGNAL_GRAPH = "signal.onnx"
STEP_GRAPH = "step.onnx"

VerdictName = Literal["adds-to-clock", "no-better-than-clock", "chance", "too-little-data"]


class BaseManifest(Record):
    """What every bundle records. Each `kind` of bundle subclasses this and gives `kind` its default."""

    format_version: int = FORMAT_VERSION
    kind: str
    painedge_version: str = __version__
    simulated: bool = False
    features: tuple[str, ...] = ()
    validation: dict[str, JsonValue] = Field(default_factory=dict)
    verdict: VerdictName | None = None
    verdict_text: str = ""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    input_sha256: tuple[str, ...] = ()
    files: dict[str, str] = Field(default_factory=dict, description="SHA-256 of each file, set on writing.")


class StateSpace(Record):
    """A steady-state Kalman filter: state = transition @ state + gain @ (frame - mean), from a zero state."""

    features: tuple[str, ...]
    mean: tuple[float, ...]
    transition: tuple[tuple[float, ...], ...]
    gain: tuple[tuple[float, ...], ...]
    readout: tuple[float, ...]


class LinearModel(Record):
    """score = (features - center) @ weights + intercept; probability = sigmoid(slope * score + offset).

    An LSSM is linear too: its weights are its Kalman filter unrolled over the window.
    """

    name: Literal["lda", "lssm", "lasso"] = "lda"
    center: tuple[float, ...]
    weights: tuple[float, ...]
    intercept: float
    probability_slope: float = 1.0
    probability_offset: float = 0.0
    state_space: StateSpace | None = None


class FeatureRange(Record):
    """Where each feature lay in training, for fixed-point formats and drift warnings."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    sd: tuple[float, ...]


class PainClasses(Record):
    """High pain is a rating at or above `high_from`; low pain is one below `low_below`."""

    target: str
    high_from: float
    low_below: float


class Manifest(BaseManifest):
    """A chronic pain decoder. One trained on a feature table has no `front_end`."""

    kind: Literal["decoder"] = "decoder"
    front_end: FrontEnd | None = None
    context: Context = Context()
    model: LinearModel
    classes: PainClasses
    training_range: FeatureRange
    policy: Policy = Policy()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        spread = self.training_range
        columns = (self.model.center, self.model.weights, spread.low, spread.high, spread.sd)
        if not self.features or any(len(column) != len(self.features) for column in columns):
            raise ValueError("the model and the training range need one value for each feature")
        if self.front_end and not set(self.brain_features) <= set(self.front_end.window_features):
            raise ValueError("the model uses features that the front end does not compute")
        return self

    @property
    def brain_features(self) -> tuple[str, ...]:
        """The features of the current window. The context's inputs follow them in `features`."""
        n_brain = len(self.features) - (2 if self.context.hour else 0)
        return self.features[: n_brain // 2 if self.context.history_clips else n_brain]

    def brain_columns(self) -> list[int]:
        """Where each of `brain_features` lies in the front end's `window_features`."""
        assert self.front_end is not None
        position = {name: index for index, name in enumerate(self.front_end.window_features)}
        return [position[name] for name in self.brain_features]
