"""Now `trainer.chronic.final`."""

from edge.manifest import GraphModel, LinearModel
from trainer.chronic.final import check_single_precision, feature_matrix, feature_names, fit_model
from trainer.chronic.problem import Problem


def fit_final(problem: Problem) -> LinearModel | GraphModel:
    return fit_model(problem, problem.learnable)[0]
