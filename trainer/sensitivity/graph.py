"""A fitted model as ONNX: `features` [N, F], unscaled, to `score` and `probability` [N]."""

import numpy as np
from sklearn.neighbors import KNeighborsClassifier

from edge.arrays import Bools, Floats
from trainer.graphs._wire import node
from trainer.graphs.builder import Graph
from trainer.sensitivity import batch
from trainer.sensitivity.models import MIN_DISTANCE, Model


class _Graph(Graph):
    def smallest(self, tensor: str, k: int) -> tuple[str, str]:
        """The k smallest values along the last axis, and their positions."""
        values = f"topk{len(self._nodes)}"
        self._nodes.append(node("TopK", [tensor, self.ints(k)], [values, f"{values}_at"], {"largest": 0}))
        return values, f"{values}_at"


def calibration(held_out: Floats, sensitive: Bools) -> tuple[float, float]:
    """Slope and offset of a sigmoid from score to probability. Scores that point the wrong way give the base rate."""
    mean, sd = held_out.mean(), held_out.std() or 1.0
    offset, slope = batch.logistic(((held_out - mean) / sd)[None, :, None], sensitive)[0]
    if slope <= 0:
        return 0.0, float(np.log(sensitive.sum() / (~sensitive).sum()))
    return float(slope / sd), float(offset - slope * mean / sd)


def model_graph(model: Model, sigmoid: tuple[float, float]) -> bytes:
    """A kNN's probability is its share of the vote; any other's is `sigmoid` of the score."""
    graph = _Graph("sensitivity")
    z = graph.op("Div", graph.op("Sub", "features", model.mean), model.sd)
    z = graph.op("Where", graph.op("IsNaN", z), 0.0, z)
    if isinstance(model.estimator, KNeighborsClassifier):
        graph.reshape(_vote(graph, z, model), -1, out="probability")
        graph.op("Sub", "probability", 0.5, out="score")
    else:
        graph.reshape(_decision(graph, z, model), -1, out="score")
        graph.op("Sigmoid", graph.op("Add", graph.op("Mul", "score", sigmoid[0]), sigmoid[1]), out="probability")
    shapes = {"features": ("N", len(model.columns))}, {"score": ("N",), "probability": ("N",)}
    return graph.finish(*shapes, doc="Pain sensitivity from resting EEG. NaN stands for the training mean.")


def _row_sums(graph: Graph, tensor: str) -> str:
    return graph.op("ReduceSum", tensor, graph.ints(-1), keepdims=0)


def _distance_powers(graph: Graph, z: str, points: Floats, power: int) -> str:
    """[N, points] of sum |z - point| ^ power."""
    differences = graph.op("Abs", graph.op("Sub", graph.op("Unsqueeze", z, graph.ints(1)), points))
    return _row_sums(graph, graph.op("Pow", differences, power))


def _decision(graph: Graph, z: str, model: Model) -> str:
    estimator = model.estimator
    kernel = getattr(estimator, "kernel", "linear")
    if kernel == "linear":
        terms, weights = z, estimator.coef_
    elif kernel == "poly":
        products = graph.op("MatMul", z, estimator.gamma * estimator.support_vectors_.T)
        terms, weights = (
            graph.op("Pow", graph.op("Add", products, estimator.coef0), estimator.degree),
            estimator.dual_coef_,
        )
    else:
        squares = _distance_powers(graph, z, estimator.support_vectors_, 2)
        terms, weights = graph.op("Exp", graph.op("Mul", squares, -estimator.gamma)), estimator.dual_coef_
    return graph.op("Add", graph.op("MatMul", terms, np.reshape(weights, (-1, 1))), estimator.intercept_)


def _vote(graph: _Graph, z: str, model: Model) -> str:
    knn = model.estimator
    if knn.metric == "cosine":  # the length of z is the same for all neighbours, so it cannot change their order
        lengths = np.maximum(np.linalg.norm(model.z, axis=1), MIN_DISTANCE)
        distances = graph.op("MatMul", z, -model.z.T / lengths)
    else:
        distances = _distance_powers(graph, z, model.z, knn.p)
    nearest, which = graph.smallest(distances, knn.n_neighbors)
    votes = graph.op("Gather", model.y, which)
    if knn.weights == "uniform":
        return graph.op("Div", _row_sums(graph, votes), knn.n_neighbors)
    weights = graph.op("Reciprocal", graph.op("Max", nearest, MIN_DISTANCE**2))
    return graph.op("Div", _row_sums(graph, graph.op("Mul", votes, weights)), _row_sums(graph, weights))
