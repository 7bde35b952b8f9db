"""Everything that is programmed into an implant, in a form common to all devices."""

from typing import Any, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from edge.schema import Record
from firmware_params.implants.profile import Device, Profile

LEVELS = 3  # of one detector: below, between and above its thresholds
FULL_TRIM = 255


class Channel(Record):
    """`slot` is the device's own number for the channel. Only RC+S amplifiers have a gain `trim`."""

    name: str
    slot: NonNegativeInt
    trim: int | None = Field(None, ge=1, le=FULL_TRIM)


class Montage(Record):
    """An RC+S channel's contacts, plus then minus, and its high-pass and two low-pass filters."""

    contacts: tuple[NonNegativeInt, NonNegativeInt]
    filters_hz: tuple[PositiveFloat, PositiveFloat, PositiveFloat]

    @property
    def text(self) -> str:
        return "contacts {}-{}, high pass {:g} Hz, low pass {:g} and {:g} Hz".format(*self.contacts, *self.filters_hz)


class Band(Record):
    """An inclusive range of FFT bins. `channel` indexes `Sensing.channels`; `slot` counts that channel's bands."""

    channel: NonNegativeInt
    first_bin: NonNegativeInt
    last_bin: NonNegativeInt
    slot: NonNegativeInt = 0

    @property
    def n_bins(self) -> int:
        return self.last_bin - self.first_bin + 1

    @property
    def bins(self) -> slice:
        return slice(self.first_bin, self.last_bin + 1)


class Sensing(Record):
    """From signal to band power. `taper` is the share of the window that the Hann curve covers."""

    device: Device
    sfreq: PositiveFloat
    fft_size: PositiveInt
    window_samples: PositiveInt
    interval_ms: PositiveInt
    taper: float = Field(1.0, gt=0, le=1)
    shift: int = Field(0, ge=0, le=7)
    counts_per_uv: PositiveFloat
    power_per_uv2: PositiveFloat
    power_bits: int = Field(ge=8, le=32)
    channels: tuple[Channel, ...]
    bands: tuple[Band, ...] = ()

    @model_validator(mode="after")
    def _bands_exist(self) -> Self:
        for band in self.bands:
            if band.channel >= len(self.channels) or not band.first_bin <= band.last_bin < self.fft_size // 2:
                raise ValueError(f"bins {band.first_bin} to {band.last_bin} are not a band of this FFT")
        return self

    @classmethod
    def on(cls, profile: Profile, fft_size: int, **settings: Any) -> Self:
        """These settings, with the constants of the profile's arithmetic."""
        if fft_size not in profile.fft_sizes:
            raise ValueError(f"{fft_size} is not one of the device's FFT sizes")
        constants = profile.model_dump(include={"device", "counts_per_uv", "power_per_uv2", "power_bits"})
        return cls(fft_size=fft_size, window_samples=profile.window_of(fft_size), **constants, **settings)

    @property
    def bin_hz(self) -> float:
        return self.sfreq / self.fft_size

    @property
    def hop_samples(self) -> float:
        return self.sfreq * self.interval_ms / 1000

    def edges_hz(self, band: Band) -> tuple[float, float]:
        return max(band.first_bin - 0.5, 0) * self.bin_hz, (band.last_bin + 0.5) * self.bin_hz

    def centre_hz(self, band: Band) -> float:
        return (band.first_bin + band.last_bin) / 2 * self.bin_hz

    def label(self, band: Band) -> str:
        low, high = self.edges_hz(band)
        return f"{self.channels[band.channel].name} {low:.1f}-{high:.1f} Hz"


class Input(Record):
    """Adds weight x multiply x (power - subtract). `weight` and `multiply` carry the detector's fraction bits."""

    band: NonNegativeInt
    weight: int
    multiply: int = 1
    subtract: NonNegativeInt = 0


class Detector(Record):
    """A linear detector on the mean of `update_rate` FFTs. `thresholds` are words on the output's scale.

    `onset`, `termination` and `holdoff` count updates; `blanking` counts FFT intervals.
    """

    inputs: tuple[Input, ...]
    thresholds: tuple[int, ...] = Field(min_length=1, max_length=2)
    fraction_bits: int = Field(0, ge=0, le=30)
    output_bits: int = Field(32, ge=9, le=48)
    update_rate: PositiveInt = 1
    onset: PositiveInt = 1
    termination: PositiveInt = 1
    holdoff: NonNegativeInt = 0
    blanking: NonNegativeInt = 0
    blank_both: bool = False


class Therapy(Record):
    """The amplitude that each state ramps towards; None holds the present one."""

    state_ma: tuple[NonNegativeFloat | None, ...] = Field(min_length=LEVELS**2, max_length=LEVELS**2)
    rise_ma_per_s: NonNegativeFloat
    fall_ma_per_s: NonNegativeFloat
    rate_hz: PositiveFloat | None = None
    program: NonNegativeInt = 0


class Program(Record):
    """The state is the first detector's level plus three times the second's."""

    sensing: Sensing
    detectors: tuple[Detector, ...] = Field(max_length=2)
    therapy: Therapy | None = None

    @model_validator(mode="after")
    def _inputs_exist(self) -> Self:
        if any(term.band >= len(self.sensing.bands) for detector in self.detectors for term in detector.inputs):
            raise ValueError("a detector reads a band that is not enabled")
        return self

    @property
    def update_s(self) -> float:
        return self.detectors[0].update_rate * self.sensing.interval_ms / 1000
