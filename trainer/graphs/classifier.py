"""A scikit-learn classifier as ONNX nodes, by way of skl2onnx."""

import warnings
from typing import Any

import numpy as np
import onnx
from onnx import compose

from edge.arrays import Floats
from edge.bundle import UNSAVED, Bundle
from edge.errors import InputError
from edge.manifest import FEATURES_GRAPH
from edge.stages._inference import score_features
from trainer.graphs.builder import OPSET, Graph
from trainer.models.classifiers import SMALLEST_PROBABILITY, describe

TOLERANCE = 1e-4  # in probability
_ROUNDING_SD = 1e-4
_ML_OPSET = 2  # of the tree and linear operators; it goes with `OPSET`
_PLACEHOLDER = "class_probabilities"


def convert_checked(estimator: Any, x: Floats, seed: int = 0) -> tuple[onnx.ModelProto, float]:
    """The nodes for `spliced`, and their largest error in probability; refused unless that is negligible.

    They are tried on the rows `x`, and on rows that mix those rows' values, which reach other branches of a tree.
    """
    converted, graph = _convert(estimator, x.shape[1]), Graph("check")
    graph.op("Sigmoid", classifier_score(graph, "features"), out="probability")
    content = graph.finish({"features": ("N", x.shape[1])}, {"score": ("N",), "probability": ("N",)})
    rows = np.vstack([x, np.random.default_rng(seed).permuted(x, axis=0)])
    try:
        found = score_features(Bundle(UNSAVED, {}, {FEATURES_GRAPH: spliced(content, converted)}), rows)[1]
    except Exception as error:  # onnxruntime's errors share no other base
        raise _refusal(estimator, f"onnxruntime cannot run what skl2onnx wrote ({str(error)[-200:]})") from error
    # A value that lies on a tree's threshold may round to either side of it.
    own = np.array([estimator.predict_proba(rows + step * _ROUNDING_SD * x.std(axis=0))[:, 1] for step in (0, -1, 1)])
    worst = float(np.nan_to_num(np.abs(found - own).min(axis=0), nan=1).max())
    if worst > TOLERANCE:
        raise _refusal(estimator, f"its ONNX graph's probabilities differ from its own by up to {worst:.2g}")
    return converted, float(f"{worst:.1e}")


def _convert(estimator: Any, n_features: int) -> onnx.ModelProto:
    """Float32 rows of features to the probabilities of low and of high pain."""
    from skl2onnx import to_onnx

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of skl2onnx's own use of its dependencies; the result is checked
            model = to_onnx(
                estimator,
                np.zeros((1, n_features), np.float32),
                options={"zipmap": False},
                target_opset={"": OPSET, "ai.onnx.ml": _ML_OPSET},
            )
    except Exception as error:  # its converters share no base class
        raise _refusal(
            estimator, f"skl2onnx cannot convert it ({str(error).strip().partition('.')[0][:200]})"
        ) from error
    return compose.add_prefix(model, "classifier_")


def _refusal(estimator: Any, reason: str) -> InputError:
    return InputError(
        f"{describe(estimator)} cannot be exported: {reason}. What would run is not what would be validated. "
        "Logistic regression, forests, gradient boosting and MLPs do export; for a linear discriminant use --model lda."
    )


def classifier_score(graph: Graph, features: str) -> str:
    """The log odds of high pain. `spliced` then puts the classifier in the place that is kept for it here."""
    both = graph.op("Gather", features, graph.ints(0, 0), axis=1, out=_PLACEHOLDER)
    return graph.op("MatMul", graph.op("Log", graph.op("Max", both, SMALLEST_PROBABILITY)), [-1.0, 1.0], out="score")


def spliced(content: bytes, converted: onnx.ModelProto) -> bytes:
    """A graph that uses `classifier_score`, with the nodes of `convert_checked` in their place."""
    model, inner = onnx.load_from_string(content), converted.graph
    nodes = list(model.graph.node)
    place = next(index for index, node in enumerate(nodes) if _PLACEHOLDER in node.output)
    kept = nodes[place]
    nodes[place : place + 1] = [
        onnx.helper.make_node("Identity", kept.input[:1], [inner.input[0].name]),
        *inner.node,
        onnx.helper.make_node("Identity", [inner.output[1].name], [_PLACEHOLDER]),
    ]
    constants = [tensor for tensor in model.graph.initializer if tensor.name != kept.input[1]]
    graph = model.graph
    graph.CopyFrom(
        onnx.helper.make_graph(nodes, graph.name, graph.input, graph.output, [*constants, *inner.initializer])
    )
    domains = sorted({node.domain for node in inner.node} - {""})
    versions = {opset.domain: opset.version for opset in converted.opset_import}
    model.opset_import.extend(onnx.helper.make_opsetid(domain, versions[domain]) for domain in domains)
    return model.SerializeToString()
