"""Later ratings, read as those that a bundle was trained on were read."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import BaseManifest, PainClasses
from edge.schema import comma_separated
from trainer.chronic.record import RECORD
from trainer.data._targets import Scale, scale_top
from trainer.data.dataset import Dataset
from trainer.data.options import DataOptions
from trainer.data.stimulation import CONFOUND
from trainer.tables.table import name_key

_STRAY_SHARE = 0.1  # more ratings than this beyond the scale are no slips
_MOST_Z = 6.0  # of a mean of standardised scales

T = TypeVar("T")


def rated_options(options: DataOptions | None, classes: PainClasses) -> DataOptions:
    options = options or DataOptions()
    return options.model_copy(update={"target": options.target or classes.target})


def rating_options(bundle: Bundle, options: DataOptions | None) -> DataOptions:
    """With the bundle's target, unless another name is given for it, and each scale the way up that it was."""
    options, scales = options or DataOptions(), _scales(bundle)
    if not scales:
        return rated_options(options, PainClasses(**bundle.document["classes"]))
    names = comma_separated((options.target,)) if options.target else tuple(scale.column for scale in scales)
    if len(names) != len(scales):
        raise _other_scale(bundle, f"--target {options.target}")
    places = {name_key(scale.column): at for at, scale in enumerate(scales)}
    in_place = {places[name_key(name)]: name for name in names if name_key(name) in places}
    renamed = iter(name for name in names if name not in in_place.values())
    names = tuple(in_place.get(at) or next(renamed, names[at]) for at in range(len(scales)))
    better = tuple(name for name, scale in zip(names, scales, strict=True) if scale.spread < 0)
    return options.model_copy(update={"target": ",".join(names), "higher_is_better": better})


def on_trained_scale(bundle: Bundle, dataset: Dataset, options: DataOptions) -> Dataset:
    """Ratings in the units of the bundle's cut for high pain. Those of another scale are refused."""
    scales, given = _scales(bundle), f"'{options.target}' in {options.reports or dataset.source}"
    passed_over = {name_key(scale.column) for scale in scales} & set(map(name_key, dataset.columns))
    if bool(scales) != bool(dataset.target) or passed_over:
        raise _other_scale(bundle, given)
    if read := dataset.target:
        target = replace(read, scales=scales)

        def rerated(ratings: Any) -> Any:
            return target.rate(read.answers(np.asarray(ratings)))

        ledger = (e if e.rating is None else replace(e, rating=float(rerated(e.rating))) for e in dataset.ledger)
        dataset = replace(dataset, ratings=rerated(dataset.ratings), ledger=tuple(ledger), target=target)

    trained, ratings = np.array(_training(bundle)["ratings"], dtype=float), dataset.ratings
    top = scale_top(trained)
    low, high = (-_MOST_Z, _MOST_Z) if len(scales) > 1 else (min(trained.min(), 0) - top, 2 * top)
    is_off_scale = np.mean((ratings < low) | (ratings > high)) > _STRAY_SHARE
    name = name_key(bundle.document["classes"]["target"])
    if not scales and name_key(options.target or "") != name:  # the same scale may have been renamed
        beside = [values for column, values in dataset.columns.items() if name_key(column) == name]
        is_off_scale |= any(np.any(np.isfinite(own) & (own != ratings)) for own in beside)
        is_off_scale |= bool(ratings.any() and np.median(trained) > scale_top(ratings))  # 0 is on every scale
    if is_off_scale:
        raise _other_scale(bundle, f"{given}, which runs from {ratings.min():g} to {ratings.max():g},")
    return dataset


def with_confounds(load: Callable[[DataOptions], T], options: DataOptions, manifest: BaseManifest) -> T:
    """Load with the confounds that were named in training, unless others are named or the data lack them."""
    if not options.confound and (names := named_confounds(manifest.validation)):
        with suppress(InputError):  # any other fault is met again below
            return load(options.model_copy(update={"confound": tuple(names)}))
    try:
        return load(options)
    except InputError as error:
        if f"has no column '{options.target}'" not in str(error):
            raise
        raise InputError(f"{error} If the decoder's scale has another name here, give that with --target.") from None


def named_confounds(validated: Mapping[str, Any]) -> list[str]:
    return [name for name in validated.get("confounds", ()) if name != CONFOUND]


def _training(bundle: Bundle) -> dict[str, Any]:
    return dict(json.loads(bundle.file(RECORD)))


def _scales(bundle: Bundle) -> tuple[Scale, ...]:
    return tuple(Scale(**each) for each in _training(bundle).get("scales", ()))


def _other_scale(bundle: Bundle, given: str) -> InputError:
    classes, ratings = bundle.document["classes"], _training(bundle)["ratings"]
    return InputError(
        f"{given} is another rating scale. {bundle.path} was trained on '{classes['target']}', from {min(ratings):g} "
        f"to {max(ratings):g}, with high pain from {classes['high_from']:g}. Give ratings on that scale, or train a "
        "decoder for this one."
    )
