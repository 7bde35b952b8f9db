"""Training from end to end: a data set in, a validated bundle out."""

import logging
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from edge.atomic import check_replaceable
from edge.bundle import MANIFEST, Bundle, write_bundle
from edge.errors import InputError
from edge.manifest import FeatureRange, Manifest, PainClasses
from edge.plain import storable
from trainer.data.dataset import Dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.final import check_single_precision, feature_matrix, feature_names, fit_final
from trainer.graphs.decoder import decoder_graphs
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions
from trainer.problem import class_rule, pose
from trainer.record import RECORD, exclusions, training_record
from trainer.report.decoder import REPORT, decoder_page

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    """`dataset.ledger` accounts for every row and file by name, which the bundle does not."""

    bundle: Bundle
    dataset: Dataset


def load_rated(data: Path, options: DataOptions) -> Dataset:
    if not options.target:
        raise InputError(f"{data}: name the column of pain ratings with --target.")
    return load_dataset(data, options)


def train(
    data: str | Path,
    out: str | Path,
    data_options: DataOptions,
    options: TrainOptions | None = None,
    device: DeviceOptions | None = None,
    force: bool = False,
) -> Trained:
    """Read `data`, validate a decoder on it, fit it, and write the bundle `out`."""
    out, options = Path(out), options or TrainOptions()
    check_replaceable(out, MANIFEST, force)  # before the work, not after it
    dataset, target = load_rated(Path(data), data_options), data_options.target or ""
    if device and device.device:
        from trainer.implant.pipeline import train_for_device

        return Trained(train_for_device(dataset, options, device, out, force, target, data_options.features), dataset)
    return train_dataset(dataset, out, options, target, data_options.features, force)


def train_dataset(
    dataset: Dataset, out: Path, options: TrainOptions, target: str, features: str | None = None, force: bool = False
) -> Trained:
    """As `train`, for rows already loaded. `features` selects among the features of clips."""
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
        features=feature_names(problem),
        validation=storable(evaluation.figures | accounting),
        verdict=evaluation.verdict,
        verdict_text=evaluation.verdict_text,
        options=options.model_dump(mode="json", exclude={"cache"}),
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
    return Trained(write_bundle(out, manifest, files, force, {REPORT: decoder_page(manifest, record)}), dataset)
