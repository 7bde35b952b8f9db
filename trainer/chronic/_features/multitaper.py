"""The study's features: a multitaper spectrum of the whole window, z-scored bin by bin over the clips."""

import numpy as np

from edge.arrays import Floats
from edge.stages._gate import Gate
from trainer.features._family import ClipWindow, FeatureFamily
from trainer.features.multitaper import SpectrumScale, log_spectrum
from trainer.graphs.builder import Graph
from trainer.graphs.front_ends import study_features


class MultitaperFamily(FeatureFamily):
    def of_clip(self, window: ClipWindow) -> Floats:
        return log_spectrum(np.hstack(list(window.frames_uv)), self.front_end)

    def scale(self, values: Floats) -> SpectrumScale:
        return SpectrumScale.of(values)

    def nodes(self, graph: Graph, gate: Gate | None, scale: SpectrumScale | None) -> str:
        assert scale is not None
        return study_features(graph, self.front_end, scale)
