"""Whether a program lies within a device's ranges."""

from collections.abc import Iterator

from edge.errors import InputError
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Detector, Program, Sensing


def check_program(program: Program, profile: Profile) -> None:
    problems = list(_sensing_problems(program.sensing, profile))
    for detector in program.detectors:
        problems += _detector_problems(detector, program.sensing.interval_ms, profile)
    if problems:
        raise InputError(f"The {profile.name} cannot run these settings: {'; '.join(problems)}.")


def _listed(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:g}" for value in sorted(values))


def _sensing_problems(sensing: Sensing, profile: Profile) -> Iterator[str]:
    if sensing.sfreq not in profile.sfreqs:
        yield f"--device-sfreq must be one of {_listed(profile.sfreqs)} Hz, not {sensing.sfreq:g}"
    shortest, longest = profile.interval_range_ms
    if not shortest <= sensing.interval_ms <= longest:
        yield f"--fft-interval-ms must lie from {shortest:g} to {longest:g}, not at {sensing.interval_ms}"
    if sensing.shift > profile.max_shift:
        yield f"the bit shift is over {profile.max_shift}"
    if not sensing.bands:
        return
    slots = [channel.slot for channel in sensing.channels]
    if len(set(slots)) < len(slots) or max(slots) >= profile.channels:
        yield f"--sense-channel must give each channel its own number from 0 to {profile.channels - 1}"
    if len(slots) > profile.channels_at(sensing.sfreq):
        yield f"it senses at most {profile.channels_at(sensing.sfreq)} channels at {sensing.sfreq:g} Hz"
    places = [(band.channel, band.slot) for band in sensing.bands]
    if len(set(places)) < len(places) or max(slot for _, slot in places) >= profile.bands_per_channel:
        yield f"a channel has at most {profile.bands_per_channel} bands"
    low, high = profile.sensing_range_hz
    for band in sensing.bands:
        if band.first_bin < profile.lowest_bin or not low <= sensing.centre_hz(band) <= high:
            yield f"{sensing.label(band)} is outside its range of {low:g} to {high:g} Hz"


def _fits(value: int, bits: int) -> bool:
    return -(1 << (bits - 1)) <= value < 1 << (bits - 1)


def _detector_problems(detector: Detector, interval_ms: int, profile: Profile) -> Iterator[str]:
    if len(detector.inputs) > profile.max_inputs:
        yield f"a detector has at most {profile.max_inputs} inputs"
    if not all(_fits(term.weight, profile.weight_bits) and _fits(term.multiply, 32) for term in detector.inputs):
        yield f"a weight does not fit {profile.weight_bits} bits"
    if not all(_fits(threshold, profile.output_bits) for threshold in detector.thresholds):
        yield f"a threshold does not fit {profile.output_bits} bits"
    if detector.thresholds[0] > detector.thresholds[-1]:
        yield "the lower threshold is above the upper"
    update_ms = detector.update_rate * interval_ms
    for flag, count, step_ms in (
        ("--window", detector.update_rate, interval_ms),
        ("--onset", detector.onset, update_ms),
        ("--termination", detector.termination, update_ms),
        ("--holdoff-s", detector.holdoff, update_ms),
        ("--blanking-s", detector.blanking, interval_ms),
    ):
        if count > profile.max_count:
            yield f"{flag} comes to a count of {count}, over its limit of {profile.max_count}"
        elif profile.max_duration_s and count * step_ms > 1000 * profile.max_duration_s:
            yield f"{flag} comes to {count * step_ms / 1000:g} s, over its limit of {profile.max_duration_s:g} s"
