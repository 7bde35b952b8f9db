"""The manifest of a bundle of kind `sensitivity`."""

from typing import Literal

from pydantic import Field

from edge.manifest import BaseManifest
from edge.schema import Record
from trainer.resting.options import RestingOptions
from trainer.sensitivity.options import Classifier, Family

COHORT = "cohort.json"
REPORT = "report.html"
Verdict = Literal["above-chance", "chance", "too-little-data"]


class Inputs(Record):
    """Where a model's inputs came from, so that a new person's are made the same way.

    `measuring.band` is the PAF band. `levels` lists what each column behind a `COL=VALUE` covariate held.
    """

    measuring: RestingOptions
    paf: str | None = None
    paf_pain: str | None = None
    shift: str | None = None
    covariates: tuple[str, ...] = ()
    blank_is_false: bool = False
    levels: dict[str, tuple[str, ...]] = Field(default_factory=dict)


class SensitivityManifest(BaseManifest):
    """A higher score means more sensitive. A linear model's score is its estimate of `sign` times the target."""

    kind: Literal["sensitivity"] = "sensitivity"
    verdict: Verdict | None = None  # type: ignore[assignment]  # a cohort has no clock to beat
    model: Family
    classifier: Classifier | None = None
    target: str
    sign: Literal[1, -1] = 1
    inputs: Inputs
