"""Activa PC+S: fixed-point weights. The device's own format is unknown, so these keys are painedge's."""

from collections.abc import Mapping, Sequence
from typing import Any

from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Channel, Detector, Input, Program, Sensing, Therapy

FILE = "pcs_detector.json"

_TIMING = {"update_rate", "onset", "termination", "holdoff", "blanking"}


def write(program: Program) -> dict[str, Any]:
    sensing, (detector,) = program.sensing, program.detectors
    inputs = []
    for term in detector.inputs:
        band = sensing.bands[term.band]
        inputs.append(
            {
                "channel": sensing.channels[band.channel].name,
                "centre_hz": round(sensing.centre_hz(band), 3),
                "bandwidth_hz": round(band.n_bins * sensing.bin_hz, 3),
                "weight": term.weight,
                "gain_shift": term.multiply.bit_length() - 1,
            }
        )
    return {
        "output": "sum of weight * 2^gain_shift * mean power; high pain is above the last threshold",
        **sensing.model_dump(include={"sfreq", "fft_size", "interval_ms"}),
        "inputs": inputs,
        "thresholds": list(detector.thresholds),
        **detector.model_dump(include=_TIMING),
        "therapy": program.therapy and program.therapy.model_dump(),
    }


def read(document: Mapping[str, Any], profile: Profile, channels: Sequence[Channel]) -> Program:
    bin_hz = document["sfreq"] / document["fft_size"]
    names = [channel.name for channel in channels]
    bands: list[Band] = []
    inputs = []
    for index, entry in enumerate(document["inputs"]):
        channel, reach = names.index(entry["channel"]), (entry["bandwidth_hz"] - bin_hz) / 2
        first, last = (round((entry["centre_hz"] + side * reach) / bin_hz) for side in (-1, 1))
        slot = sum(band.channel == channel for band in bands)
        bands.append(Band(channel=channel, first_bin=first, last_bin=last, slot=slot))
        inputs.append(Input(band=index, weight=entry["weight"], multiply=1 << min(entry["gain_shift"], 64)))
    rates = {key: document[key] for key in ("sfreq", "interval_ms")}
    sensing = Sensing.on(profile, document["fft_size"], channels=tuple(channels), bands=tuple(bands), **rates)
    timing = {key: document[key] for key in _TIMING}
    detector = Detector(
        inputs=tuple(inputs), thresholds=document["thresholds"], output_bits=profile.output_bits, **timing
    )
    therapy = Therapy.model_validate(document["therapy"]) if document["therapy"] else None
    return Program(sensing=sensing, detectors=(detector,), therapy=therapy)
