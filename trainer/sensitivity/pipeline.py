"""`sensitivity` from end to end: a table of subjects to figures, a verdict and a bundle."""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.bundle import MANIFEST, Bundle
from edge.errors import InputError
from edge.files._atomic import check_file, check_replaceable, protecting, write_file
from edge.manifest import FEATURES_GRAPH
from edge.plain import storable
from trainer.graphs.export import stamped_bundle
from trainer.readers import ReadOptions
from trainer.resting.options import RestingOptions
from trainer.sensitivity.cohort import Cohort, load_cohort, warn_of_giveaways
from trainer.sensitivity.graph import model_graph
from trainer.sensitivity.manifest import COHORT, REPORT, SensitivityManifest
from trainer.sensitivity.options import ModelOptions, SubjectOptions
from trainer.sensitivity.statistics import correlation, reliability
from trainer.sensitivity.study import Study, run_study
from trainer.sensitivity.verdict import verdict
from trainer.tables import Table

_NO_TARGET = "Name the column of pain ratings or classes with --target."

log = logging.getLogger(__name__)


def describe(cohort: Cohort, outlier_sd: float) -> dict[str, Any]:
    """What needs no model. It takes in every subject who has the values, on either side of a split."""
    found = cohort.markers
    figures: dict[str, Any] = {"n_rows": len(cohort.table), "n_unmeasured": found.n_unmeasured}
    if not cohort.inputs.paf:
        return figures
    targets = dict(cohort.targets)
    if len(targets) > 1:
        targets["mean of the targets"] = np.mean(list(targets.values()), axis=0)
    controls = tuple(cohort.controls.values())
    figures["band"] = cohort.inputs.measuring.band
    figures["n_without_peak"] = None if found.has_peak is None else int((found.has_peak == 0).sum())
    figures["controls"] = list(cohort.controls)
    figures["correlations"] = [
        {"marker": marker, "target": target}
        | correlation(values, ratings, outlier_sd)
        | {"partial": correlation(values, ratings, outlier_sd, controls) if controls else None}
        for marker, values in found.values.items()
        for target, ratings in targets.items()
    ]
    if "paf_retest" in found.values:
        figures["reliability"] = reliability(found.values["paf"], found.values["paf_retest"], outlier_sd)
        if figures["reliability"] is None:
            log.warning("Too few subjects have both visits to measure reliability.")
    return figures


def headline(figures: Mapping[str, Any], n_inputs: int) -> dict[str, Any]:
    """One AUC, and what it is of. With PAF alone, the papers fix the direction, so there is nothing to hold out."""
    if "test" in figures:
        source, method = "test", "on the test subjects"
    elif "paf_alone" in figures and n_inputs == 1:
        source, method = "paf_alone", "of slower PAF alone, with nothing fitted"
    else:
        source, method = "cv", "cross-validated"
    return {"auc": figures[source]["auc"], "auc_interval": figures[source]["auc_interval"], "auc_method": method}


def _other_study(cohort: Cohort, options: ModelOptions, reading: ReadOptions) -> Cohort | None:
    if options.transfer is None:
        return None
    own = {"where": options.transfer_where, "split": None, "paf_retest": None, "control": ()}
    subjects = cohort.options.model_copy(update=own)
    other = load_cohort(options.transfer, subjects, cohort.inputs.measuring, reading, options.model == "connectivity")
    if other.sha256 == cohort.sha256 and set(other.table.rows) & set(cohort.table.rows):
        raise InputError(f"{options.transfer} repeats subjects of the first study. Part them with --transfer-where.")
    if other.inputs.measuring.band != cohort.inputs.measuring.band:
        raise InputError(
            f"{cohort.table.path} does not say which band its PAF is from, as {options.transfer} does. Give --band."
        )
    return other


def _check_outputs(
    table: Path, subjects: SubjectOptions, options: ModelOptions, out: Path | None, saved: Path | None, force: bool
) -> None:
    if not subjects.target and (out or options.transfer or not (saved or subjects.paf_retest)):
        raise InputError(_NO_TARGET)
    if out:
        check_replaceable(out, MANIFEST, force)
    if saved:
        with protecting((table, options.transfer)):
            check_file(saved, force, "--save-features")


def _cohort(
    table: Path | Table,
    subjects: SubjectOptions,
    options: ModelOptions,
    measuring: RestingOptions,
    reading: ReadOptions,
) -> Cohort:
    if subjects.split and options.holdout:
        raise InputError("Give --split or --holdout, not both.")
    connectivity = options.model == "connectivity"
    for name in (
        ("paf", "paf_pain", "shift", "paf_retest", "require_peak", "control") if connectivity else ("features",)
    ):
        if getattr(subjects, name):
            needs = "does not go with" if connectivity else "needs"
            raise InputError(f"--{name.replace('_', '-')} {needs} --model connectivity. Leave one of them out.")
    if measuring.ica and connectivity:
        raise InputError("--ica is a way to measure PAF. Leave it out with --model connectivity.")
    return load_cohort(table, subjects, measuring, reading, connectivity)


def analyse(
    table: Path,
    subjects: SubjectOptions,
    options: ModelOptions | None = None,
    measuring: RestingOptions | None = None,
    reading: ReadOptions | None = None,
    out: Path | None = None,
    save_features: Path | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """The cohort's figures. `out` gets the bundle with its report, and `save_features` a table of the markers."""
    options, measuring, reading = options or ModelOptions(), measuring or RestingOptions(), reading or ReadOptions()
    _check_outputs(table, subjects, options, out, save_features, force)
    cohort = _cohort(table, subjects, options, measuring, reading)
    if out and not _can_be_kept(cohort):
        raise InputError(
            f"{table} does not say which band its PAF is from, and a model must record that. "
            "Give --band 9-11 or --band 8-12."
        )
    if save_features:  # first, so that a model which is refused does not cost the measurements
        write_file(save_features, cohort.as_csv())
    figures, study = _study(cohort, options, reading)
    if out and study:
        figures = figures | {"bundle_id": _bundle(cohort, study, figures, options).save(out, force).id}
    return figures


def analysed(
    table: Path | Table,
    subjects: SubjectOptions,
    options: ModelOptions | None = None,
    measuring: RestingOptions | None = None,
    reading: ReadOptions | None = None,
) -> tuple[dict[str, Any], Bundle | None]:
    """The figures, and the bundle in memory. There is none without a target, or for PAF of an unknown band."""
    options, measuring, reading = options or ModelOptions(), measuring or RestingOptions(), reading or ReadOptions()
    if not subjects.target and not subjects.paf_retest:
        raise InputError(_NO_TARGET)
    cohort = _cohort(table, subjects, options, measuring, reading)
    figures, study = _study(cohort, options, reading)
    return figures, _bundle(cohort, study, figures, options) if study and _can_be_kept(cohort) else None


def _can_be_kept(cohort: Cohort) -> bool:
    return not cohort.inputs.paf or cohort.inputs.measuring.band is not None


def _study(cohort: Cohort, options: ModelOptions, reading: ReadOptions) -> tuple[dict[str, Any], Study | None]:
    figures = describe(cohort, options.outlier_sd) | {"simulated": cohort.simulated}
    if not cohort.options.target:
        return storable(figures | {"auc": None}), None
    warn_of_giveaways(cohort)
    other = _other_study(cohort, options, reading)
    study = run_study(cohort, other, options, cohort.inputs.measuring.seed)
    name, text = verdict(study.figures)
    figures = headline(study.figures, len(cohort.features)) | figures | study.figures
    figures["simulated"] |= bool(other and other.simulated)
    return storable(figures | {"verdict": name, "verdict_text": text}), study


def _bundle(cohort: Cohort, study: Study, figures: dict[str, Any], options: ModelOptions) -> Bundle:
    from trainer.sensitivity.report import render  # matplotlib is slow to load

    names = list(cohort.features)
    manifest = SensitivityManifest(
        simulated=figures["simulated"],
        study_code=options.study_code,
        features=tuple(names[column] for column in study.model.columns),
        validation=figures,
        verdict=figures["verdict"],
        verdict_text=figures["verdict_text"],
        options=options.model_dump(mode="json", exclude={"transfer", "transfer_where"}),
        input_sha256=(cohort.sha256,),
        model=study.family,
        classifier=options.classifier if study.family == "connectivity" else None,
        target=", ".join(cohort.targets),
        sign=-1 if cohort.options.lower_is_sensitive else 1,
        inputs=cohort.inputs,
    )
    series = study.series | {"sensitivity": cohort.sensitivity} | (cohort.markers.values if cohort.inputs.paf else {})
    files = {
        FEATURES_GRAPH: model_graph(study.model, study.sigmoid),
        COHORT: json.dumps(storable(series), allow_nan=False).encode(),
    }
    bundle = stamped_bundle(manifest, files)
    return replace(bundle, derived={REPORT: render(bundle)})
