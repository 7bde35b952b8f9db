"""A data set in, a validated decoder out."""

import logging

from threadpoolctl import threadpool_limits

from edge.bundle import Bundle
from edge.manifest import FeatureRange, Manifest, PainClasses
from edge.plain import storable
from trainer.chronic.final import check_single_precision, feature_matrix, feature_names, fit_final
from trainer.chronic.problem import class_rule, pose
from trainer.chronic.record import RECORD, exclusions, training_record
from trainer.chronic.report import REPORT, decoder_page
from trainer.data.dataset import Dataset
from trainer.graphs.decoder import decoder_graphs
from trainer.options import TrainOptions

log = logging.getLogger(__name__)


def fit_decoder(
    dataset: Dataset, options: TrainOptions, target: str, features: str | None = None
) -> tuple[Bundle, Dataset]:
    """The bundle, in memory, and the rows that it used. `features` selects among the features of clips."""
    policy = options.policy()
    with threadpool_limits(1):  # the matrices are small, and one thread gives the same bytes on any core count
        problem = pose(dataset, options, target, features)
        dataset, learned = problem.dataset, problem.learnable
        log.info("Validating %s on %d reports and %d features", options.model, len(dataset), len(problem.names))
        evaluation = problem.evaluate()
        model, x = fit_final(problem), feature_matrix(problem)
        check_single_precision(problem, model, x)

    low_below, high_from = class_rule(options).cuts(dataset.ratings[learned])
    accounting = {"n_outliers": int((~learned).sum()), "excluded": exclusions(dataset)}
    manifest = Manifest(
        simulated=dataset.simulated,
        study_code=options.study_code,
        features=feature_names(problem),
        validation=storable(evaluation.figures | accounting),
        verdict=evaluation.verdict,
        verdict_text=evaluation.verdict_text,
        options=options.model_dump(mode="json", exclude={"cache", "study_code"}),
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
    )
    record = training_record(dataset, class_rule(options), evaluation, x, learned)
    files = {**decoder_graphs(manifest, problem.scale), RECORD: record}
    return Bundle.of(manifest, files, {REPORT: decoder_page(manifest, record)}), dataset
