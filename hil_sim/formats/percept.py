"""Percept session reports. Each clip is a streamed run, a snapshot and a trend point, so that each can be tried.

As on the real device, the implant's clock runs ahead of the tablet's, and each report sends earlier logs again.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.features._bandpower import hann
from hil_sim.formats.implant import ZONE_NAME, at_rate, by_side, start_of
from trainer.readers.percept.clock import DAY_S, TREND_S
from trainer.readers.percept.logs import BIN_HZ
from trainer.readers.percept.packets import TICK_PERIOD_MS
from trainer.readers.percept.report import SFREQ
from trainer.recording import Recording

TREND_HZ = 20.51

_PAIRS = ("ZERO_TWO", "ONE_THREE", "ZERO_THREE")
_UV_PER_COUNT = 0.146
_POWER_PER_UV2 = 346
_SNAPSHOT_RATIO = 4.789
_GAIN_S_PER_DAY = 25
_IMPLANTED_DAYS = 120  # before the first clip
_KEPT_DAYS = 35  # of trends
_KEPT_EVENTS = 100  # of those already sent
_SESSION = timedelta(minutes=10)
_FREQS_HZ = np.round(np.arange(100) * BIN_HZ, 2)
_TREND_BINS = np.abs(_FREQS_HZ - TREND_HZ) <= 2.5


def _stamp(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _stream(samples_uv: Floats, channel: str, start: datetime) -> dict[str, Any]:
    """A run, still without its time."""
    ends = np.r_[np.arange(62.5, len(samples_uv), 62.5).astype(int), len(samples_uv)]
    fields = {
        "GlobalSequences": np.arange(len(ends)) % 256,
        "GlobalPacketSizes": np.diff(ends, prepend=0),
        "TicksInMses": 250 * (round(4 * start.timestamp()) + np.arange(len(ends))) % TICK_PERIOD_MS,
    }
    return {key: "".join(f"{value}," for value in values) for key, values in fields.items()} | {
        "Pass": "",
        "Channel": channel,
        "Gain": 229,
        "SampleRateInHz": round(SFREQ),
        "TimeDomainData": np.round(np.round(samples_uv / _UV_PER_COUNT) * _UV_PER_COUNT, 3).tolist(),
    }


def _magnitudes_uv(samples_uv: Floats) -> Floats:
    """Peak microvolts in each bin, over one-second frames. The trend's band has their median power."""
    length = round(SFREQ)
    frames = samples_uv[: len(samples_uv) // length * length].reshape(-1, length)
    spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * hann(length), 256)[:, : len(_FREQS_HZ)]
    power = np.abs(spectra * 4 / length) ** 2
    in_band = power[:, _TREND_BINS].sum(axis=1)
    return np.sqrt(power.mean(axis=0) * np.median(in_band) / (in_band.mean() or 1))


@dataclass
class PerceptMemory:
    """What one implant keeps from visit to visit. Each entry has its true time."""

    implanted: datetime | None = None
    events: list[tuple[datetime, dict[str, Any]]] = field(default_factory=list)
    trends: list[tuple[datetime, str, int]] = field(default_factory=list)

    def dated(self, key: str, time: datetime, visit: datetime, counted_after_s: int = 0) -> dict[str, Any]:
        """An entry's time fields. Its string takes the lead that the clock has at the visit, so each copy differs."""
        assert self.implanted is not None
        lead_s = round(_GAIN_S_PER_DAY * (visit - self.implanted).total_seconds() / DAY_S)
        return {
            key: _stamp(time + timedelta(seconds=lead_s)),
            f"{key}BlockId": 1,
            f"{key}OffsetInSeconds": int((time - self.implanted).total_seconds()) + counted_after_s,
        }

    def logs(self, visit: datetime, n_sent: int) -> dict[str, Any]:
        """The first `n_sent` trend points were in an earlier report, and come again until they are overwritten."""
        trends: dict[str, dict[str, list[Any]]] = {}
        for number, (time, hemisphere, power) in enumerate(self.trends):
            if number >= n_sent or (visit - time).days < _KEPT_DAYS:
                point = self.dated("DateTime", time, visit, TREND_S)
                point.update(LFP=power, AmplitudeInMilliAmps=0.0)
                trends.setdefault(hemisphere, {}).setdefault(f"{point['DateTime'][:10]}T00:00:00Z", []).append(point)
        events = [
            self.dated("DateTime", time, visit)
            | {"EventID": 1, "EventName": "Pain", "LfpFrequencySnapshotEvents": spectra}
            for time, spectra in self.events
        ]
        return {"LFPTrendLogs": trends, "LfpFrequencySnapshotEvents": events}


def write_percept(recordings: Iterable[Recording], path: Path, memory: PerceptMemory | None = None) -> None:
    """One visit's report. Snapshots and trends are those of each side's last channel. Visits share a `memory`."""
    memory, streams, sensing = memory or PerceptMemory(), [], {}
    n_before = len(memory.trends)
    del memory.events[:-_KEPT_EVENTS]
    for recording in recordings:
        start, spectra = start_of(recording), {}
        memory.implanted = memory.implanted or start.replace(microsecond=0) - timedelta(days=_IMPLANTED_DAYS)
        for side, own in by_side(at_rate(recording, SFREQ), len(_PAIRS)).items():
            streams += [
                (start, _stream(row, f"{pair}_{side.upper()}", start))
                for row, pair in zip(own.data_uv, _PAIRS, strict=False)
            ]
            hemisphere = f"HemisphereLocationDef.{side.title()}"
            pair = "SensingElectrodeConfigDef." + _PAIRS[len(own.channels) - 1].replace("_", "_AND_")
            sensing[side] = {
                "HemisphereLocation": hemisphere,
                "Channel": pair,
                "SensingSetup": {"FrequencyInHertz": TREND_HZ},
            }
            bins_uv = _magnitudes_uv(own.data_uv[-1])
            spectra[hemisphere] = {
                "SenseID": pair,
                "FFTBinData": (bins_uv * np.sqrt(_SNAPSHOT_RATIO)).round(4).tolist(),
                "Frequency": _FREQS_HZ.tolist(),
            }
            power = round(_POWER_PER_UV2 * np.sum(bins_uv[_TREND_BINS] ** 2))
            logged = start.replace(second=0, microsecond=0) - timedelta(minutes=start.minute % 10)
            memory.trends.append((logged, hemisphere, power))
        memory.events.append((start, spectra))
    visit = start.replace(microsecond=0) + timedelta(hours=1)
    program = {"SensingChannel": list(sensing.values())}
    groups = [{"GroupId": "GroupIdDef.GROUP_A", "ActiveGroup": True, "ProgramSettings": program}]
    ends = {"Initial": visit, "Final": visit + _SESSION}
    report = {
        "Simulated": True,
        "AbnormalEnd": False,
        "SessionDate": _stamp(ends["Initial"]),
        "SessionEndDate": _stamp(ends["Final"]),
        "ProgrammerUtcOffset": ZONE_NAME,
        "DeviceInformation": {end: memory.dated("DeviceDateTime", time, visit) for end, time in ends.items()},
        "Groups": dict.fromkeys(ends, groups),
        "IndefiniteStreaming": [run | memory.dated("FirstPacketDateTime", time, visit) for time, run in streams],
        "DiagnosticData": memory.logs(visit, n_before),
    }
    path.write_text(json.dumps(report, separators=(",", ":")))
