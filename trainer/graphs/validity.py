"""The rules of `edge.stages._quality` and `edge.stages._gate` as ONNX nodes, on tensors shaped (frames, channels, ...).

A verdict on frames is a boolean (frames, 1, 1). Every rule is written so that a NaN fails it.
"""

import math

import numpy as np

from edge.arrays import Floats
from edge.features._bandpower import POWER_FLOOR_UV2
from edge.features._front_end import FrontEnd
from edge.stages._gate import lag_samples, level_and_tilt
from trainer.graphs._wire import DataType
from trainer.graphs.builder import Graph


def framed(graph: Graph, front_end: FrontEnd) -> str:
    """The input `signal` as (frames, channels, samples)."""
    by_channel = graph.reshape("signal", len(front_end.channels), front_end.window_frames, front_end.frame_samples)
    return graph.op("Transpose", by_channel, perm=[1, 0, 2])


def log10(graph: Graph, power: str) -> str:
    return graph.op("Mul", graph.op("Log", graph.op("Add", power, POWER_FLOOR_UV2)), 1 / np.log(10))


def as_float(graph: Graph, flags: str) -> str:
    return graph.op("Cast", flags, to=DataType.FLOAT32)


def part(graph: Graph, tensor: str, start: int, stop: int) -> str:
    """`tensor[..., start:stop]`."""
    return graph.op("Slice", tensor, graph.ints(start), graph.ints(stop), graph.ints(-1))


def _every(graph: Graph, *rules: str) -> str:
    """Whether all the rules hold throughout each frame."""
    holds = graph.op("Min", *(graph.op("ReduceMin", as_float(graph, rule), axes=[1, 2]) for rule in rules))
    return graph.op("Greater", holds, 0.5)


def within(graph: Graph, measures: str, bounds: Floats) -> str:
    return _every(graph, graph.op("GreaterOrEqual", measures, bounds[0]), graph.op("LessOrEqual", measures, bounds[1]))


def usable_frames(graph: Graph, front_end: FrontEnd, frames: str) -> str:
    limits, length = front_end.quality, front_end.frame_samples
    high, low = graph.op("ReduceMax", frames, axes=[-1]), graph.op("ReduceMin", frames, axes=[-1])
    later = part(graph, frames, 1, length)
    held = graph.op("Equal", later, part(graph, frames, 0, length - 1))
    extreme = graph.op("Or", graph.op("Equal", later, high), graph.op("Equal", later, low))
    n_clipped = graph.op("ReduceSum", as_float(graph, graph.op("And", held, extreme)), graph.ints(-1))
    rules = [
        graph.op("Less", graph.op("Abs", frames), limits.rail_uv),
        graph.op("Greater", graph.op("Sub", high, low), limits.flat_uv),
        graph.op("Less", n_clipped, math.ceil(limits.clipped_fraction * length)),
    ]
    if (run := math.ceil(limits.stuck_fraction * length)) < length:
        moved = as_float(graph, graph.op("Not", held))
        rules.append(graph.op("Greater", graph.op("MaxPool", moved, kernel_shape=[run]), 0.5))
    return _every(graph, *rules)


def frame_measures(graph: Graph, front_end: FrontEnd, frames: str, log_power: str) -> str:
    def log_range(tensor: str) -> str:
        size = graph.op("Sub", graph.op("ReduceMax", tensor, axes=[-1]), graph.op("ReduceMin", tensor, axes=[-1]))
        return log10(graph, graph.op("Mul", size, size))

    lag, length = lag_samples(front_end), front_end.frame_samples
    steps = graph.op("Sub", part(graph, frames, lag, length), part(graph, frames, 0, length - lag))
    slope, activity = log_range(steps), log10(graph, graph.op("ReduceMean", graph.op("Mul", steps, steps), axes=[-1]))
    return graph.op("Concat", log_power, graph.op("Sub", slope, activity), slope, activity, log_range(frames), axis=-1)


def window_measures(graph: Graph, front_end: FrontEnd, means: str) -> str:
    n_bands = len(front_end.bands)
    mixed = graph.op("MatMul", part(graph, means, 0, n_bands), level_and_tilt(front_end))
    return graph.op("Concat", part(graph, means, 0, n_bands + 1), mixed, axis=-1)
