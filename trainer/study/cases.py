"""The study's questions about one patient, each as rows, features and a rating."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edge.errors import InputError
from trainer.chronic.problem import Problem, pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.study.options import SIDES, Side, StudyOptions
from trainer.study.sites import STUDY_REGIONS, FeatureSet, Site, feature_sets, sites
from trainer.tables import read_table

_METRIC = re.compile(r"nrs|mpq|pain|unpleasant|(^|[^a-z]|unp)vas", re.IGNORECASE)
_NO_METRIC = re.compile("relative|relief|side|complete", re.IGNORECASE)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Case:
    """`body_side` is where the pain is, which decides what is contralateral."""

    analysis: str
    target: str
    problem: Problem
    places: tuple[Site, ...]
    body_side: Side | None

    @property
    def labels(self) -> dict[str, str]:
        return {"analysis": self.analysis, "target": self.target}

    @property
    def feature_sets(self) -> list[FeatureSet]:
        return feature_sets(self.places, self.body_side)


def pain_metrics(data: Path, data_options: DataOptions, study: StudyOptions) -> list[str]:
    """The main metric, then the others."""
    names = [*filter(None, [data_options.target]), *study.metrics]
    if not study.metrics:
        columns = load_dataset(data, data_options).columns
        found = [name for name in columns if _METRIC.search(name) and not _NO_METRIC.search(name)]
        names += sorted((name for name in found if np.isfinite(columns[name]).any()), key=lambda n: n.lower() != "nrs")
    if not names:
        raise InputError(f"{data} has no column that is named like a pain metric. Name one with --target.")
    return list({name.casefold(): name for name in names}.values())


def read_case(
    analysis: str, data: Path, data_options: DataOptions, options: TrainOptions, study: StudyOptions, side: Side | None
) -> Case:
    if data_options.label or data_options.blocks or data_options.group:
        raise InputError("The published analysis takes separate reports. Give blocks or groups to `painedge train`.")
    target = data_options.target or ""
    problem = pose(load_dataset(data, data_options), options, target, data_options.features)
    places = sites(problem.channels, study.regions)
    known = [index for index, site in enumerate(places) if site.region in STUDY_REGIONS]
    if known and problem.front_end is None and not (data_options.features or study.regions):
        # The published tables also hold variances and coherences, which the paper left out.
        problem, places = problem.with_columns(known), [places[index] for index in known]
    return Case(analysis, target, problem, tuple(places), side)


def successive_change(case: Case, binary: bool) -> Case:
    """Each report less the one before it; or, if `binary`, whether they differ (high) or not (low)."""
    problem = case.problem
    change = np.diff(problem.dataset.ratings)
    dataset = problem.dataset.without({0: "no earlier report"})
    split = {"threshold": 0.5 if binary else None, "percentiles": None}
    changed = replace(
        problem,
        dataset=replace(dataset, ratings=(change != 0).astype(float) if binary else change),
        frames=problem.frames[1:],
        options=problem.options.model_copy(update=split),
    )
    return replace(case, analysis="stable_vs_fluctuating" if binary else "change", problem=changed)


def acute_groups(study: StudyOptions, data_options: DataOptions) -> list[tuple[str, tuple[str, ...], Side | None]]:
    """For each side that was stimulated: the analysis's name, the conditions that select its trials, and the side."""
    assert study.acute is not None
    table = read_table(study.acute, encoding=data_options.encoding)
    if not table.find(study.body_side) and "body_side" not in study.model_fields_set:
        log.info("%s has no column '%s', so its trials are taken together.", study.acute, study.body_side)
        return [("acute", (), study.pain_side)]
    spellings: dict[Side, set[str]] = {}
    for position, text in enumerate(table.text(study.body_side)):
        if text.casefold() in SIDES:
            spellings.setdefault(SIDES[text.casefold()], set()).add(f"{study.body_side}={text}")
        elif text:
            raise table.error(study.body_side, position, "is no side of the body. Write L, R, left or right.")
    if study.pain_side is None:
        raise InputError(
            f"{study.acute} has trials by side of the body. Give the side in chronic pain with --pain-side."
        )
    names = {side: "acute_affected_side" if side == study.pain_side else "acute_unaffected_side" for side in spellings}
    return sorted((names[side], tuple(sorted(where)), side) for side, where in spellings.items())
