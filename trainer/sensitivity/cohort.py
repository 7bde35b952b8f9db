"""A table of subjects as arrays."""

import hashlib
import logging
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from trainer.data.columns import listed, says_simulated
from trainer.readers import ReadOptions
from trainer.report.tidy import tidy_csv
from trainer.resting.connectivity import FEATURE_NAME
from trainer.resting.options import RestingOptions
from trainer.sensitivity import columns, markers
from trainer.sensitivity.manifest import Inputs
from trainer.sensitivity.markers import Markers
from trainer.sensitivity.options import SubjectOptions
from trainer.tables import Table

MAX_MISSING = 0.2  # of a subject's connectivity features; fewer are filled in with the training mean
_GIVEAWAY_SUBJECTS = 16  # with fewer, chance alone puts some input in order

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cohort:
    """Each array has a value for each row of `table`, NaN where there is none. `features` are the model's inputs."""

    table: Table
    options: SubjectOptions
    inputs: Inputs
    markers: Markers
    features: dict[str, Floats]
    targets: dict[str, Floats]
    controls: dict[str, Floats]
    sides: Floats | None

    @property
    def simulated(self) -> bool:
        return self.markers.simulated or says_simulated(self.table)

    @property
    def sha256(self) -> str:
        """Of the table's file, or of its cells if it was given in memory."""
        table = self.table
        cells = [(name, list(table.text(name))) for name in table.names] if not table.path.is_file() else None
        return hashlib.sha256(repr(cells).encode() if cells else table.path.read_bytes()).hexdigest()

    @cached_property
    def sensitivity(self) -> Floats:
        """The mean of the targets, turned so that higher is more sensitive."""
        return np.mean(list(self.targets.values()), axis=0) * (-1 if self.options.lower_is_sensitive else 1)

    @cached_property
    def x(self) -> Floats:
        return as_inputs(list(self.features.values()))

    @cached_property
    def reasons(self) -> dict[str, Bools]:
        """The rows that no model can use, each under the first reason that applies."""
        missing = np.isnan(self.x)
        faults = {"no target": np.isnan(self.sensitivity)}
        if self.inputs.paf:
            faults |= {f"no {name}": gone for name, gone in zip(self.features, missing.T, strict=True)}
        else:
            faults["too few features"] = missing.mean(axis=1) > MAX_MISSING
        if self.sides is not None:
            faults["on neither side of the split"] = np.isnan(self.sides)
        first = np.argmax(list(faults.values()), axis=0)
        own = {reason: rows & (first == index) for index, (reason, rows) in enumerate(faults.items())}
        return {reason: rows for reason, rows in own.items() if rows.any()}

    @property
    def usable(self) -> Bools:
        return ~np.any([np.zeros(len(self.table), dtype=bool), *self.reasons.values()], axis=0)

    def as_csv(self) -> str:
        """The markers, beside the columns that the analysis uses. It names subjects by row only."""
        kept = {name: self.table.text(name) for name in _named_columns(self.table, self.options, self.targets)}
        values = {name: each.tolist() for name, each in self.markers.values.items()}
        if self.markers.has_peak is not None:
            values["has_peak"] = self.markers.has_peak.tolist()
        band = self.inputs.measuring.band if self.inputs.paf else None
        same = ({markers.BAND_COLUMN: f"{band} Hz"} if band else {}) | ({"simulated": 1} if self.simulated else {})
        return tidy_csv(
            {"row": row} | {name: cells[position] for name, cells in (kept | values).items()} | same
            for position, row in enumerate(self.table.rows)
        )


def as_inputs(values: list[Floats]) -> Floats:
    """(subjects, features), rounded to the float32 that the exported graph is given."""
    return np.column_stack(values).astype(np.float32).astype(np.float64)


def _named_columns(table: Table, options: SubjectOptions, targets: dict[str, Floats]) -> list[str]:
    split = [table.require(options.split)] if options.split else []
    return [*targets, *columns.source_columns(table, options.covariates + options.control), *split]


def load_cohort(
    path: Path | Table, options: SubjectOptions, measuring: RestingOptions, reading: ReadOptions, connectivity: bool
) -> Cohort:
    """Everything that can be refused is read before any recording is measured."""
    wanted = columns.table_options(options)
    table = columns.read_subjects(path, wanted)
    columns.refuse_repeated_subjects(table)
    targets = columns.target_columns(table, options)
    if leaks := set(targets) & set(columns.source_columns(table, options.covariates + options.control)):
        raise InputError(f"'{leaks.pop()}' is the target, so it cannot be in --covariates or --control. Leave it out.")
    levels = columns.covariate_levels(table, options.covariates)
    columns.covariate_levels(table, options.control)
    covariates = {term: columns.covariate(table, term, options.blank_is_false) for term in options.covariates}
    controls = {term: columns.covariate(table, term, options.blank_is_false) for term in options.control}
    sides = columns.split_sides(table, options.split) if options.split else None
    taken = _named_columns(table, options, targets)

    paf = None
    if connectivity:
        found = markers.connectivity_markers(table, taken, wanted, measuring, reading)
        features = _well_filled(found.values, table)
    else:
        others = options.paf_pain, options.paf_retest, options.shift
        paf = table.require(options.paf) if options.paf else markers.paf_column(table, (*others, *targets))
        measuring, found = _paf_markers(table, paf, options, measuring, reading)
        features = {name: found.values[name] for name in ("paf", "paf_shift") if name in found.values}
    if twice := set(features) & set(covariates):
        raise InputError(f"'{twice.pop()}' is an input already. Leave it out of --covariates.")
    inputs = Inputs(
        measuring=measuring.model_copy(update={"recording": None}),
        paf=paf,
        paf_pain=options.paf_pain,
        shift=options.shift,
        covariates=options.covariates,
        blank_is_false=options.blank_is_false,
        levels=levels,
    )
    return Cohort(table, options, inputs, found, features | covariates, targets, controls, sides)


def warn_of_giveaways(cohort: Cohort) -> None:
    """No fold guards against an input that the target was made from, such as the threshold behind two classes."""
    rows = np.flatnonzero(cohort.usable)
    rows = rows[np.argsort(cohort.sensitivity[rows])]
    starts = np.unique(cohort.sensitivity[rows], return_index=True)[1]
    if len(rows) < _GIVEAWAY_SUBJECTS or len(starts) < 2:
        return
    x = cohort.x[rows]
    low, high = np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
    in_order = (high[:-1] <= low[1:]).all(axis=0) | (low[:-1] >= high[1:]).all(axis=0)
    varied = np.less(*np.quantile(x, [0.2, 0.8], axis=0))  # a rare condition can be in order by chance
    if names := [name for name in compress(cohort.features, in_order & varied) if not FEATURE_NAME.fullmatch(name)]:
        log.warning(
            "%s puts every subject in the target's order. If one was made from the other, every figure is inflated: "
            "leave it out of --features or --covariates.",
            listed(names, 5),
        )


def _paf_markers(
    table: Table, paf: str, options: SubjectOptions, measuring: RestingOptions, reading: ReadOptions
) -> tuple[RestingOptions, Markers]:
    given = {"paf": paf, "paf_pain": options.paf_pain, "paf_retest": options.paf_retest}
    named = {key: table.require(name) for key, name in given.items() if name}
    if len(set(named.values())) < len(named):
        raise InputError("--paf, --paf-pain and --paf-retest must name different columns.")
    if options.require_peak and table.is_numeric(paf):
        raise InputError("--require-peak needs recordings. In a saved table of features, use --where has_peak=1.")
    shift = {"paf_shift": markers.ready_shift(table, options.shift)} if options.shift else {}
    measuring = markers.with_band(table, list(named.values()), measuring)
    found = markers.paf_markers(table, named, measuring, reading)
    found.values |= shift
    if options.require_peak:
        found.values = {key: np.where(found.has_peak == 0, np.nan, values) for key, values in found.values.items()}
    return measuring, found


def _well_filled(values: dict[str, Floats], table: Table) -> dict[str, Floats]:
    """Without the features of channels that many subjects lack. No label takes part in this."""
    known = ~np.isnan(list(values.values())).reshape(len(values), len(table))
    shares = known.sum(axis=1) / max(1, known.any(axis=0).sum())
    kept = {name: each for (name, each), share in zip(values.items(), shares, strict=True) if share >= 1 - MAX_MISSING}
    if not kept:
        raise InputError(f"{table.path}: the subjects have no features in common. Choose shared --channels.")
    if len(kept) < len(values):
        log.warning("Left out %d features that over a fifth of the subjects lack.", len(values) - len(kept))
    return kept
