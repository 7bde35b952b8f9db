"""An evaluation's figures in sentences, for both the terminal and the page. Bundles of format 1 lack intervals."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Figures = Mapping[str, Any]

ENOUGH_MINUTES = 1.0


def _range(bounds: Sequence[float] | None, spec: str) -> str:
    return f" ({bounds[0]:{spec}} to {bounds[1]:{spec}})" if bounds else ""


def headline(figures: Figures) -> str:
    """Detection against false alarms, with their 95% intervals."""
    rate, share = figures["false_alarms_per_minute"], figures["detection_rate"]
    if rate is None:
        alarms = "no quiet signal to count false alarms in"
    elif figures["quiet_minutes"] < ENOUGH_MINUTES and (bounds := figures.get("false_alarms_interval")):
        alarms = f"anything from {bounds[0]:.0f} to {math.ceil(bounds[1])} false alarms a minute"
    else:
        alarms = f"{rate:.1f} false alarms a minute{_range(figures.get('false_alarms_interval'), '.1f')}"
    if share is None:
        return f"No stimuli to detect; {alarms}."
    stimuli = f"{figures['n_stimuli']} stimuli" if "n_stimuli" in figures else "stimuli"
    return f"Detected {share:.0%} of {stimuli}{_range(figures.get('detection_interval'), '.0%')}, with {alarms}."


def beats_false_alarms(figures: Figures, window_s: Sequence[float]) -> bool:
    """Whether more stimuli were surely detected than false alarms alone would hit, in enough quiet signal to tell."""
    if not figures.get("detection_interval") or figures["quiet_minutes"] < ENOUGH_MINUTES:
        return False
    by_chance = 1 - math.exp(-figures["false_alarms_interval"][1] * (window_s[1] - window_s[0]) / 60)
    return bool(figures["detection_interval"][0] > by_chance)


def quiet_lines(figures: Figures) -> Iterator[str]:
    if figures["latency_ms"] is not None:
        yield f"Median latency: {figures['latency_ms']:.0f} ms."
    minutes, target = figures["quiet_minutes"], figures.get("false_alarms_target")
    time = f"{minutes:.1f} quiet minutes" if minutes >= ENOUGH_MINUTES else f"{60 * minutes:.0f} quiet seconds"
    yield f"False alarms: {figures['n_false_alarms']} in {time}" + (
        f"; the detector is set for {target:g} a minute." if target else "."
    )
    if minutes < ENOUGH_MINUTES:
        yield "That is too little to judge by: evaluate the detector on a few minutes of rest."
    elif target and figures["false_alarms_interval"][0] > target:
        yield "It fires more often than that: train on more of this person's rest (--train-s), or look for artefacts."


def auc_lines(figures: Figures) -> Iterator[str]:
    if figures["auc"] is None:
        return
    yield (
        f"AUC {figures['auc']:.2f}{_range(figures['auc_interval'], '.2f')}, {figures['comparison']}, on "
        f"{figures['n_trials']} test trials; {figures['n_rejected']} left out for artefact or missing signal."
    )
    if figures["n_gated"] and figures["auc_artefact_free"] is not None:
        yield f"Without the {figures['n_gated']} that artefact touched: {figures['auc_artefact_free']:.2f}."


def summary_lines(figures: Figures) -> Iterator[str]:
    """What the commands print."""
    if figures["simulated"]:
        yield "Simulated data."
    yield headline(figures)
    yield from quiet_lines(figures)
    yield from auc_lines(figures)
    if figures["detector"] == "live":
        yield f"The live detector, on {', '.join(figures['channels'])}, with a threshold of {figures['threshold']:.2f}."
    else:
        yield f"The paper's detector, on {', '.join(figures['sources'])}. For live use, train with --false-alarms 1."
    if figures["note"]:
        yield figures["note"]
