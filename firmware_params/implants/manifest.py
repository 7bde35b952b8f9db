"""The manifest of a bundle trained for an implant."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from edge.arrays import Floats, Ints
from edge.manifest import BaseManifest, PainClasses
from edge.schema import Record
from firmware_params.implants._setup import LeadChange, Setup
from firmware_params.implants.findings import Rehearsal, Response, Veto
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Montage, Program

Source = Literal["clips", "trends", "snapshots"]

_FFT_FACTS = ("window_samples", "lowest_bin", "counts_per_uv", "power_per_uv2")  # a trend is the device's own power


class Calibration(Record):
    """score = (output - the top threshold) / scale; probability = sigmoid(score + offset)."""

    scale: PositiveFloat
    offset: float


class Forecast(Record):
    """What the detector should do on signal like the training rows. Headroom is a ratio of power."""

    duty_cycle: float
    hold_share: float
    switches_per_hour: float | None
    switches_from_noise: bool
    power_headroom: float
    output_headroom: float


class ImplantManifest(BaseManifest):
    """High pain is the top level of the program's first detector. A second, if there is one, vetoes stimulation.

    `sensing_only` says why the device could not stimulate on it. `assumptions` add to the profile's.
    `trend_column` names the log that a detector trained on trends reads. `montages` are by channel.
    `lead_changes` are those since the first rating.
    """

    kind: Literal["implant"] = "implant"
    profile: Profile
    program: Program
    classes: PainClasses
    calibration: Calibration
    forecast: Forecast
    source: Source = "clips"
    trend_column: str | None = None
    window_s: PositiveInt
    implant: str = ""
    sensing_only: str | None = None
    assumptions: tuple[str, ...] = ()
    montages: dict[str, Montage] = Field(default_factory=dict)
    responses: tuple[Response, ...] = ()
    veto: Veto | None = None
    rehearsal: Rehearsal | None = None
    setup: Setup = Field(default_factory=Setup)
    lead_changes: tuple[LeadChange, ...] = ()

    def all_assumptions(self) -> list[str]:
        unmeasured = self.profile.unmeasured(self.program.sensing.fft_size, self.program.sensing.shift)
        return [*self.assumptions, *unmeasured, *self.profile.assumptions(_FFT_FACTS * (self.source == "trends"))]

    def score(self, output: Ints) -> tuple[Floats, Floats]:
        """Score and probability of high pain for detector outputs. A positive score is over the threshold."""
        score = (output - self.program.detectors[0].thresholds[-1]) / self.calibration.scale
        return score, 0.5 + 0.5 * np.tanh((score + self.calibration.offset) / 2)
