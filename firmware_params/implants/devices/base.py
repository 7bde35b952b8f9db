"""What a device adds to its profile. The defaults suit a linear detector on scaled squared microvolts."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firmware_params.implants.formats import pcs
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Channel, Detector, Program

Rows = list[tuple[str, str]]


@dataclass(frozen=True)
class Export:
    """One export. `stamp` names the bundle and the study code, and goes on every file."""

    manifest: ImplantManifest
    program: Program
    options: StimulationOptions
    stamp: str = ""


class Implant:
    """Its profile is the TOML file of the same name as its module.

    integer_fft: it counts power as the RC+S does, from whole magnitudes in bins that wrap.
    numbers_channels: its recordings state the channel numbers that its settings use.
    chosen_word_bits: the width of its weights is unknown, so `--word-bits` sets it.
    rises_only: it can stimulate only when power is high, and only by raising the current.
    logs_power: it is the Percept, whose snapshots and trends can be trained on.
    export_options: which of the export's options for particular devices it takes.
    """

    file = "detector.json"
    heading = "Sensing and detector"
    integer_fft = numbers_channels = chosen_word_bits = rises_only = logs_power = False
    export_options: tuple[str, ...] = ()

    @property
    def profile_file(self) -> Path:
        return Path(inspect.getfile(type(self))).with_suffix(".toml")

    def check_profile(self, profile: Profile) -> None:
        """Raise ValueError if the device's files cannot hold what a user's profile allows."""
        if profile.detectors > 1:
            raise ValueError("these settings hold one detector; try --device rcs")

    def write(self, program: Program) -> dict[str, Any]:
        """The contents of `file`."""
        return pcs.write(program)

    def read(self, document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
        return pcs.read(document, profile, channels)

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
            place = f"channel {sensing.channels[band.channel].slot}, band {band.slot}, " * (not self.logs_power)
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
