"""The default decoder and its baseline, on the three patients whose tables the study published."""

import numpy as np

from benchmarks.markdown import section
from benchmarks.verdict import OPTIONS
from tests.support import DATA, STUDY_FEATURES
from trainer.chronic.problem import pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions

PATIENTS = ("CP1", "CP2", "CP4")
FIGURES = {
    "Forward AUC, brain": "auc_brain_forward",
    "Forward AUC, clock": "auc_clock_forward",
    "Forward AUC, baseline": "auc_baseline_forward",
    "Forward AUC, brain + baseline": "auc_brain_baseline_forward",
    "Leave-one-out AUC, brain": "auc",
    "Leave-one-out AUC, clock": "auc_clock",
    "Balanced accuracy after 12 hours": "balanced_accuracy_forward",
    "Balanced accuracy after 7 days": "balanced_accuracy_7d",
    "Balanced accuracy after 30 days": "balanced_accuracy_30d",
    "Forward Brier score (target: at most 0.26)": "brier_forward",
    "Forward Brier score, untempered": "brier_untempered",
    "`p_gain`": "p_gain",
}


def main() -> str:
    chosen = DataOptions(target="nrs", features=STUDY_FEATURES)
    tables = [load_dataset(DATA / "study" / f"{name}_bndpwrbl.json", chosen) for name in PATIENTS]
    results = [pose(table, OPTIONS, "nrs").evaluate() for table in tables]
    rows = [
        [title, *("-" if np.isnan(each.figures[key]) else f"{each.figures[key]:.3f}" for each in results)]
        for title, key in FIGURES.items()
    ]
    return section(
        "The study's patients",
        f'`painedge train CPn_bndpwrbl.json --target nrs --features "{STUDY_FEATURES}"`, on the tables of Shirvalkar '
        "et al. 2023. CP1's forward figures rest on 8 low reports.",
        ["", *PATIENTS],
        [*rows, ["Verdict", *(f"`{each.verdict}`" for each in results)]],
    )


if __name__ == "__main__":
    print(main())
