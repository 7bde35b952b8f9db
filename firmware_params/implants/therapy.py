"""The user's amplitudes, checked and placed in a state table. Nothing here chooses or rounds one."""

import math
from collections.abc import Iterator

from firmware_params.implants._rules import (
    amplitude_problems,
    ramp_problems,
    rate_problems,
    refuse,
    under_current_rules,
)
from firmware_params.implants.devices import implant
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.program import LEVELS, Therapy


def state_table(low_ma: float, high_ma: float, dual: bool, veto_ma: float | None = None) -> tuple[float | None, ...]:
    """Amplitudes for the first detector's levels, then for those under a veto. The hold zone and the rest hold."""
    used: tuple[float | None, ...] = (low_ma, None, high_ma) if dual else (low_ma, high_ma, None)
    used += (veto_ma,) * LEVELS
    return used + (None,) * (LEVELS**2 - len(used))


def build_therapy(manifest: ImplantManifest, options: StimulationOptions) -> Therapy | None:
    """None if no amplitude was given."""
    manifest = under_current_rules(manifest)
    refuse(_problems(manifest, options))
    low, high, (up_s, down_s) = options.low_pain_ma, options.high_pain_ma, _ramps_s(manifest, options)
    if low is None or high is None or up_s is None or down_s is None:
        return None
    first, *vetoes = manifest.program.detectors
    veto_ma = min(low, high) if vetoes and options.veto_ma is None else options.veto_ma
    return Therapy(
        state_ma=state_table(low, high, len(first.thresholds) == 2, veto_ma),
        rise_ma_per_s=abs(high - low) / up_s,
        fall_ma_per_s=abs(high - low) / down_s,
        rate_hz=options.stim_hz,
        program=options.program,
    )


def _ramps_s(manifest: ImplantManifest, options: StimulationOptions) -> tuple[float | None, float | None]:
    mode = manifest.profile.mode(len(manifest.program.detectors[0].thresholds) == 2)
    return options.ramp_up_s or mode.ramp_up_s, options.ramp_down_s or mode.ramp_down_s


def _problems(manifest: ImplantManifest, options: StimulationOptions) -> Iterator[str]:
    """Every rule that these stimulation settings break."""
    low, high, profile = options.low_pain_ma, options.high_pain_ma, manifest.profile
    yield from rate_problems(options.stim_hz, profile)
    if low is None and high is None:
        if options.ramp_up_s or options.ramp_down_s or {options.veto_ma, options.paused_ma} != {None}:
            yield "A ramp time, --veto-ma or --paused-ma needs amplitudes. Add --low-pain-ma and --high-pain-ma."
        return
    if manifest.sensing_only:
        yield (
            f"This decoder is sensing-only: {manifest.sensing_only} "
            "Export it without amplitudes, or train again with --adaptive-only."
        )
    ramps_s = dict(zip(("--ramp-up-s", "--ramp-down-s"), _ramps_s(manifest, options), strict=True))
    amplitudes = {"--low-pain-ma": low, "--high-pain-ma": high}
    if missing := [flag for flag, x in (amplitudes | {"--max-ma": options.max_ma} | ramps_s).items() if x is None]:
        yield f"painedge chooses no stimulation setting. Add {', '.join(missing)}, or give no amplitude."
    limits = options.min_ma or 0.0, math.inf if options.max_ma is None else options.max_ma
    for flag, ma in (amplitudes | {"--veto-ma": options.veto_ma, "--paused-ma": options.paused_ma}).items():
        yield from () if ma is None else amplitude_problems(flag, ma, limits, profile)
    if options.veto_ma is not None and len(manifest.program.detectors) < 2:
        yield "--veto-ma needs a second detector. Leave it out, or train again with --veto."
    if low is None or high is None:
        return
    if (options.veto_ma or 0) > min(low, high):
        yield f"--veto-ma {options.veto_ma:g} would raise stimulation. Give at most {min(low, high):g}."
    if low == high:
        yield "--low-pain-ma equals --high-pain-ma, so the detector would change nothing. Give two values."
    yield from implant(profile.device).therapy_problems(low, high)
    for flag, seconds in ramps_s.items():
        yield from () if seconds is None else ramp_problems(flag, seconds, abs(high - low), profile)
