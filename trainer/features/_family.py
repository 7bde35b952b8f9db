"""What training asks of a family of features."""

import pkgutil
from typing import Any, NamedTuple, Protocol

from edge.arrays import Floats, Ints
from edge.features._front_end import FrontEnd
from edge.stages._gate import Gate
from trainer.features._registry import FEATURE_FAMILIES
from trainer.features.gate import ClipFrames
from trainer.features.multitaper import SpectrumScale


class ClipWindow(NamedTuple):
    """The usable frames of a clip's last window, oldest first."""

    frames_uv: Floats  # (frames, channels, samples)
    places: Ints  # of those frames in the window
    bin_power: Floats  # their squared Hann spectra, which the report needs anyway


class FeatureFamily(Protocol):
    """One definition of `front_end.window_features`, written twice: in NumPy to be validated, and in ONNX to be run."""

    front_end: FrontEnd

    def __init__(self, front_end: FrontEnd) -> None:
        self.front_end = front_end

    def of_clip(self, window: ClipWindow) -> Floats:
        """What is kept of one clip, and cached. By default these are its features, shaped (channels, bands)."""

    def nodes(self, graph: Any, gate: Gate | None, scale: SpectrumScale | None) -> str:
        """Add to a `Graph` the nodes from `signal` to the features (1, features), and the tensor `valid`."""

    def of_clips(self, kept: Floats) -> tuple[Floats, ClipFrames | None]:
        """From every clip's `of_clip`: their values, and the frames to learn a gate from, if the family has one."""
        return kept, None

    def scale(self, values: Floats) -> SpectrumScale | None:
        """A scaling that is learned from all the clips, and so from test rows. Only the study's recipe may have one."""
        return None


def feature_family(front_end: FrontEnd) -> FeatureFamily:
    family: FeatureFamily = pkgutil.resolve_name(FEATURE_FAMILIES[front_end.definition])(front_end)
    return family
