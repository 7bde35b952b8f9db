"""The figures that blocks and groups add: their counts, and each group's own result."""

import numpy as np

from edge.arrays import Bools, Floats
from trainer.validation._figures import Figures, GroupFigures
from trainer.validation._units import Units
from trainer.validation.metrics import auc, rates


def unit_figures(units: Units, classes: Bools, tested: Bools, scores: Floats, called_high: Bools) -> Figures:
    """`classes` is (2, rows), and `tested` marks the rows that the gate lets through. `scores` are held out."""
    low, high = classes
    figures: Figures = {
        "design": units.design,
        "n": units.count(np.ones_like(low)),
        "n_high": units.count(high),
        "n_low": units.count(low),
        "n_clips": len(low),
        "n_contrasted": units.n_contrasted(classes & tested),
    }
    if units.design != "reports":
        figures["scheme"] = f"leave one {units.design[:-1]} out"
    if units.design == "groups":
        judged = (low | high) & ~np.isnan(scores)
        figures["groups"] = groups = [
            _of_group(int(group), units, units.strata == group, judged, high, scores, called_high)
            for group in np.unique(units.strata)
        ]
        aucs = [group["auc"] for group in groups if not np.isnan(group["auc"])]
        figures |= {"n_groups": len(groups), "auc_within": float(np.mean(aucs)) if aucs else np.nan}
    return figures


def _of_group(
    group: int, units: Units, rows: Bools, judged: Bools, high: Bools, scores: Floats, called_high: Bools
) -> GroupFigures:
    scored = rows & judged
    hits = rates(called_high[scored], high[scored])
    return {
        "group": group,
        "n": units.count(rows),
        "n_high": units.count(rows & high),
        "scored": float(np.mean(~np.isnan(scores[rows]))),
        "auc": float(auc(scores[scored], high[scored])),
        "sensitivity": hits["sensitivity"],
        "specificity": hits["specificity"],
    }
