"""Targets as trials use them: the mean of several scales, and scales on which higher is better.

Either becomes one rating on which higher is more pain, so that nothing downstream needs to know.
"""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from edge.schema import comma_separated
from trainer.data.options import DataOptions
from trainer.tables import Table

_USUAL_TOPS = (1.0, 10.0, 100.0)  # yes or no, a numeric rating scale, and a visual analogue or percentage scale
_OPPOSED_R = -0.3
_ROWS_TO_CORRELATE = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Scale:
    """A column's part in the rating is (value - centre) / spread. The spread is negative if higher is better."""

    column: str
    centre: float
    spread: float


@dataclass(frozen=True)
class Target:
    """The rating is the mean of its scales' parts. `values` (reports, scales) are the answers that were read."""

    scales: tuple[Scale, ...]
    values: Floats = field(compare=False, repr=False)

    @property
    def name(self) -> str:
        """For people to read, such as `10 - relief` or `mean z of nrs, vas, -relief`."""
        if len(self.scales) == 1:
            return f"{self.scales[0].centre:g} - {self.scales[0].column}"
        return "mean z of " + ", ".join("-" * (scale.spread < 0) + scale.column for scale in self.scales)

    def rate(self, values: Floats) -> Floats:
        """(..., scales) to (...)."""
        centre, spread = np.array([(scale.centre, scale.spread) for scale in self.scales]).T
        return np.asarray(((values - centre) / spread).mean(axis=-1))

    def answers(self, ratings: Floats) -> Floats:
        """The answers behind ratings of this target, in whatever order they have been shuffled: (..., scales)."""
        known = self.rate(self.values)
        order = np.argsort(known)
        found = self.values[order[np.searchsorted(known[order], ratings).clip(max=len(order) - 1)]]
        return np.where(np.isnan(ratings)[..., None], np.nan, found)

    def refitted(self, ratings: Floats, rows: Bools) -> Floats:
        """These ratings (series, rows) as they would be if each scale were standardised on `rows` alone."""
        if not rows.any():
            return ratings
        answers = self.answers(ratings)
        centre, sd = answers[:, rows].mean(axis=1, keepdims=True), answers[:, rows].std(axis=1, keepdims=True)
        signs = np.sign([scale.spread for scale in self.scales])
        return np.asarray((signs * (answers - centre) / np.where(sd > 0, sd, np.inf)).mean(axis=-1))

    def cut(self, threshold: float) -> float:
        """A user's `--threshold` as a rating. On one scale it is in that scale's units, and on several, in z."""
        return float(self.rate(np.array([threshold]))) if len(self.scales) == 1 else threshold

    def standardised(self, rows: Sequence[int], table: Table) -> Self:
        """With each of several scales centred and scaled on these reports."""
        if len(self.scales) == 1 or not len(rows):
            return self
        scales = []
        for scale, values in zip(self.scales, self.values[list(rows)].T, strict=True):
            if not np.ptp(values):
                raise InputError(f"{table.path}: '{scale.column}' is {values[0]:g} in every report. Leave it out.")
            scales.append(Scale(scale.column, float(values.mean()), float(np.copysign(values.std(), scale.spread))))
        z = (self.values[list(rows)] - [scale.centre for scale in scales]) / [scale.spread for scale in scales]
        r = z[:, 0] @ z / len(z)  # each scale's correlation with the first
        if len(rows) >= _ROWS_TO_CORRELATE and r.min() < _OPPOSED_R:
            log.warning(
                "%s: '%s' runs against '%s' (r = %.2f), so they cancel in their mean. --higher-is-better must name "
                "exactly the scales on which more is less pain.",
                table.path,
                scales[r.argmin()].column,
                scales[0].column,
                r.min(),
            )
        return replace(self, scales=tuple(scales))

    def stored(self) -> list[dict[str, Any]]:
        return [asdict(scale) for scale in self.scales]


def scale_top(ratings: Floats) -> float:
    """The top of the usual scale that these ratings fit, or else the highest of them."""
    highest = float(np.nanmax(ratings, initial=0))
    return next((top for top in _USUAL_TOPS if highest <= top), highest)


def target_columns(table: Table, target: str) -> list[str]:
    """The one column of that name, or else those that it lists with commas."""
    names = [target] if table.find(target) else comma_separated((target,)) or [target]
    columns = [table.require(name) for name in names]
    if len(set(columns)) < len(columns):
        raise InputError(f"--target {target} names a column twice. Name each scale once.")
    return columns


def read_target(table: Table, columns: Sequence[str], options: DataOptions) -> tuple[Floats, Target | None]:
    """Each row's rating, NaN unless it answers every scale, and the target unless it is one plain column."""
    better = {table.require(name) for name in options.higher_is_better}
    if strays := sorted(better - set(columns)):
        raise InputError(f"--higher-is-better {strays[0]} is not in --target {options.target}. Name one that is.")
    if len(columns) == 1 and not better and "relief" in columns[0].casefold():
        log.warning("High '%s' is taken as high pain. If more is less pain, give --higher-is-better.", columns[0])
    values = np.column_stack([table.ratings(name, options.rating_max) for name in columns])
    if len(columns) == 1 and not better:
        return values[:, 0], None
    scales = tuple(
        Scale(name, options.rating_max or scale_top(own), -1.0) if name in better else Scale(name, 0.0, 1.0)
        for name, own in zip(columns, values.T, strict=True)
    )
    target = Target(scales, values)
    return target.rate(values), target
