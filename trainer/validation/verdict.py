"""Whether a decoder is worth deploying, in one word and in plain sentences."""

from collections.abc import Mapping
from typing import Any

from edge.manifest import VerdictName

MIN_ROWS = 40  # with fewer, there are too few rotations for the test to reach GAIN_P
FEW_ROWS = 10  # of a class: figures are flagged, and there is no verdict
TOO_FEW_ROWS = 5  # of a class: a secondary figure is withheld
GAIN_P = 0.025
MIN_GAIN = 0.01


def verdict(figures: Mapping[str, Any]) -> tuple[VerdictName, str]:
    """Judge the figures that `evaluate` gives."""
    n_high, n_low = figures["n_high"], figures["n_low"]
    if n_high + n_low < MIN_ROWS or min(n_high, n_low) < FEW_ROWS:
        return "too-little-data", (
            f"{n_high} high and {n_low} low reports are too few to judge this decoder; "
            f"a verdict needs {MIN_ROWS} in all and {FEW_ROWS} of each."
        )
    brain, (low, high) = figures["auc_brain"], figures["intervals"]["auc_brain"]
    alone = f"AUC {brain:.2f}, 95% interval {low:.2f} to {high:.2f}"
    clock, both, p_gain = figures["auc_clock"], figures["auc_brain_clock"], figures["p_gain"]
    caveat = "" if figures["has_hour"] else " All reports have the same hour, so the clock knew only the date."
    if brain > 0.5 and both - clock >= MIN_GAIN and p_gain <= GAIN_P:
        return "adds-to-clock", (
            f"The brain signal tells more about pain than the hour and date do: the AUC is {clock:.2f} for the clock "
            f"alone and {both:.2f} with the brain added (p = {p_gain:.3f}). It is worth testing on new recordings."
            + caveat
        )
    if not low > 0.5:
        return "chance", (
            f"The brain signal does not tell high from low pain reliably better than chance ({alone}). "
            "These data give no reason to deploy it."
        )
    if not figures["has_clock"]:
        return "too-little-data", (
            f"The brain signal goes with pain ({alone}), but the reports have no distinct times, "
            "so it cannot be compared with a clock. Name a column of dates and times with --time."
        )
    return "no-better-than-clock", (
        f"In these reports the brain signal goes with pain ({alone}), but adds nothing reliable to the hour and date: "
        f"the AUC is {clock:.2f} for the clock alone and {both:.2f} with the brain added. That does not show that the "
        "signal is false. It shows that these data cannot tell it from anything else that changes with time." + caveat
    )
