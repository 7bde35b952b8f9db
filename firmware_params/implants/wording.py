"""Training's findings as rows and warnings, the same on the sheet, in the report and at the terminal."""

from firmware_params.implants.devices.base import Rows
from firmware_params.implants.findings import POINTS_A_DAY, Rehearsal, Response, Veto
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions

MEANS_CAVEAT = (
    "Each point is a 10-minute mean, and the detector averages for 30 s at most, so expect more switches and shorter "
    "runs. The log was made under the stimulation of its day, and cannot show how this program would change the power."
)

_STUCK = "Do not use it as it is."
_BLOCKING = (_STUCK, "Sensing-only.", "Do not rely on these thresholds.", "Do not rely on this threshold.")
_LONG_H = 72
_NEARLY_ALWAYS = 0.9
_VETO_LEAVES = 0.2  # of the stimulation that it should stop
_VETO_COSTS = 0.05  # of sensitivity to pain


def _hours(hours: float) -> str:
    return f"{hours / 24:.1f} days" if hours >= _LONG_H else f"{hours:.1f} h"


def rehearsal_rows(rehearsal: Rehearsal) -> Rows:
    own = rehearsal.chosen
    holding = f" with the hold zone; past the high-pain threshold {own.above_share:.1%} of the time" * (
        len(own.thresholds) == 2
    )
    covered = min(rehearsal.n_points / (rehearsal.days * POINTS_A_DAY + 1), 1)
    return [
        (
            "Home record",
            f"{rehearsal.n_points:,} points, covering {covered:.0%} of {rehearsal.days:.0f} days; "
            f"{rehearsal.spike_share:.1%} are spikes",
        ),
        ("Time on", f"{own.duty_cycle:.1%}{holding}"),
        ("Longest on, longest off", f"{_hours(own.longest_on_h)}, {_hours(own.longest_off_h)}, within unbroken log"),
        ("Switches", f"{own.n_switches:,} within unbroken log, or at least {rehearsal.per_day(own):.1f} a day"),
    ]


def sweep_table(rehearsal: Rehearsal) -> list[list[str]]:
    """With its header first."""
    return [["Thresholds", "Time on", "Switches a day", "Longest on", "Longest off"]] + [
        [
            " and ".join(map(str, each.thresholds)) + (" (chosen)" if each.factor == 1 else f" (x {each.factor:g})"),
            f"{each.duty_cycle:.1%}",
            f"{rehearsal.per_day(each):.1f}",
            _hours(each.longest_on_h),
            _hours(each.longest_off_h),
        ]
        for each in rehearsal.sweep
    ]


def _response(response: Response) -> str:
    if response.per_ma is None:
        return "cannot tell: the record has too few changes of a fixed current, away from any change in the lead"
    interval = " (95% interval {:+.0%} to {:+.0%})".format(*response.interval) if response.interval else ""
    if response.n_changes is None:
        interval += ", by an earlier method that a step of gain could mislead: train again"
    if response.effect == "unclear":
        return f"cannot tell: no clear change per mA{interval}"
    if response.effect != "mixed":
        return f"{'falls' if response.effect == 'lowers' else 'rises'}, {response.per_ma:+.0%} per mA{interval}"
    levels = (
        f"{each.ratio:.2f} at {each.low_ma:g}" + f"-{each.high_ma:g}" * (each.high_ma > each.low_ma) + " mA"
        for each in response.levels
    )
    return "rises and falls" + f". Relative power: {', '.join(levels)}" * bool(response.levels)


def response_rows(responses: tuple[Response, ...]) -> Rows:
    return [(f"{each.band} with current", _response(each)) for each in responses]


def loop_warning(responses: tuple[Response, ...]) -> str | None:
    """Why stimulation might never switch itself off."""
    reasons = []
    for each in responses:
        wanted = "lower" if each.rises_with_pain else "raise"
        if each.effect in ("lowers", "raises") and not each.closes_loop:
            reasons.append(f"Stimulation {each.effect} {each.band}, just as pain does.")
        elif each.effect == "mixed":
            reasons.append(f"Stimulation raises {each.band} at some currents and lowers it at others.")
        elif each.effect == "unclear":
            reasons.append(f"Stimulation was not seen to {wanted} {each.band}.")
    if not responses or not (reasons or all(each.closes_loop for each in responses)):
        reasons.append("These data do not show whether stimulation moves the detector's bands towards low pain.")
    return " ".join(reasons) or None


def veto_rows(veto: Veto) -> Rows:
    interval = " ({:.2f} to {:.2f})".format(*veto.auc_interval) if veto.auc_interval else ""
    return [
        ("Veto means", f"{veto.label}: {veto.n_labelled} of {veto.n} rows"),
        ("Veto's held-out AUC", f"{veto.auc:.3f}{interval}"),
        ("Its sensitivity, specificity", f"{veto.sensitivity:.3f}, {veto.specificity:.3f}"),
        (f"Stimulation during {veto.label}", "{:.0%} without the veto, {:.0%} with it".format(*veto.stimulated)),
        ("Pain sensitivity otherwise", "{:.0%} without the veto, {:.0%} with it".format(*veto.pain_sensitivity)),
    ]


def _lead_cautions(manifest: ImplantManifest) -> Rows:
    found = []
    for change in manifest.lead_changes:
        text = f"{change.day:.0f} days after the first rating, impedance stepped by {change.impedance_ratio - 1:+.0%}"
        text += f", and the band's power by {change.power_ratio - 1:+.0%}" if change.power_ratio else ""
        found.append(("The lead changed.", f"{text}. Thresholds from before may not hold: train again with --since."))
    return found


def _current_cautions(manifest: ImplantManifest, options: StimulationOptions) -> Rows:
    """For a device whose profile has a limit of artefact, as the Percept's does."""
    if not (limit_ma := manifest.profile.artefact_above_ma):
        return []
    found = []
    if (most_ma := max(manifest.setup.most_ma or 0, options.high_pain_ma or 0)) > limit_ma:
        text = f"The current reaches {most_ma:g} mA. Above {limit_ma:g} mA, artefact can inflate the band's power."
        found.append(("High current.", text))
    if options.low_pain_ma == 0:
        found.append(("The lower limit is 0 mA.", "Stopping altogether risks a rebound of symptoms."))
    return found


def cautions(manifest: ImplantManifest, options: StimulationOptions | None = None) -> Rows:
    """Each warning's heading and text. `options` are an export's."""
    found = []
    if options and (options.high_pain_ma or 0) < (options.low_pain_ma or 0):
        text = "What is said here of the loop, the time on and the veto supposes the reverse, and does not hold."
        found.append(("High pain lowers the current.", text))
    if manifest.source == "snapshots":
        text = "They come from snapshots, whose scale may be far off. Sense this band, then train on its trends."
        found.append(("Do not rely on these thresholds.", text))
    elif (
        manifest.source == "clips"
        and manifest.profile.fixed_modes
        and len(manifest.program.detectors[0].thresholds) == 1
    ):
        text = "The scale of power is known only in dual threshold mode. Set it by the power that the tablet shows."
        found.append(("Do not rely on this threshold.", text))
    if manifest.sensing_only:
        found.append(("Sensing-only.", manifest.sensing_only))
    elif text := loop_warning(manifest.responses) or "":
        found.append(("The loop can stay on.", text))
    found += _lead_cautions(manifest) + _current_cautions(manifest, options or StimulationOptions())
    rehearsal = None if manifest.sensing_only else manifest.rehearsal
    if rehearsal and (hours := rehearsal.chosen.longest_on_h) >= _LONG_H:
        text = f"Over the home record it would have been on for {_hours(hours)} at a stretch."
        found.append(("Long stimulation.", text))
    elif rehearsal and (share := rehearsal.chosen.duty_cycle) >= _NEARLY_ALWAYS:
        found.append(("Nearly always on.", f"Over the home record it would have been on {share:.0%} of the time."))
    if (veto := manifest.veto) and (not veto.auc_interval or veto.auc_interval[0] <= 0.5):
        text = (
            f"On held-out rows it did not tell {veto.label} better than chance, so it may stop stimulation at random."
        )
        found.append(("Do not rely on the veto.", text))
    elif veto and (
        veto.stimulated[1] > _VETO_LEAVES * veto.stimulated[0]
        or veto.pain_sensitivity[0] - veto.pain_sensitivity[1] > _VETO_COSTS
    ):
        text = (
            f"On held-out rows, stimulation during {veto.label} goes from {veto.stimulated[0]:.0%} to "
            f"{veto.stimulated[1]:.0%}, and that for high pain from {veto.pain_sensitivity[0]:.0%} to "
            f"{veto.pain_sensitivity[1]:.0%}."
        )
        found.append(("The veto is weak or costly.", text))
    return found
