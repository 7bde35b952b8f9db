"""The detector as a stateful ONNX graph. It follows `edge.onset.step` line by line.

There are no branches: a flag is 0 or 1, and multiplies. Running values are stored as their distance from
where training left them, so that every state tensor starts as zeros.
"""

import math

import numpy as np

from edge.onset.filters import bin_filters
from edge.onset.graph_step import graph_shapes, state_layout
from edge.onset.model import AnyDetector, BinFrontEnd, Detector, LiveDetector
from edge.onset.step import ARTEFACT, CLIP_Z, CLIPPED_MEAN, EXCURSION_Z, PRIOR_BINS, SD_RANGE
from trainer.graphs.builder import Graph
from trainer.onset.graph_parts import Tensors, above, choose, decide, gate, next_rate, quiet, unpack
from trainer.onset.live_graph import live_step

_DOC = (
    "One bin of painedge's onset detector. signal: microvolts (channels, samples), finite, less any large "
    "offset. Start each state as zeros and feed next_* back. For a lost bin, zero `stream` and count `refractory` "
    "down toward 0. status: 0 clean, 1 settling, 2 artefact. "
    "score is Z, margin is what is thresholded, and onset is 1 at a detection."
)


def onset_graph(detector: AnyDetector) -> bytes:
    graph, front_end = Graph("onset"), detector.front_end
    layout = state_layout(front_end, detector)
    state = {part: tensor for name, parts in layout.items() for part, tensor in unpack(graph, name, parts).items()}
    if isinstance(detector, LiveDetector):
        live_step(graph, detector, state)
    else:
        started = state["started"]
        values, measures = _features(graph, front_end, state)
        gated = gate(graph, detector, state, measures, started, PRIOR_BINS)
        graph.op("Add", graph.op("Sub", 1, started), graph.op("Mul", gated, ARTEFACT), out="status")
        _score(graph, detector, state, values, clean=graph.op("Sub", started, gated))
    for name, parts in layout.items():
        graph.op("Concat", *(graph.reshape(state[part], -1) for part in parts), axis=0, out=f"next_{name}")
    return graph.finish(*graph_shapes(front_end, detector), doc=_DOC)


def _features(graph: Graph, front_end: BinFrontEnd, state: Tensors) -> tuple[str, str]:
    """One value for each source (sources, 1), and the gate's measures (sensors, 2)."""
    op, filters = graph.op, bin_filters(front_end.sfreq)
    offset = choose(graph, state["started"], state["offset"], op("ReduceMean", "signal", axes=[1]))
    rows = op("Concat", op("Sub", "signal", offset), state["filters"], axis=1)
    state["offset"] = op("Gather", "signal", graph.ints(front_end.bin_samples - 1), axis=1)
    band, state["filters"] = op("MatMul", rows, filters.band), op("MatMul", rows, filters.state)
    sources = op("MatMul", front_end.spatial, band)
    values = op("ReduceMean", op("Abs", sources) if front_end.amplitude == "rectified" else sources, axes=[1])
    if front_end.amplitude == "change":
        values, state["previous"] = op("Sub", values, state["previous"]), values
    state["started"] = graph.constant([1])
    peak = op("ReduceMax", op("Abs", band), axes=[1])
    muscle = op("ReduceMean", op("Abs", op("MatMul", rows, filters.muscle)), axes=[1])
    return values, op("Concat", peak, muscle, axis=1)


def _score(graph: Graph, detector: Detector, state: Tensors, values: str, clean: str) -> None:
    op, model, rule = graph.op, detector.model, detector.rule
    decay, gain = model.steady_filter()
    evidence = graph.reshape(op("MatMul", gain[None], op("Sub", values, np.array(model.offset)[:, None])), 1)
    updated = op("Add", op("Mul", state["latent"], decay), evidence)
    state["latent"] = choose(graph, clean, updated, op("Mul", state["latent"], model.transition))

    sd = op("Mul", op("Exp", state["log_sd"]), rule.sd)
    z = op("Div", op("Sub", state["latent"], op("Add", state["center"], rule.center)), sd)
    op("Mul", clean, z, out="score")
    margin = op("Mul", clean, op("Sub", op("Abs", z), op("Div", model.interval, sd)), out="margin")
    decide(graph, rule, state, margin)

    used = quiet(graph, rule, state, clean, above(graph, op("Abs", z), EXCURSION_Z)) if rule.skip_bins else clean
    rate = next_rate(graph, state, "n_scored", used, PRIOR_BINS, rule.memory_bins)
    clipped = op("Clip", z, -CLIP_Z, CLIP_Z)
    state["center"] = op("Add", state["center"], op("Mul", op("Mul", rate, clipped), sd))
    growth = op("Add", 1, op("Mul", rate, op("Sub", op("Div", op("Abs", clipped), CLIPPED_MEAN), 1)))
    limit = math.log(SD_RANGE)
    state["log_sd"] = op("Clip", op("Add", state["log_sd"], op("Log", growth)), -limit, limit)
