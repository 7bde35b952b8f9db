"""From frames to the model's inputs: band power frame by frame, or any graph over the whole window."""

from typing import Protocol

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.features._bandpower import summarise
from edge.features._front_end import FrontEnd
from edge.features._meter import FrameMeter
from edge.manifest import SIGNAL_GRAPH, Manifest
from edge.stages._gate import MeasureColumns
from edge.stages._inference import BoundGraph
from edge.stages._window import Window


class Features(Protocol):
    """Made for one array (channels, samples), which its owner fills with each frame in turn."""

    kept: Floats
    """What a window keeps of a frame. `measure` fills it."""

    def measure(self) -> None: ...

    def of_window(self, window: Window) -> tuple[Floats, Floats]:
        """The manifest's `brain_features`, and the measures that a gate would judge."""


class BandPowerFeatures:
    """Keeps each frame's log band power and the gate's measures, laid out as `MeasureColumns`."""

    def __init__(self, front_end: FrontEnd, columns: list[int], frame_uv: Floats) -> None:
        """`columns` chooses among the front end's `window_features`."""
        self._front_end, self._columns = front_end, np.array(columns)
        n_bands, self._layout = len(front_end.bands), MeasureColumns.of(front_end)
        self.kept = np.zeros((len(frame_uv), self._layout.width), np.float32)
        self.measure = FrameMeter(front_end, frame_uv, self.kept).measure
        channel, band = np.divmod(self._columns, n_bands)
        self._places = channel * self._layout.width + band if front_end.summary == "mean" else None
        self._features = np.zeros(len(columns), np.float32)

    def of_window(self, window: Window) -> tuple[Floats, Floats]:
        means = window.mean()
        if self._places is not None:
            return means.take(self._places, None, self._features, "clip"), means  # the one mode with no copy
        frames, clean = window.in_order()
        log_power = frames[..., self._layout.bands].reshape(len(frames), -1)
        return summarise(log_power, clean, self._front_end)[self._columns], means


class GraphFeatures:
    """Keeps the samples, and gives the whole window to the bundle's signal graph. The study's multitaper runs so."""

    def __init__(self, bundle: Bundle, front_end: FrontEnd, n_features: int, frame_uv: Floats) -> None:
        self.kept = frame_uv
        shape = (1, len(frame_uv), front_end.window_samples)
        self._graph = BoundGraph(bundle, SIGNAL_GRAPH, {"signal": shape}, {"features": (1, n_features)})

    def measure(self) -> None:
        """The frame is kept as it is."""

    def of_window(self, window: Window) -> tuple[Floats, Floats]:
        signal_uv = np.hstack(list(window.in_order()[0]))
        # An electrode's offset would take most of single precision's digits.
        self._graph.inputs["signal"][0] = signal_uv - signal_uv.mean(axis=1, keepdims=True)
        self._graph.run()
        return self._graph.outputs["features"][0], np.empty(0)


def features_of(bundle: Bundle, manifest: Manifest, front_end: FrontEnd, frame_uv: Floats) -> Features:
    if front_end.by_frame:
        return BandPowerFeatures(front_end, manifest.brain_columns(), frame_uv)
    return GraphFeatures(bundle, front_end, len(manifest.brain_features), frame_uv)
