"""Options of the `onset` commands."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from edge.manifest import StudyCodeOptions
from edge.onset.model import Amplitude
from edge.schema import Options, comma_separated

MAX_WINDOW_S = 60.0
LIVE_BASELINE_S = 3.0  # short, so that a rise of the noise costs about one false alarm
_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+))\s*"

Window = tuple[float, float]


def parse_window(text: str) -> Window:
    if not (match := re.fullmatch(rf"{_NUMBER}(?:\.\.|:){_NUMBER}", text)):
        raise ValueError("write it in seconds from the stimulus, as 0.1..0.5")
    start, stop = map(float, match.groups())
    if not -MAX_WINDOW_S <= start <= stop - 0.099 or stop > MAX_WINDOW_S:
        raise ValueError(f"it must last at least 0.1 s, within {MAX_WINDOW_S:g} s of the stimulus")
    return start, stop


def _checked_window(text: str) -> str:
    parse_window(text)
    return text


def _split_commas(items: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(comma_separated(items)))


_WindowText = Annotated[str, AfterValidator(_checked_window)]
_Names = Annotated[tuple[str, ...], AfterValidator(_split_commas)]


class TrialOptions(Options):
    model_config = ConfigDict(title="Trials")

    event: _Names = Field(
        (),
        title="LABEL",
        description="The marker of the stimulus, or `none` to ignore markers. Default: one named like a painful "
        "stimulus, or else the commonest.",
    )
    high: _Names = Field((), title="LABEL", description="Compare trials with this marker against those with --low.")
    low: _Names = Field((), title="LABEL", description="The marker of low-intensity trials.")
    by_rating: bool = Field(False, description="Compare trials rated above the median against the others.")
    target: str | None = Field(None, title="COL", description="A clip list's column of ratings. Implies --by-rating.")
    response_window: _WindowText = Field("0.1..0.5", title="S..S", description="Where a response counts.")
    baseline_window: _WindowText = Field("-0.4..0", title="S..S", description="What a response is compared with.")
    seed: int = Field(0, ge=0, lt=2**32, description="Seed of ICA, folds, shuffles and intervals.")

    @model_validator(mode="after")
    def _one_comparison(self) -> Self:
        if bool(self.high) != bool(self.low):
            raise ValueError("--high and --low go together")
        if self.high and (self.by_rating or self.target):
            raise ValueError("compare either by --high and --low or by rating")
        if not self.by_intensity:
            (start, stop), (before, until) = self.response, self.baseline
            if abs((stop - start) - (until - before)) > 1e-6 or until > start:
                raise ValueError(
                    "--baseline-window must come before --response-window and be as long, "
                    "because a longer window has a larger peak by chance"
                )
        return self

    @property
    def by_intensity(self) -> bool:
        return bool(self.high or self.by_rating or self.target)

    @property
    def comparison(self) -> str:
        return "high against low intensity" if self.by_intensity else "stimulus against baseline"

    @property
    def response(self) -> Window:
        return parse_window(self.response_window)

    @property
    def baseline(self) -> Window:
        return parse_window(self.baseline_window)


class SpaceOptions(Options):
    model_config = ConfigDict(title="Channels and space")

    channels: _Names = Field(
        (),
        title="NAMES",
        description="Default: in sensor space Cz, C3, C4, Fz and Pz, and with --false-alarms also F3, F4, P3 and P4, "
        "if present; otherwise all.",
    )
    space: Literal["sensor", "pca", "source", "calibrated"] = Field(
        "sensor", description="Channels, principal components, cortical regions, or a filter fitted to a few trials."
    )
    components: int = Field(4, ge=1, le=64, title="N", description="Principal components of --space pca.")
    train_trials: int | None = Field(
        None,
        ge=0,
        title="N",
        description="How many trials to train on. Default: 1; 5 for source and calibrated. With --false-alarms, "
        "10 or half of them, and 0 trains on quiet signal alone.",
    )
    first_trial: int = Field(1, ge=1, title="N", description="Start training at this stimulus (or high) trial.")
    rois: _Names = Field(
        ("all",),
        title="NAMES",
        description="Regions of --space source: `all`, names such as acc-rh,insula-rh, or chosen on the training "
        "trials per `subject` or, in `onset matrix`, per `group`.",
    )
    subjects_dir: Path | None = Field(None, title="DIR", description="A FreeSurfer subjects folder with fsaverage.")
    fetch_fsaverage: bool = Field(False, description="Let MNE download its fsaverage head. This uses the network.")
    ica: bool = Field(True, description="In source space, remove ocular and muscle components.")

    @property
    def n_train_trials(self) -> int:
        return self.train_trials or (5 if self.space in ("source", "calibrated") else 1)


class DetectorOptions(StudyCodeOptions):
    model_config = ConfigDict(title="Detector")

    false_alarms: float | None = Field(
        None,
        ge=0.01,
        le=30,
        title="N",
        description="Build the live detector, set for this many false alarms a minute. Default: the paper's detector.",
    )
    reference: str | None = Field(
        None,
        title="NAME",
        description="With --false-alarms, what the recording was referenced to: `ears`, `average` or an electrode. "
        "Default: the average if the channels cancel, or else the ears.",
    )
    amplitude: Amplitude = Field(
        "change", description="A bin's value: the change of its mean from the last bin, its mean, or its mean size."
    )
    z_threshold: float = Field(1.65, ge=0, le=100, title="Z", description="What |Z| less its interval must pass.")
    refractory_s: float = Field(1.0, ge=0, le=3600, title="S", description="Silence after a detection.")
    baseline_s: float = Field(
        30.0, ge=2, le=3600, title="S", description="Time constant of the running baseline; 3 with --false-alarms."
    )
    gate: bool = Field(True, description="Gate out blinks, jaw clenches and movement.")
    eye_channels: _Names = Field(
        (), title="NAMES", description="Where blinks are watched. Default: Fp1, Fp2 and Fpz, or else EOG leads."
    )
    train_s: float = Field(30.0, ge=2, le=3600, title="S", description="How much unlabelled signal to train on.")

    @property
    def memory_s(self) -> float:
        """The baseline's time constant, whose default depends on the detector."""
        return (
            self.baseline_s if self.false_alarms is None or "baseline_s" in self.model_fields_set else LIVE_BASELINE_S
        )

    @model_validator(mode="after")
    def _one_detector(self) -> Self:
        if self.false_alarms is None:
            if self.reference is not None:
                raise ValueError("--reference is for the live detector; give --false-alarms too")
            return self
        for name in ("amplitude", "z_threshold"):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"--{name.replace('_', '-')} is for the paper's detector, not for --false-alarms")
        if self.false_alarms * self.refractory_s > 30:
            raise ValueError("false alarms would silence the detector half of the time; lower --refractory-s or them")
        return self


class SvmOptions(Options):
    model_config = ConfigDict(title="Supervised comparison")

    repeats: int = Field(100, ge=1, le=10_000, title="N", description="Repeats of the 5-fold validation.")
    permutations: int = Field(500, ge=0, le=100_000, title="N", description="Label shuffles for the null.")
    gate: bool = Field(True, description=DetectorOptions.model_fields["gate"].description)
    eye_channels: _Names = Field(
        (), title="NAMES", description=DetectorOptions.model_fields["eye_channels"].description
    )
