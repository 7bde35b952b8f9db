"""The device's settings at any moment of a session."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, Self

from trainer.readers.rcs.files import load_records, with_numbers
from trainer.readers.stimulation import Lead, Setting

Settings = Mapping[str, Any]

N_PROGRAMS = 4

# All else is dropped on reading, above all `SubjectInfo` and the serial numbers.
_KEPT = ("Sens", "Stream", "Detection", "Adaptive", "Factory", "Therapy", "therapy", "Amplitude", "Utc", "Simulated")
_TRIM = "cfg_config_data.dev.HT_sns_amp{}_gain250_trim"


def _merged(old: Any, new: Any) -> Any:
    """`new` laid over `old`. Neither changes, so that moments can share what they have in common."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(_merged, old, new))
    return old if new is None else new


def _update(record: dict[str, Any]) -> dict[str, Any]:
    """The two logs keep therapy in different places and spellings."""
    update = {key: value for key, value in record.items() if key.startswith(_KEPT)}
    if isinstance(general := record.get("GeneralData"), dict):
        update["therapyStatusData"] = general.get("therapyStatusData")
    for key, group in update.items():
        if isinstance(group, dict) and "RateInHz" in group:
            logged = (group.get(f"program{number}") or {} for number in range(N_PROGRAMS))
            programs = [{"amplitudeInMilliamps": each.get("AmplitudeInMilliamps")} for each in logged]
            update[key] = group | {"rateInHz": group["RateInHz"], "programs": programs}
    return with_numbers(update)


@dataclass(frozen=True)
class SettingsHistory:
    """`states[i]` is complete, with the keys of DeviceSettings.json, and holds from `host_ms[i]` (Unix time)."""

    host_ms: tuple[float, ...]
    states: tuple[Settings, ...]

    @classmethod
    def load(cls, folder: Path) -> Self:
        updates = []
        for name in ("DeviceSettings.json", "StimLog.json"):
            time_ms = 0.0
            for record in load_records(folder / name):
                stated = with_numbers((record.get("RecordInfo") or {}).get("HostUnixTime"))
                time_ms = max(time_ms, stated) if isinstance(stated, int | float) else time_ms
                updates.append((time_ms, _update(record)))
        updates.sort(key=lambda timed: timed[0])
        states: list[Settings] = []
        for _, update in updates:
            states.append(_merged(states[-1] if states else {}, update))
        return cls(tuple(time_ms for time_ms, _ in updates) or (0.0,), tuple(states) or ({},))

    def position(self, host_ms: float) -> int:
        return max(bisect_right(self.host_ms, host_ms) - 1, 0)

    def at(self, host_ms: float) -> Settings:
        return self.states[self.position(host_ms)]

    def between(self, first_ms: float, last_ms: float) -> tuple[Settings, ...]:
        return self.states[self.position(first_ms) : self.position(last_ms) + 1]


def channel_name(settings: Settings, index: int) -> str:
    """Such as `ch2_E11-E9`. The contacts are in the name, so that recordings of other tissue are never pooled."""
    channels = (settings.get("SensingConfig") or {}).get("timeDomainChannels") or ()
    masks = [channels[index].get(end) for end in ("plusInput", "minusInput")] if index < len(channels) else []
    if not masks or not all(mask in range(1, 256) for mask in masks):
        return f"ch{index}"
    return f"ch{index}_" + "-".join(f"E{int(mask).bit_length() - 1 + 8 * (index >= 2)}" for mask in masks)


def gain_trim(settings: Settings, index: int) -> int | None:
    for entry in settings.get("FactorySettings") or ():
        if isinstance(entry, dict) and entry.get("name") == _TRIM.format(index + 1):
            value = entry.get("actualValue")
            trim = value[0] if isinstance(value, list) and value else value
            return int(trim) if isinstance(trim, int | float) and 1 <= trim < 256 else None
    return None


def stim_rate_hz(settings: Settings) -> float | None:
    """The active group's rate, or None while therapy is off."""
    therapy = settings.get("therapyStatusData") or {}
    rate = (settings.get(f"TherapyConfigGroup{therapy.get('activeGroup')}") or {}).get("rateInHz")
    return float(rate) if therapy.get("therapyStatus") and isinstance(rate, int | float) and 0 < rate < 1e4 else None


def _contacts(program: Mapping[str, Any]) -> str:
    """Such as `1-C+`. The last of the 17 electrodes is the case, and type 1 is an anode."""
    electrodes = (program.get("electrodes") or {}).get("electrodes") or ()
    used = [(each.get("electrodeType") == 1, at) for at, each in enumerate(electrodes) if each.get("isOff") is False]
    return "".join(f"{'C' if at == 16 else at}{'+' if is_anode else '-'}" for is_anode, at in sorted(used))


def stimulation(settings: Settings) -> Setting:
    """The active group's programs. Under adaptive therapy the current is not the programmed one, so it is unknown."""
    therapy = settings.get("therapyStatusData") or {}
    if therapy.get("therapyStatus") is None:
        return ()
    if not therapy["therapyStatus"]:
        return (Lead("program0", 0.0),)
    programs = (settings.get(f"TherapyConfigGroup{therapy.get('activeGroup')}") or {}).get("programs") or ()
    is_adaptive = therapy.get("activeGroup") == 3 and (settings.get("AdaptiveConfig") or {}).get("adaptiveMode")
    leads = []
    for number, program in enumerate(programs[:N_PROGRAMS]):
        ma = program.get("amplitudeInMilliamps")
        # `isEnabled` is 0 for a program in use. The others hold leftover amplitudes.
        if program.get("isEnabled", number) == 0:
            known = isinstance(ma, int | float) and 0 <= ma <= 25.5 and not is_adaptive
            current = float(ma) if known else None
            leads.append(
                Lead(f"program{number}", current, stim_rate_hz(settings), _contacts(program), bool(is_adaptive))
            )
    return tuple(leads)


def montage(settings: Settings, index: int) -> dict[str, Any] | None:
    """A channel's contact masks and filter codes, under the device's own keys."""
    channels = (settings.get("SensingConfig") or {}).get("timeDomainChannels") or ()
    keys = ("plusInput", "minusInput", "hpf", "lpf1", "lpf2")
    codes = {key: channels[index].get(key) for key in keys} if index < len(channels) else {}
    return codes if codes and all(isinstance(code, int) for code in codes.values()) else None


def host_zone(settings: Settings) -> tzinfo | None:
    hours = settings.get("UtcOffset")
    return timezone(timedelta(hours=hours)) if isinstance(hours, int | float) and abs(hours) <= 14 else None
