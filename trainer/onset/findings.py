"""An evaluation as plain data: the figures for JSON, and the curves that its page draws."""

from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.onset.model import LiveDetector
from edge.plain import storable
from trainer.onset import evoked
from trainer.onset.evaluate import Evaluation, detection_window
from trainer.onset.fit import Fitted

MAX_TRACES = 60
MAX_TRACE_BINS = 3000
_CURVE_THRESHOLDS = np.arange(0.5, 8.1, 0.25)

EASIER = (
    "Stimulus against baseline is an easier task than the paper's high against low intensity (AUC 0.64). "
    "Evoked potentials also follow salience, so a detection does not show that pain was felt."
)
SHORT_LEAD = "The filters start just before the baseline window, which flatters the AUC: chance is about 0.54."
_SETTLED_S = 0.18
SALIENCE = "Stronger stimuli are also more salient, and evoked potentials follow salience as well as pain."


def _plain(values: Floats) -> list[float | None]:
    return storable(values.round(3))


def training_figures(fitted: Fitted) -> dict[str, Any]:
    training = fitted.prepared.training
    return {
        "training_trials": [each.trial + 1 for each in training.stretches if each.trial is not None],
        "training_s": sum(each.stop - each.start for each in training.stretches) / training.session.sfreq,
        "em_iterations": max(len(fitted.log_likelihood) - 1, 0),
        "log_likelihood": float(fitted.log_likelihood[-1]) if len(fitted.log_likelihood) else None,
        **fitted.prepared.cleaning,
    }


def findings(evaluation: Evaluation) -> tuple[dict[str, Any], dict[str, Any]]:
    """(figures, curves)."""
    options, outcomes = evaluation.options, evaluation.outcomes
    names = {True: "high", False: "low"} if options.by_intensity else {True: "stimulus"}
    classes = {name: [each.trial for each in outcomes if each.trial.positive == side] for side, name in names.items()}
    average = evoked.describe(evaluation.session, evaluation.detector.front_end, classes)
    figures = evaluation.summary() | {key: average and average[key] for key in ("n2_ms", "p2_ms", "source_peak_ms")}
    figures["note"] = SALIENCE if options.by_intensity else EASIER if outcomes else None
    lead_s = max((each.trial.onset for each in outcomes), default=np.inf) / evaluation.session.sfreq
    live = isinstance(evaluation.detector, LiveDetector)
    if not live and not options.by_intensity and lead_s + options.baseline[0] < _SETTLED_S:
        figures["note"] = f"{EASIER} {SHORT_LEAD}"

    shown_s = (min(options.baseline[0], options.response[0]) - 0.2, options.response[1] + 0.55)
    traces = []
    for outcome in outcomes[:MAX_TRACES]:
        trace = evaluation.traces[outcome.trial.segment]
        times_s = trace.ends_s(outcome.trial.onset)
        shown = (times_s > shown_s[0]) & (times_s < shown_s[1])
        name = names[bool(outcome.trial.positive)]
        traces.append({"class": name, "times_s": _plain(times_s[shown]), "margin": _plain(trace.margin[shown])})
    first = evaluation.traces[0]
    times_s = first.ends_s(0)[:MAX_TRACE_BINS]
    stream = {
        "times_s": _plain(times_s),
        "margin": _plain(first.margin[:MAX_TRACE_BINS]),
        "onsets_s": _plain(times_s[first.onset[:MAX_TRACE_BINS]]),
        "stimuli_s": [t.onset / first.sfreq for t in evaluation.session.trials if t.segment == 0][:MAX_TRACE_BINS],
    }
    return figures, {
        "evoked": average,
        "traces": traces,
        "stream": None if evaluation.session.epoched or not len(times_s) else stream,
        "windows": {
            "response": detection_window(evaluation.detector, options),
            "baseline": None if options.by_intensity else options.baseline,
        },
        "trade_off": [evaluation.at(each) for each in _CURVE_THRESHOLDS.tolist()] if outcomes else [],
    }
