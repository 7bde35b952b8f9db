"""The leave-one-out permutation test on the study's largest patient, beside a scikit-learn loop."""

import resource
import time

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from benchmarks.markdown import section
from tests.support import DATA, STUDY_FEATURES
from trainer.chronic.problem import choose_learner
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.validation import nulls
from trainer.validation._plan import Plan
from trainer.validation.labels import ClassRule
from trainer.validation.metrics import auc
from trainer.validation.scaling import standardised

N_SHUFFLES, N_ROUNDS, N_ALONE = 1000, 8, 10


def loop(x, ratings, folds, options):
    lda = LinearDiscriminantAnalysis("lsqr", "auto", [0.5, 0.5] if options.equal_priors else None)
    return [
        lda.fit(x[train], ratings[train] >= np.median(ratings[train])).decision_function(x[[test]])[0]
        for test, train in zip(folds.test, folds.train, strict=True)
    ]


def main() -> str:
    data = load_dataset(DATA / "study" / "CP4_bndpwrbl.json", DataOptions(target="nrs", features=STUDY_FEATURES))
    x, rows = standardised(data.features), []
    for title, options in (("`--preset study`", TrainOptions(preset="study")), ("Default, gap 3", TrainOptions())):
        folds, scorer = Plan(ClassRule(), options.gap_reports).leave_one_out(len(x), None), choose_learner(options)
        ours_s, theirs_s, errors = 0.0, 0.0, np.zeros(3)
        for shuffles in np.split(nulls.shuffled(data.ratings, N_SHUFFLES, 0), N_ROUNDS):
            start = time.process_time()
            ours = scorer(x, shuffles, folds)
            middle = time.process_time()
            theirs = loop(x, shuffles[0], folds, options)
            ours_s, theirs_s = ours_s + middle - start, theirs_s + (time.process_time() - middle) * len(shuffles)
            alone = np.vstack([scorer(x, each[None], folds) for each in shuffles[:N_ALONE]])  # as reported scores are
            high = shuffles[:N_ALONE] >= np.median(data.ratings)
            found = alone[0] - theirs, ours[0] - theirs, auc(ours[:N_ALONE], high) - auc(alone, high)
            errors = np.maximum(errors, [np.abs(each).max() for each in found])
        rows.append([title, f"{ours_s:.1f}", f"{theirs_s / ours_s:.0f}", ", ".join(f"{each:.0e}" for each in errors)])
    return section(
        "Permutation test",
        f"{N_SHUFFLES} shuffles of leave-one-out LDA on CP4 (452 reports, 24 features), on one thread, against "
        f"scikit-learn's time for {N_ROUNDS} of them, scaled up. Errors are the largest in a reported score, and in a "
        "shuffle's single-precision score and AUC.",
        ["", "CPU s", "Times faster (target: 200)", "Errors"],
        rows,
        f"Peak memory is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB.",
    )


if __name__ == "__main__":
    print(main())
