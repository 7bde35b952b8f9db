"""`painedge study`: every analysis that the data allow, as tidy tables."""

import json
import logging
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from edge.errors import InputError
from edge.files._atomic import check_replaceable, new_folder, write_file
from edge.interrupts import _end_with_parent, from_workers
from edge.plain import storable
from edge.progress import track
from edge.version import __version__
from trainer.chronic.problem import class_rule
from trainer.data.options import DataOptions
from trainer.models.registry import registered
from trainer.options import TrainOptions
from trainer.progress import warnings_only
from trainer.report.tidy import tidy_csv
from trainer.study import cases, ratings
from trainer.study.bouts import bout_rows
from trainer.study.cases import Case
from trainer.study.models import Row, model_row, transfer_rows, with_fdr
from trainer.study.options import StudyOptions
from trainer.study.weights import fold_weights, region_rows, weight_rows
from trainer.validation.labels import check_classes

INDEX = "study.json"
STUDY_VERSION = 1
MAX_MODELS = 5000
# The tests of one family are corrected together.
FAMILIES = {
    "models": ("analysis", "target", "model"),
    "transfer": ("trained_on", "tested_on"),
    "ofc_vs_acc": ("analysis", "target"),
    "diurnal_correlation": ("target",),
    "agreement": (),
}

log = logging.getLogger(__name__)


@dataclass
class Study:
    """`tables` are named as their files are. `skipped` gives the reason for each analysis that could not be made."""

    tables: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    skipped: list[dict[str, str]] = field(default_factory=list)
    simulated: bool = False

    def skip(self, what: str, reason: str) -> None:
        self.skipped.append({"analysis": what, "reason": reason})

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """An analysis that the data cannot support stops no other."""
        try:
            yield
        except InputError as error:
            self.skip(what, str(error))


def run_study(
    data: str | Path,
    out: str | Path | None,
    data_options: DataOptions,
    options: TrainOptions | None = None,
    study: StudyOptions | None = None,
    force: bool = False,
) -> Study:
    """Analyse `data`, and write the tables into the folder `out`, if one is given."""
    options, study, result = options or TrainOptions(), study or StudyOptions(), Study()
    if out:
        check_replaceable(Path(out), INDEX, force)
    with threadpool_limits(1), warnings_only():
        chronic, plan = _chronic(Path(data), data_options, options, study, result)
        acute, acute_plan = _acute(data_options, options, study, result) if study.acute else ([], [])
        result.simulated = any(case.problem.dataset.simulated for case in (*chronic, *acute))
        for case in (*chronic, *acute):
            _describe(case, result, bouts=case is chronic[0] or case.analysis != "chronic")
        for case in acute:
            result.tables["transfer"] += transfer_rows(chronic[0], case) + transfer_rows(case, chronic[0])
    rated = {c.target: dict(zip(c.problem.dataset.rows, c.problem.dataset.ratings, strict=True)) for c in chronic}
    result.tables["agreement"] = ratings.agreement_rows(rated)
    result.tables["models"] = _validate(plan + acute_plan, study.jobs)
    result.tables = {
        name: with_fdr(rows, FAMILIES[name]) if name in FAMILIES else rows
        for name, rows in sorted(result.tables.items())
        if rows
    }
    if out:
        _write(result, Path(out), options, force)
    return result


Plan = list[tuple[Case, str]]
"""Cases, each with a kind of model to validate on it."""


def _with_model(options: TrainOptions, model: str) -> TrainOptions:
    return options.model_copy(update={"model": model})


def _kinds(options: TrainOptions) -> tuple[str, ...]:
    """All of them, unless --model names one."""
    return (options.model,) if "model" in options.model_fields_set else ("lda", "lasso", "lssm")


def _chronic(
    data: Path, data_options: DataOptions, options: TrainOptions, study: StudyOptions, result: Study
) -> tuple[list[Case], Plan]:
    kinds, plan = _kinds(options), []
    found: list[Case] = []
    for metric in cases.pain_metrics(data, data_options, study):
        rated = data_options.model_copy(update={"target": metric})
        own = options.model_copy(update={"threshold": None}) if found else options  # metrics differ in scale
        try:
            case = cases.read_case("chronic", data, rated, _with_model(own, "lda"), study, study.pain_side)
        except InputError as error:
            if not found or metric in study.metrics:  # the user asked for this one
                raise
            result.skip(f"chronic {metric}", str(error))
            continue
        found.append(case)
        for kind in kinds:
            if not registered(kind).encoder:
                plan.append((case, kind))
            elif len(kinds) == 1 or (case.problem.front_end and not options.tune):  # it needs the clips' frames
                framed = cases.read_case("chronic", data, rated, _with_model(own, kind), study, study.pain_side)
                plan.append((framed, kind))
    for kind in sorted({"lda", "lasso"} & set(kinds), reverse=True):
        change = cases.successive_change(found[0], binary=kind == "lda")
        with result.attempt(change.analysis):
            problem = change.problem
            check_classes(problem.dataset.ratings, class_rule(problem.options), data.name, f"change in {change.target}")
            plan.append((change, kind))
    if found[0].problem.front_end is None:
        result.skip("lssm and bouts", "They need clips, and this is a feature table.")
    if study.pain_side is None:
        result.skip("laterality", "Give --pain-side to label models as contralateral or ipsilateral.")
    return found, plan


def _acute(
    data_options: DataOptions, options: TrainOptions, study: StudyOptions, result: Study
) -> tuple[list[Case], Plan]:
    assert study.acute is not None
    found, plan = [], []
    chronic_only = {"threshold": None, "hour": False, "history": 0, "window": None}
    own = _with_model(options, "lda").model_copy(update=chronic_only)
    for analysis, where, side in cases.acute_groups(study, data_options):
        for target in (study.acute_target, study.temperature):
            unset = dict.fromkeys(("time", "reports", "sheet", "rating_max"))
            rated = data_options.model_copy(update=unset | {"target": target, "where": where})
            with result.attempt(f"{analysis} {target}"):
                case = cases.read_case(analysis, study.acute, rated, own, study, side)
                found += [case] * (target == study.acute_target)
                plan += [(case, kind) for kind in _kinds(options) if not registered(kind).encoder]
    return found, plan


def _describe(case: Case, result: Study, bouts: bool) -> None:
    """Everything about a case that needs no permutations."""
    tables, weights = result.tables, fold_weights(case.problem)
    if len(weights):
        tables["weights"] += weight_rows(case, weights)
        tables["ofc_vs_acc"] += region_rows(case, weights)
    if bouts and len(weights) and case.problem.front_end:
        log.info("Spectrograms of %d clips", len(case.problem.dataset))
        with result.attempt(f"bouts of {case.analysis}"):
            figures, curves = bout_rows(case, weights)
            tables["bouts"] += figures
            tables["power_curves"] += curves
    if case.analysis == "chronic" and case.problem.dataset.hours is None:
        result.skip(f"diurnal trend and autocorrelation of {case.target}", "Name the column of times with --time.")
    elif case.analysis == "chronic":
        trends, correlations = ratings.diurnal_rows(case)
        tables["diurnal_trend"] += trends
        tables["diurnal_correlation"] += correlations
        tables["autocorrelation"] += ratings.autocorrelation_rows(case)


def _validate(plan: Plan, n_jobs: int | None) -> list[Row]:
    # The link test reads only features and ratings, so the kinds of model on one case share it.
    n_tests = sum({id(case): len(case.feature_sets) for case, _ in plan}.values())
    tasks = [delayed(model_row)(case, chosen, kind, n_tests) for case, kind in plan for chosen in case.feature_sets]
    if len(tasks) > MAX_MODELS:
        raise InputError(f"This makes {len(tasks)} models; the limit is {MAX_MODELS}. Group channels with --regions.")
    log.info("Validating %d models", len(tasks))
    pool = Parallel(n_jobs or -1, return_as="generator", initializer=_end_with_parent, initargs=(os.getpid(),))
    rows = from_workers(lambda: pool(tasks))
    return list(track(rows, "Validating models", len(tasks)))


def _in_order(row: Row) -> Row:
    """Newer columns come last, so that a script that counts columns still finds its own."""
    return dict(sorted(row.items(), key=lambda cell: cell[0] in ("p_gain", "tries")))


def _write(result: Study, out: Path, options: TrainOptions, force: bool) -> None:
    index = {
        "format_version": STUDY_VERSION,
        "painedge_version": __version__,
        "simulated": result.simulated,
        "options": options.model_dump(mode="json", exclude={"cache"}),
        "skipped": [item["analysis"] for item in result.skipped],  # a reason can name a file
    }
    every_row: Row = {"study_code": options.study_code} if options.study_code else {}
    every_row |= {"preset": options.preset, "simulated": result.simulated}
    with new_folder(out, INDEX, force) as draft:
        for name, rows in result.tables.items():
            write_file(draft / f"{name}.csv", tidy_csv(_in_order(storable(row) | every_row) for row in rows))
        write_file(draft / INDEX, json.dumps(index, indent=1) + "\n")
