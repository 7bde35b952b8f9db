"""A detector's course over the home record, kept in its bundle so that an export can replay its own ramps."""

import json
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.bundle import Bundle
from firmware_params.implants.findings import POINTS_A_DAY
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Program

HOME_COURSE = "home.json"

_POINT_S = 86_400 / POINTS_A_DAY
_AT_ONCE_S = 1e-9


class Pace(NamedTuple):
    """How the current follows the detector: it waits for the onset or termination, and then ramps."""

    onset_s: float = 0.0
    termination_s: float = 0.0
    up_s: float = _AT_ONCE_S
    down_s: float = _AT_ONCE_S

    @classmethod
    def of(cls, program: Program, profile: Profile | None = None) -> Self:
        """The ramps are those of the program's therapy, or else the profile's, which are training's."""
        detector, ramps_s = program.detectors[0], [_AT_ONCE_S, _AT_ONCE_S]
        if therapy := program.therapy:
            span_ma = float(np.ptp([ma for ma in therapy.state_ma if ma is not None]))
            ramps_s = [span_ma / therapy.rise_ma_per_s, span_ma / therapy.fall_ma_per_s]
        elif profile:
            mode = profile.mode(len(detector.thresholds) == 2)
            ramps_s = [mode.ramp_up_s or _AT_ONCE_S, mode.ramp_down_s or _AT_ONCE_S]
        return cls(detector.onset * program.update_s, detector.termination * program.update_s, *ramps_s)

    @property
    def lags(self) -> bool:
        """Whether the current can spend most of a trend point on the other side of halfway from the detector."""
        return max(self.onset_s + self.up_s / 2, self.termination_s + self.down_s / 2) >= _POINT_S / 2

    def drive(self, ways: Ints) -> Floats:
        """The current's mean in each point, from 0 at its low-pain amplitude to 1. A point's power lasts throughout.

        ways: (points, ...), 1 above the thresholds, -1 below them and 0 in the hold zone.
        """
        is_new = np.diff(ways, axis=0, prepend=-1) != 0
        free_s = np.maximum(_POINT_S - is_new * np.where(ways > 0, self.onset_s, self.termination_s), 0)
        ramp_s = np.where(ways > 0, self.up_s, self.down_s)
        ends = np.zeros((len(ways) + 1, *ways.shape[1:]))
        for at, push in enumerate(ways * free_s / ramp_s):
            ends[at + 1] = np.minimum(np.maximum(ends[at] + push, 0), 1)
        steps = np.diff(ends, axis=0)
        return ends[:-1] + steps * (free_s - np.abs(steps) * ramp_s / 2) / _POINT_S

    def on(self, output: Floats, lower: Ints | int, upper: Ints | int) -> Bools:
        """Whether the current is past halfway, (points, ...), for each pair of thresholds."""
        return self.drive(np.greater.outer(output, upper).astype(int) - np.less_equal.outer(output, lower)) > 0.5


class Delivered(NamedTuple):
    """Stimulation counts as on while it is nearer to its high-pain amplitude. `drive` is its mean, from 0 to 1."""

    sensitivity: float | None
    specificity: float | None
    on: Bools  # at each point
    drive: float


@dataclass(frozen=True)
class HomeCourse:
    """`levels` has a digit for each point: 0 below, 1 between, 2 above. `low` and `high` are the reports' points."""

    levels: str
    low: list[int]
    high: list[int]

    @classmethod
    def load(cls, bundle: Bundle) -> Self | None:
        return cls(**json.loads(bundle.files[HOME_COURSE])) if HOME_COURSE in bundle.files else None

    def content(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()

    def delivered(self, pace: Pace) -> Delivered:
        drive = pace.drive(np.array([int(level) - 1 for level in self.levels]))
        on = drive > 0.5
        sensitivity, specificity = (float(x.mean()) if len(x) else None for x in (on[self.high], ~on[self.low]))
        return Delivered(sensitivity, specificity, on, float(drive.mean()))
