"""The `adaptive_config.json` of OpenMind's research app: RC+S detector settings as unscaled numbers."""

from collections.abc import Mapping
from typing import Any

from edge.errors import InputError
from firmware_params.implants.formats import rcs
from firmware_params.implants.program import LEVELS, Detector, Program, Sensing, Therapy
from firmware_params.implants.twin import RAMP_SCALE

FILE = "adaptive_config.json"

_INPUTS = [f"Ch{bit // 2}Band{bit % 2}" for bit in range(2 * rcs.N_CHANNELS)]
_STATES = [f"State{index}" for index in range(LEVELS**2)]
_DEVICE_KEYS = {
    "UpdateRate": "updateRate",
    "OnsetDuration": "onsetDuration",
    "TerminationDuration": "terminationDuration",
    "HoldOffOnStartupTime": "holdoffTime",
    "StateChangeBlankingUponStateChange": "blankingDurationUponStateChange",
    "FractionalFixedPointValue": "fractionalFixedPointValue",
}


def write(program: Program, comment: str) -> dict[str, Any]:
    """The app turns therapy on with this file. Without `Rates` it would zero programs 1 to 3 and the rate."""
    if (therapy := program.therapy) is None or not therapy.rate_hz:
        raise InputError(f"{FILE} needs amplitudes and a stimulation rate, as the app turns therapy on with it.")
    words = rcs.write(program)["DetectionConfig"]
    detectors = (*program.detectors, rcs.IDLE)
    detection = {f"LD{index}": _write_detector(detectors[index], words[f"Ld{index}"], program) for index in (0, 1)}
    detection["LD1"] = {"IsEnabled": len(program.detectors) == 2} | detection["LD1"]
    adaptive: dict[str, Any] = {
        f"Program{number}": _write_program(therapy if therapy.program == number else None)
        for number in range(rcs.N_PROGRAMS)
    }
    # A "sense friendly" rate is one that the app may move; this one is the user's.
    adaptive["Rates"] = {state: {"RateTargetInHz": therapy.rate_hz, "SenseFriendly": False} for state in _STATES}
    adaptive["Program0"]["RateTargetInHz"] = therapy.rate_hz  # where older versions of the app look
    return {"Comment": comment, "Detection": detection, "Adaptive": adaptive}


def _write_detector(detector: Detector, words: Mapping[str, Any], program: Program) -> dict[str, Any]:
    def unscaled(word: int) -> float:
        return word / 2**detector.fraction_bits if detector.fraction_bits else word

    inputs = rcs.padded_inputs(detector, program.sensing)
    return {
        "B0": unscaled(detector.thresholds[0]),
        "B1": unscaled(detector.thresholds[-1]),
        **{key: words[device_key] for key, device_key in _DEVICE_KEYS.items()},
        "DualThreshold": len(detector.thresholds) == 2,
        "BlankBothLD": detector.blank_both,
        "Inputs": {name: bool(words["detectionInputs"] >> bit & 1) for bit, name in enumerate(_INPUTS)},
        "WeightVector": [unscaled(term.weight) for term in inputs],
        "NormalizationMultiplyVector": [unscaled(term.multiply) for term in inputs],
        "NormalizationSubtractVector": [term.subtract for term in inputs],
    }


def _write_program(therapy: Therapy | None) -> dict[str, Any]:
    amplitudes = therapy.state_ma if therapy else (None,) * len(_STATES)
    return {
        "RiseTimes": round(therapy.rise_ma_per_s * RAMP_SCALE) if therapy else 0,
        "FallTimes": round(therapy.fall_ma_per_s * RAMP_SCALE) if therapy else 0,
        **{
            f"{state}AmpInMilliamps": rcs.HOLD_MA if ma is None else ma
            for state, ma in zip(_STATES, amplitudes, strict=True)
        },
    }


def read(document: Mapping[str, Any], sensing: Sensing) -> Program:
    """Convert to words as the app does, towards zero. The file holds no sensing settings."""
    detectors = [
        rcs.read_detector(_detector_words(config), sensing)
        for config in (document["Detection"]["LD0"], document["Detection"]["LD1"])
        if config.get("IsEnabled", True)
    ]
    adaptive = document["Adaptive"]
    programs = [adaptive[f"Program{number}"] for number in range(rcs.N_PROGRAMS)]
    words: dict[str, Any] = {"deltas": [{"rise": each["RiseTimes"], "fall": each["FallTimes"]} for each in programs]}
    for state in _STATES:
        amplitudes = {f"prog{n}Amp": round(10 * each[f"{state}AmpInMilliamps"]) for n, each in enumerate(programs)}
        rate_hz = adaptive.get("Rates", {}).get(state, {}).get("RateTargetInHz")
        words[state.lower()] = {"isValid": True, "rateTargetInHz": rate_hz, **amplitudes}
    return Program(sensing=sensing, detectors=tuple(detectors), therapy=rcs.read_therapy(words))


def _detector_words(config: Mapping[str, Any]) -> dict[str, Any]:
    scale = 2 ** min(config["FractionalFixedPointValue"], 32)
    vectors = (config[f"{name}Vector"] for name in ("Weight", "NormalizationMultiply", "NormalizationSubtract"))
    return {
        **{device_key: config[key] for key, device_key in _DEVICE_KEYS.items()},
        "detectionInputs": sum(config["Inputs"][name] << bit for bit, name in enumerate(_INPUTS)),
        "detectionEnable": config["DualThreshold"] + 2 * config["BlankBothLD"],
        "biasTerm": [int(config["B0"] * scale), int(config["B1"] * scale)],
        "features": [
            {
                "weightVector": int(weight * scale),
                "normalizationMultiplyVector": int(multiply * scale),
                "normalizationSubtractVector": subtract,
            }
            for weight, multiply, subtract in zip(*vectors, strict=True)
        ],
    }
