"""The start of the graph of any features that need every frame of the window."""

from edge.features._front_end import FrontEnd
from trainer.graphs import validity
from trainer.graphs.builder import Graph


def whole_window(graph: Graph, front_end: FrontEnd) -> str:
    """The input as (frames, channels, samples). It also makes the tensor `valid`: whether every frame is usable."""
    frames = validity.framed(graph, front_end)
    usable = validity.usable_frames(graph, front_end, frames)
    graph.reshape(graph.op("ReduceMin", validity.as_float(graph, usable)), 1, out="valid")
    return frames
