"""What a device adds to its profile. The defaults suit a linear detector on scaled squared microvolts."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firmware_params.implants._arithmetic import ScaledMicrovolts
from firmware_params.implants._home_course import HomeCourse
from firmware_params.implants.formats import pcs
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Channel, Detector, Program
from firmware_params.released._device_flags import _DeviceFlags

Rows = list[tuple[str, str]]


@dataclass(frozen=True)
class Export:
    """One export. `stamp` names the bundle and the study code, and goes on every file."""

    manifest: ImplantManifest
    program: Program
    options: StimulationOptions
    stamp: str = ""
    home: HomeCourse | None = None

    def _was_given(self, *names: str) -> bool:
        """Whether the user gave one of these options, to the export or to training."""
        return any(getattr(self.options, name) or self.manifest.options.get(name) for name in names)


class Implant(_DeviceFlags):
    """Its profile is the TOML file of the same name as its module.

    arithmetic: how it turns an FFT into power.
    word_bits_refusal: why `--word-bits` does not apply, unless it does.
    export_options: which of the export's options for particular devices it takes.
    """

    file = "detector.json"
    heading = "Sensing and detector"
    arithmetic = ScaledMicrovolts()
    word_bits_refusal: str | None = "its word widths are known"
    export_options: tuple[str, ...] = ()

    @property
    def profile_file(self) -> Path:
        return Path(inspect.getfile(type(self))).with_suffix(".toml")

    def check_profile(self, profile: Profile) -> None:
        """Raise ValueError if the device's files cannot hold what a user's profile allows."""
        if profile.detectors > 1:
            raise ValueError("these settings hold one detector; try --device rcs")

    def stated_wiring(self, recorded: Mapping[str, Any]) -> Mapping[str, Any]:
        """Of a recording's `channel_index` and `montage`, whatever its own settings take."""
        return {}

    def own_logs(self, device_logs: Any) -> Any:
        """A Percept's home record if that is this device's own power, or else None."""
        return None

    def detector_problems(self, program: Program) -> list[str]:
        """Why it could not stimulate on this detector, beyond its profile's rules."""
        return []

    def therapy_problems(self, low_pain_ma: float, high_pain_ma: float) -> list[str]:
        """Why it could not move between these amplitudes, beyond its profile's rules."""
        return []

    def write(self, program: Program) -> dict[str, Any]:
        """The contents of `file`."""
        return pcs.write(program)

    def read(self, document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
        return pcs.read(document, profile, channels)

    def other_settings(self, export: Export) -> dict[str, Any]:
        """Further keys of `file`, which the twin does not need."""
        return {}

    def other_files(self, export: Export) -> dict[str, dict[str, Any]]:
        """Further JSON files by name, such as those that a programming tool loads."""
        return {}

    def loading(self, export: Export) -> list[str]:
        """What happens when the export is put to use, in sentences for the sheet."""
        return [f"No tool loads {self.file}. It changes nothing until someone programs these values by hand."]

    def input_rows(self, program: Program, detector: Detector) -> Rows:
        """Each input's band and weight."""
        sensing, rows = program.sensing, []
        for term in detector.inputs:
            band = sensing.bands[term.band]
            place = f"channel {sensing.channels[band.channel].slot}, band {band.slot}, "
            weight = f"{term.weight}" + (f" x {term.multiply}" if term.multiply != 1 else "")
            rows.append((sensing.label(band), f"{place}bins {band.first_bin} to {band.last_bin}, weight {weight}"))
        return rows

    def sensing_rows(self, program: Program) -> Rows:
        sensing = program.sensing
        return [
            ("Sampling rate", f"{sensing.sfreq:g} Hz"),
            ("FFT", f"{sensing.fft_size} points every {sensing.interval_ms} ms, {sensing.taper:.0%} Hann window"),
        ]

    def count(self, n_updates: int) -> int:
        """An onset or termination as the device takes it."""
        return n_updates

    def setting_rows(self, program: Program) -> Rows:
        """The sheet's rows for the sensing and the first detector."""
        detector = program.detectors[0]
        return [
            *self.input_rows(program, detector),
            *self.sensing_rows(program),
            ("Threshold" + "s" * (len(detector.thresholds) == 2), " and ".join(map(str, detector.thresholds))),
            ("High pain", f"state {len(detector.thresholds)}: output above {detector.thresholds[-1]}"),
            ("Update rate", f"{detector.update_rate} FFTs ({program.update_s:g} s)"),
            ("Onset, termination", f"{self.count(detector.onset)}, {self.count(detector.termination)} updates"),
            ("Hold-off, blanking", f"{detector.holdoff} updates, {detector.blanking} FFT intervals"),
        ]

    def export_rows(self, export: Export) -> Rows:
        """Settings that only an export knows."""
        return []

    def sheet_rows(self, export: Export) -> Rows:
        """All that is to be entered."""
        return self.setting_rows(export.program) + self.export_rows(export) + self._therapy_rows(export)

    def _therapy_rows(self, export: Export) -> Rows:
        options, therapy = export.options, export.program.therapy
        if therapy is None:
            return [("Amplitudes", "not given")]
        rows = [
            ("Low pain", f"{options.low_pain_ma:g} mA"),
            ("High pain", f"{options.high_pain_ma:g} mA"),
            ("Checked against", f"{options.min_ma or 0:g} to {options.max_ma:g} mA"),
        ]
        span_ma = abs((options.high_pain_ma or 0) - (options.low_pain_ma or 0))
        for name, rate, given in (
            ("Ramp up", therapy.rise_ma_per_s, export._was_given("ramp_up_s")),
            ("Ramp down", therapy.fall_ma_per_s, export._was_given("ramp_down_s")),
        ):
            rows.append((name, f"{rate:.4g} mA/s, or {span_ma / rate:.4g} s" + " (the device's default)" * (not given)))
        return [
            *rows,
            self._rate_row(export),
            *[("Program", str(therapy.program))] * ("program" in self.export_options),
        ]

    def _rate_row(self, export: Export) -> tuple[str, str]:
        if rate_hz := export.options.stim_hz:
            return "Rate", f"{rate_hz:g} Hz"
        known = " or ".join(f"{rate_hz:g}" for rate_hz in export.manifest.setup.rates_hz)
        return "Rate", f"{known} Hz, as in training" if known else "the clinician's choice"
