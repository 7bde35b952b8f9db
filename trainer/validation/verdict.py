"""Whether a decoder is worth deploying, in one word and in plain sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edge.manifest import VerdictName
from trainer.validation._figures import Figures, is_diary, numbers

MIN_ROWS = 40  # with fewer, too little is left once the baseline is removed
FEW_ROWS = 10  # of a class: figures are flagged, and there is no verdict
TOO_FEW_ROWS = 5  # of a class: a secondary figure is withheld
GAIN_P = 0.025  # the link test is approximate, so its level is half of the 5% of false verdicts that is allowed
MIN_GAIN = 0.01  # of AUC over the clock: a link that the decoder does not use is no reason to deploy it
_FEWEST_BLOCKS = 5  # of each class: 4 and 4 have too few orders for any p to reach the level
_FEWEST_GROUPS = 7  # likewise, for the signs of their links
_PLAIN_AUC = 0.6  # for a forward interval to clear. 0.5 would add that interval's error to the rotations'
_TELLING_GAIN = 0.05  # of the baseline's AUC, from which the confounds are given as a reason
UNLOGGED = "Anything that was not logged, such as medication, sleep or activity, is not ruled out."


def enough_rows(n_high: int, n_low: int) -> bool:
    return n_high + n_low >= MIN_ROWS and min(n_high, n_low) >= FEW_ROWS


def adds_to_clock(p_gain: float, auc_brain: float, gain: float) -> bool:
    """There is a link beyond the baseline, and this decoder makes use of it."""
    return p_gain <= GAIN_P and auc_brain > 0.5 and gain >= MIN_GAIN


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def verdict(figures: Figures) -> tuple[VerdictName, str]:
    """Judge the figures that `evaluate` gives. Only a link that passed the link test is ever called one."""
    if not is_diary(figures):
        return _of_units(figures)
    n_high, n_low = figures["n_high"], figures["n_low"]
    if not enough_rows(n_high, n_low):
        return "too-little-data", (
            f"{n_high} high and {n_low} low reports are too few to judge this decoder; "
            f"a verdict needs {MIN_ROWS} in all and {FEW_ROWS} of each."
        )
    p, baseline = figures["p_gain"], listed(figures.get("ruled_out", ["the hour", "the date"]))
    caveat = "" if figures["has_hour"] else " The reports do not differ in hour, so the clock knew only the date."
    unknown = "No other cause of both, such as activity, is ruled out." if figures.get("confounds") else UNLOGGED
    if blank := figures.get("mostly_blank"):
        unknown += f" Nor is {listed(blank)}, which most reports leave blank."
    gain = figures.get("least_gain", figures["auc_brain_clock"] - figures["auc_clock"])
    if adds_to_clock(p, figures["auc_brain"], gain):
        return "adds-to-clock", (
            f"The brain signal tells something about pain that {baseline} cannot ({_p(figures)}). {_forward(figures)}"
            f"{_reservation(figures)}{unknown}{caveat} It is worth testing on new recordings."
        )
    above_chance, alone = _above_chance(figures), _alone(figures)
    if above_chance and not figures["has_clock"]:
        return "too-little-data", (
            f"The reports have no distinct times, so the brain's score ({alone}) cannot be told from a clock, or "
            "from anything else that changes with time. Name a column of dates and times with --time."
        )
    if figures["has_clock"] and np.isnan(p) and figures.get("confounds"):
        return "too-little-data", (
            f"Once {baseline} are allowed for, too little is left in {figures['n']} reports to test. "
            "Collect more reports, or name fewer confounds."
        )
    reason = ""
    if p <= GAIN_P:
        reason = (
            f" Some feature does go with pain beyond {baseline} ({_p(figures)}), but this decoder gains nothing from "
            f"that link. {unknown} Try fewer features, or another model."
        )
    elif _follows_confounds(figures):
        reason = (
            f" Pain follows {listed(figures['confounds'])}, and the signal may only do the same: knowing that raises "
            f"the AUC without the brain from {figures['auc_without_confounds']:.2f} to {figures['auc_baseline']:.2f}."
        )
    if not above_chance:
        return "chance", (
            f"The brain signal does not tell high from low pain reliably better than chance ({alone}). "
            f"These data give no reason to deploy this decoder.{reason}"
        )
    if p <= GAIN_P:
        return "no-better-than-clock", f"The brain's score ({alone}) adds nothing reliable to the baseline.{reason}"
    return "no-better-than-clock", (
        f"The brain's score ({alone}) is no evidence of a link: the brain adds nothing reliable to {baseline} "
        f"({_p(figures)}).{reason} {_forward(figures)}That does not show that there is no link. It shows that these "
        f"data cannot tell one from anything else that changes with time.{caveat}"
    )


def _of_units(figures: Figures) -> tuple[VerdictName, str]:
    """The verdict for the blocks of a sitting, or for groups."""
    if shortfall := _too_few_units(figures):
        return "too-little-data", shortfall
    p, baseline, alone = figures["p_gain"], listed(figures["ruled_out"]), _alone(figures)
    if figures["design"] == "groups":
        where = f"Within {figures['n_contrasted']} groups"
        limit = "" if figures["has_hour"] else "The rows give no time of day, so the hour is not ruled out. "
        limit += UNLOGGED
    else:
        where = f"Over {figures['n']} blocks"
        limit = "Whatever else changes with the blocks, such as movement, tension or expectation, is not ruled out."
    gain = figures.get("least_gain", figures["gain"]) if figures["has_clock"] else MIN_GAIN
    if adds_to_clock(p, min(figures["auc_brain"], figures.get("auc_within", 1)), gain):
        return "adds-to-clock", (
            f"{where}, the brain signal follows the rating beyond {baseline} ({_p(figures)}). "
            f"{_reservation(figures)}{limit} It is worth testing on new recordings."
        )
    finding = f"{where}, the signal does not follow the rating reliably beyond {baseline} ({_p(figures)})."
    if p <= GAIN_P:
        finding = f"{where}, some feature follows the rating ({_p(figures)}), but this decoder gains nothing from it."
    if _above_chance(figures):
        return "no-better-than-clock", f"The brain's score ({alone}) is not enough. {finding}"
    return "chance", f"The brain signal does not tell high from low pain reliably ({alone}). {finding}"


def _too_few_units(figures: Figures) -> str | None:
    count, untested = figures["n_contrasted"], np.isnan(figures["p_gain"])
    more = ", and more with --tries" * (figures["tries"] > 1)
    if figures["design"] == "groups":
        if count < _FEWEST_GROUPS:
            return (
                f"A verdict on unseen groups needs {_FEWEST_GROUPS} that hold both high and low pain{more}, and "
                f"{count} of these {figures['n_groups']} do. What merely differs between groups is no link."
            )
        problem = f"Once {listed(figures['ruled_out'])} are allowed for, too few groups have anything left to test."
        return f"{problem} Collect more groups{more}, and vary the order of their ratings." if untested else None
    advice = "Put the blocks in random order, so that neither drift nor expectation can follow them."
    if count < _FEWEST_BLOCKS:
        return (
            f"{figures['n_high']} high and {figures['n_low']} low blocks are too few to judge this decoder; a verdict "
            f"needs {2 * _FEWEST_BLOCKS}, with {_FEWEST_BLOCKS} usable blocks of each{more}. {advice}"
        )
    problem = (
        f"The rating changes too seldom in these {figures['n']} blocks to be told from {listed(figures['ruled_out'])}"
    )
    return f"{problem}; it must change about {2 * _FEWEST_BLOCKS} times{more}. {advice}" if untested else None


def _above_chance(figures: Figures) -> bool:
    """Whether the brain's interval clears 0.5, and its AUC beats the circular-shift null if the design has one.

    Neither is enough alone. Leave-one-out interpolates slow series, so with no link its interval can lie above 0.5.
    Rotation cuts a trend in two, so ratings with one beat their own rotations too often. Ratings with a rhythm survive
    rotation, so a forward AUC that is plainly high is above chance as well.
    """
    reach = figures.get("unrelated", {}).get("auc_brain", (np.nan, np.nan))[1]
    return _predicts_plainly(figures) or (_clears_half(figures) and not figures["auc_brain"] <= reach)


def _clears_half(figures: Figures) -> bool:
    return figures["intervals"]["auc_brain"][0] > 0.5


def _predicts_plainly(figures: Figures) -> bool:
    low = figures["intervals"].get("auc_brain_forward", (np.nan, np.nan))[0]
    return is_diary(figures) and figures["auc_brain"] > 0.5 and low > _PLAIN_AUC


def _turns_on_chance(figures: Figures) -> bool:
    """Whether the verdict, or its text, needs the circular-shift null."""
    is_open = figures["auc_brain"] > 0.5 and enough_rows(figures["n_high"], figures["n_low"])
    return is_open and not _predicts_plainly(figures) and verdict(figures)[0] != "adds-to-clock"


def _p(figures: Mapping[str, Any]) -> str:
    p, tries = figures["p_gain"], figures.get("tries", 1)
    return f"p = {p:.{3 if p < 0.1 else 2}f}" + f", allowing for {tries} tries" * (tries > 1)


def _reservation(figures: Figures) -> str:
    """What a yes has to own up to, when the figures beside it read as a no."""
    brain, baseline, both = _forward_aucs(figures)
    low, high = figures["intervals"].get("auc_brain_forward", (np.nan, np.nan))
    doubt = "But the decoder itself is not yet reliably better than chance ({}), so do not rely on it. "
    if is_diary(figures) and low <= 0.5:
        return doubt.format(f"forward 95% interval {low:.2f} to {high:.2f}")
    if not _above_chance(figures):
        return doubt.format(_alone(figures))
    if is_diary(figures) and max(brain, both) < baseline + MIN_GAIN:
        return "But the link does not yet improve a forecast: a rule with no brain signal does as well. "
    return ""


def _follows_confounds(figures: Figures) -> bool:
    """A rise that leaves the baseline within reach of chance shows nothing."""
    gain = figures.get("auc_baseline", np.nan) - figures.get("auc_without_confounds", np.nan)
    return bool(gain >= _TELLING_GAIN and figures["intervals"]["auc_baseline"][0] > 0.5)


def _alone(figures: Figures) -> str:
    low, high = figures.get("unrelated", {}).get("auc_brain", (np.nan, np.nan))
    if np.isnan(high) or (figures["auc_brain"] > high and not _clears_half(figures)):
        low, high = figures["intervals"]["auc_brain"]
        return f"AUC {figures['auc_brain']:.2f}, 95% interval {low:.2f} to {high:.2f}"
    return f"AUC {figures['auc_brain']:.2f}, where unrelated ratings as slow as these reach {low:.2f} to {high:.2f}"


def _forward_aucs(figures: Figures) -> list[float]:
    return [numbers(figures).get(f"auc_{key}_forward", np.nan) for key in ("brain", "baseline", "brain_baseline")]


def _forward(figures: Figures) -> str:
    brain, baseline, both = _forward_aucs(figures)
    if np.isnan(brain + baseline + both):
        return ""
    return (
        f"Forward in time, the AUC is {brain:.2f} for the brain, {baseline:.2f} without it, and {both:.2f} for both. "
    )
