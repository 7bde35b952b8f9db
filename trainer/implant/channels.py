"""Which implant each channel belongs to, and what the implant knows it by."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from edge import channels
from edge.errors import InputError
from firmware_params.implants.devices import implant
from firmware_params.implants.montage import montage_of
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import FULL_TRIM, Channel, Montage, Program
from trainer.implant.options import DeviceOptions


def side_of(name: str) -> str:
    """`left`, `right` or nothing."""
    return channels.side_of(name) or ""


def _assignments(specs: Sequence[str], names: Sequence[str], flag: str, allowed: range) -> dict[str, int]:
    values = {}
    for spec in specs:
        name, _, number = (part.strip() for part in spec.rpartition("="))
        index = channels.find_channel(name, names)
        if index is None or not re.fullmatch("[0-9]{1,4}", number) or int(number) not in allowed:
            raise InputError(
                f"{flag}: cannot use '{spec}'. Write CHANNEL=N, with N from {allowed[0]} to {allowed[-1]} "
                f"and a channel from: {', '.join(names)}."
            )
        values[names[index]] = int(number)
    return values


class Wiring:
    """The channels to search. The user's options beat what the files state, which beats a stated guess."""

    def __init__(
        self, names: Sequence[str], from_files: Mapping[str, Any], profile: Profile, options: DeviceOptions
    ) -> None:
        self._profile = profile
        stated = implant(profile.device).stated_wiring(from_files)
        self._slots = dict(stated.get("channel_index") or {})
        implants = self._implants(names, from_files.get("channel_index") or {})
        self._slots |= _assignments(options.sense_channel, names, "--sense-channel", range(profile.channels))
        self._trims = dict(from_files.get("gain_trims") or {}) if profile.default_trim else {}
        self._trims |= _assignments(options.gain_trim, names, "--gain-trim", range(1, FULL_TRIM + 1))
        self._codes = stated.get("montage") or {}
        if options.implant:
            implants = {name: key for name, key in implants.items() if key[0] == options.implant}
            if not implants:
                raise InputError(
                    f"--implant {options.implant}: no name among {', '.join(names)} says that side. "
                    "Choose the implant's channels with --channels instead."
                )
        self._implant_of = implants
        self.names = tuple(implants)

    @staticmethod
    def _implants(names: Sequence[str], slots: Mapping[str, int]) -> dict[str, tuple[str, int]]:
        """Channels share an implant if they name one side, until the files' channel numbers start again."""
        implants, count = {}, 0
        last: dict[tuple[str, int], set[int]] = {}
        for name in names:
            side = side_of(name)
            if name in slots:
                count += slots[name] in last.setdefault((side, count), set())
                last.setdefault((side, count), set()).add(slots[name])
            implants[name] = (side, count)
        return implants

    def implant_numbers(self) -> list[int]:
        keys = list(dict.fromkeys(self._implant_of.values()))
        return [keys.index(self._implant_of[name]) for name in self.names]

    def channels(self) -> tuple[Channel, ...]:
        """Every channel with its gain. Only those that are chosen need a slot."""
        default = self._profile.default_trim
        return tuple(Channel(name=name, slot=0, trim=self._trims.get(name) or default) for name in self.names)

    def slots(self, used: Sequence[str]) -> list[int]:
        """With no numbers given, an implant's channels count from 0 in the order of the data."""
        siblings = [name for name in self.names if self._implant_of[name] == self._implant_of[used[0]]]
        placed = siblings if len(siblings) <= self._profile.channels else [name for name in siblings if name in used]
        free = (slot for slot in range(len(self.names) + 1) if slot not in map(self._slots.get, placed))
        slots = {name: self._slots[name] if name in self._slots else next(free) for name in placed}
        return [slots[name] for name in used]

    def wired(self, program: Program) -> tuple[Program, list[int]]:
        """Keep only the channels in use, and put them, their bands and the inputs in the device's order.

        Also returns where each of the first detector's bands stood before.
        """
        sensing, old = program.sensing, program.sensing.bands
        used = sorted({band.channel for band in old})
        slots = dict(zip(used, self.slots([sensing.channels[index].name for index in used]), strict=True))
        used.sort(key=slots.__getitem__)
        order = sorted(range(len(old)), key=lambda index: (slots[old[index].channel], old[index].first_bin))
        bands = []
        for place, index in enumerate(order):
            slot = sum(old[earlier].channel == old[index].channel for earlier in order[:place])
            bands.append(old[index].model_copy(update={"channel": used.index(old[index].channel), "slot": slot}))
        detectors = []
        for detector in program.detectors:
            inputs = (term.model_copy(update={"band": order.index(term.band)}) for term in detector.inputs)
            detectors.append(detector.model_copy(update={"inputs": tuple(sorted(inputs, key=lambda x: x.band))}))
        placed = tuple(sensing.channels[index].model_copy(update={"slot": slots[index]}) for index in used)
        sensing = sensing.model_copy(update={"channels": placed, "bands": tuple(bands)})
        return Program(sensing=sensing, detectors=tuple(detectors)), [order[x.band] for x in detectors[0].inputs]

    def montages(self, used: Sequence[Channel]) -> dict[str, Montage]:
        """The contacts and filters that an RC+S's sessions state for these channels."""
        stated = [each for each in used if each.name in self._codes]
        return {each.name: own for each in stated if (own := montage_of(self._codes[each.name], each.slot))}

    def assumptions(self, used: Sequence[str]) -> list[str]:
        notes = []
        guessed = [
            f"{name} is {slot}" for name, slot in zip(used, self.slots(used), strict=True) if name not in self._slots
        ]
        if guessed and self._profile.channels > 1:
            notes.append(f"Channel numbers are guessed ({', '.join(guessed)}). Set them with --sense-channel.")
        if self._profile.default_trim and not all(self._trims.get(name) for name in used):
            notes.append(
                f"The gain trim is taken as {self._profile.default_trim}, and power goes with its square. "
                "Give the implant's own with --gain-trim."
            )
        if len(used) > 1 and not side_of(used[0]) and guessed:
            notes.append(f"{', '.join(used)} are taken to be on one implant. If not, choose with --channels.")
        return notes
