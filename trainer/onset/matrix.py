"""Every session's model on every session, as in Table 2 of Sun et al. 2021."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.errors import InputError
from edge.onset.model import Detector, TrainingSpan
from edge.onset.montage import adapt
from edge.progress import track
from trainer.onset import svm
from trainer.onset.evaluate import evaluate
from trainer.onset.fit import Fitted
from trainer.onset.options import SvmOptions, TrialOptions
from trainer.onset.session import Session

log = logging.getLogger(__name__)

_FIGURES = ("auc", "detection_rate", "latency_ms", "false_alarms_per_minute", "svm_peak_auc", "svm_peak_accuracy")


def cross_matrix(models: Sequence[Fitted], options: TrialOptions, repeats: int) -> dict[str, Any]:
    """Each figure as rows of training sessions and columns of test sessions; None where it cannot be measured.

    No session's training trials are tested on, by any model: a group's regions were chosen on them.
    """
    sessions = [model.prepared.training.session for model in models]
    seen = [span for model in models for span in model.prepared.training.spans]
    cells = []
    for model, home in zip(track(models, "Testing each model"), sessions, strict=True):
        row: list[dict[str, Any]] = []
        for session in sessions:
            row.append({})
            try:
                row[-1] |= evaluate(model.detector, session, options, seen).summary()
                if session.trials and home.trials and isinstance(model.detector, Detector):
                    row[-1] |= dict(zip(_FIGURES[-2:], _svm(model, session, options, seen, repeats), strict=True))
            except InputError as error:
                log.warning("From %s: %s", home.name, error)
        cells.append(row)
    figures = {name: [[cell.get(name) for cell in row] for row in cells] for name in _FIGURES}
    aucs = [value for row in figures["auc"] for value in row if value is not None]
    return {
        "recordings": [session.name for session in sessions],
        "comparison": options.comparison,
        **figures,
        "mean_auc": float(np.mean(aucs)) if aucs else None,
        "sources": [model.detector.front_end.sources for model in models],
        "simulated": any(session.simulated for session in sessions),
        "note": svm.OPTIMISM,
    }


def _svm(
    model: Fitted, session: Session, options: TrialOptions, seen: Sequence[TrainingSpan], repeats: int
) -> tuple[float, float]:
    home = model.prepared.training.session
    there = adapt(model.detector, session.channels, session.sfreq, session.name)
    top_hz = min(home.sfreq, session.sfreq) / 2
    test = svm.examples(there.front_end, session, options, seen, top_hz)
    if session.hashes == home.hashes:
        result = svm.cross_validate(test, SvmOptions(repeats=repeats, permutations=0), options)
        return result["peak_auc"], result["peak_accuracy"]
    here = model.prepared.keep(there.front_end.sources).front_end
    return svm.peaks_across(svm.examples(here, home, options, seen, top_hz), test)
