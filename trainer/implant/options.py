"""Options of `train --device`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from edge.schema import Options
from firmware_params.implants.devices import DEVICES, known_device

ThresholdRule = Literal["balanced", "sensitivity", "duty-cycle"]

_SHARED_WITH_EXPORT = ("stim_hz", "ramp_up_s", "ramp_down_s")  # one file of settings may serve both commands


class DeviceOptions(Options):
    """Which implant to train for. Settings left out take the defaults of its profile."""

    model_config = ConfigDict(title="Implant")

    device: str | None = Field(
        None, title="|".join(DEVICES), description="Train within this implant's limits, on its own arithmetic."
    )
    profile: Path | None = Field(
        None, title="TOML", description="The profile of another device whose arithmetic is that of --device."
    )
    implant: Literal["left", "right"] | None = Field(
        None, description="Search only the channels whose names say this side. Default: each side in turn."
    )
    max_inputs: int | None = Field(None, ge=1, title="N", description="Most bands that the detector may read.")
    target_sensitivity: float | None = Field(
        None, gt=0, lt=1, title="FRACTION", description="Aim for a state that is on at this share of high-pain reports."
    )
    duty_cycle: float | None = Field(
        None,
        gt=0,
        lt=1,
        title="FRACTION",
        description="Aim for a state that is on for this share of the home record, or else of all reports.",
    )
    dual_threshold: bool | None = Field(
        None, description="Use two thresholds, with a hold zone between them. Default: only on Percept."
    )
    adaptive_only: bool = Field(False, description="Search only the bands on which a Percept can stimulate.")
    blanking_s: float | None = Field(None, ge=0, title="S", description="Ignore updates this long after a switch.")
    holdoff_s: float = Field(0, ge=0, title="S", description="Ignore updates this long after the start.")
    ramp_up_s: float | None = Field(
        None, gt=0, title="S", description="The current's time to rise. It is replayed on trends, and exported."
    )
    ramp_down_s: float | None = Field(None, gt=0, title="S", description="The current's time to fall, likewise.")
    device_sfreq: float | None = Field(None, gt=0, title="HZ", description="The implant's sampling rate.")
    fft_size: int | None = Field(None, gt=0, title="N", description="The implant's FFT size.")
    fft_interval_ms: int | None = Field(None, gt=0, title="MS", description="Time from one FFT to the next.")
    stim_hz: float | None = Field(
        None, gt=0, title="HZ", description="Stimulation rate, whose artefacts are avoided. Default: the files' own."
    )
    gain_trim: tuple[str, ...] = Field(
        (), title="CHANNEL=TRIM", description="An RC+S amplifier's gain trim. Default: the files' own."
    )
    sense_channel: tuple[str, ...] = Field(
        (), title="CHANNEL=N", description="The implant's own number for a channel, from 0. Default: the files' own."
    )
    trend_hz: float | None = Field(
        None,
        gt=0,
        title="HZ",
        description="Train on the Percept trend that was logged at this frequency. Default: the one sensed now.",
    )
    word_bits: int | None = Field(None, ge=4, le=32, title="BITS", description="Width of a PC+S weight.")
    veto: str | None = Field(
        None,
        title="COL",
        description="Train an RC+S's second detector on this column of 0 and 1, such as sleep, to stop stimulation.",
    )

    @field_validator("device")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        return None if name is None else known_device(name.lower())

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if self.target_sensitivity is not None and self.duty_cycle is not None:
            raise ValueError("give --target-sensitivity or --duty-cycle, not both: each sets the threshold")
        return self

    @model_validator(mode="after")
    def _has_device(self) -> Self:
        given = [name for name, field in type(self).model_fields.items() if getattr(self, name) != field.default]
        if self.device is None and (given := [name for name in given if name not in _SHARED_WITH_EXPORT]):
            raise ValueError(f"--{given[0].replace('_', '-')} applies only to an implant; add --device")
        return self

    @property
    def threshold_rule(self) -> ThresholdRule:
        """Balanced accuracy, unless a target was given."""
        if self.target_sensitivity is not None:
            return "sensitivity"
        return "balanced" if self.duty_cycle is None else "duty-cycle"
