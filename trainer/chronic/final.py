"""The model that is deployed: the validated recipe, fitted once more on every row."""

from typing import TYPE_CHECKING

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from edge.manifest import GraphModel, LinearModel
from trainer.chronic._fitted import fit_recipe, with_context
from trainer.chronic.problem import Problem, class_rule
from trainer.models.channels import ChannelScorer
from trainer.models.linear import Line

if TYPE_CHECKING:
    from onnx import ModelProto

OWN_ESTIMATOR = "estimator"
_MAX_ROUNDING_SD = 0.01  # of the score


def feature_names(problem: Problem) -> tuple[str, ...]:
    """The deployed model's inputs, in order."""
    names = list(problem.names)
    if problem.front_end and problem.front_end.summary == "sequence":
        names = [name for name in problem.front_end.window_features if name.rpartition("@")[0] in problem.names]
    return (*names, *problem.context.names(names))


def feature_matrix(problem: Problem) -> Floats:
    """Every row's inputs, as `features.onnx` takes them."""
    return with_context(problem, problem.frames.reshape(len(problem.frames), -1))


def narrowed(problem: Problem, rows: Bools | None = None) -> Problem:
    """With only the channels that `--max-channels` takes on `rows`, or on all, so that the decoder needs no more."""
    scorer, rows = problem.scorer(), problem.learnable if rows is None else rows
    if not isinstance(scorer, ChannelScorer):
        return problem
    chosen = scorer.chosen(feature_matrix(problem)[rows], problem.dataset.ratings[None, rows])[0]
    return problem.with_channels([problem.channel_names[number] for number in sorted(chosen)])


def fit_model(problem: Problem, rows: Bools) -> tuple[LinearModel | GraphModel, "ModelProto | None"]:
    """The manifest's model, fitted on `rows`, and the ONNX nodes of a classifier that is not a `Line`."""
    options, ratings, x = problem.options, problem.dataset.ratings[rows], feature_matrix(problem)[rows]
    name = OWN_ESTIMATOR if problem.own_family else options.model
    fitted = fit_recipe(problem, rows)
    line, slope, offset = fitted.model, 1.0, 0.0
    if not isinstance(line, Line):
        from trainer.graphs.classifier import convert_checked
        from trainer.models.classifiers import describe

        nodes, error = convert_checked(line, x, options.seed)
        used = (True,) * x.shape[1]
        return GraphModel(name=name, description=describe(line), used=used, export_error=error), nodes
    if problem.family.regression:
        slope, offset = _logistic_of(line.score(x), class_rule(options).classes(ratings))
    model = LinearModel(
        name=name,
        center=tuple(line.center),
        weights=tuple(line.weights),
        intercept=line.intercept,
        probability_slope=slope,
        probability_offset=offset,
        state_space=fitted.state_space,
    )
    check_single_precision(problem, model, feature_matrix(problem))
    return model, None


def check_single_precision(problem: Problem, model: LinearModel, x: Floats) -> None:
    """ONNX takes float32. Refuse inputs that it would round into a decoder other than the one validated."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = (x.astype(np.float32) - np.array(model.center, np.float32)) * np.array(model.weights, np.float32)
    exact = (x - model.center) * model.weights
    error = np.nan_to_num(np.abs(rounded - exact), nan=np.inf).max(axis=0)
    if error.max() > _MAX_ROUNDING_SD * exact.sum(axis=1).std():
        raise InputError(
            f"{problem.dataset.source}: feature '{feature_names(problem)[np.argmax(error)]}' does not fit in single "
            "precision, as it varies too little for its size. Centre or rescale it, or leave it out with --features."
        )


def _logistic_of(predicted: Floats, classes: Bools) -> tuple[float, float]:
    """Slope and offset of the equal-prior LDA on a predicted rating, which turns it into a probability."""
    low, high = predicted[classes[0]], predicted[classes[1]]
    variance = (low.var() + high.var()) / 2
    slope = float(max(high.mean() - low.mean(), 0) / variance) if variance > 1e-12 else 0.0
    return slope, -slope * float(low.mean() + high.mean()) / 2
