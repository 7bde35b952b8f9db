"""Summit RC+S, and the two files that OpenMind's research app loads into it."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from edge.errors import InputError
from firmware_params.implants._arithmetic import WholeCounts
from firmware_params.implants.devices.base import Export, Implant, Rows
from firmware_params.implants.formats import adaptive_config, rcs, sense_config
from firmware_params.implants.montage import lacking_flags, montages_for
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Channel, Program

logger = logging.getLogger(__name__)


class Summit(Implant):
    file = rcs.FILE
    arithmetic = WholeCounts()
    export_options = ("program", "contacts", "filters")

    def check_profile(self, profile: Profile) -> None:
        if profile.channels > 4 or profile.bands_per_channel > 2 or profile.max_inputs > 4:
            raise ValueError("RC+S files hold at most 4 channels, 2 bands a channel and 4 inputs; try --device pcs")

    def stated_wiring(self, recorded: Mapping[str, Any]) -> Mapping[str, Any]:
        return recorded

    def write(self, program: Program) -> dict[str, Any]:
        return rcs.write(program)

    def read(self, document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
        return rcs.read(document, profile, channels)

    def other_files(self, export: Export) -> dict[str, dict[str, Any]]:
        """The app turns therapy on whenever it loads a detector, so it gets one only with every stimulation setting."""
        manifest, program = export.manifest, export.program
        lacking = lacking_flags(manifest, export.options)
        if program.therapy and (needed := ["--stim-hz"] * (not program.therapy.rate_hz) + lacking):
            raise InputError(
                "The research app sets the stimulation rate, the contacts and the filters whenever it loads a "
                f"detector, and painedge chooses none of them. Add {' '.join(needed)}, or give no amplitude."
            )
        if not program.therapy:
            logger.warning(
                "%s is not written: the research app turns therapy on when it loads one. For that, give the amplitudes "
                "and --stim-hz%s.",
                adaptive_config.FILE,
                f", with {' '.join(lacking)}" * bool(lacking),
            )
        if lacking:
            return {}
        files = {sense_config.FILE: sense_config.write(program, montages_for(manifest, export.options), export.stamp)}
        if program.therapy:
            comment = (
                f"{export.stamp}. Trained by painedge on {'simulated data' if manifest.simulated else 'recordings'}. "
                f"Verdict: {manifest.verdict}. Loading this turns therapy on. Valid only with the {sense_config.FILE} "
                f"of the same bundle. Assumptions: {' '.join(manifest.all_assumptions())}"
            )
            files[adaptive_config.FILE] = adaptive_config.write(program, comment)
        return files

    def loading(self, export: Export) -> list[str]:
        therapy, record = export.program.therapy, f"{rcs.FILE} is a record for the twin, which the app never reads."
        if therapy is None:
            lines = [
                f"No amplitude was given, so there is no {adaptive_config.FILE}: the research app turns therapy on "
                "whenever it loads one."
            ]
            if self.export_rows(export):
                lines.append(
                    f"{sense_config.FILE} only streams these bands, with both detectors off. Do not start adaptive "
                    f"therapy with it and another {adaptive_config.FILE}, whose weights would land on these bands."
                )
            return [*lines, record]
        others = ", ".join(str(number) for number in range(rcs.N_PROGRAMS) if number != therapy.program)
        return [
            f"Give the research app both {sense_config.FILE} and {adaptive_config.FILE}. It stops therapy, replaces "
            "the sensing settings, switches to group D and TURNS THERAPY ON.",
            f"Program {therapy.program} of group D then follows the table of states. Programs {others} keep group D's "
            f"amplitudes. The whole group runs at {therapy.rate_hz:g} Hz. Stimulation contacts and pulse widths stay "
            "those of group D, whose limits must allow these amplitudes and this rate. Until the first state that sets "
            "an amplitude, the program runs at group D's own, which painedge has not checked.",
            "Use a version of the app that reads Rates and WeightMultiplies. An older one sets programs 1 to 3 to 0 mA "
            "and always takes shift 7. If a step fails, the app either leaves therapy off or turns it on in group A. "
            "It shows each pair of sensing contacts in the other order, which gives the same power.",
            f"{record} These files were checked against the app's source, and have not been loaded into it.",
        ]

    def count(self, n_updates: int) -> int:
        return rcs.device_count(n_updates)

    def sensing_rows(self, program: Program) -> Rows:
        sensing = program.sensing
        return [
            *super().sensing_rows(program),
            ("Bit shift", str(sensing.shift)),
            ("Gain trim", ", ".join(f"{channel.trim} on channel {channel.slot}" for channel in sensing.channels)),
            ("Fraction bits", str(program.detectors[0].fraction_bits)),
        ]

    def export_rows(self, export: Export) -> Rows:
        sensing, montages = export.program.sensing, montages_for(export.manifest, export.options)
        if lacking_flags(export.manifest, export.options):
            return []
        return [(f"Channel {channel.slot}", montages[channel.name].text) for channel in sensing.channels]
