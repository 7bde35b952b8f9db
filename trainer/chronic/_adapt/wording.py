"""What an adapted bundle says of itself."""

from collections.abc import Mapping
from typing import Any

from edge.bundle import Bundle

NO_RATINGS = (
    "Nothing can be adapted without ratings: only the gate could move, and it would then pass scores that are off by "
    "the change of level. One known state, such as rest, is enough: name it with --target or --label."
)


def verdict_text(parent: Bundle, figures: Mapping[str, Any]) -> str:
    trained = figures["trained_verdict"]
    doubt = "" if trained in (None, "adds-to-clock") else f"Training showed no link either: it gave {trained}. "
    return (
        f"Adapted from bundle {parent.id} with {figures['n_high']} high and {figures['n_low']} low clips. It does not "
        "inherit a verdict: this sitting is unconfirmed until `painedge check` has scored other rated signal from it. "
        f"{doubt}{_on_groups(figures)}"
    )


def _on_groups(figures: Mapping[str, Any]) -> str:
    if not (groups := figures["held_out_groups"]):
        return "What adapting achieves is unknown here. To measure it, train an LDA on several sittings with --group."
    text = (
        f"With each of {len(groups)} training groups held out in turn, adapting took the balanced accuracy of its "
        f"other clips from {figures['balanced_accuracy_before']:.2f} to {figures['balanced_accuracy_after']:.2f}."
    )
    if n_same := sum(group["same_blocks"] for group in groups):
        text += f" In {n_same} of them, those clips are of the blocks adapted to, which can score well with no link."
    return text


def other_cut(then: float, now: float) -> str:
    return (
        f"The state now switches near a rating of {now:.1f}, not {then:.1f} as in training, since the new ratings are "
        "taken as the usual ones of their class. If that is not wanted, adapt with ratings more like training's."
    )


def cautions(figures: Mapping[str, Any]) -> list[str]:
    if not (figures["n_high"] and figures["n_low"]):
        return [
            f"The new clips are of one class only, {'high' if figures['n_high'] else 'low'} pain. The level and the "
            "gate were moved, on the assumption that the other class lies as far off as it did in training. The "
            "weights and the calibration cannot be adapted without both classes."
        ]
    found = []
    if not figures["refitted"]:
        found.append("Only an LDA's weights are refitted. This model keeps its own, and only its level and gate moved.")
    if figures["auc_old_weights"] < 0.5:
        found.append(
            f"The old evidence ranks the new clips backwards (AUC {figures['auc_old_weights']:.2f}), so it may not "
            "apply here. Check the ratings and the channels, or record enough to train afresh."
        )
    return found
