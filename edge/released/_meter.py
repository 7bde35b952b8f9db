"""The stream now checks quality in one stage, and measures in the next."""

from edge.arrays import Floats
from edge.features import _meter
from edge.features._bandpower import BandPower
from edge.features._front_end import FrontEnd, QualityLimits
from edge.stages._quality import QualityCheck, frame_fault


class FrameMeter(_meter.FrameMeter):
    def __init__(self, front_end: FrontEnd, limits: QualityLimits, frame_uv: Floats, out: Floats) -> None:
        super().__init__(front_end, frame_uv, out)
        self._quality = QualityCheck(limits, frame_uv)

    def is_plain(self) -> bool:
        return self._quality.fault() is None


class Meter:
    def __init__(self, front_end: FrontEnd, limits: QualityLimits, frame_uv: Floats) -> None:
        self.frame_uv, self._limits, self._band_power = frame_uv, limits, BandPower(front_end)

    def measure(self, out: Floats) -> str | None:
        if not (fault := frame_fault(self.frame_uv, self._limits)):
            self.log_power(out)
        return fault

    def log_power(self, out: Floats) -> None:
        out[...] = self._band_power(self.frame_uv)
