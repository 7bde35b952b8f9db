"""The figures of a validation, as a manifest stores them and `train --json` prints them."""

from collections.abc import Mapping
from typing import Any, TypedDict, cast

Interval = tuple[float, float]


class GroupFigures(TypedDict):
    """A group's result under a model that had not seen it. `scored` is the share of its rows that have a score."""

    group: int
    n: int
    n_high: int
    scored: float
    auc: float
    sensitivity: float
    specificity: float


class Figures(TypedDict, total=False):
    """NaN means that a figure is undefined or withheld.

    Every contender has an AUC in every scheme, under `auc_key`. Those that code reads by name are listed.
    """

    # The rows and the folds.
    n: int
    n_high: int
    n_low: int
    gap: int
    gap_hours: float
    scheme: str
    warnings: list[str]

    # Blocks and groups: see `Units`. `n`, `n_high` and `n_low` then count blocks, and `n_clips` their windows.
    design: str
    n_clips: int
    n_contrasted: int
    n_groups: int
    groups: list[GroupFigures]
    auc_within: float

    # What is known without the brain.
    has_clock: bool
    has_hour: bool
    ruled_out: list[str]
    confounds: list[str]
    mostly_blank: list[str]

    # Discrimination. `intervals` holds 95% confidence intervals, and `unrelated` the central 95% of the
    # circular-shift null, both by the key of the figure.
    auc: float
    auc_brain: float
    auc_clock: float
    auc_brain_clock: float
    auc_baseline: float
    auc_without_confounds: float
    auc_unconstrained: float
    auc_constrained: float
    auc_quantised: float
    intervals: dict[str, Interval]
    unrelated: dict[str, Interval]
    sensitivity: float
    specificity: float
    ppv: float
    accuracy: float
    r2: float
    rmse: float

    # Tests. Only `p_gain`, of the link test, decides the verdict.
    p: float
    p_shift: float
    p_gain: float
    gain: float
    least_gain: float
    tries: int

    # Deployment.
    ages_days: dict[str, float]
    one_sitting: bool
    temper: float
    brier_forward: float
    brier_untempered: float


def auc_key(contender: str, scheme: str) -> str:
    """As `auc_baseline_forward`. The deployed model's is plain `auc`, with the scheme's suffix."""
    return f"auc{'' if contender == 'model' else '_' + contender}{scheme}"


def is_diary(figures: Mapping[str, Any]) -> bool:
    """Whether recent ratings are a baseline. They mislead where blocks alternate, and an unseen group has none."""
    return bool(figures.get("design", "reports") == "reports")


def counted(figures: Mapping[str, Any]) -> str:
    """What `n` counts, as in "reports" or "blocks (48 clips) in 8 groups"."""
    is_blocks = figures.get("design") == "blocks" or figures.get("n_clips", figures["n"]) > figures["n"]
    noun = f"blocks ({figures['n_clips']} clips)" if is_blocks else "reports"
    return f"{noun} in {figures['n_groups']} groups" if "n_groups" in figures else noun


def numbers(figures: Figures) -> dict[str, float]:
    """The same dictionary, to read or write the numbers whose keys are computed."""
    return cast(dict[str, float], figures)
