"""A check's figures, as one word and a sentence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trainer.chronic._rated import named_confounds
from trainer.validation._figures import counted, is_diary
from trainer.validation.verdict import FEW_ROWS, GAIN_P, TOO_FEW_ROWS, _p, listed

RATE_DROP = 0.3  # in sensitivity or specificity, beyond which the threshold has moved
_STUCK_RATE = 0.1  # a state that is right less often than this in one class is no longer following pain


def judge(figures: Mapping[str, Any], validated: Mapping[str, Any]) -> tuple[str, str]:
    """One word, and a sentence. A fall counts if it exceeds both figures' 95% margins, added in quadrature."""
    if hint := figures.get("hint"):
        return "shifted", f"The decoder gives too few decisions. {hint}"
    stuck, remedy = _stuck(figures), "Train it again."
    if validated.get("one_sitting") or not is_diary(validated) or not is_diary(figures):
        remedy = "The level often moves between sittings: give this one to `painedge adapt`, or train it again."
    if shortfall := _too_few(figures):
        return ("shifted", f"{stuck} {remedy}") if stuck else ("too-little-data", shortfall)
    now, (low, high), then = figures["auc"], figures["auc_interval"], validated["auc"] or 0.5
    fell = then - now > np.hypot(high - now, then - (validated["intervals"]["auc"][0] or then))
    told = f"The AUC is {now:.2f} (95% interval {low:.2f} to {high:.2f}) on new data"
    told += f", and was {then:.2f} in training." if validated["auc"] else "."
    if stuck and (fell or not low > 0.5):
        return "fails", f"{told} {stuck} {remedy}"
    if stuck:
        return "shifted", f"{told} {stuck} The scores have moved against the thresholds. {remedy}"
    if not (low > 0.5 or (not is_diary(figures) and figures["p_gain"] <= GAIN_P)):  # their own test is the sharper
        if fell:
            return "fails", f"{told} The decoder no longer tells high from low pain. Train it again."
        return "inconclusive", f"{told} That is not reliably above chance, nor reliably lower. Collect more ratings."
    if fell:
        return "weakened", f"{told} That is above 0.5, but reliably lower than it was. Train it again."
    for name in ("sensitivity", "specificity"):
        rate = figures.get(f"state_{name}", figures[name])
        if rate < min(0.5, (validated.get(f"state_{name}") or validated.get(name) or then) - RATE_DROP):
            return "shifted", (
                f"{told} The scores still rank pain, but have moved against the threshold: "
                f"the {name} is {rate:.2f}. {remedy}"
            )
    return _against_baseline(figures, validated, told)


def _too_few(figures: Mapping[str, Any]) -> str | None:
    fewest = min(figures["n_high"], figures["n_low"])
    counts = f"{figures['n_high']} high and {figures['n_low']} low new"
    if is_diary(figures):
        return f"{counts} reports are too few to judge; that needs {FEW_ROWS} of each." if fewest < FEW_ROWS else None
    if not np.isnan(figures["p_gain"]):
        return None
    needed = "7 groups that hold both" if figures["design"] == "groups" else "about 5 of each, in a random order"
    return f"{counts} {counted(figures)} cannot be told from drift; that needs {needed}."


def _against_baseline(figures: Mapping[str, Any], validated: Mapping[str, Any], told: str) -> tuple[str, str]:
    """A decoder that has kept its AUC holds only if that is more than a model without the brain would give."""
    if "p_gain" not in figures:
        return "holds", f"{told} The decoder still holds."
    p, names = figures["p_gain"], figures["ruled_out"]
    if is_diary(figures) and not np.isnan(figures["auc_baseline"]):
        told += f" Without the brain, it is {figures['auc_baseline']:.2f}."
    if not p <= GAIN_P:
        return "no-better-than-clock", (
            f"{told} The scores add nothing reliable to {listed(names)}{'' if np.isnan(p) else f' ({_p(figures)})'}, "
            "so these data do not show that the decoder reads pain. More may."
        )
    wanted = ["the hour"] * bool(validated.get("has_hour") and is_diary(validated)) + named_confounds(validated)
    if lacking := [name for name in wanted if name.casefold() not in map(str.casefold, names)]:
        return "inconclusive", (
            f"{told} But {listed(lacking)}, known in training, cannot be ruled out in these data. "
            "Name the columns with --time and --confound."
        )
    return "holds", (
        f"{told} The scores add to {listed(names)} ({_p(figures)}), so the decoder still holds. "
        "No other cause of both is ruled out."
    )


def _stuck(figures: Mapping[str, Any]) -> str | None:
    """A sentence if the state hardly leaves one side. More reports would not mend that."""
    fewest = FEW_ROWS if is_diary(figures) else TOO_FEW_ROWS  # as many as a verdict needs
    for count, name, side in (("n_low", "specificity", "on in low"), ("n_high", "sensitivity", "off in high")):
        rate = figures.get(f"state_{name}", np.nan)
        if figures[count] >= fewest and rate < _STUCK_RATE:
            return f"The state is stuck: it is {side} pain {1 - rate:.0%} of the time."
    return None
