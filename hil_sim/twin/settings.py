"""The program that an RC+S was running when it made each packet."""

import logging
from collections import Counter
from functools import cache
from pathlib import Path

from pydantic import ValidationError

from edge.errors import InputError, first_problem
from firmware_params.implants.formats import rcs
from firmware_params.implants.limits import check_program
from firmware_params.implants.profile import load_profile
from firmware_params.implants.program import Channel, Program
from trainer.readers.rcs import Packets, SettingsHistory
from trainer.readers.rcs.settings import Settings, channel_name, gain_trim

CHANGE_DOUBT_MS = 300  # the host notes a change only once the device has answered
_GAIN_250 = 2
_FAULTS = (LookupError, ValueError, TypeError, AttributeError)

log = logging.getLogger(__name__)


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        return "{}: {}".format(*first_problem(error)).removeprefix(": ")
    return f"{error} is missing" if isinstance(error, KeyError) else str(error)


class Programs:
    """`known` lists the session's different programs, as they are met."""

    def __init__(self, history: SettingsHistory, path: Path) -> None:
        self.history = history
        self.known: list[Program] = []
        self._path, self._profile = path, load_profile("rcs")
        self._number_at = cache(self._decode)
        self._left_out: Counter[str] = Counter()
        self._used: set[int | None] = set()
        self._doubts: dict[int, list[str]] = {}

    def of(self, packets: Packets) -> list[int | None]:
        """Each packet's place in `known`; None if its settings are in doubt."""
        numbers: list[int | None] = []
        for record, host_ms in zip(packets.records, packets.host_ms.tolist(), strict=True):
            before, found, after = (
                self._number_at(self.history.position(host_ms + side * CHANGE_DOUBT_MS)) for side in (-1, 0, 1)
            )
            if isinstance(found, int) and not before == found == after:
                found = "the settings were changing"
            elif isinstance(found, int) and not rcs.packet_fits(record, self.known[found].sensing):
                found = "their rate or FFT size is not that of the settings"
            if isinstance(found, str):
                self._left_out[found] += 1
            numbers.append(found if isinstance(found, int) else None)
        self._used.update(numbers)
        return numbers

    def first_streamed_bin(self, packets: Packets) -> int:
        fft = self.history.at(packets.host_ms[0])["SensingConfig"]["fftConfig"] if packets else {}
        return int(fft.get("streamOffsetBins") or 0)

    def account(self, any_usable: bool) -> None:
        """Say which packets were left out, and what the programs in use take for granted."""
        if not any_usable:
            raise InputError(
                f"{self._path} gives no settings that fit the packets ({self._left_out.most_common(1)[0][0]}). "
                "Copy the whole session again from the host."
            )
        for reason, count in self._left_out.items():
            log.warning("%d packets are left out: %s.", count, reason)
        for doubt in dict.fromkeys(
            d for number, doubts in self._doubts.items() if number in self._used for d in doubts
        ):
            log.warning("%s: %s", self._path, doubt)

    def _decode(self, position: int) -> int | str:
        """A place in `known`, or why these settings give no program."""
        doubts: list[str] = []
        try:
            program = self._program(self.history.states[position], doubts)
        except _FAULTS as error:
            return f"in the settings, {_reason(error)}"
        if program not in self.known:
            self._doubts[len(self.known)] = doubts
            self.known.append(program)
        return self.known.index(program)

    def _program(self, settings: Settings, doubts: list[str]) -> Program:
        config, channels = settings["SensingConfig"], []
        for slot, channel in enumerate(config["timeDomainChannels"][: rcs.N_CHANNELS]):
            if channel["sampleRate"] != rcs.DISABLED:
                name, trim = channel_name(settings, slot), gain_trim(settings, slot)
                channels.append(Channel(name=name, slot=slot, trim=trim or self._profile.default_trim))
                if trim is None:
                    doubts.append(f"{name} has no gain trim, so {self._profile.default_trim} is assumed.")
                if channel.get("gain", _GAIN_250) != _GAIN_250:
                    doubts.append(f"{name} is not at gain 250, the only gain whose scale is known.")
        if not channels:
            raise ValueError("every channel is off")
        sensing = rcs.read_sensing(config, self._profile, channels)
        check_program(Program(sensing=sensing.model_copy(update={"bands": ()}), detectors=()), self._profile)
        doubts += self._profile.unmeasured(sensing.fft_size, sensing.shift)
        for left_out in ((), ("AdaptiveConfig",)):
            try:
                return rcs.read({k: v for k, v in settings.items() if k not in left_out}, self._profile, channels)
            except _FAULTS as error:
                part = "detector" if left_out else "amplitude"
                doubts.append(f"the {part} is not replayed, as {_reason(error)}.")
        return Program(sensing=sensing, detectors=())
