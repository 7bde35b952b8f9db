"""The `sense_config.json` of OpenMind's research app: the contacts, filters, FFT and bands that a detector reads."""

from collections.abc import Mapping
from typing import Any

from firmware_params.implants.formats import rcs
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Montage, Program, Sensing

FILE = "sense_config.json"

_PACKET_MS = 100
_MOST_BYTES_PER_S = 6000  # the app refuses to stream more in telemetry mode 4
_SPARE_BAND_HZ = [8.0, 12.0]  # the app converts every band and channel, enabled or not


def _time_domain(slot: int, montage: Montage | None) -> dict[str, Any]:
    """The app's first input is the one that sessions log as `minusInput`."""
    first = 8 * (slot // 2)
    high, low1, low2 = montage.filters_hz if montage else (0.85, 100, 100)
    return {
        "IsEnabled": montage is not None,
        "Hpf": high,
        "Lpf1": round(low1),
        "Lpf2": round(low2),
        "Inputs": list(montage.contacts[::-1]) if montage else [first, first + 1],
        "TdEvokedResponseEnable": 0,
    }


def _signal_fits(sensing: Sensing) -> bool:
    """Whether the radio has room for the signal beside the power and the detector, by the app's own estimate."""
    signal = 14 * (1000 // _PACKET_MS) + 2 * len(sensing.channels) * sensing.sfreq
    return signal + (46 + 89) * (1000 // sensing.interval_ms) + 14 < _MOST_BYTES_PER_S


def write(program: Program, montages: Mapping[str, Montage], stamp: str) -> dict[str, Any]:
    """Without therapy the detectors are off. A band is given by its edges, which the app maps to the nearest bins."""
    sensing, detects = program.sensing, program.therapy is not None
    by_slot = {channel.slot: montages[channel.name] for channel in sensing.channels}
    edges_hz = {
        bit: [round(hz, 2) for hz in sensing.edges_hz(band)]
        for bit, band in zip(rcs.band_bits(sensing), sensing.bands, strict=True)
    }
    return {
        "eventType": {"comment": f"{stamp}. Made by painedge.", "type": "painedge"},
        "Mode": 4,
        "Ratio": 4,
        "SenseOptions": {
            **dict.fromkeys(("TimeDomain", "FFT", "Power"), True),
            "LD0": detects,
            "LD1": detects and len(program.detectors) == 2,
            "AdaptiveState": detects,
            **dict.fromkeys(("LoopRecording", "Unused"), False),
        },
        "StreamEnables": {
            "TimeDomain": _signal_fits(sensing),
            **dict.fromkeys(("Power", "TimeStamp"), True),
            **dict.fromkeys(("AdaptiveTherapy", "AdaptiveState"), detects),
            **dict.fromkeys(("FFT", "Accelerometry", "EventMarker"), False),
        },
        "Sense": {
            "TDSampleRate": round(sensing.sfreq),
            "TimeDomains": [_time_domain(slot, by_slot.get(slot)) for slot in range(rcs.N_CHANNELS)],
            "FFT": {
                "Channel": min(by_slot),
                "FftSize": sensing.fft_size,
                "FftInterval": sensing.interval_ms,
                "WindowLoad": round(100 * sensing.taper),
                "StreamSizeBins": 0,
                "StreamOffsetBins": 0,
                "WindowEnabled": True,
                "WeightMultiplies": sensing.shift,
            },
            "PowerBands": [
                {"ChannelPowerBand": edges_hz.get(bit, _SPARE_BAND_HZ), "IsEnabled": bit in edges_hz}
                for bit in range(2 * rcs.N_CHANNELS)
            ],
            "Accelerometer": {"SampleRateDisabled": True, "SampleRate": 4},
            "Misc": {
                "StreamingRate": _PACKET_MS,
                "LoopRecordingTriggersState": 0,
                "LoopRecordingTriggersIsEnabled": False,
                "LoopRecordingPostBufferTime": 53,
                "Bridging": 0,
            },
        },
    }


def read(document: Mapping[str, Any], profile: Profile, recorded: Sensing) -> Sensing:
    """What the app would set. The file has no names or gain trims, so they are those of `recorded`."""
    sense, fft = document["Sense"], document["Sense"]["FFT"]
    bin_hz, bands = sense["TDSampleRate"] / fft["FftSize"], []
    for index, channel in enumerate(recorded.channels):
        for slot in (0, 1):
            entry = sense["PowerBands"][2 * channel.slot + slot]
            if entry["IsEnabled"] and sense["TimeDomains"][channel.slot]["IsEnabled"]:
                low_hz, high_hz = entry["ChannelPowerBand"]
                first = round(low_hz / bin_hz + 0.5)
                bands.append(
                    Band(channel=index, slot=slot, first_bin=first, last_bin=max(round(high_hz / bin_hz - 0.5), first))
                )
    return Sensing.on(
        profile,
        fft["FftSize"],
        sfreq=sense["TDSampleRate"],
        interval_ms=fft["FftInterval"],
        taper=fft["WindowLoad"] / 100,
        shift=fft["WeightMultiplies"],
        channels=recorded.channels,
        bands=tuple(bands),
    )
