"""`fit_model` has taken this function's place."""

from edge.manifest import GraphModel, LinearModel
from trainer.chronic.final import fit_model
from trainer.chronic.problem import Problem


def fit_final(problem: Problem) -> LinearModel | GraphModel:
    return fit_model(problem, problem.learnable)[0]
