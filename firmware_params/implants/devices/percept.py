"""Percept PC and RC: one band and its thresholds, entered by hand on the tablet."""

from collections.abc import Mapping, Sequence
from typing import Any

from firmware_params.implants._rules import contact_words, needed_cathodes
from firmware_params.implants._setup import sensing_pair
from firmware_params.implants.devices.base import Export, Implant, Rows
from firmware_params.implants.formats import percept
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Channel, Detector, Program


def _seconds(settings: Mapping[str, Any], *names: str) -> str:
    return ", ".join(f"{settings[f'{name}InMilliSeconds'] / 1000:g} s" for name in names)


class Percept(Implant):
    file = percept.FILE
    heading = "Enter on the tablet"
    export_options = ("paused_ma",)

    def check_profile(self, profile: Profile) -> None:
        if profile.max_inputs > 1 or profile.band_width_hz is None or profile.detectors > 1:
            raise ValueError("Percept settings hold one band of a fixed width; try --device pcs")

    def own_logs(self, device_logs: Any) -> Any:
        return device_logs

    def detector_problems(self, program: Program) -> list[str]:
        if program.detectors[0].inputs[0].weight > 0:
            return []
        band = program.sensing.label(program.sensing.bands[0])
        return [f"Power in {band} falls with pain, and this device stimulates only when power is high."]

    def therapy_problems(self, low_pain_ma: float, high_pain_ma: float) -> list[str]:
        text = "This device only raises stimulation with power. Give a larger --high-pain-ma."
        return [text] * (high_pain_ma < low_pain_ma)

    def write(self, program: Program) -> dict[str, Any]:
        return percept.write(program)

    def read(self, document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
        return percept.read(document, profile, channels)

    def other_settings(self, export: Export) -> dict[str, Any]:
        settings = {
            "HighPassFilterInHertz": export.manifest.setup.high_pass_hz,
            "SuspendAmplitudeInMilliAmps": export.options.paused_ma,
        }
        return {key: value for key, value in settings.items() if value is not None}

    def loading(self, export: Export) -> list[str]:
        if export.program.therapy:
            effect = "Once adaptive therapy is started there, the current moves between the two limits."
        elif export.program.detectors[0].inputs[0].weight < 0:
            effect = (
                "Keep adaptive therapy off in that group: these thresholds would raise the current when pain is low. "
                "Below, 'on' means only that power is low, and not that the device would stimulate."
            )
        else:
            effect = (
                "If adaptive therapy is running in that group, these thresholds will drive it, within its own limits."
            )
        return [f"The tablet imports no file, so a clinician enters each value by hand. {effect}"]

    def input_rows(self, program: Program, detector: Detector) -> Rows:
        direction = "rises" if detector.inputs[0].weight > 0 else "falls"
        return [(program.sensing.label(program.sensing.bands[0]), f"{direction} with pain")]

    def setting_rows(self, program: Program) -> Rows:
        settings = percept.write(program)
        pair, mode = sensing_pair(settings["Channel"]), settings["ThresholdMode"]
        ends = {"Upper LFP threshold": "Upper", "Lower LFP threshold": "Lower"}
        return [
            ("Sensing pair", ("{}-{} ({})" if pair else "{}").format(*pair, settings["Channel"])),
            ("Frequency", f"{settings['FrequencyInHertz']} Hz"),
            ("Threshold mode", mode),
            *(
                (name, str(settings[f"{end}LfpThreshold"]))
                for name, end in (ends if mode == "dual" else {"LFP threshold": "Upper"}).items()
            ),
            ("Averaging duration", _seconds(settings, "AveragingDuration")),
            ("Onset: upper, lower", _seconds(settings, "UpperThresholdOnset", "LowerThresholdOnset")),
            ("Detection blanking", _seconds(settings, "DetectionBlankingDuration")),
            ("Adaptive startup delay", _seconds(settings, "AdaptiveStartupDelay")),
        ]

    def sheet_rows(self, export: Export) -> Rows:
        """In the order of the tablet's screens."""
        manifest, (pair, *detector) = export.manifest, self.setting_rows(export.program)
        rows = [("Programming mode", "Parkinson's, which adaptive setup needs. Pain is not an approved use."), pair]
        if cathodes := needed_cathodes(export.program.sensing.channels[0].name, manifest.profile):
            rows.append(("Cathode", f"{contact_words(cathodes)} must stimulate"))
        elif not manifest.sensing_only:
            rows.append(("Cathode", "between the two sensing contacts"))
        if high_pass_hz := manifest.setup.high_pass_hz:
            rows.append(("High-pass filter", f"{high_pass_hz:g} Hz"))
        return rows + detector + self._therapy_rows(export) * (not manifest.sensing_only)

    def _therapy_rows(self, export: Export) -> Rows:
        options, settings = export.options, percept.write(export.program)
        paused = "the clinician's choice (--paused-ma)" if options.paused_ma is None else f"{options.paused_ma:g} mA"
        rows = [("Amplitude limits: lower, upper", "the clinician's choice")]
        if export.program.therapy:
            defaults = " (the device's defaults)" * (not export._was_given("ramp_up_s", "ramp_down_s"))
            rows = [
                ("Amplitude limits: lower, upper", f"{options.low_pain_ma:g} mA, {options.high_pain_ma:g} mA"),
                ("Transition: up, down", _seconds(settings, "TransitionUp", "TransitionDown") + defaults),
            ]
        pause = ("Paused amplitude", f"{paused}, delivered whenever adaptive therapy pauses, as in each recharge")
        return [*rows, pause, self._rate_row(export)]
