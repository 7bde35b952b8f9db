"""One bin of the detector through its ONNX graph."""

import math

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.onset.filters import bin_filters
from edge.onset.live import ECHO_BLOCKS
from edge.onset.model import ONSET_GRAPH, AnyDetector, BinFrontEnd, LiveDetector
from edge.onset.step import Step
from edge.stages._inference import BoundGraph

RESULTS = ("status", "score", "margin", "onset")

Shapes = dict[str, tuple[int, ...]]


def state_layout(front_end: BinFrontEnd, detector: AnyDetector | None = None) -> dict[str, Shapes]:
    """The parts of each state tensor, in order. Every tensor starts as zeros."""
    if isinstance(detector, LiveDetector):
        return _live_layout(detector)
    skipping: Shapes = {"excursion": (1,)} if detector and detector.rule.skip_bins else {}
    n_sensors, n_states = len(front_end.sensors), bin_filters(front_end.sfreq).n_states
    return {
        "stream": {
            "offset": (n_sensors, 1),
            "filters": (n_sensors, n_states),
            "previous": (len(front_end.sources), 1),
            "started": (1,),
            "hold": (1,),
            "latent": (1,),
        },
        "baseline": {"levels": (n_sensors, 2), "n_levels": (1,), "center": (1,), "log_sd": (1,), "n_scored": (1,)}
        | skipping,
        "refractory": {"bins_left": (1,)},
    }


def _live_layout(detector: LiveDetector) -> dict[str, Shapes]:
    each, matcher = (len(detector.front_end.sensors),), detector.matcher
    histories = {
        "source": (len(matcher.whitening),),
        "white": (matcher.spike_bins,),
        "matches": (len(matcher.template),),
        "echoes": (ECHO_BLOCKS,),
    }
    return {
        "stream": {"offset": (*each, 1), "carried": each, "previous": each, "values": each}
        | histories
        | dict.fromkeys(("age", "hold", "n_valid", "n_in_block"), (1,)),
        "baseline": {"levels": each, "log_sds": (2,)} | dict.fromkeys(("n_levels", "n_scored", "excursion"), (1,)),
        "refractory": {"bins_left": (1,)},
    }


def graph_shapes(front_end: BinFrontEnd, detector: AnyDetector | None = None) -> tuple[Shapes, Shapes]:
    """The graph's inputs and outputs."""
    sizes = {name: (sum(map(math.prod, parts.values())),) for name, parts in state_layout(front_end, detector).items()}
    inputs: Shapes = {"signal": (len(front_end.sensors), front_end.bin_samples), **sizes}
    return inputs, dict.fromkeys(RESULTS, (1,)) | {f"next_{name}": size for name, size in sizes.items()}


class GraphStepper:
    """Feeds the graph's state back to it."""

    def __init__(self, bundle: Bundle, front_end: BinFrontEnd, detector: AnyDetector | None = None) -> None:
        self._graph = BoundGraph(bundle, ONSET_GRAPH, *graph_shapes(front_end, detector))
        self._states = tuple(state_layout(front_end, detector))
        self._origin: Floats | None = None

    def interrupt(self) -> None:
        inputs = self._graph.inputs
        inputs["stream"].fill(0)
        inputs["refractory"][0] = max(inputs["refractory"][0] - 1, 0)
        self._origin = None

    def __call__(self, bin_uv: Floats) -> Step:
        inputs, outputs = self._graph.inputs, self._graph.outputs
        # float32 cannot hold microvolts on top of a large offset, so the graph's own is taken out here instead.
        inputs["signal"][:] = bin_uv - (bin_uv[:, :1] if self._origin is None else self._origin)
        inputs["stream"][: len(bin_uv)] = 0
        self._origin = bin_uv[:, -1:].copy()
        self._graph.run()
        for name in self._states:
            inputs[name][:] = outputs[f"next_{name}"]
        status, z, margin, onset = (outputs[name].item() for name in RESULTS)
        return Step(round(status), z, margin, onset > 0)
