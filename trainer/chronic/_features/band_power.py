"""The deployed features: log band power frame by frame, which the gate judges and firmware can compute."""

import numpy as np

from edge.arrays import Floats
from edge.features._bandpower import BandPower
from edge.features._front_end import FrontEnd
from edge.stages._gate import FRAME_MEASURES, Gate, frame_measures
from trainer.features._family import ClipWindow, FeatureFamily
from trainer.features._mains import varied_measures
from trainer.features.gate import ClipFrames
from trainer.features.multitaper import SpectrumScale
from trainer.graphs.builder import Graph
from trainer.graphs.front_ends import deployed_features


class BandPowerFamily(FeatureFamily):
    def __init__(self, front_end: FrontEnd) -> None:
        self.front_end = front_end
        self._band_power = BandPower(front_end)

    def of_clip(self, window: ClipWindow) -> Floats:
        """Each frame's measures, NaN where it is unusable, so that every fold's gate can judge them."""
        front_end = self.front_end
        measures = frame_measures(window.frames_uv, self._band_power.of_bins(window.bin_power), front_end)
        if front_end.exclude_hz:
            measures = np.concatenate([measures, varied_measures(window.frames_uv, front_end)], axis=-1)
        kept = np.full((front_end.window_frames, *measures.shape[1:]), np.nan)
        kept[window.places] = measures
        return kept

    def of_clips(self, kept: Floats) -> tuple[Floats, ClipFrames]:
        measures, varied = np.split(kept, [len(self.front_end.bands) + len(FRAME_MEASURES)], axis=-1)
        frames = ClipFrames(self.front_end, measures, varied if varied.size else None)
        return frames.behind(None).features, frames

    def nodes(self, graph: Graph, gate: Gate | None, scale: SpectrumScale | None) -> str:
        return deployed_features(graph, self.front_end, gate)
