"""The detector as a stateful ONNX graph. It follows `edge.onset.step` line by line.

There are no branches: a flag is 0 or 1, and multiplies. Running values are stored as their distance from
where training left them, so that every state tensor starts as zeros.
"""

import math

import numpy as np
from onnx import TensorProto

from edge.onset.filters import bin_filters
from edge.onset.graph_step import Shapes, graph_shapes, state_layout
from edge.onset.model import BinFrontEnd, Detector
from edge.onset.step import (
    ARTEFACT,
    CLIP_Z,
    CLIPPED_MEAN,
    LEVEL_CLIP,
    MIN_LEVEL_UV,
    PRIOR_BINS,
    SD_RANGE,
)
from trainer.graphs.builder import Graph

Tensors = dict[str, str]

_DOC = (
    "One 100 ms bin of painedge's onset detector. signal: microvolts (channels, samples), finite, less any large "
    "offset. Start each state as zeros and feed next_* back. For a lost bin, zero `stream` and count `refractory` "
    "down toward 0. status: 0 clean, 1 settling, 2 artefact. "
    "score is Z, margin is |Z| less its confidence interval, and onset is 1 at a detection."
)


def onset_graph(detector: Detector) -> bytes:
    graph, front_end = Graph("onset"), detector.front_end
    layout = state_layout(front_end)
    state = {part: tensor for name, parts in layout.items() for part, tensor in _unpack(graph, name, parts).items()}
    started = state["started"]
    values, measures = _features(graph, front_end, state)
    gated = _gate(graph, detector, state, measures, started)
    settling = graph.op("Sub", 1, started)
    graph.op("Add", settling, graph.op("Mul", gated, ARTEFACT), out="status")
    _score(graph, detector, state, values, clean=graph.op("Sub", started, gated))
    for name, parts in layout.items():
        graph.op("Concat", *(graph.reshape(state[part], -1) for part in parts), axis=0, out=f"next_{name}")
    return graph.finish(*graph_shapes(front_end), doc=_DOC)


def _unpack(graph: Graph, tensor: str, parts: Shapes) -> Tensors:
    ends = np.cumsum([math.prod(shape) for shape in parts.values()]).tolist()
    return {
        name: graph.reshape(graph.op("Slice", tensor, graph.ints(end - math.prod(shape)), graph.ints(end)), *shape)
        for (name, shape), end in zip(parts.items(), ends, strict=True)
    }


def _above(graph: Graph, left: str, right: str | float) -> str:
    return graph.op("Cast", graph.op("Greater", left, right), to=TensorProto.FLOAT)


def _choose(graph: Graph, flag: str, if_set: str | float, otherwise: str) -> str:
    return graph.op("Where", graph.op("Greater", flag, 0.5), if_set, otherwise)


def _count_down(graph: Graph, counter: str) -> str:
    return graph.op("Relu", graph.op("Sub", counter, 1))


def _rate(graph: Graph, state: Tensors, counter: str, flag: str, memory_bins: int) -> str:
    """The adaptation rate, or 0 where `flag` is 0; counts the bin."""
    rate = graph.op("Div", flag, graph.op("Add", state[counter], PRIOR_BINS))
    state[counter] = graph.op("Min", graph.op("Add", state[counter], flag), memory_bins - PRIOR_BINS)
    return rate


def _features(graph: Graph, front_end: BinFrontEnd, state: Tensors) -> tuple[str, str]:
    """One value for each source (sources, 1), and the gate's measures (sensors, 2)."""
    op, filters = graph.op, bin_filters(front_end.sfreq)
    offset = _choose(graph, state["started"], state["offset"], op("ReduceMean", "signal", axes=[1]))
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


def _gate(graph: Graph, detector: Detector, state: Tensors, measures: str, started: str) -> str:
    op, front_end = graph.op, detector.front_end
    ratios, floors, ceilings = front_end.gate_limits()
    levels = op("Max", op("Add", state["levels"], front_end.levels()), MIN_LEVEL_UV)
    over = _above(graph, measures, op("Min", ceilings, op("Max", floors, op("Mul", ratios, levels))))
    tripped = op("Mul", started, op("ReduceMax", over, keepdims=0))
    state["hold"] = _choose(graph, tripped, front_end.hold_bins + 1, _count_down(graph, state["hold"]))
    rate = _rate(graph, state, "n_levels", started, detector.rule.memory_bins)
    change = op("Mul", rate, op("Sub", op("Min", measures, op("Mul", levels, LEVEL_CLIP)), levels))
    state["levels"] = op("Sub", op("Add", levels, change), front_end.levels())
    return _above(graph, state["hold"], 0)


def _score(graph: Graph, detector: Detector, state: Tensors, values: str, clean: str) -> None:
    op, model, rule = graph.op, detector.model, detector.rule
    decay, gain = model.steady_filter()
    evidence = graph.reshape(op("MatMul", gain[None], op("Sub", values, np.array(model.offset)[:, None])), 1)
    updated = op("Add", op("Mul", state["latent"], decay), evidence)
    state["latent"] = _choose(graph, clean, updated, op("Mul", state["latent"], model.transition))

    sd = op("Mul", op("Exp", state["log_sd"]), rule.sd)
    z = op("Div", op("Sub", state["latent"], op("Add", state["center"], rule.center)), sd)
    op("Mul", clean, z, out="score")
    margin = op("Mul", clean, op("Sub", op("Abs", z), op("Div", model.interval, sd)), out="margin")
    ready = op("Sub", 1, _above(graph, state["bins_left"], 0))
    onset = op("Mul", ready, _above(graph, margin, rule.threshold), out="onset")
    state["bins_left"] = _choose(graph, onset, rule.refractory_bins, _count_down(graph, state["bins_left"]))

    rate, clipped = _rate(graph, state, "n_scored", clean, rule.memory_bins), op("Clip", z, -CLIP_Z, CLIP_Z)
    state["center"] = op("Add", state["center"], op("Mul", op("Mul", rate, clipped), sd))
    growth = op("Add", 1, op("Mul", rate, op("Sub", op("Div", op("Abs", clipped), CLIPPED_MEAN), 1)))
    limit = math.log(SD_RANGE)
    state["log_sd"] = op("Clip", op("Add", state["log_sd"], op("Log", growth)), -limit, limit)
