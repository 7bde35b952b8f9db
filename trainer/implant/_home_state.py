"""The state that a bundle's detector would have been in, over a Percept's home record."""

from dataclasses import dataclass
from typing import Self

from edge.arrays import Bools, Floats
from firmware_params.implants._home_course import Pace
from firmware_params.implants.devices import implant
from firmware_params.implants.manifest import ImplantManifest
from trainer.data._nearest import nearest
from trainer.data.logged import HomeRecord
from trainer.implant.home import Trend, states


@dataclass(frozen=True)
class HomeState:
    """`on` is the state at each of the trend's points, with the hold zone, the onset and training's ramps."""

    trend: Trend
    on: Bools

    @classmethod
    def of(cls, manifest: ImplantManifest, home: HomeRecord | None) -> Self | None:
        """None unless the record has a trend of the detector's band, in the setup that it was trained under."""
        program, detector = manifest.program, manifest.program.detectors[0]
        if (home := implant(program.sensing.device).own_logs(home)) is None:
            return None
        trend = Trend.of(home, program, manifest.trend_column is not None, manifest.setup.high_pass_hz)
        if trend is None:
            return None
        pace = Pace.of(program, manifest.profile)
        return cls(trend, states(detector.inputs[0].weight * trend.power, detector.thresholds, pace))

    def at(self, times_s: Floats) -> Floats:
        """The state, 0 or 1, at the point nearest to each Unix time."""
        return self.on[nearest(self.trend.times_s, times_s)].astype(float)
