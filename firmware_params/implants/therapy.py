"""The user's amplitudes, checked and placed in a state table. Nothing here chooses or rounds one."""

import math

from edge.errors import InputError
from firmware_params.implants.devices import implant
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.profile import Profile, load_profile
from firmware_params.implants.program import LEVELS, Therapy


def state_table(low_ma: float, high_ma: float, dual: bool, veto_ma: float | None = None) -> tuple[float | None, ...]:
    """Amplitudes for the first detector's levels, then for those under a veto. The hold zone and the rest hold."""
    used: tuple[float | None, ...] = (low_ma, None, high_ma) if dual else (low_ma, high_ma, None)
    used += (veto_ma,) * LEVELS
    return used + (None,) * (LEVELS**2 - len(used))


def build_therapy(manifest: ImplantManifest, options: StimulationOptions) -> Therapy | None:
    """None if no amplitude was given."""
    low, high, profile = options.low_pain_ma, options.high_pain_ma, manifest.profile
    if low is None and high is None:
        if options.ramp_up_s or options.ramp_down_s or options.veto_ma is not None:
            raise InputError("A ramp time or --veto-ma needs amplitudes. Add --low-pain-ma and --high-pain-ma.")
        return None
    if manifest.sensing_only:
        raise InputError(
            f"This decoder is sensing-only: {manifest.sensing_only} "
            "Export it without amplitudes, or train again with --adaptive-only."
        )
    dual = len(manifest.program.detectors[0].thresholds) == 2
    up_s = options.ramp_up_s or profile.mode(dual).ramp_up_s
    down_s = options.ramp_down_s or profile.mode(dual).ramp_down_s
    if low is None or high is None or options.max_ma is None or up_s is None or down_s is None:
        needed = {"low-pain-ma": low, "high-pain-ma": high, "max-ma": options.max_ma}
        needed |= {"ramp-up-s": up_s, "ramp-down-s": down_s}
        missing = ", ".join(f"--{flag}" for flag, value in needed.items() if value is None)
        raise InputError(f"painedge chooses no stimulation setting. Add {missing}, or give no amplitude.")
    veto_ma = options.veto_ma
    if len(manifest.program.detectors) == 2:
        veto_ma = min(low, high) if veto_ma is None else veto_ma
    elif veto_ma is not None:
        raise InputError("--veto-ma needs a second detector. Leave it out, or train again with --veto.")
    for flag, amplitude in (("--low-pain-ma", low), ("--high-pain-ma", high), ("--veto-ma", veto_ma)):
        if amplitude is not None:
            _check_amplitude(flag, amplitude, (options.min_ma or 0.0, options.max_ma), profile)
    if veto_ma is not None and veto_ma > min(low, high):
        raise InputError(f"--veto-ma {veto_ma:g} would raise stimulation. Give at most {min(low, high):g}.")
    if low == high:
        raise InputError("--low-pain-ma equals --high-pain-ma, so the detector would change nothing. Give two values.")
    if implant(profile.device).rises_only and high < low:
        raise InputError(f"The {profile.name} only raises stimulation with power. Give a larger --high-pain-ma.")
    span_ma = abs(high - low)
    for flag, seconds in (("--ramp-up-s", up_s), ("--ramp-down-s", down_s)):
        _check_ramp(flag, seconds, span_ma, profile)
    return Therapy(
        state_ma=state_table(low, high, dual, veto_ma),
        rise_ma_per_s=span_ma / up_s,
        fall_ma_per_s=span_ma / down_s,
        rate_hz=options.stim_hz,
        program=options.program,
    )


def _check_amplitude(flag: str, amplitude: float, limits: tuple[float, float], profile: Profile) -> None:
    if not limits[0] <= amplitude <= limits[1]:
        raise InputError(
            f"{flag} {amplitude:g} is outside the limits that you gave, {limits[0]:g} to {limits[1]:g} mA. "
            "Check it against --min-ma and --max-ma."
        )
    steps = amplitude / profile.amplitude_step_ma
    if amplitude > profile.max_amplitude_ma or not math.isclose(steps, round(steps), abs_tol=1e-6):
        raise InputError(
            f"{flag} {amplitude:g} cannot be set on the {profile.name}. "
            f"Give a multiple of {profile.amplitude_step_ma:g} mA, up to {profile.max_amplitude_ma:g} mA."
        )


def _check_ramp(flag: str, seconds: float, span_ma: float, profile: Profile) -> None:
    if profile.name == (built_in := load_profile(profile.device)).name:
        profile = built_in  # a bundle holds the limits as they were known when it was trained
    shortest, longest = profile.ramp_range_s or (0.0, math.inf)
    if rates := profile.ramp_range_ma_per_s:
        shortest, longest = max(shortest, span_ma / rates[1]), min(longest, span_ma / rates[0])
    if not shortest <= seconds <= longest:
        raise InputError(
            f"A ramp of {seconds:g} s is beyond the {profile.name}. Give {flag} {shortest:g} to {longest:g} s."
        )
