"""A data set in, a validated decoder out."""

import logging
import time
from dataclasses import replace
from importlib import import_module
from typing import Any

from threadpoolctl import threadpool_limits

from edge.arrays import Bools, Floats
from edge.bundle import Bundle
from edge.manifest import FeatureRange, Manifest, PainClasses
from edge.plain import storable
from trainer.chronic._policy import validated_policy
from trainer.chronic.evidence import EVIDENCE, evidence_record
from trainer.chronic.final import feature_matrix, feature_names, fit_model, narrowed
from trainer.chronic.gated import behind_gate, blind_spots, deployed_gate
from trainer.chronic.problem import Problem, class_rule, pose
from trainer.chronic.record import RECORD, exclusions, training_record
from trainer.chronic.worth import channel_worth
from trainer.data._trend_choice import setups_of
from trainer.data.dataset import Dataset
from trainer.features._background import BACKGROUND, background_record
from trainer.graphs.decoder import decoder_graphs
from trainer.graphs.export import stamped_bundle
from trainer.models._declared import warn_of_ignored
from trainer.models.registry import registered
from trainer.options import TrainOptions
from trainer.validation.evaluate import RANGE_SHIFTS
from trainer.validation.splits import N_BLOCKS

_LONG_WAIT_S = 15
_SHUFFLES_FROM_SIZE = ((50_000, 199), (200_000, 39))  # the size is reports times features
_TUNING_FITS = 20  # what --tune multiplies the size by

log = logging.getLogger(__name__)


def fit_decoder(
    dataset: Dataset, options: TrainOptions, target: str, features: str | None = None, estimator: Any = None
) -> tuple[Bundle, Dataset]:
    """The bundle, in memory, and the rows that it used.

    `features` selects among the features of clips. `estimator`, a scikit-learn classifier, replaces `options.model`.
    """
    options.policy()  # before the work, as it may be refused
    family = None
    if estimator is not None:
        from trainer.models.classifiers import family_of

        family = family_of(lambda: estimator)
    registered(options.model)  # loads its libraries, as the limit below holds only for those that are loaded
    with threadpool_limits(1):  # the matrices are small, and one thread gives the same bytes on any core count
        whole = behind_gate(affordable(pose(dataset, options, target, features, family)), target)
        warn_of_ignored(whole.family, options, "an estimator" if family else f"--model {options.model}")
        dataset, learned, problem = whole.dataset, whole.learnable, narrowed(whole)
        (model, classifier), x = fit_model(problem, learned), feature_matrix(problem)  # first, as it may be refused
        log.info("Validating %s on %s and %d features", model.name, dataset._counted, len(whole.names))
        if classifier and whole.permutations:
            _announce_wait(problem, x)
        files: dict[str, bytes] = {}

        def describe() -> None:
            files[EVIDENCE] = _evidence(whole, learned)
            import_module("trainer.chronic.report")  # matplotlib is slow to load

        evaluation = whole.evaluate(meanwhile=describe)
        if evaluation.probability and not options.is_study:
            slope, offset = evaluation.probability
            model = model.model_copy(update={"probability_slope": slope, "probability_offset": offset})
        policy, state = validated_policy(whole, model, evaluation.scores["model"])

    low_below, high_from = class_rule(options).cuts(dataset.ratings[learned])
    accounting: dict[str, Any] = {"n_outliers": int((~learned).sum()), "excluded": exclusions(dataset)}
    if classifier:  # which is fitted once for each block, and not for each report
        accounting["scheme"] = whole.plan.coarse_scheme
    gate, gate_cost = deployed_gate(problem, model.used)
    accounting["warnings"] = evaluation.figures["warnings"] + blind_spots(gate_cost["gate"])
    manifest = Manifest(
        simulated=dataset.simulated,
        study_code=options.study_code,
        features=feature_names(problem),
        validation=storable(evaluation.figures | state | accounting | gate_cost),
        verdict=evaluation.verdict,
        verdict_text=evaluation.verdict_text,
        options=options.model_dump(mode="json", exclude={"cache", "study_code"})
        | {"model": model.name, "permutations": whole.permutations},
        input_sha256=dataset.input_sha256,
        front_end=problem.front_end,
        context=problem.context,
        model=model,
        classes=PainClasses(target=target, high_from=high_from, low_below=low_below),
        training_range=FeatureRange(
            low=x[learned].min(axis=0).tolist(),
            high=x[learned].max(axis=0).tolist(),
            sd=x[learned].std(axis=0).tolist(),
        ),
        policy=policy,
        gate=gate,
        log_setups=setups_of(getattr(dataset.device_logs, "paired", ())),
    )
    record = training_record(dataset, class_rule(options), evaluation, x, learned)
    files = decoder_graphs(manifest, problem.scale, classifier) | {RECORD: record} | files
    if (measured := whole.measured) and measured.levels is not None and problem.front_end:
        channels = problem.front_end.channels
        files[BACKGROUND] = background_record(measured.spectra, measured.levels, measured.frames, channels)
    from trainer.chronic.report import REPORT, render

    bundle = stamped_bundle(manifest, files)
    return replace(bundle, derived={REPORT: render(bundle)}), dataset


def _evidence(problem: Problem, learned: Bools) -> bytes:
    options, spectra = problem.options, problem.measured.spectra if problem.measured else None
    values, worth = (problem.names, problem.frames[:, 0]), channel_worth(problem)
    rule = class_rule(options)
    return evidence_record(problem.dataset, rule, options.seed, spectra, values, learned, worth, options.tries)


def affordable(problem: Problem) -> Problem:
    """With fewer shuffles for a large problem, unless the user chose their number. A yes needs none of them."""
    options = problem.options
    size = len(problem.dataset) * len(problem.names) * (_TUNING_FITS if options.tune else 1)
    fewer = min((count for least, count in _SHUFFLES_FROM_SIZE if size >= least), default=problem.permutations)
    if "permutations" in options.model_fields_set or fewer >= problem.permutations:
        return problem
    log.info("This is a large problem, so its p rests on %d shuffles. Ask for more with --permutations.", fewer)
    return replace(problem, options=options.model_copy(update={"permutations": fewer}))


def _announce_wait(problem: Problem, x: Floats) -> None:
    """Say how long a slow model's nulls will take, from the time of one block of folds."""
    shifts = min(problem.permutations, len(x) - 1)
    n_ranges = (3 if problem.options.hour else 1) * min(shifts, RANGE_SHIFTS)
    n_fits, started = N_BLOCKS * (problem.permutations + shifts + n_ranges), time.perf_counter()
    one_fold = problem.plan.leave_one_out(len(x), problem.dataset.days)[:1]
    problem.scorer()(x, problem.dataset.ratings[None], one_fold, 2 * problem.options.hour)
    seconds = n_fits * (time.perf_counter() - started)
    log.log(
        logging.WARNING if seconds > _LONG_WAIT_S else logging.INFO,
        "Testing this model against chance refits it about %d times, which will take about %s. "
        "The verdict needs few of those tests or none: for a quicker look, set permutations to 0.",
        n_fits,
        f"{seconds / 60:.0f} minutes" if seconds > 100 else f"{max(seconds, 1):.0f} s",
    )
