"""Training from end to end: a data set in, a validated bundle out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edge.bundle import MANIFEST, Bundle
from edge.errors import InputError
from edge.files._atomic import check_replaceable, protecting
from trainer.chronic.pipeline import fit_decoder
from trainer.data._blocks import with_window
from trainer.data.dataset import Dataset
from trainer.data.load import Data, load_dataset
from trainer.data.options import DataOptions
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions


@dataclass(frozen=True)
class Trained:
    """`dataset.ledger` accounts for every row and file by name, which the bundle does not."""

    bundle: Bundle
    dataset: Dataset


def load_rated(data: Data, options: DataOptions) -> Dataset:
    if not options.target:
        raise InputError(f"{data}: name the column of pain ratings with --target, or marked blocks with --label.")
    return load_dataset(data, options)


def fit(
    dataset: Dataset,
    options: TrainOptions,
    device: DeviceOptions | None = None,
    target: str = "pain",
    features: str | None = None,
    estimator: Any = None,
) -> Trained:
    """Validate and fit a decoder, or an implant's detector if `device` names one. Nothing is written."""
    if dataset.target:
        target = dataset.target.name
        if options.threshold is not None:
            options = options.model_copy(update={"threshold": dataset.target.cut(options.threshold)})
    if device and device.device:
        if estimator is not None:
            raise InputError("Implants hold only linear detectors. Leave out the estimator, or the device.")
        from trainer.implant.pipeline import fit_for_device

        return Trained(*fit_for_device(dataset, options, device, target, features))
    return Trained(*fit_decoder(dataset, options, target, features, estimator))


def learn(
    data: Data,
    data_options: DataOptions,
    options: TrainOptions,
    device: DeviceOptions | None = None,
    estimator: Any = None,
) -> Trained:
    """Read `data`, and `fit` a decoder to it. Nothing is written."""
    if device and device.device:
        from trainer.implant._choice import asked_for
        from trainer.implant.setup import choose_profile

        data_options = asked_for(data_options, options, device, choose_profile(options, device))
    dataset = load_rated(data, with_window(data_options, options.window))
    return fit(dataset, options, device, data_options.target or "", data_options.features, estimator)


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
    with protecting((data, data_options.reports)):
        check_replaceable(out, MANIFEST, force)  # before the work, not after it
        trained = learn(Path(data), data_options, options, device)
        return Trained(trained.bundle.save(out, force), trained.dataset)


def train_dataset(
    dataset: Dataset, out: Path, options: TrainOptions, target: str, features: str | None = None, force: bool = False
) -> Trained:
    """As `train`, for rows already loaded. `features` selects among the features of clips."""
    trained = fit(dataset, options, None, target, features)
    return Trained(trained.bundle.save(out, force), trained.dataset)
