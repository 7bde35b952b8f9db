"""A detector's course over the home record, kept in its bundle so that an export can replay its own ramps."""

import json
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from edge.arrays import Bools
from edge.bundle import Bundle
from firmware_params.implants.findings import POINTS_A_DAY
from firmware_params.implants.program import Program

HOME_COURSE = "home.json"
BELOW, BETWEEN, ABOVE = "012"

_POINT_S = 86_400 / POINTS_A_DAY


class Delivered(NamedTuple):
    """Stimulation counts as on while it is nearer to its high-pain amplitude. `drive` is its mean, from 0 to 1."""

    sensitivity: float | None
    specificity: float | None
    on: Bools  # at each point
    drive: float


@dataclass(frozen=True)
class HomeCourse:
    """`levels` has a digit for each trend point. `low` and `high` are the points of the reports in each class."""

    levels: str
    low: list[int]
    high: list[int]

    @classmethod
    def load(cls, bundle: Bundle) -> Self | None:
        return cls(**json.loads(bundle.files[HOME_COURSE])) if HOME_COURSE in bundle.files else None

    def content(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()

    def delivered(self, program: Program) -> Delivered:
        """With the program's onset and ramps. Each point's power is taken to last its whole ten minutes."""
        detector, up_s, down_s = program.detectors[0], 1e-9, 1e-9
        if therapy := program.therapy:
            span_ma = np.ptp([ma for ma in therapy.state_ma if ma is not None])
            up_s, down_s = span_ma / therapy.rise_ma_per_s, span_ma / therapy.fall_ma_per_s
        moves = {ABOVE: (1.0, up_s, detector.onset), BELOW: (0.0, down_s, detector.termination)}
        drive, before, means = 0.0, BELOW, []
        for level in self.levels:
            target, ramp_s, n_updates = moves.get(level, (drive, 1.0, 0))
            free_s = max(_POINT_S - n_updates * program.update_s * (level != before), 0)
            moving_s = min(free_s, abs(target - drive) * ramp_s)
            step = np.sign(target - drive) * moving_s / ramp_s
            means.append(drive + step * (free_s - moving_s / 2) / _POINT_S)
            drive, before = drive + step, level
        on = np.array(means) > 0.5
        sensitivity, specificity = (float(x.mean()) if len(x) else None for x in (on[self.high], ~on[self.low]))
        return Delivered(sensitivity, specificity, on, float(np.mean(means)))
