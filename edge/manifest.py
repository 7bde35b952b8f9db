"""The contents of `manifest.json`."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from edge._log_setup import LogSetup
from edge.errors import InputError
from edge.features._context import Context
from edge.features._front_end import FrontEnd
from edge.schema import Options, Record
from edge.stages._gate import Gate
from edge.stages._policy import Policy
from edge.version import __version__

FORMAT_VERSION = 3
FEATURES_GRAPH = "features.onnx"
SIGNAL_GRAPH = "signal.onnx"
STEP_GRAPH = "step.onnx"

VerdictName = Literal["adds-to-clock", "no-better-than-clock", "chance", "too-little-data"]
ModelName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9-]*$", max_length=32)]


def _checked_study_code(code: str | None) -> str | None:
    """The code is printed in pages, C comments and sheets, so it holds nothing that any of them reads as syntax."""
    if code is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9 ._-]{0,31}", code):
        raise ValueError("use up to 32 letters, digits, spaces, dots, hyphens or underscores, as in CP-07")
    return code


class StudyCodeOptions(Options):
    """For every command that writes a bundle."""

    study_code: str | None = Field(
        None, description="A code such as CP-07 to print on every page and export. Not a name.", title="CODE"
    )

    _study_code = field_validator("study_code")(_checked_study_code)


class BaseManifest(Record):
    """What every bundle records. Each `kind` of bundle subclasses this and gives `kind` its default."""

    format_version: int = FORMAT_VERSION
    kind: str
    painedge_version: str = __version__
    simulated: bool = False
    study_code: str | None = None
    features: tuple[str, ...] = ()
    validation: dict[str, JsonValue] = Field(default_factory=dict)
    verdict: VerdictName | None = None
    verdict_text: str = ""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    input_sha256: tuple[str, ...] = ()
    files: dict[str, str] = Field(default_factory=dict, description="SHA-256 of each file, set on writing.")

    _study_code = field_validator("study_code")(_checked_study_code)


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

    name: ModelName = "lda"
    center: tuple[float, ...]
    weights: tuple[float, ...]
    intercept: float
    probability_slope: float = 1.0
    probability_offset: float = 0.0
    state_space: StateSpace | None = None

    @property
    def used(self) -> tuple[bool, ...]:
        """Whether each feature can move the score."""
        return tuple(weight != 0 for weight in self.weights)


class GraphModel(Record):
    """A scikit-learn classifier, which only the bundle's ONNX graphs define. Its score is its own log odds.

    probability = sigmoid(slope * score + offset). `export_error` is the largest difference between the graph's
    probabilities and the classifier's own, on the rows that were checked.
    """

    name: ModelName
    description: str
    used: tuple[bool, ...]
    export_error: float
    probability_slope: float = 1.0
    probability_offset: float = 0.0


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
    """A chronic pain decoder. One trained on a feature table has no `front_end`; an adapted one has a `parent_id`."""

    kind: Literal["decoder"] = "decoder"
    front_end: FrontEnd | None = None
    context: Context = Context()
    model: LinearModel | GraphModel
    classes: PainClasses
    training_range: FeatureRange
    policy: Policy = Policy()
    gate: Gate | None = None
    log_setups: tuple[LogSetup, ...] = ()
    parent_id: str | None = Field(None, pattern=r"^[0-9a-f]{8}$")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        spread = self.training_range
        columns: list[tuple[float, ...]] = [self.model.used, spread.low, spread.high, spread.sd]
        if isinstance(self.model, LinearModel):
            columns.append(self.model.center)
        if not self.features or any(len(column) != len(self.features) for column in columns):
            raise ValueError("the model and the training range need one value for each feature")
        if self.front_end and not set(self.brain_features) <= set(self.front_end.window_features):
            raise ValueError("the model uses features that the front end does not compute")
        if self.gate:
            self.gate.check_fits(self.front_end)
        return self

    @property
    def linear(self) -> LinearModel:
        """The model, for a target that can hold only a weighted sum."""
        if isinstance(self.model, GraphModel):
            raise InputError(
                f"This decoder is a {self.model.description}, and fixed point, C and implants hold only linear "
                "models of painedge's own. Export it with --to onnx, or train again with --model lda, lasso or ridge."
            )
        return self.model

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
