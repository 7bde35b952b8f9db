"""Whether a cohort's model does better than chance."""

from collections.abc import Mapping
from typing import Any

from trainer.sensitivity.manifest import Verdict

SIGNIFICANT_P = 0.05
FEW_PER_CLASS = 5


def verdict(figures: Mapping[str, Any]) -> tuple[Verdict | None, str]:
    """From the permutation test on the test set if there is one, and else on cross-validation."""
    judged, where = (
        (figures["test"], "on the test subjects") if "test" in figures else (figures["cv"], "in cross-validation")
    )
    n_sensitive, n_others = judged["n_sensitive"], judged["n"] - judged["n_sensitive"]
    if min(n_sensitive, n_others) < FEW_PER_CLASS:
        return "too-little-data", (
            f"{n_sensitive} sensitive subjects and {n_others} others {where} are too few to judge this model; "
            f"a verdict needs {FEW_PER_CLASS} of each."
        )
    tries = figures.get("tries", 1)
    if tries / (figures["permutations"] + 1) > SIGNIFICANT_P:
        least = round(tries / SIGNIFICANT_P)
        return None, f"There were too few permutations to test the model against chance. Give at least {least}."
    statistic = f"r {judged['r']:.2f}, " if "r" in judged else ""  # the headline has the one AUC
    p = min(tries * judged["p"], 1)
    result = f"{where} ({statistic}permutation p = {p:.3f}{f', allowing for {tries} tries' * (tries > 1)})"
    if p <= SIGNIFICANT_P and (judged["r"] > 0 if "r" in judged else judged["auc"] > 0.5):
        text = f"The model does better than chance {result}. That holds for a group, not for one person."
        if judged["auc_interval"][0] <= 0.5:
            text += " The interval of its AUC still reaches 0.5, so it may be of little use: test it on new subjects."
        if "paf_alone" in figures and figures["paf_alone"]["auc_interval"][1] < 0.5:
            text += " Here faster PAF goes with sensitivity, against the papers: check --lower-is-sensitive."
        return "above-chance", text
    return "chance", f"The model does not do reliably better than chance {result}. Its scores should not be relied on."
