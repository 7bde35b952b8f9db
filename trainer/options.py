"""The options of training."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from edge.features._context import MAX_HISTORY_CLIPS
from edge.features._front_end import MAX_WINDOW_FRAMES
from edge.manifest import StudyCodeOptions
from edge.stages._policy import PolicyOptions
from trainer.features._registry import FEATURE_FAMILIES
from trainer.models.registry import MODELS, registered

DEFAULT_GAP = 3


class TrainOptions(StudyCodeOptions, PolicyOptions):
    """Where an option is left unset, the preset decides: see the properties."""

    model_config = ConfigDict(title="Model and validation")

    model: str = Field("lda", description=f"The kind of decoder: {', '.join(MODELS)}.", title="NAME")
    preset: str = Field(
        "deployed",
        description="`deployed`, or `study` to repeat the published recipe, which scales and splits on all rows.",
        title="NAME",
    )
    threshold: float | None = Field(None, description="High pain is this rating or more. Default: the median.")
    percentiles: float | None = Field(
        None, gt=0, lt=50, description="Use only the lowest and the highest P percent of ratings.", title="P"
    )
    shrinkage: Annotated[float, Field(ge=0, le=1)] | Literal["auto"] = Field(
        "auto", description="LDA shrinkage from 0 to 1, or auto (Ledoit-Wolf).", title="X"
    )
    priors: Literal["equal", "empirical"] | None = Field(None, description="Class priors. Default: equal.")
    alpha: float | None = Field(None, gt=0, description="Penalty. Default: 0.001 for lasso; ridge finds its own.")
    half_life: float | None = Field(
        None, gt=0, description="For ridge, the days over which a report's weight halves. Default: 14.", title="DAYS"
    )
    max_channels: int | None = Field(
        None, ge=1, description="Use at most N channels, chosen inside each training fold.", title="N"
    )
    order: int | None = Field(None, ge=1, description="LSSM state dimension. Default: chosen by AIC.")
    tune: Literal["features", "shrinkage", "both"] | None = Field(
        None, description="Choose these inside each training fold. For lasso, shrinkage means its penalty."
    )
    hour: bool = Field(False, description="Give the decoder the hour of day as well.")
    history: int = Field(
        0, ge=0, le=MAX_HISTORY_CLIPS, description="Give the decoder the mean of the last N clips as well.", title="N"
    )
    gap: int | None = Field(None, ge=0, description="Reports left out on each side of a test report. Default: 3.")
    permutations: int = Field(
        1000,
        ge=0,
        le=100_000,
        description="Shuffles for the p value; 0 for none. Default: 1000, and fewer for a slow or large model.",
    )
    seed: int = Field(0, ge=0, description="Seed of the shuffles and the link test.")
    outliers: bool | None = Field(None, description="Apply the outlier rule. Default: on for clips, off for tables.")
    gate: bool = Field(True, description="Learn from the clips to give no decision on artefact or unfamiliar signal.")
    band: tuple[str, ...] = Field((), description="A band such as beta=12-30; repeat for each.", title="NAME=LOW-HIGH")
    exclude: tuple[str, ...] = Field((), description="A noise range in Hz to leave out; repeatable.", title="LOW-HIGH")
    keep_mains: bool = Field(False, description="Do not leave out mains that the clips show.")
    window: int | None = Field(None, ge=1, le=MAX_WINDOW_FRAMES, description="Seconds in a window. Default: 30.")
    cache: bool = Field(True, description="Keep clip features on disk for the next run.")
    tries: int = Field(
        1, ge=1, le=1000, description="Looks or analyses planned in all. The verdict allows for them.", title="N"
    )

    @field_validator("model", "preset")
    @classmethod
    def _registered(cls, name: str, info: ValidationInfo) -> str:
        known = MODELS if info.field_name == "model" else FEATURE_FAMILIES
        if name not in known:
            raise ValueError(f"choose one of {', '.join(known)}")
        return name

    @model_validator(mode="after")
    def _one_split(self) -> Self:
        if self.threshold is not None and self.percentiles is not None:
            raise ValueError("give --threshold or --percentiles, not both")
        return self

    @property
    def is_study(self) -> bool:
        return self.preset == "study"

    @property
    def _reads_frames(self) -> bool:
        return registered(self.model).encoder is not None

    @property
    def gap_reports(self) -> int:
        """Never less than the history, or a test clip would enter the inputs of the training rows after it."""
        return max(self.history, self.gap if self.gap is not None else 0 if self.is_study else DEFAULT_GAP)

    @property
    def equal_priors(self) -> bool:
        return self.priors == "equal" if self.priors else not self.is_study

    @property
    def lasso_alpha(self) -> float:
        return self.alpha or (1e-4 if self.is_study else 1e-3)
