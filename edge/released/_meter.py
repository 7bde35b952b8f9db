"""The stream now uses `edge.features._meter.FrameMeter`."""

from edge.arrays import Floats
from edge.features._bandpower import BandPower
from edge.features._front_end import FrontEnd, QualityLimits
from edge.stages._quality import frame_fault


class Meter:
    def __init__(self, front_end: FrontEnd, limits: QualityLimits, frame_uv: Floats) -> None:
        self.frame_uv, self._limits, self._band_power = frame_uv, limits, BandPower(front_end)

    def measure(self, out: Floats) -> str | None:
        if not (fault := frame_fault(self.frame_uv, self._limits)):
            self.log_power(out)
        return fault

    def log_power(self, out: Floats) -> None:
        out[...] = self._band_power(self.frame_uv)
