"""The time-domain stream as recordings: one for each run at one rate and on one set of contacts."""

import logging
import re
from bisect import bisect_right
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.readers.channels import NoSignalError
from trainer.readers.options import ReadOptions
from trainer.readers.rcs.files import SIGNAL_FILE, load_records, session_folder, with_numbers
from trainer.readers.rcs.settings import (
    N_PROGRAMS,
    Settings,
    SettingsHistory,
    channel_name,
    gain_trim,
    host_zone,
    montage,
    stim_rate_hz,
    stimulation,
)
from trainer.readers.rcs.timing import Packets, read_packets
from trainer.readers.sample_times import UNIX_1990_S
from trainer.readers.stimulation import Course
from trainer.recording import Event, Gap, Recording

RATES_HZ = (250.0, 500.0, 1000.0)
LONGEST_GAP_S = 600  # a longer silence starts a new recording

_JITTER_S = 0.05

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A recording, the settings at its start, and its place on the device's clock.

    For each stretch between gaps, `starts_s` is when it begins, and `zeros_s` is when column 0 of the time axis would
    have been by that stretch's ticks.
    """

    recording: Recording
    settings: Settings
    starts_s: Floats
    zeros_s: Floats

    def positions(self, device_s: Floats) -> Floats:
        """Where these moments fall among the columns of `recording.on_time_axis()`."""
        stretch = (np.searchsorted(self.starts_s, device_s, side="right") - 1).clip(min=0)
        return (device_s - self.zeros_s[stretch]) * self.recording.sfreq

    def holds(self, device_s: Floats) -> Bools:
        positions = self.positions(device_s)
        return (positions >= 0) & (positions < self.recording.duration_s * self.recording.sfreq)


def missing_samples(device_s: Floats, sizes: Ints, sequence_steps: Ints, sfreq: float) -> Ints:
    """How many samples were lost before each packet but the first.

    The ticks decide, since the counter can be reset, or wrap during a loss. Where it runs on, more doubt is allowed.
    """
    missing = np.round(np.diff(device_s) * sfreq).astype(int) - sizes[1:]
    usual = np.median(sizes)
    doubt = np.where(sequence_steps == 1, max(0.75 * usual, _JITTER_S * sfreq), max(0.25 * usual, 2))
    return np.where(missing > doubt, missing, 0)


def _run(packets: Packets, part: slice, history: SettingsHistory) -> Run:
    records, device_s, stamps = packets.records[part], packets.device_s[part], packets.stamps[part]
    sfreq, keys = RATES_HZ[int(records[0]["SampleRate"])], records[0]["keys"]
    sizes = np.array([record["samples_mv"].shape[1] for record in records])
    missing = np.r_[0, missing_samples(device_s, sizes, packets.sequence_steps[part.start : part.stop - 1], sfreq)]
    after_gap, received = np.flatnonzero(missing), sizes.cumsum()
    last_columns = received + missing.cumsum() - 1
    # The median passes over start-up packets, which hold more samples than their ticks allow.
    zeros_s = np.array([np.median(each) for each in np.split(device_s - last_columns / sfreq, after_gap)])
    first_columns = (last_columns - sizes + 1)[np.r_[0, after_gap]]

    made = stamps["made_s"] > 0
    unix_s = np.median((stamps["made_s"] - device_s)[made][:200] if made.any() else stamps["received_s"] - device_s)
    during = history.between(1000 * stamps["received_s"].min(), 1000 * stamps["received_s"].max())
    settings = history.at(1000 * stamps["received_s"][0])
    names = tuple(channel_name(settings, key) for key in keys)
    trims = {name: trim for name, key in zip(names, keys, strict=True) if (trim := gain_trim(settings, key))}
    data_uv = np.hstack([record["samples_mv"] for record in records])
    data_uv *= 1000
    recording = Recording(
        data_uv,
        sfreq,
        names,
        "rcs",
        start=datetime.fromtimestamp(round(unix_s + zeros_s[0], 3), host_zone(settings) or UTC)
        if unix_s > UNIX_1990_S
        else None,
        gaps=tuple(Gap(int(received[at - 1]), int(missing[at])) for at in after_gap),
        simulated=bool(settings.get("Simulated")),
        device={
            "gain_trims": trims,
            "channel_index": dict(zip(names, keys, strict=True)),
            "stim_hz": tuple(sorted(set(filter(None, map(stim_rate_hz, during))))),
            "montage": {
                name: codes for name, key in zip(names, keys, strict=True) if (codes := montage(settings, key))
            },
        },
    )
    return Run(recording, settings, zeros_s + first_columns / sfreq, zeros_s)


def runs(packets: Packets, history: SettingsHistory) -> list[Run]:
    """The runs of the `time` stream."""
    montages = [[channel_name(state, index) for index in range(4)] for state in history.states]
    layouts = [
        (record["SampleRate"], *(montages[history.position(host_ms)][key] for key in record["keys"]))
        for record, host_ms in zip(packets.records, np.maximum.accumulate(packets.host_ms).tolist(), strict=True)
    ]
    silent = np.diff(packets.device_s) > LONGEST_GAP_S
    firsts = [at for at in range(len(packets)) if at == 0 or layouts[at] != layouts[at - 1] or silent[at - 1]]
    return [_run(packets, slice(*ends), history) for ends in pairwise([*firsts, len(packets)])]


def _logged_events(folder: Path) -> list[tuple[float, str]]:
    """Unix seconds and type. Subtypes hold identifiers and free text, and are never read."""
    events = [
        event for record in load_records(folder / "EventLog.json") if isinstance(event := record.get("Event"), dict)
    ]
    return [
        (onset_ms / 1000, label)
        for event in events
        if isinstance(onset_ms := with_numbers(event.get("UnixOnsetTime")), int | float)
        and not re.search(r"(?i)\bid\b|patient|subject|lead location", label := str(event.get("EventType")))
    ]


def _delivered(folder: Path) -> list[tuple[float, list[float]]]:
    """Host time in ms and each program's current, whenever adaptive therapy changed one."""
    changes: list[tuple[float, list[float]]] = []
    for record in load_records(folder / "AdaptiveLog.json"):
        update = record.get("AdaptiveUpdate") or {}
        host_ms, currents = with_numbers(
            [update.get(k) for k in ("PacketRxUnixTime", "CurrentProgramAmplitudesInMilliamps")]
        )
        is_whole = isinstance(currents, list) and all(isinstance(x, int | float) for x in (host_ms, *currents))
        if is_whole and len(currents) == N_PROGRAMS and (not changes or currents != changes[-1][1]):
            changes.append((host_ms, currents))
    return sorted(changes)


def _course(recording: Recording, history: SettingsHistory, delivered: list[tuple[float, list[float]]]) -> Course:
    if recording.start is None:
        return Course()
    first_ms = 1000 * recording.start.timestamp()
    last_ms, changed_ms = first_ms + 1000 * recording.duration_s, [host_ms for host_ms, _ in delivered]
    steps = []
    for host_ms in {first_ms, *(ms for ms in (*history.host_ms, *changed_ms) if first_ms < ms < last_ms)}:
        setting = stimulation(history.at(host_ms))
        if delivered:
            currents = delivered[max(bisect_right(changed_ms, host_ms) - 1, 0)][1]
            setting = tuple(x._replace(ma=float(currents[int(x.place[-1])])) if x.ma is None else x for x in setting)
        steps.append(((host_ms - first_ms) / 1000, setting))
    return Course.of(steps)


def read_rcs(path: Path, options: ReadOptions) -> list[Recording]:
    folder = session_folder(path)
    if not (packets := read_packets(folder, "time")):
        raise NoSignalError(f"{folder / SIGNAL_FILE} holds no time-domain packet. Choose a session that streamed some.")
    logged, recordings = _logged_events(folder), []
    history = SettingsHistory.load(folder)
    found = runs(packets, history)
    is_adaptive = any(lead.ma is None for state in history.states for lead in stimulation(state))
    delivered = _delivered(folder) if is_adaptive else []
    lacking = {
        "contacts": any("_" not in name for run in found for name in run.recording.channels),
        "time zone": any(host_zone(run.settings) is None for run in found),
    }
    if unknown := [what for what, lacks in lacking.items() if lacks]:
        log.warning("%s: DeviceSettings.json gives no %s. Copy it again from the host.", folder, " or ".join(unknown))
    for run in found:
        start, duration_s = run.recording.start, run.recording.duration_s
        events = (Event(unix_s - start.timestamp(), label) for unix_s, label in logged) if start else ()
        inside = tuple(event for event in events if 0 <= event.onset_s < duration_s)
        device = {**run.recording.device, "stimulation": _course(run.recording, history, delivered)}
        recordings.append(replace(run.recording, events=inside, device=device))
    return recordings
