"""Device profiles: what an implant can do, and how well each fact is known."""

import tomllib
from collections.abc import Container
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, ValidationError, model_validator

from edge.errors import InputError, first_problem
from edge.files._toml_file import read_toml
from edge.schema import Record
from firmware_params.implants.devices import implant, known_device

PROFILE_VERSION = 1

Device = Annotated[str, AfterValidator(known_device)]
Range = tuple[PositiveFloat, PositiveFloat]
_FftSize = Annotated[int, Field(ge=16, le=8192)]


class Evidence(Record):
    status: Literal["measured", "documented", "assumed"]
    note: str = ""


class Mode(Record):
    """The defaults that go with one or two thresholds."""

    fft_size: _FftSize
    interval_ms: PositiveInt
    blanking_ms: int = Field(0, ge=0)
    ramp_up_s: PositiveFloat | None = None
    ramp_down_s: PositiveFloat | None = None


class _TherapyPair(Record):
    """Two levels of a lead that can drive therapy, and those that must then stimulate."""

    sense: tuple[NonNegativeInt, NonNegativeInt]
    cathodes: tuple[NonNegativeInt, ...] = Field(min_length=1)


class Profile(Record):
    """`device` names the arithmetic and the files. docs/devices.md describes each fact."""

    name: str = Field(min_length=1, max_length=100)
    device: Device
    sfreqs: tuple[Annotated[float, Field(ge=50, le=20000)], ...] = Field(min_length=1)
    fft_sizes: tuple[_FftSize, ...] = Field(min_length=1)
    window_samples: tuple[_FftSize, ...]
    interval_range_ms: Range
    single: Mode
    dual: Mode
    fixed_modes: bool = False
    dual_by_default: bool = False
    channels: int = Field(ge=1, le=64)
    channels_at_top_rate: PositiveInt | None = None
    bands_per_channel: int = Field(ge=1, le=16)
    max_inputs: int = Field(ge=1, le=16)
    detectors: int = Field(1, ge=1, le=2)
    sensing_range_hz: Range
    adaptive_range_hz: Range | None = None
    band_width_hz: PositiveFloat | None = None
    lowest_bin: int = Field(ge=0)
    clock_fractions: tuple[PositiveFloat, ...] = ()
    counts_per_uv: float = Field(gt=0, le=1e4)
    default_trim: int | None = Field(None, ge=1, le=255)
    power_per_uv2: float = Field(1.0, gt=0, le=1e6)
    snapshot_ratio: float = Field(1.0, gt=0, le=1e3)
    max_shift: int = Field(0, ge=0, le=7)
    power_bits: int = Field(ge=8, le=32)
    weight_bits: int = Field(ge=2, le=32)
    output_bits: int = Field(ge=9, le=48)
    max_count: PositiveInt
    max_duration_s: PositiveFloat | None = None
    amplitude_step_ma: PositiveFloat
    max_amplitude_ma: PositiveFloat
    ramp_range_s: Range | None = None
    ramp_range_ma_per_s: Range | None = None
    evidence: dict[str, Evidence]
    scale_statistic: Literal["mean", "median"] = "mean"
    coarse_amplitudes_ma: Range | None = None
    artefact_above_ma: PositiveFloat | None = None
    rate_range_hz: Range | None = None
    impedance_range_ohm: Range | None = None
    therapy_pairs: tuple[_TherapyPair, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.window_samples) != len(self.fft_sizes) or any(
            window > size for window, size in zip(self.window_samples, self.fft_sizes, strict=True)
        ):
            raise ValueError("window_samples needs one length for each of fft_sizes, and none longer than its FFT")
        for name, value in self:
            if "_range_" in name and value is not None and value[0] > value[1]:
                raise ValueError(f"{name} must give its lower end first")
        shortest, longest = self.interval_range_ms
        for mode in (self.single, self.dual):
            if mode.fft_size not in self.fft_sizes or not shortest <= mode.interval_ms <= longest:
                raise ValueError("single and dual must each use one of fft_sizes and lie within interval_range_ms")
        implant(self.device).check_profile(self)
        return self

    @property
    def verified(self) -> bool:
        """Whether the arithmetic has been compared with a real device's."""
        return self.evidence["power_bits"].status == "measured"

    def mode(self, dual: bool) -> Mode:
        return self.dual if dual else self.single

    def window_of(self, fft_size: int) -> int:
        return self.window_samples[self.fft_sizes.index(fft_size)]

    def channels_at(self, sfreq: float) -> int:
        limit = self.channels_at_top_rate if sfreq == max(self.sfreqs) else None
        return min(self.channels, limit or self.channels)

    def unmeasured(self, fft_size: int, shift: int) -> list[str]:
        """Where these settings leave what was checked on hardware: the first FFT size, at the finest shift."""
        departures = (
            (f"FFT size {fft_size}", fft_size != self.fft_sizes[0]),
            (f"Shift {shift}", shift != self.max_shift),
        )
        return [
            f"{what} was never compared with a device." for what, departs in departures if departs and self.verified
        ]

    def assumptions(self, without: Container[str] = ()) -> list[str]:
        assumed = {name: x for name, x in self.evidence.items() if x.status == "assumed" and name not in without}
        return list(dict.fromkeys(fact.note or f"{name} is {getattr(self, name)}." for name, fact in assumed.items()))


def load_profile(device: Device, path: Path | None = None) -> Profile:
    """A built-in profile, or a user's on top of it. What the user's leaves out is inherited, as an assumption."""
    source = implant(device).profile_file
    built_in = _build(tomllib.loads(source.read_text("utf-8")), {"device": device, "evidence": {}}, source.name)
    if path is None:
        return built_in
    inherited = built_in.model_dump(exclude={"scale_statistic"})  # a user's scale is the device's own mean
    inherited["evidence"] = {
        name: {"status": "assumed", "note": fact.note if fact.status == "assumed" else ""}
        for name, fact in built_in.evidence.items()
        if name != "scale_statistic"
    }
    return _build(read_toml(path), inherited, str(path))


def _build(document: dict[str, Any], base: dict[str, Any], place: str) -> Profile:
    version, facts = document.get("version"), document.get("facts")
    if isinstance(version, int) and version > PROFILE_VERSION:
        raise InputError(
            f"{place} has version {version}, newer than this painedge reads ({PROFILE_VERSION}). Upgrade painedge."
        )
    if version != PROFILE_VERSION or not isinstance(facts, dict) or set(document) != {"version", "name", "facts"}:
        raise InputError(f'{place} is not a profile. It must hold just version = 1, name = "..." and a [facts] table.')
    values = base | {"name": document["name"]}
    for name, fact in facts.items():
        if not isinstance(fact, dict) or name in ("name", "device", "evidence"):
            raise InputError(f"{place}: write the fact '{name}' as {{ value = ..., status = \"assumed\" }}.")
        if "value" in fact:
            values[name] = fact["value"]
        elif name not in Profile.model_fields and not fact.get("note"):
            raise InputError(f"{place}: the fact '{name}' says nothing. Give it a value or a note.")
        values["evidence"][name] = {key: text for key, text in fact.items() if key != "value"}
    try:
        return Profile.model_validate(values)
    except ValidationError as error:
        key, reason = first_problem(error)
        where = f"fact '{key.removeprefix('evidence.')}': " if key else ""
        raise InputError(f"{place}: {where}{reason}. docs/devices.md lists the facts.") from None
