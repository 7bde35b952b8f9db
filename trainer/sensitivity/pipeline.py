"""`sensitivity` from end to end: a table of subjects to figures, a verdict and a bundle."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from edge.atomic import check_replaceable, write_file
from edge.bundle import MANIFEST, Bundle, write_bundle
from edge.errors import InputError
from edge.manifest import FEATURES_GRAPH
from edge.plain import storable
from trainer.readers import ReadOptions
from trainer.resting.options import RestingOptions
from trainer.sensitivity.cohort import Cohort, load_cohort, warn_of_giveaways
from trainer.sensitivity.graph import model_graph
from trainer.sensitivity.manifest import COHORT, REPORT, SensitivityManifest, Verdict
from trainer.sensitivity.options import ModelOptions, SubjectOptions
from trainer.sensitivity.statistics import correlation, reliability
from trainer.sensitivity.study import Study, run_study

SIGNIFICANT_P = 0.05
FEW_PER_CLASS = 5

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


def verdict(figures: Mapping[str, Any]) -> tuple[Verdict | None, str]:
    """From the permutation test on the test set if there is one, and else on cross-validation."""
    judged, where = (
        (figures["test"], "on the test subjects") if "test" in figures else (figures["cv"], "in cross-validation")
    )
    n_sensitive, n_others = judged["n_sensitive"], judged["n"] - judged["n_sensitive"]
    if min(n_sensitive, n_others) < FEW_PER_CLASS:
        return "too-little-data", (
            f"{n_sensitive} sensitive subjects and {n_others} others {where} are too few to judge this model; "
            f"a verdict needs {FEW_PER_CLASS} of each."
        )
    if 1 / (figures["permutations"] + 1) > SIGNIFICANT_P:
        return None, "There were too few permutations to test the model against chance."
    name, value = ("r", judged["r"]) if "r" in judged else ("AUC", judged["auc"])
    result = f"{where} ({name} {value:.2f}, permutation p = {judged['p']:.3f})"
    if judged["p"] <= SIGNIFICANT_P and value > (0 if name == "r" else 0.5):
        text = f"The model does better than chance {result}. That holds for a group, not for one person."
        if "paf_alone" in figures and figures["paf_alone"]["auc_interval"][1] < 0.5:
            text += " Here faster PAF goes with sensitivity, against the papers: check --lower-is-sensitive."
        return "above-chance", text
    return "chance", f"The model does not do reliably better than chance {result}. Its scores should not be relied on."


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


def _check_request(
    table: Path, subjects: SubjectOptions, options: ModelOptions, out: Path | None, saved: Path | None, force: bool
) -> None:
    if not subjects.target and (out or options.transfer or not (saved or subjects.paf_retest)):
        raise InputError("Name the column of pain ratings or classes with --target.")
    if subjects.split and options.holdout:
        raise InputError("Give --split or --holdout, not both.")
    connectivity = options.model == "connectivity"
    for name in (
        ("paf", "paf_pain", "shift", "paf_retest", "require_peak", "control") if connectivity else ("features",)
    ):
        if getattr(subjects, name):
            needs = "does not go with" if connectivity else "needs"
            raise InputError(f"--{name.replace('_', '-')} {needs} --model connectivity. Leave one of them out.")
    if out:
        check_replaceable(out, MANIFEST, force)
        for path in (table, saved, options.transfer):
            if path and path.resolve().is_relative_to(out.resolve()):
                raise InputError(f"{path} lies in {out}, which will be replaced. Keep it outside the bundle.")
    if saved and saved.exists():
        if saved.resolve() in (table.resolve(), options.transfer and options.transfer.resolve()):
            raise InputError(f"{saved} is an input. Choose another --save-features.")
        if not force:
            raise InputError(f"{saved} already exists. Choose another --save-features, or add --force to replace it.")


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
    _check_request(table, subjects, options, out, save_features, force)
    if measuring.ica and options.model == "connectivity":
        raise InputError("--ica is a way to measure PAF. Leave it out with --model connectivity.")
    cohort = load_cohort(table, subjects, measuring, reading, options.model == "connectivity")
    if out and cohort.inputs.paf and cohort.inputs.measuring.band is None:
        raise InputError(
            f"{table} does not say which band its PAF is from, and a model must record that. "
            "Give --band 9-11 or --band 8-12."
        )
    if save_features:  # first, so that a model which is refused does not cost the measurements
        write_file(save_features, cohort.as_csv())
    figures = describe(cohort, options.outlier_sd) | {"simulated": cohort.simulated}
    if not subjects.target:
        return storable(figures | {"auc": None})
    warn_of_giveaways(cohort)
    other = _other_study(cohort, options, reading)
    study = run_study(cohort, other, options, measuring.seed)
    name, text = verdict(study.figures)
    figures = headline(study.figures, len(cohort.features)) | figures | study.figures
    figures["simulated"] |= bool(other and other.simulated)
    figures = storable(figures | {"verdict": name, "verdict_text": text})
    if out:
        _write(out, cohort, study, figures, options, force)
    return figures


def _write(
    out: Path, cohort: Cohort, study: Study, figures: dict[str, Any], options: ModelOptions, force: bool
) -> None:
    from trainer.sensitivity.report import render  # matplotlib is slow to load

    names = list(cohort.features)
    manifest = SensitivityManifest(
        simulated=figures["simulated"],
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
    page = render(Bundle(out, manifest.model_dump(mode="json"), files))
    write_bundle(out, manifest, files, force, {REPORT: page})
