"""What a device's programmer allows. The rules are facts of its profile, and every broken one is named."""

import math
from collections.abc import Iterable, Iterator, Sequence

from edge.errors import InputError
from firmware_params.implants._setup import Setup, sensing_pair
from firmware_params.implants.devices import implant
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.profile import Profile, load_profile
from firmware_params.implants.program import Program

_THERAPY_FACTS = (
    *("amplitude_step_ma", "coarse_amplitudes_ma", "max_amplitude_ma", "artefact_above_ma"),
    *("ramp_range_s", "ramp_range_ma_per_s", "rate_range_hz", "therapy_pairs", "impedance_range_ohm"),
)


def refuse(problems: Iterable[str]) -> None:
    """One error for all of them, so that mending one does not merely reveal the next."""
    if len(found := list(problems)) > 1:
        raise InputError(f"{len(found)} rules are broken:" + "".join(f"\n- {problem}" for problem in found))
    if found:
        raise InputError(found[0])


def under_current_rules(manifest: ImplantManifest) -> ImplantManifest:
    """A bundle holds a built-in device's rules as they were known when it was trained. This takes today's."""
    profile, built_in = manifest.profile, load_profile(manifest.profile.device)
    if profile.name != built_in.name:
        return manifest
    evidence = profile.evidence | {name: fact for name, fact in built_in.evidence.items() if name in _THERAPY_FACTS}
    facts = {name: getattr(built_in, name) for name in _THERAPY_FACTS}
    profile = profile.model_copy(update=facts | {"evidence": evidence})
    why = why_sensing_only(manifest.program, profile, manifest.setup)
    return manifest.model_copy(update={"profile": profile, "sensing_only": why})


def why_sensing_only(program: Program, profile: Profile, setup: Setup) -> str | None:
    """Every reason that the device could not stimulate on this detector."""
    sensing = program.sensing
    reasons = implant(profile.device).detector_problems(program)
    if (span := profile.adaptive_range_hz) and not all(
        span[0] <= sensing.centre_hz(x) <= span[1] for x in sensing.bands
    ):
        reasons.append(f"This device adapts stimulation only on bands centred from {span[0]:g} to {span[1]:g} Hz.")
    return " ".join([*reasons, *pair_problems(sensing.channels[0].name, profile, setup)]) or None


def contact_words(levels: Sequence[int]) -> str:
    return f"contact{'s' * (len(levels) > 1)} {' and '.join(map(str, levels))}"


def needed_cathodes(channel: str, profile: Profile) -> tuple[int, ...]:
    """The contacts that must stimulate for this channel to drive therapy. Empty if no rule names its pair."""
    return next((each.cathodes for each in profile.therapy_pairs if each.sense == sensing_pair(channel)), ())


def pair_problems(channel: str, profile: Profile, setup: Setup) -> Iterator[str]:
    """Why a channel's contacts cannot drive therapy. One whose name tells no contacts is not judged."""
    if not (pair := sensing_pair(channel)):
        return
    name, needed = "{}-{}".format(*pair), needed_cathodes(channel, profile)
    if profile.therapy_pairs and not needed:
        allowed = (
            "{}-{}".format(*each.sense) + f" with {contact_words(each.cathodes)}" for each in profile.therapy_pairs
        )
        yield f"{channel} can only sense. A pair drives therapy if it flanks what stimulates: {', '.join(allowed)}."
    elif needed and setup.cathodes and setup.cathodes != needed:
        yield (
            f"Pair {name} does not flank the cathode. For it to drive therapy, {contact_words(needed)} must "
            f"stimulate, and the active group uses {contact_words(setup.cathodes)}."
        )
    if (span := profile.impedance_range_ohm) and setup.ohms is not None and not span[0] <= setup.ohms <= span[1]:
        yield (
            f"At its last test, pair {name} lay outside {span[0]:g} to {span[1]:g} ohms, so the device excludes it. "
            "Test the impedance again."
        )


def amplitude_problems(flag: str, ma: float, limits: tuple[float, float], profile: Profile) -> Iterator[str]:
    if not limits[0] <= ma <= limits[1]:
        yield (
            f"{flag} {ma:g} is outside the limits that you gave, {limits[0]:g} to {limits[1]:g} mA. "
            "Check it against --min-ma and --max-ma."
        )
    coarse_from_ma, coarse_ma = profile.coarse_amplitudes_ma or (math.inf, math.inf)
    steps_ma = [profile.amplitude_step_ma, *[coarse_ma] * (ma > coarse_from_ma)]
    if ma > profile.max_amplitude_ma or any(abs(math.remainder(ma / step, 1)) > 1e-6 for step in steps_ma):
        coarse = f" (of {coarse_ma:g} mA above {coarse_from_ma:g})" if profile.coarse_amplitudes_ma else ""
        yield (
            f"{flag} {ma:g} cannot be set on the {profile.name}. "
            f"Give a multiple of {profile.amplitude_step_ma:g} mA{coarse}, up to {profile.max_amplitude_ma:g} mA."
        )


def ramp_problems(flag: str, seconds: float, span_ma: float, profile: Profile) -> Iterator[str]:
    shortest, longest = profile.ramp_range_s or (0.0, math.inf)
    if (rates := profile.ramp_range_ma_per_s) and span_ma:
        shortest, longest = max(shortest, span_ma / rates[1]), min(longest, span_ma / rates[0])
    if not shortest <= seconds <= longest:
        yield f"A ramp of {seconds:g} s is beyond the {profile.name}. Give {flag} {shortest:g} to {longest:g} s."


def rate_problems(stim_hz: float | None, profile: Profile) -> Iterator[str]:
    if stim_hz and (span := profile.rate_range_hz) and not span[0] <= stim_hz <= span[1]:
        yield f"--stim-hz {stim_hz:g} is beyond the {profile.name}. Give {span[0]:g} to {span[1]:g} Hz."
