"""Summit RC+S: the keys and words of `DeviceSettings.json`. Real recordings are decoded by the same code."""

from collections.abc import Mapping, Sequence
from typing import Any

from firmware_params.implants.profile import Profile
from firmware_params.implants.program import LEVELS, Band, Channel, Detector, Input, Program, Sensing, Therapy
from firmware_params.implants.twin import RAMP_SCALE

FILE = "device_settings.json"
N_CHANNELS = N_FEATURES = N_PROGRAMS = 4
HOLD_MA = 25.5
DISABLED = 240  # in place of a channel's rate
IDLE = Detector(inputs=(), thresholds=(0,))

_RATE_CODES = {250: 0, 500: 1, 1000: 2}
_SIZE_CODES = {64: 0, 256: 1, 1024: 3}
_WINDOW_CODES = {1.0: 2, 0.5: 22, 0.25: 42}
_SHIFT_ZERO_CODE = 15  # codes 8 to 15 are shifts 7 to 0
_DUAL, _BLANK_BOTH = 1, 2
_DETECTOR_ON = (16, 32)  # bits of SenseState.state


def signed(word: int) -> int:
    """The device logs two's complement words as unsigned."""
    return (int(word) + 2**31) % 2**32 - 2**31


def _unsigned(value: int) -> int:
    return value % 2**32


def _encode(codes: Mapping[Any, int], value: float, what: str) -> int:
    if value not in codes:
        raise ValueError(f"RC+S files have no code for {what} {value:g}")
    return codes[value]


def _decode(codes: Mapping[Any, int], code: int, key: str) -> Any:
    for value, known in codes.items():
        if known == code:
            return value
    raise ValueError(f"{key} has the unknown code {code!r}")


def band_bits(sensing: Sensing) -> list[int]:
    """Each band's bit in `bandEnable`, which is also its place in a power packet."""
    return [2 * sensing.channels[band.channel].slot + band.slot for band in sensing.bands]


def packet_fits(packet: Mapping[str, Any], sensing: Sensing) -> bool:
    """Whether the rate and FFT size that a packet states, if any, are those of these settings."""
    codes = {"SampleRate": _RATE_CODES[round(sensing.sfreq)], "FftSize": _SIZE_CODES[sensing.fft_size]}
    return all(packet.get(key, code) == code for key, code in codes.items())


def device_count(count: int) -> int:
    """0 is the one onset or termination known to switch at once."""
    return 0 if count == 1 else count


def padded_inputs(detector: Detector, sensing: Sensing) -> list[Input]:
    """The four feature slots."""
    bits = band_bits(sensing)
    used = sorted(detector.inputs, key=lambda term: bits[term.band])
    return used + [Input(band=0, weight=0, multiply=0)] * (N_FEATURES - len(used))


def write(program: Program) -> dict[str, Any]:
    """Contacts and filters are left out: the twin does not model them, and the app takes them from its own file."""
    sensing = program.sensing
    rate = _encode(_RATE_CODES, sensing.sfreq, "the rate")
    slots = {channel.slot for channel in sensing.channels}
    edges = [{f"band{slot}{end}": 0 for slot in (0, 1) for end in ("Start", "Stop")} for _ in range(N_CHANNELS)]
    for band, bit in zip(sensing.bands, band_bits(sensing), strict=True):
        edges[bit // 2] |= {f"band{band.slot}Start": band.first_bin, f"band{band.slot}Stop": band.last_bin}
    detectors = (*program.detectors, IDLE)
    document = {
        "SensingConfig": {
            "timeDomainChannels": [{"sampleRate": rate if slot in slots else DISABLED} for slot in range(N_CHANNELS)],
            "fftConfig": {
                "size": _encode(_SIZE_CODES, sensing.fft_size, "the FFT size"),
                "interval": sensing.interval_ms,
                "windowLoad": _WINDOW_CODES[sensing.taper],
                "bandFormationConfig": _SHIFT_ZERO_CODE - sensing.shift,
            },
            "powerChannels": edges,
            "bandEnable": sum(1 << bit for bit in band_bits(sensing)),
        },
        "DetectionConfig": {f"Ld{index}": _write_detector(detectors[index], sensing) for index in (0, 1)},
    }
    return document | ({"AdaptiveConfig": _write_therapy(program.therapy)} if program.therapy else {})


def _write_detector(detector: Detector, sensing: Sensing) -> dict[str, Any]:
    bits = band_bits(sensing)
    return {
        "detectionInputs": sum(1 << bits[term.band] for term in detector.inputs),
        "detectionEnable": _DUAL * (len(detector.thresholds) == 2) + _BLANK_BOTH * detector.blank_both,
        "fractionalFixedPointValue": detector.fraction_bits,
        "features": [
            {
                "weightVector": _unsigned(term.weight),
                "normalizationMultiplyVector": _unsigned(term.multiply),
                "normalizationSubtractVector": term.subtract,
            }
            for term in padded_inputs(detector, sensing)
        ],
        "biasTerm": [_unsigned(detector.thresholds[0]), _unsigned(detector.thresholds[-1])],
        "updateRate": detector.update_rate,
        "onsetDuration": device_count(detector.onset),
        "terminationDuration": device_count(detector.termination),
        "holdoffTime": detector.holdoff,
        "blankingDurationUponStateChange": detector.blanking,
    }


def _write_therapy(therapy: Therapy) -> dict[str, Any]:
    deltas = [{"rise": 0, "fall": 0} for _ in range(N_PROGRAMS)]
    deltas[therapy.program] = {
        "rise": round(therapy.rise_ma_per_s * RAMP_SCALE),
        "fall": round(therapy.fall_ma_per_s * RAMP_SCALE),
    }
    config: dict[str, Any] = {"deltas": deltas}
    for index, amplitude in enumerate(therapy.state_ma):
        state: dict[str, Any] = {"isValid": True}
        for number in range(N_PROGRAMS):
            ma = amplitude if number == therapy.program and amplitude is not None else HOLD_MA
            state |= {f"prog{number}Amp": round(10 * ma), f"prog{number}AmpInMilliamps": ma}
        config[f"state{index}"] = state | ({"rateTargetInHz": therapy.rate_hz} if therapy.rate_hz else {})
    return config


def read(document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
    """Bands on a channel that is not among `channels` are left out, and so are the detectors that read them."""
    sensing = read_sensing(document["SensingConfig"], profile, channels)
    running = document.get("SenseState", {}).get("state", sum(_DETECTOR_ON))
    detectors = [
        read_detector(document["DetectionConfig"][f"Ld{index}"], sensing) if running & bit else IDLE
        for index, bit in enumerate(_DETECTOR_ON)
    ]
    while detectors and not detectors[-1].inputs:
        detectors.pop()
    therapy = read_therapy(document["AdaptiveConfig"]) if detectors and "AdaptiveConfig" in document else None
    return Program(sensing=sensing, detectors=tuple(detectors), therapy=therapy)


def read_sensing(config: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Sensing:
    fft = config["fftConfig"]
    bands = []
    for index, channel in enumerate(channels):
        edges = config["powerChannels"][channel.slot]
        bands += [
            Band(channel=index, slot=slot, first_bin=edges[f"band{slot}Start"], last_bin=edges[f"band{slot}Stop"])
            for slot in (0, 1)
            if config["bandEnable"] >> (2 * channel.slot + slot) & 1
        ]
    return Sensing.on(
        profile,
        _decode(_SIZE_CODES, fft["size"], "fftConfig.size"),
        sfreq=_decode(_RATE_CODES, config["timeDomainChannels"][channels[0].slot]["sampleRate"], "sampleRate"),
        interval_ms=fft["interval"],
        taper=_decode(_WINDOW_CODES, fft["windowLoad"], "fftConfig.windowLoad"),
        shift=_SHIFT_ZERO_CODE - fft["bandFormationConfig"],
        channels=tuple(channels),
        bands=tuple(bands),
    )


def read_detector(config: Mapping[str, Any], sensing: Sensing) -> Detector:
    bits = band_bits(sensing)
    wanted = [bit for bit in range(2 * N_CHANNELS) if config["detectionInputs"] >> bit & 1]
    if not wanted or not set(wanted) <= set(bits):
        return IDLE
    return Detector(
        inputs=tuple(
            Input(
                band=bits.index(bit),
                weight=signed(feature["weightVector"]),
                multiply=signed(feature["normalizationMultiplyVector"]),
                subtract=feature["normalizationSubtractVector"],
            )
            for bit, feature in zip(wanted, config["features"][: len(wanted)], strict=True)
        ),
        thresholds=tuple(map(signed, config["biasTerm"][: 2 if config["detectionEnable"] & _DUAL else 1])),
        fraction_bits=config["fractionalFixedPointValue"],
        update_rate=config["updateRate"] or 1,
        onset=config["onsetDuration"] or 1,
        termination=config["terminationDuration"] or 1,
        holdoff=config["holdoffTime"],
        blanking=config["blankingDurationUponStateChange"],
        blank_both=bool(config["detectionEnable"] & _BLANK_BOTH),
    )


def read_therapy(config: Mapping[str, Any]) -> Therapy | None:
    """The first program that ramps, if any does."""
    for number, delta in enumerate(config.get("deltas", ())):
        if delta["rise"] or delta["fall"]:
            states = [config[f"state{index}"] for index in range(LEVELS**2)]
            amplitudes = [state[f"prog{number}Amp"] / 10 if state["isValid"] else HOLD_MA for state in states]
            return Therapy(
                state_ma=tuple(None if ma == HOLD_MA else ma for ma in amplitudes),
                rise_ma_per_s=delta["rise"] / RAMP_SCALE,
                fall_ma_per_s=delta["fall"] / RAMP_SCALE,
                rate_hz=states[0].get("rateTargetInHz") or None,
                program=number,
            )
    return None
