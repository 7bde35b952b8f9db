"""The pieces that both onset detectors' ONNX graphs are made of. Those that take `state` update it."""

import math

import numpy as np

from edge.onset.graph_step import Shapes
from edge.onset.model import AnyDetector, LiveDetector, Rule
from edge.onset.step import LEVEL_CLIP, MIN_LEVEL_UV
from trainer.graphs._wire import DataType
from trainer.graphs.builder import Graph

Tensors = dict[str, str]


def part(graph: Graph, vector: str, start: int, stop: int) -> str:
    return graph.op("Slice", vector, graph.ints(start), graph.ints(stop))


def unpack(graph: Graph, tensor: str, parts: Shapes) -> Tensors:
    ends = np.cumsum([math.prod(shape) for shape in parts.values()]).tolist()
    return {
        name: graph.reshape(part(graph, tensor, end - math.prod(shape), end), *shape)
        for (name, shape), end in zip(parts.items(), ends, strict=True)
    }


def above(graph: Graph, left: str | float, right: str | float) -> str:
    return graph.op("Cast", graph.op("Greater", left, right), to=DataType.FLOAT32)


def choose(graph: Graph, flag: str, if_set: str | float, otherwise: str) -> str:
    return graph.op("Where", graph.op("Greater", flag, 0.5), if_set, otherwise)


def count_down(graph: Graph, counter: str, step: str | float = 1) -> str:
    return graph.op("Relu", graph.op("Sub", counter, step))


def next_rate(graph: Graph, state: Tensors, counter: str, flag: str, prior_bins: int, memory_bins: int) -> str:
    """The adaptation rate, or 0 where `flag` is 0; counts the bin."""
    rate = graph.op("Div", flag, graph.op("Min", graph.op("Add", state[counter], prior_bins), memory_bins))
    state[counter] = graph.op("Min", graph.op("Add", state[counter], flag), memory_bins)
    return rate


def gate(graph: Graph, detector: AnyDetector, state: Tensors, measures: str, started: str, prior_bins: int) -> str:
    """1 if the bin is artefact."""
    op, front_end = graph.op, detector.front_end
    limits = (front_end.levels(), *front_end.gate_limits())
    first, ratios, floors, ceilings = (each[:, 0] if isinstance(detector, LiveDetector) else each for each in limits)
    levels = op("Max", op("Add", state["levels"], first), MIN_LEVEL_UV)
    over = above(graph, measures, op("Min", ceilings, op("Max", floors, op("Mul", ratios, levels))))
    tripped = op("Mul", started, op("ReduceMax", over, keepdims=0))
    state["hold"] = choose(graph, tripped, front_end.hold_bins + 1, count_down(graph, state["hold"]))
    rate = next_rate(graph, state, "n_levels", started, prior_bins, detector.rule.memory_bins)
    change = op("Mul", rate, op("Sub", op("Min", measures, op("Mul", levels, LEVEL_CLIP)), levels))
    state["levels"] = op("Sub", op("Add", levels, change), first)
    return above(graph, state["hold"], 0)


def decide(graph: Graph, rule: Rule, state: Tensors, margin: str) -> None:
    """Gives the output `onset`. `margin` is 0 in a bin that is not clean."""
    onset = graph.op("Mul", above(graph, 0.5, state["bins_left"]), above(graph, margin, rule.threshold), out="onset")
    state["bins_left"] = choose(graph, onset, rule.refractory_bins, count_down(graph, state["bins_left"]))


def quiet(graph: Graph, rule: Rule, state: Tensors, clean: str, beyond: str) -> str:
    """1 if the bin is clean, and the baseline may use it."""
    left, spare = count_down(graph, state["excursion"], clean), rule.skip_bins // 2
    begins = graph.op("Mul", graph.op("Mul", clean, beyond), above(graph, 0.5, left))
    state["excursion"] = choose(graph, begins, rule.skip_bins + spare, left)
    return graph.op("Mul", clean, above(graph, spare + 0.5, state["excursion"]))
