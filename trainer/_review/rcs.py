"""A Summit RC+S's sessions as a record: the device's own band power, its detectors, and its therapy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from edge.channels import find_channel, side_of
from edge.progress import track
from firmware_params.implants.formats.rcs import signed
from trainer._review.record import Mark, Record, Track, against_thresholds
from trainer.data._nearest import nearest
from trainer.data.stimulation import current_ma, label
from trainer.readers.rcs import Packets, SettingsHistory, read_packets
from trainer.readers.rcs.settings import Settings, channel_name, host_zone, stimulation
from trainer.readers.rcs.signals import RATES_HZ
from trainer.readers.stimulation import Setting

POINT_S = 60.0
OUTPUT = "output"  # a detector's, in place of a band
_APART = timedelta(days=1)  # between the last session of an implant and the first of its replacement
_FFT_SIZES = {0: 64, 1: 256, 3: 1024}
_INCOMPLETE = (LookupError, TypeError, ValueError, OverflowError)

Samples = dict[tuple[str, str, str], list[tuple[float, ...]]]  # by panel, channel and band
Timed = list[tuple[float, Setting]]


def rcs_record(
    sessions: Mapping[Path, float], root: Path, channels: Sequence[str], shift_s: float, reach_s: float
) -> Record:
    """`sessions` has each session's folder under `root`, and when its signal ends, or NaN if it has none.

    Implants are told apart by a side in their folders' names, or else by the serial number that the host puts there.
    """
    implants: dict[tuple[str, str], dict[Path, float]] = defaultdict(dict)
    for folder, end_s in sessions.items():
        side: str = (side_of(str(folder.relative_to(root))) if folder.is_relative_to(root) else None) or ""
        implants[side, folder.name * (not side and folder.name.startswith("Device"))][folder] = end_s
    records = {key: _implant_record(own, shift_s, reach_s) for key, own in sorted(implants.items())}
    records = {key: own for key, own in records.items() if own.local_times}
    spans = sorted((min(own.local_times), max(own.local_times)) for own in records.values())
    in_turn = not any(side for side, _ in records) and all(new[0] - old[1] > _APART for old, new in pairwise(spans))
    joined = Record()
    courses: dict[str, Record] = {}
    for number, ((side, _), own) in enumerate(records.items(), 1):
        name = "" if in_turn or len(records) == 1 else side or f"implant{number}"
        joined.tracks += [
            replace(each, panel=f"{name} {each.panel}".strip(), channel=f"{name} {each.channel}".strip())
            for each in own.tracks
            if each.band == OUTPUT
            or not channels
            or any(find_channel(wanted, [each.channel], name or None) == 0 for wanted in channels)
        ]
        joined.local_times += own.local_times
        joined.simulated |= own.simulated
        course = courses.setdefault(name, Record())  # an implant that replaced another carries on its course
        course.programs += own.programs
        course.delivered += own.delivered
    joined.programs = _together({name: own.programs for name, own in courses.items()})
    joined.delivered = _together({name: own.delivered for name, own in courses.items()}, reach_s)
    joined.marks = list(_changes_of_sensing(joined.tracks, reach_s))
    return joined


def _together(timed: Mapping[str, Timed], reach_s: float | None = None) -> Timed:
    """Every implant's leads at each one's times: those in force or, with `reach_s`, those of the nearest point.

    The whole is unknown wherever a part is.
    """
    timed = {name: sorted(own, key=lambda step: step[0]) for name, own in timed.items() if own}
    if len(timed) == 1:
        return next(iter(timed.values()))
    times_s, parts = np.unique([time_s for own in timed.values() for time_s, _ in own]), []
    for name, own in timed.items():
        own_s = np.array([time_s for time_s, _ in own])
        found = np.searchsorted(own_s, times_s, "right") - 1 if reach_s is None else nearest(own_s, times_s, reach_s)
        settings = [tuple(lead._replace(place=f"{name}_{lead.place}") for lead in setting) for _, setting in own]
        parts.append([settings[at] if at >= 0 else () for at in found])
    return [(time_s, sum(own, ()) if all(own) else ()) for time_s, *own in zip(times_s.tolist(), *parts, strict=True)]


def _implant_record(sessions: Mapping[Path, float], shift_s: float, reach_s: float) -> Record:
    record, spans = Record(), []
    samples: Samples = defaultdict(list)
    for folder, signal_end_s in track(list(sessions.items()), "Reading the implant's logs"):
        history = SettingsHistory.load(folder)
        power, updates = read_packets(folder, "power"), read_packets(folder, "adaptive")
        if not history.host_ms[0]:
            continue  # with no settings, nothing says what its bands or programs were
        start_s = history.host_ms[0] / 1000
        ends_ms = [history.host_ms[-1], *power.host_ms[-1:], *updates.host_ms[-1:]]
        end_s = float(np.nanmax([signal_end_s, max(ends_ms) / 1000]))
        _enter_power(samples, power, history)
        _enter_detectors(samples, updates, history)
        steps = [(ms / 1000, stimulation(state)) for ms, state in zip(history.host_ms, history.states, strict=True)]
        spans.append((start_s, end_s, [step for step in steps if step[1]]))
        record.delivered += _delivered(updates, history, start_s, end_s)
        record.local_times.append(datetime.fromtimestamp(start_s, host_zone(history.states[-1]) or UTC))
        record.simulated |= bool(history.states[-1].get("Simulated"))
    record.delivered = [(time_s + shift_s, own) for time_s, own in record.delivered]
    record.programs = [(time_s + shift_s, own) for time_s, own in _programs(sorted(spans, key=lambda x: x[0]), reach_s)]
    record.tracks = [_track(key, rows, shift_s) for key, rows in sorted(samples.items())]
    return record


def _enter_power(samples: Samples, packets: Packets, history: SettingsHistory) -> None:
    bands: dict[int, dict[int, tuple[str, str, str]]] = {}
    for packet, host_ms in zip(packets.records, packets.host_ms.tolist(), strict=True):
        with suppress(*_INCOMPLETE):
            if (moment := history.position(host_ms)) not in bands:
                bands[moment] = dict(_bands(history.states[moment], packet))
            if not packet.get("IsPowerChannelOverrange"):
                for bit, key in bands[moment].items():
                    samples[key].append((host_ms / 1000, float(packet["Bands"][bit]), np.nan, np.nan))


def _bands(settings: Settings, packet: Mapping[str, Any]) -> Iterator[tuple[int, tuple[str, str, str]]]:
    """Each enabled band's place in a power packet, and its names."""
    config, bin_hz = settings["SensingConfig"], RATES_HZ[packet["SampleRate"]] / _FFT_SIZES[packet["FftSize"]]
    for bit in range(8):
        if config["bandEnable"] >> bit & 1:
            channel, band = divmod(bit, 2)
            first, last = (config["powerChannels"][channel][f"band{band}{end}"] for end in ("Start", "Stop"))
            edges = f"{(first - 0.5) * bin_hz:.1f}-{(last + 0.5) * bin_hz:.1f} Hz"
            yield bit, (f"channel {channel}", channel_name(settings, channel), edges)


def _enter_detectors(samples: Samples, updates: Packets, history: SettingsHistory) -> None:
    for update, host_ms in zip(updates.records, updates.host_ms.tolist(), strict=True):
        for name in ("Ld0", "Ld1"):
            with suppress(*_INCOMPLETE):
                if history.at(host_ms)["DetectionConfig"][name]["detectionInputs"]:
                    status, config = update[f"{name}Status"], history.at(host_ms)["DetectionConfig"][name]
                    words = status["output"], *config["biasTerm"][: 1 + (config["detectionEnable"] & 1)]
                    output, *thresholds = (signed(word) / 2 ** config["fractionalFixedPointValue"] for word in words)
                    row = host_ms / 1000, output, thresholds[0], thresholds[-1]
                    samples[f"detector {name.upper()}", name.upper(), OUTPUT].append(row)


def _track(key: tuple[str, str, str], rows: list[tuple[float, ...]], shift_s: float) -> Track:
    times_s, power, lower, upper = np.array(sorted(rows, key=lambda row: row[0])).T
    return Track(*key, "LSB", times_s + shift_s, against_thresholds(power, lower, upper)).averaged(POINT_S)


def _delivered(updates: Packets, history: SettingsHistory, start_s: float, end_s: float) -> Timed:
    """Once a minute. An adaptive program's current is the mean that the device logged in that minute."""
    points, logged_s = [], updates.host_ms / 1000
    for first_s in np.arange(start_s, max(end_s, start_s + 1), POINT_S).tolist():
        last_s = min(first_s + POINT_S, end_s)
        setting = stimulation(history.at(1000 * last_s))
        if np.isnan(current_ma(setting)) and len(
            inside := np.flatnonzero((first_s <= logged_s) & (logged_s <= last_s))
        ):
            with suppress(*_INCOMPLETE):
                ma = np.mean([updates.records[at]["CurrentProgramAmplitudesInMilliamps"] for at in inside], axis=0)
                setting = tuple(lead._replace(ma=float(ma[int(lead.place[-1])])) for lead in setting)
        points.append(((first_s + last_s) / 2, setting))
    return points


def _programs(spans: Sequence[tuple[float, float, Timed]], reach_s: float) -> Iterator[tuple[float, Setting]]:
    """The host sees the device only during a session. Between two, a program is known only if both found it."""
    spans = [span for span in spans if span[2]]
    for number, (start_s, end_s, steps) in enumerate(spans):
        yield max([start_s - reach_s, *(span[1] for span in spans[:number][-1:])]), steps[0][1]
        yield from steps
        following = spans[number + 1] if number + 1 < len(spans) else None
        if following is None or label(following[2][0][1]) != label(steps[-1][1]):
            yield max(end_s, min(end_s + reach_s, following[0] - reach_s if following else np.inf)), ()


def _changes_of_sensing(tracks: Sequence[Track], reach_s: float) -> Iterator[Mark]:
    first_s = min((each.times_s[0] for each in tracks), default=0.0)
    for each in tracks:
        if each.times_s[0] > first_s + reach_s and "state" not in each.values:
            yield Mark(float(each.times_s[0]), "sensing", f"Sensing of {each.name} begins")
