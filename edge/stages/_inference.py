"""Running a bundle's ONNX graphs. This is the one place that imports onnxruntime."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import FEATURES_GRAPH


def open_graph(bundle: Bundle, name: str) -> Any:
    """An onnxruntime session on one thread: the graphs are small, and idle pool threads would spin."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read at import; patient data never leaves the machine
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = options.enable_cpu_mem_arena = False  # their bookkeeping costs more than they save
    content = bundle.file(name)
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no other base
        raise InputError(f"{bundle.path / name} does not load: {error}. Upgrade onnxruntime.") from None


def score_features(bundle: Bundle, features: Floats) -> tuple[Floats, Floats]:
    """Score and probability of each row of unscaled features, in the manifest's order."""
    feed = {"features": np.asarray(features, dtype=np.float32)}
    score, probability = open_graph(bundle, FEATURES_GRAPH).run(["score", "probability"], feed)
    return score.astype(np.float64), probability.astype(np.float64)


class BoundGraph:
    """A graph tied to fixed float32 arrays: fill `inputs`, call `run`, read `outputs`."""

    def __init__(
        self, bundle: Bundle, name: str, inputs: Mapping[str, Sequence[int]], outputs: Mapping[str, Sequence[int]]
    ) -> None:
        self._session = open_graph(bundle, name)
        self._binding = self._session.io_binding()
        self.inputs = {key: np.zeros(shape, np.float32) for key, shape in inputs.items()}
        self.outputs = {key: np.zeros(shape, np.float32) for key, shape in outputs.items()}
        for bind, arrays in ((self._binding.bind_input, self.inputs), (self._binding.bind_output, self.outputs)):
            for key, array in arrays.items():
                bind(key, "cpu", 0, np.float32, array.shape, array.ctypes.data)
        self.run: Callable[[], None] = partial(self._session.run_with_iobinding, self._binding)


class Model:
    """A bundle's `features.onnx`, one row at a time. `inputs` holds the latest row."""

    def __init__(self, bundle: Bundle, n_features: int) -> None:
        self._graph = BoundGraph(
            bundle, FEATURES_GRAPH, {"features": (1, n_features)}, {"score": (1,), "probability": (1,)}
        )
        self.inputs = self._graph.inputs["features"][0]
        self._score, self._probability = self._graph.outputs["score"], self._graph.outputs["probability"]

    def score(self, features: Floats) -> tuple[float, float]:
        """The score, and the probability of high pain."""
        self.inputs[...] = features
        self._graph.run()
        return self._score.item(), self._probability.item()
