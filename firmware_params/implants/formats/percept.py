"""Percept: the values to enter on the tablet, under the names that its session reports give them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Channel, Detector, Input, Program, Sensing, Therapy
from firmware_params.implants.therapy import state_table

FILE = "percept_settings.json"


def band_at(centre_hz: float, bin_hz: float, profile: Profile, channel: int = 0) -> Band:
    """The bins within half of the device's band width of the bin nearest to `centre_hz`."""
    assert profile.band_width_hz is not None
    centre, reach = round(centre_hz / bin_hz), math.floor(profile.band_width_hz / 2 / bin_hz)
    return Band(channel=channel, first_bin=centre - reach, last_bin=centre + reach)


def write(program: Program) -> dict[str, Any]:
    """A falling band has weight -1 in the program. The tablet sees power, so its thresholds change sign and order."""
    sensing, (detector,) = program.sensing, program.detectors
    sign, dual = detector.inputs[0].weight, len(detector.thresholds) == 2
    thresholds = sorted(sign * threshold for threshold in detector.thresholds)
    update_ms = detector.update_rate * sensing.interval_ms
    rising, falling = (detector.onset, detector.termination)[::sign]
    settings: dict[str, Any] = {
        "Channel": sensing.channels[0].name,
        "FrequencyInHertz": round(sensing.centre_hz(sensing.bands[0]), 2),
        "ThresholdMode": "dual" if dual else "single",
        "HighPainIs": "high power" if sign > 0 else "low power",
        "LowerLfpThreshold": thresholds[0],
        "UpperLfpThreshold": thresholds[-1],
        "AveragingDurationInMilliSeconds": update_ms,
        "UpperThresholdOnsetInMilliSeconds": rising * update_ms,
        "LowerThresholdOnsetInMilliSeconds": falling * update_ms,
        "DetectionBlankingDurationInMilliSeconds": detector.blanking * sensing.interval_ms,
        "AdaptiveStartupDelayInMilliSeconds": detector.holdoff * update_ms,
    }
    if therapy := program.therapy:
        low, high = (ma for ma in therapy.state_ma if ma is not None)
        settings |= {
            "LowerLimitInMilliAmps": low,
            "UpperLimitInMilliAmps": high,
            "TransitionUpInMilliSeconds": round(1000 * (high - low) / therapy.rise_ma_per_s),
            "TransitionDownInMilliSeconds": round(1000 * (high - low) / therapy.fall_ma_per_s),
        }
        settings |= {"RateInHertz": therapy.rate_hz} if therapy.rate_hz else {}
    return settings


def read(document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
    dual = {"dual": True, "single": False}[document["ThresholdMode"]]
    sign = {"high power": 1, "low power": -1}[document["HighPainIs"]]
    mode, sfreq = profile.mode(dual), profile.sfreqs[0]
    band = band_at(document["FrequencyInHertz"], sfreq / mode.fft_size, profile)
    sensing = Sensing.on(
        profile, mode.fft_size, sfreq=sfreq, interval_ms=mode.interval_ms, channels=tuple(channels), bands=(band,)
    )
    update_ms = document["AveragingDurationInMilliSeconds"]
    ends = ("Lower", "Upper")
    termination, onset = [math.ceil(document[f"{end}ThresholdOnsetInMilliSeconds"] / update_ms) for end in ends][::sign]
    detector = Detector(
        inputs=(Input(band=0, weight=sign),),
        thresholds=tuple(sorted(sign * document[f"{end}LfpThreshold"] for end in (ends if dual else ends[1:]))),
        output_bits=profile.output_bits,
        update_rate=update_ms / mode.interval_ms,
        onset=onset or 1,
        termination=termination or 1,
        holdoff=math.ceil(document["AdaptiveStartupDelayInMilliSeconds"] / update_ms),
        blanking=math.ceil(document["DetectionBlankingDurationInMilliSeconds"] / mode.interval_ms),
    )
    therapy = None
    if "UpperLimitInMilliAmps" in document:
        low, high = document["LowerLimitInMilliAmps"], document["UpperLimitInMilliAmps"]
        therapy = Therapy(
            state_ma=state_table(low, high, dual),
            rise_ma_per_s=1000 * (high - low) / document["TransitionUpInMilliSeconds"],
            fall_ma_per_s=1000 * (high - low) / document["TransitionDownInMilliSeconds"],
            rate_hz=document.get("RateInHertz"),
        )
    return Program(sensing=sensing, detectors=(detector,), therapy=therapy)
