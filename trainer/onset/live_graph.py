"""One bin of the live detector as ONNX nodes. It follows `edge.onset.live`."""

import math

import numpy as np

from edge.onset.filters import live_pole, live_window
from edge.onset.live import ECHO_BLOCKS, PRIOR_BINS
from edge.onset.model import LiveDetector
from edge.onset.step import ARTEFACT, CLIP_Z, CLIPPED_MEAN, EXCURSION_Z, SD_RANGE
from trainer.graphs.builder import Graph
from trainer.onset.graph_parts import Tensors, above, choose, decide, gate, next_rate, part, quiet


def live_step(graph: Graph, detector: LiveDetector, state: Tensors) -> None:
    """Gives the outputs `status`, `score`, `margin` and `onset`, and updates `state`."""
    op = graph.op
    state["age"] = op("Min", op("Add", state["age"], 1), detector.settling_bins + 1)
    started, settled = above(graph, state["age"], 2), above(graph, state["age"], detector.settling_bins)
    _high_pass(graph, detector.front_end.sfreq, state, started)
    gated = op("Mul", settled, gate(graph, detector, state, op("Abs", state["values"]), started, PRIOR_BINS))
    op("Add", op("Sub", 1, settled), op("Mul", gated, ARTEFACT), out="status")
    _match(graph, detector, state)
    _score(graph, detector, state, clean=op("Sub", settled, gated))


def _high_pass(graph: Graph, sfreq: float, state: Tensors, started: str) -> None:
    """What is carried over is taken less the bin's last sample, so that an electrode's offset uses up no digits."""
    op, (older, newer) = graph.op, live_window(sfreq)
    last = np.eye(len(older))[-1]
    samples = op("Sub", "signal", state["offset"])
    state["offset"] = op("Gather", "signal", graph.ints(len(older) - 1), axis=1)
    smooth = op("Add", state["carried"], op("MatMul", samples, newer))
    change = op("Sub", smooth, state["previous"])
    state["carried"] = op("MatMul", samples, older - older.sum() * last)
    state["previous"] = op("Sub", smooth, op("MatMul", samples, last))
    state["values"] = op("Mul", started, op("Add", op("Mul", state["values"], live_pole(sfreq)), change))


def _dot(graph: Graph, weights: tuple[float, ...], vector: str) -> str:
    return graph.op("MatMul", [weights], vector)


def _shifted_in(graph: Graph, history: str, length: int, value: str | list[float]) -> str:
    return part(graph, graph.op("Concat", value, history, axis=0), 0, length)


def _match(graph: Graph, detector: LiveDetector, state: Tensors) -> None:
    matcher, n_taps = detector.matcher, len(detector.matcher.template)
    source = _dot(graph, detector.front_end.spatial[0], state["values"])
    state["source"] = _shifted_in(graph, state["source"], len(matcher.whitening), source)
    white = _dot(graph, matcher.whitening, state["source"])
    state["white"] = _shifted_in(graph, state["white"], matcher.spike_bins, white)
    match = _dot(graph, matcher.template, part(graph, state["white"], 0, n_taps))
    state["matches"] = _shifted_in(graph, state["matches"], n_taps, match)
    ends = above(graph, state["n_in_block"], n_taps - 1.5)
    state["n_in_block"] = choose(graph, ends, 0, graph.op("Add", state["n_in_block"], 1))
    state["echoes"] = choose(graph, ends, _shifted_in(graph, state["echoes"], ECHO_BLOCKS, [0.0]), state["echoes"])


def _score(graph: Graph, detector: LiveDetector, state: Tensors, clean: str) -> None:
    op, matcher, rule, n_taps = graph.op, detector.matcher, detector.rule, len(detector.matcher.template)
    sds = op("Mul", op("Exp", state["log_sds"]), [rule.sd, 1.0])
    match_sd, white_sd = part(graph, sds, 0, 1), part(graph, sds, 1, 2)
    spike = op("Div", op("ReduceMax", op("Abs", state["white"])), op("Mul", white_sd, matcher.spike_sds))
    scale = op(
        "Max", match_sd, op("Mul", match_sd, spike), op("Div", op("ReduceMax", state["echoes"]), matcher.echo_sds)
    )
    z = op("Mul", clean, op("Div", part(graph, state["matches"], 0, 1), scale), out="score")
    decide(graph, rule, state, op("Identity", z, out="margin"))

    state["n_valid"] = op("Mul", clean, op("Min", op("Add", state["n_valid"], 1), n_taps))
    aged = above(graph, state["n_valid"], n_taps - 0.5)
    old_match, old_white = (part(graph, state[name], n_taps - 1, n_taps) for name in ("matches", "white"))
    state["echoes"] = op("Max", state["echoes"], op("Mul", op("Mul", aged, old_match), np.eye(ECHO_BLOCKS)[0]))
    used = op("Mul", aged, quiet(graph, rule, state, clean, above(graph, z, EXCURSION_Z)))
    rate = next_rate(graph, state, "n_scored", used, PRIOR_BINS, rule.memory_bins)
    sizes = op("Min", op("Div", op("Abs", op("Concat", old_match, old_white, axis=0)), sds), CLIP_Z)
    growth = op("Add", 1, op("Mul", rate, op("Sub", op("Div", sizes, CLIPPED_MEAN), 1)))
    state["log_sds"] = op(
        "Clip", op("Add", state["log_sds"], op("Log", growth)), -math.log(SD_RANGE), math.log(SD_RANGE)
    )
