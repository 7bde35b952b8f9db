"""Percept PC and RC: one band and its thresholds, entered by hand on the tablet."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from firmware_params.implants.devices.base import Export, Implant, Rows
from firmware_params.implants.formats import percept
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Channel, Program

_TABLET_UNITS = {"InMilliSeconds": " ms", "InMilliAmps": " mA", "InHertz": " Hz"}


def _tablet_row(key: str, value: object) -> tuple[str, str]:
    ending = next((ending for ending in _TABLET_UNITS if key.endswith(ending)), "")
    words = " ".join(re.findall("[A-Z][a-z]*", key.removesuffix(ending)))
    return words.capitalize().replace("lfp", "LFP"), f"{value}{_TABLET_UNITS.get(ending, '')}"


class Percept(Implant):
    file = percept.FILE
    heading = "Enter on the tablet"
    rises_only = logs_power = True

    def check_profile(self, profile: Profile) -> None:
        if profile.max_inputs > 1 or profile.band_width_hz is None or profile.detectors > 1:
            raise ValueError("Percept settings hold one band of a fixed width; try --device pcs")

    def write(self, program: Program) -> dict[str, Any]:
        return percept.write(program)

    def read(self, document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
        return percept.read(document, profile, channels)

    def loading(self, export: Export) -> list[str]:
        if export.program.therapy:
            effect = "Once adaptive therapy is started there, the current moves between the two limits."
        else:
            effect = (
                "If adaptive therapy is running in that group, these thresholds will drive it, within its own limits."
            )
        return [f"The tablet imports no file, so a clinician enters each value by hand. {effect}"]

    def setting_rows(self, program: Program) -> Rows:
        return [_tablet_row(key, value) for key, value in percept.write(program).items()]
