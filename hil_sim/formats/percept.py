"""Percept session reports. Each clip is a streamed run, a snapshot and a trend point, so that each can be tried."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.bandpower import hann
from hil_sim.formats.implant import ZONE_NAME, at_rate, by_side, start_of
from trainer.readers.percept.logs import BIN_HZ
from trainer.readers.percept.packets import TICK_PERIOD_MS
from trainer.readers.percept.report import SFREQ
from trainer.recording import Recording

TREND_HZ = 20.51

_PAIRS = ("ZERO_TWO", "ONE_THREE", "ZERO_THREE")
_UV_PER_COUNT = 0.146
_POWER_PER_UV2 = 346
_FREQS_HZ = np.round(np.arange(100) * BIN_HZ, 2)


def _stamp(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _stream(samples_uv: Floats, channel: str, start: datetime) -> dict[str, Any]:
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
        "FirstPacketDateTime": _stamp(start),
        "SampleRateInHz": round(SFREQ),
        "TimeDomainData": np.round(np.round(samples_uv / _UV_PER_COUNT) * _UV_PER_COUNT, 3).tolist(),
    }


def _magnitudes_uv(samples_uv: Floats) -> Floats:
    """Peak microvolts in each bin, over one-second frames."""
    length = round(SFREQ)
    frames = samples_uv[: len(samples_uv) // length * length].reshape(-1, length)
    spectra = np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * hann(length), 256)[:, : len(_FREQS_HZ)]
    return np.sqrt(np.mean(np.abs(spectra) ** 2, axis=0)) * 4 / length


def write_percept(recordings: Iterable[Recording], path: Path) -> None:
    """Snapshots and trends are those of each side's last channel."""
    streams, events, sensing = [], [], {}
    trends: dict[str, dict[str, list[Any]]] = {}
    for recording in recordings:
        start, spectra = start_of(recording), {}
        for side, own in by_side(at_rate(recording, SFREQ), len(_PAIRS)).items():
            streams += [
                _stream(row, f"{pair}_{side.upper()}", start) for row, pair in zip(own.data_uv, _PAIRS, strict=False)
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
                "FFTBinData": bins_uv.round(4).tolist(),
                "Frequency": _FREQS_HZ.tolist(),
            }
            power = round(_POWER_PER_UV2 * np.sum(bins_uv[np.abs(_FREQS_HZ - TREND_HZ) <= 2.5] ** 2))
            logged = _stamp(start.replace(second=0) - timedelta(minutes=start.minute % 10))
            day = trends.setdefault(hemisphere, {}).setdefault(f"{logged[:10]}T00:00:00Z", [])
            day.append({"DateTime": logged, "LFP": power, "AmplitudeInMilliAmps": 0.0})
        events.append(
            {"DateTime": _stamp(start), "EventID": 1, "EventName": "Pain", "LfpFrequencySnapshotEvents": spectra}
        )
    program = {"SensingChannel": list(sensing.values())}
    groups = [{"GroupId": "GroupIdDef.GROUP_A", "ActiveGroup": True, "ProgramSettings": program}]
    report = {
        "Simulated": True,
        "AbnormalEnd": False,
        "SessionDate": _stamp(start + timedelta(hours=1)),
        "ProgrammerUtcOffset": ZONE_NAME,
        "Groups": {"Initial": groups, "Final": groups},
        "IndefiniteStreaming": streams,
        "DiagnosticData": {"LFPTrendLogs": trends, "LfpFrequencySnapshotEvents": events},
    }
    path.write_text(json.dumps(report, separators=(",", ":")))
