"""Summit RC+S session folders, under a folder for each side."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from hil_sim.formats.implant import UTC_OFFSET_H, at_rate, by_side, start_of
from trainer.readers.rcs.signals import RATES_HZ
from trainer.recording import Recording

SFREQ = 250.0
TRIM = 236
PACKET_SAMPLES = 25

_MV_PER_COUNT = 1200 / (250 * TRIM / 255 * 48644.8683623726)
_DEVICE_EPOCH_S = 951_868_800  # 2000-03-01
_DISABLED = 240
_FILTERS = {"hpf": 0, "lpf1": 9, "lpf2": 14}  # the widest, since none is simulated
_CONTACT_MASKS = ((4, 1), (8, 2), (4, 1), (8, 2))


def _settings(keys: list[int], info: dict[str, Any]) -> dict[str, Any]:
    channels = [
        {"plusInput": plus, "minusInput": minus, "sampleRate": RATES_HZ.index(SFREQ) if key in keys else _DISABLED}
        | _FILTERS
        for key, (plus, minus) in enumerate(_CONTACT_MASKS)
    ]
    trims = [{"name": f"cfg_config_data.dev.HT_sns_amp{n}_gain250_trim", "actualValue": [TRIM]} for n in (1, 2, 3, 4)]
    return {
        "RecordInfo": info,
        "Simulated": True,
        "UtcOffset": UTC_OFFSET_H,
        "SensingConfig": {"timeDomainChannels": channels},
        "GeneralData": {"therapyStatusData": {"activeGroup": 0, "therapyStatus": 0}},
        "FactorySettings": trims,
    }


def _packet(number: int, samples_mv: Any, keys: list[int], last_ms: int) -> dict[str, Any]:
    return {
        "Header": {
            "dataSize": 2 * samples_mv.size,
            "dataType": 1,
            "dataTypeSequence": number % 256,
            "globalSequence": number % 256,
            "systemTick": 10 * last_ms % 65_536,
            "timestamp": {"seconds": last_ms // 1000 + 3600 * UTC_OFFSET_H - _DEVICE_EPOCH_S},
        },
        "PacketGenTime": last_ms,
        "PacketRxUnixTime": last_ms + 40,
        "ChannelSamples": [{"Key": key, "Value": row} for key, row in zip(keys, samples_mv.tolist(), strict=True)],
        "IncludedChannels": sum(1 << key for key in keys),
        "SampleRate": RATES_HZ.index(SFREQ),
        "Units": "millivolts",
    }


def write_rcs(recording: Recording, folder: Path) -> None:
    start_ms = round(1000 * start_of(recording).timestamp())
    info = {"ApiVer": "1.6.0.0", "DeviceId": "simulated", "HostUnixTime": start_ms, "SessionId": str(start_ms)}
    for side, own in by_side(at_rate(recording, SFREQ), 4).items():
        keys = [0, 2] if len(own.channels) == 2 else list(range(len(own.channels)))
        signal_mv = np.round(np.round(own.data_uv / 1000 / _MV_PER_COUNT) * _MV_PER_COUNT, 6)
        packets = []
        for number, first in enumerate(range(0, own.n_samples, PACKET_SAMPLES)):
            samples_mv = signal_mv[:, first : first + PACKET_SAMPLES]
            last_ms = start_ms + round(1000 * (first + samples_mv.shape[1] - 1) / SFREQ)
            packets.append(_packet(number, samples_mv, keys, last_ms))
        session = folder / side / f"Session{start_ms}" / "DeviceSimulated"
        session.mkdir(parents=True, exist_ok=True)
        files = {"DeviceSettings": _settings(keys, info), "RawDataTD": {"RecordInfo": info, "TimeDomainData": packets}}
        for name, record in files.items():
            (session / f"{name}.json").write_text(json.dumps([record], separators=(",", ":")))
