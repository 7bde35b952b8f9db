"""A decoder's graphs: from features, from raw microvolts, and one Kalman step.

A linear model is written here, not by skl2onnx, whose two-class LDA (1.20) gives sigmoid(2z) for sigmoid(z): its
labels are right and its probabilities are off by up to 0.15.
"""

from typing import TYPE_CHECKING

import numpy as np

from edge.manifest import FEATURES_GRAPH, SIGNAL_GRAPH, STEP_GRAPH, GraphModel, LinearModel, Manifest
from trainer.features._family import feature_family
from trainer.features.multitaper import SpectrumScale
from trainer.graphs.builder import Graph

if TYPE_CHECKING:
    from onnx import ModelProto


def decoder_graphs(
    manifest: Manifest, scale: SpectrumScale | None = None, classifier: "ModelProto | None" = None
) -> dict[str, bytes]:
    """The graphs that belong in a bundle. `scale` goes with the study's features, `classifier` with a `GraphModel`."""
    graphs = {FEATURES_GRAPH: _features_graph(manifest)}
    if manifest.front_end:
        graphs[SIGNAL_GRAPH] = _signal_graph(manifest, scale)
    if classifier:
        from trainer.graphs.classifier import spliced

        return {name: spliced(content, classifier) for name, content in graphs.items()}
    if manifest.linear.state_space and manifest.features == manifest.brain_features:
        graphs[STEP_GRAPH] = _step_graph(manifest.linear)
    return graphs


def _probability(graph: Graph, score: str, model: LinearModel | GraphModel) -> None:
    if (model.probability_slope, model.probability_offset) != (1, 0):
        score = graph.op("Add", graph.op("Mul", score, model.probability_slope), model.probability_offset)
    graph.op("Sigmoid", score, out="probability")


def _outputs(graph: Graph, projection: str, model: LinearModel) -> None:
    _probability(graph, graph.op("Add", projection, model.intercept, out="score"), model)


def _model(graph: Graph, features: str, model: LinearModel | GraphModel) -> None:
    if isinstance(model, GraphModel):
        from trainer.graphs.classifier import classifier_score

        _probability(graph, classifier_score(graph, features), model)
    else:
        centred = graph.op("Sub", features, model.center)  # before the product, to keep float32 exact enough
        _outputs(graph, graph.op("MatMul", centred, model.weights), model)


def _features_graph(manifest: Manifest) -> bytes:
    graph = Graph("painedge_features")
    _model(graph, "features", manifest.model)
    return graph.finish(
        {"features": ("N", len(manifest.features))},
        {"score": ("N",), "probability": ("N",)},
        _doc("Unscaled features, in the manifest's order, to a score and the probability of high pain.", manifest),
    )


def _signal_graph(manifest: Manifest, scale: SpectrumScale | None) -> bytes:
    front_end, graph = manifest.front_end, Graph("painedge_signal")
    assert front_end is not None
    every = feature_family(front_end).nodes(graph, manifest.gate, scale)
    features = graph.op("Gather", every, graph.ints(*manifest.brain_columns()), axis=1, out="features")
    inputs: dict[str, tuple[int, ...]] = {"signal": (1, len(front_end.channels), front_end.window_samples)}
    n_brain = len(manifest.brain_features)
    if n_context := len(manifest.features) - n_brain:
        inputs["context"] = (1, n_context)
        features = graph.op("Concat", features, "context", axis=1)
    _model(graph, features, manifest.model)
    return graph.finish(
        inputs,
        {"score": (1,), "probability": (1,), "features": (1, n_brain), "valid": (1,)},
        _doc(
            "One window in microvolts to a score and the probability of high pain. Use them only if valid is 1.",
            manifest,
        ),
    )


def _step_graph(model: LinearModel) -> bytes:
    space, graph = model.state_space, Graph("painedge_step")
    assert space is not None
    driven = graph.op("MatMul", graph.op("Sub", "frame", space.mean), np.array(space.gain).T)
    state = graph.op("Add", graph.op("MatMul", "state", np.array(space.transition).T), driven, out="next_state")
    _outputs(graph, graph.op("MatMul", state, space.readout), model)
    order = len(space.readout)
    return graph.finish(
        {"frame": (1, len(space.mean)), "state": (1, order)},
        {"score": (1,), "probability": (1,), "next_state": (1, order)},
        "One second of log band power into the Kalman filter. The validated score is one window from a zero state.",
    )


def _doc(text: str, manifest: Manifest) -> str:
    return text + (" Trained on simulated data." if manifest.simulated else "")
