"""How well a detector does on the trials and the quiet time that training did not see."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import roc_curve

from edge.arrays import Bools, Floats
from edge.errors import InputError
from edge.onset.model import AnyDetector, LiveDetector, TrainingSpan
from edge.onset.montage import adapt
from edge.onset.step import ARTEFACT, CLEAN, SETTLING
from edge.onset.units import unit_hint
from trainer.onset.options import TrialOptions, Window
from trainer.onset.rates import rate_interval, share_interval
from trainer.onset.session import Session
from trainer.onset.trace import Trace, run_detector
from trainer.onset.trials import Trial
from trainer.validation.metrics import auc, auc_interval

log = logging.getLogger(__name__)

AFTERMATH_S = 1.5  # detections this soon after any stimulus are not false alarms
THRESHOLDS, LIVE_THRESHOLDS = (1.0, 1.65, 2.5, 3.5, 5.0), (2.5, 3.0, 3.5, 4.0, 5.0)
LIVE_LAG_S = 0.1  # the live detector decides once it has seen a response, so its detections count for this much longer


@dataclass(frozen=True)
class Outcome:
    """One test trial. A score is the largest margin in a window, or NaN. `gated` says that artefact hid some bins."""

    number: int
    trial: Trial
    score: float
    baseline_score: float
    latency_ms: float
    gated: bool


@dataclass(frozen=True)
class Evaluation:
    detector: AnyDetector
    session: Session
    options: TrialOptions
    traces: list[Trace]
    outcomes: list[Outcome]
    quiet: list[Bools]

    def scored(self, with_gated: bool = True) -> tuple[Floats, Bools]:
        """The scores that the ROC compares, and their classes. A trial gives both of its windows or neither."""
        outcomes = [each for each in self.outcomes if with_gated or not each.gated]
        if self.options.by_intensity:
            pairs = [(each.score, each.trial.positive) for each in outcomes if np.isfinite(each.score)]
        else:
            whole = [each for each in outcomes if np.isfinite(each.score + each.baseline_score)]
            pairs = [pair for each in whole for pair in ((each.baseline_score, False), (each.score, True))]
        scores, classes = np.array(pairs, dtype=float).reshape(-1, 2).T
        return scores, classes > 0

    @property
    def auc(self) -> float:
        return _auc(*self.scored())

    @property
    def quiet_minutes(self) -> float:
        return sum(int(quiet.sum()) for quiet in self.quiet) * self.detector.front_end.bin_s / 60

    def at(self, threshold: float) -> dict[str, Any]:
        """What another threshold would have given. Z does not depend on it, so nothing needs to run again."""
        onsets = [trace.onsets_at(threshold, self.detector.rule.refractory_bins) for trace in self.traces]
        alarms = sum(int(found[quiet].sum()) for found, quiet in zip(onsets, self.quiet, strict=True))
        hits = []
        for trial in (each.trial for each in self.outcomes if each.trial.positive):
            window = self.traces[trial.segment].window(trial.onset, detection_window(self.detector, self.options))
            hits.append(window is not None and onsets[trial.segment][window].any())
        return {
            "threshold": threshold,
            "detection_rate": _mean(np.array(hits)),
            "false_alarms_per_minute": alarms / self.quiet_minutes if self.quiet_minutes else None,
            "detection_interval": share_interval(int(sum(hits)), len(hits)),
            "false_alarms_interval": rate_interval(alarms, self.quiet_minutes),
        }

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON. What cannot be measured on this session is None."""
        scores, positive = self.scored()
        latencies = np.array([each.latency_ms for each in self.outcomes if each.trial.positive])
        low_latencies = np.array([each.latency_ms for each in self.outcomes if not each.trial.positive])
        alarms = sum(int(trace.onset[quiet].sum()) for trace, quiet in zip(self.traces, self.quiet, strict=True))
        minutes = self.quiet_minutes
        status = np.concatenate([trace.status for trace in self.traces])
        roc = np.round(roc_curve(positive, scores)[:2], 4).tolist() if np.isfinite(self.auc) else None
        live, threshold = (
            self.detector if isinstance(self.detector, LiveDetector) else None,
            self.detector.rule.threshold,
        )
        return {
            "detector": "live" if live else "paper",
            "threshold": threshold,
            "false_alarms_target": live and live.false_alarms_per_minute,
            "detection_interval": share_interval(int(np.isfinite(latencies).sum()), len(latencies)),
            "false_alarms_interval": rate_interval(alarms, minutes),
            "n_stimuli": len(latencies),
            "comparison": self.options.comparison if self.session.trials else None,
            "auc": _number(self.auc),
            "auc_interval": list(auc_interval(scores, positive, self.options.seed)) if roc else None,
            "auc_artefact_free": _number(_auc(*self.scored(with_gated=False))),
            "latency_ms": _median(latencies),
            "false_alarms_per_minute": alarms / minutes if minutes else None,
            "detection_rate": _mean(np.isfinite(latencies)),
            "low_latency_ms": _median(low_latencies),
            "low_detection_rate": _mean(np.isfinite(low_latencies)),
            "n_trials": len(self.outcomes),
            "n_rejected": len(self.outcomes) - len(scores) // (1 if self.options.by_intensity else 2),
            "n_gated": sum(each.gated for each in self.outcomes),
            "n_false_alarms": alarms,
            "quiet_minutes": minutes,
            "gated_fraction": _mean(status == ARTEFACT),
            "operating_points": [
                self.at(each) for each in sorted({threshold, *(LIVE_THRESHOLDS if live else THRESHOLDS)})
            ],
            "roc": roc and {"false_positive_rate": roc[0], "true_positive_rate": roc[1]},
            "space": self.detector.front_end.space,
            "channels": list(self.detector.front_end.channels),
            "sources": list(self.detector.front_end.sources),
            "simulated": self.session.simulated,
        }

    def trial_rows(self) -> list[dict[str, Any]]:
        names = {True: "high", False: "low"} if self.options.by_intensity else {True: "stimulus"}
        return [
            {
                "trial": each.number + 1,
                "class": names[bool(each.trial.positive)],
                "rating": each.trial.rating,
                "score": each.score,
                "baseline_score": each.baseline_score,
                "latency_ms": each.latency_ms,
                "gated": each.gated,
            }
            for each in self.outcomes
        ]


def _auc(scores: Floats, positive: Bools) -> float:
    return float(auc(scores, positive)) if 0 < positive.sum() < len(positive) else np.nan


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _mean(flags: Bools) -> float | None:
    return float(flags.mean()) if flags.size else None


def _median(values: Floats) -> float | None:
    return round(float(np.nanmedian(values)), 1) if np.isfinite(values).any() else None


def windows(options: TrialOptions) -> list[Window]:
    return [options.response] if options.by_intensity else [options.baseline, options.response]


def detection_window(detector: AnyDetector, options: TrialOptions) -> Window:
    """When an onset counts as the detection of a stimulus."""
    return options.response[0], options.response[1] + (LIVE_LAG_S if isinstance(detector, LiveDetector) else 0)


def held_out(session: Session, trained_on: Sequence[TrainingSpan], options: TrialOptions) -> list[int]:
    """The numbers of the compared trials whose windows share no sample with training."""
    before_s, after_s = min(windows(options)[0][0], 0), options.response[1]
    return [
        number
        for number, trial in enumerate(session.trials)
        if trial.positive is not None
        and not any(
            span.sha256 == session.hashes[trial.segment]
            and trial.onset + before_s * session.sfreq < span.stop
            and trial.onset + after_s * session.sfreq > span.start
            for span in trained_on
        )
    ]


def evaluate(
    detector: AnyDetector, session: Session, options: TrialOptions, trained_on: Sequence[TrainingSpan] = ()
) -> Evaluation:
    detector = adapt(detector, session.channels, session.sfreq, session.name)
    traces = run_detector(detector, session)
    rows = session.rows(detector.front_end.channels)
    if hint := unit_hint(
        detector.front_end, np.hstack([each[rows, : round(10 * session.sfreq)] for each in session.segments[:10]])
    ):
        log.warning("%s: %s", session.name, hint)
    outcomes = []
    for number in held_out(session, trained_on, options):
        trial = session.trials[number]
        trace = traces[trial.segment]
        response = trace.window(trial.onset, detection_window(detector, options))
        hits = trace.ends_s(trial.onset)[response][trace.onset[response]] if response else np.empty(0)
        latency_ms = 1000 * float(hits[0]) if len(hits) else np.nan
        if isinstance(detector, LiveDetector) and not options.by_intensity:
            response, baseline = _live_windows(trace, trial.onset, options.baseline, detector.matcher.delay_s)
        else:
            baseline = trace.window(trial.onset, options.baseline)
        compared = [response] if options.by_intensity else [response, baseline]
        gated = any(bool((trace.status[window] == ARTEFACT).any()) for window in compared if window)
        outcomes.append(Outcome(number, trial, _peak(trace, response), _peak(trace, baseline), latency_ms, gated))

    quiet = [trace.status == CLEAN for trace in traces]
    aftermath = max(AFTERMATH_S, detection_window(detector, options)[1]) * session.sfreq
    for trial in session.trials:
        quiet[trial.segment] &= ~traces[trial.segment].overlaps(trial.onset, trial.onset + aftermath)
    for span in trained_on:
        for index in np.flatnonzero(np.array(session.hashes) == span.sha256):
            quiet[index] &= ~traces[index].overlaps(span.start, span.stop)
    return Evaluation(detector, session, options, traces, outcomes, quiet)


def _live_windows(trace: Trace, origin: int, baseline: Window, delay_s: float) -> tuple[slice | None, slice | None]:
    """As many bins around the time that a decision is due as the baseline window has once the filters have settled."""
    ends_s = trace.ends_s(origin)
    [inside] = np.nonzero((ends_s > baseline[0]) & (ends_s <= baseline[1]) & (trace.status != SETTLING))
    if (half_s := len(inside) * trace.size / trace.sfreq / 2) < 0.04:
        return None, None
    return trace.window(origin, (delay_s - half_s, delay_s + half_s)), slice(inside[0], inside[-1] + 1)


def _peak(trace: Trace, window: slice | None) -> float:
    """As live, a detection can come from any bin that the gate lets through. A window with a hole has no score."""
    if not window or not np.isin(trace.status[window], (CLEAN, ARTEFACT)).all():
        return np.nan
    return float(np.fmax.reduce(trace.margin[window]))


def why_unscored(evaluation: Evaluation) -> str | None:
    """Why a session gives no figure that it was expected to, with the remedy."""
    session, options = evaluation.session, evaluation.options
    if not session.trials:
        clean = any(quiet.any() for quiet in evaluation.quiet)
        return (
            None
            if clean
            else f"{session.name} has no clean signal beyond training. Give a longer recording. {session.scale_note}"
        )
    if np.isfinite(evaluation.auc):
        return None
    if (
        isinstance(evaluation.detector, LiveDetector)
        and evaluation.outcomes
        and any((trace.status == CLEAN).any() for trace in evaluation.traces)
    ):
        return None  # it is judged by its detections, which need no baseline window
    if len({each.trial.positive for each in evaluation.outcomes}) < 1 + options.by_intensity:
        return f"{session.name} has too few trials left to test after training. Lower --train-trials, or record more."
    lead_s = max(trial.onset for trial in session.trials) / session.sfreq
    if not options.by_intensity and lead_s < 0.08 - options.baseline[0]:
        return (
            f"{session.name} has only {lead_s:g} s before each stimulus, and the filters need 0.1 s before the "
            "baseline. Cut longer epochs, or shorten both windows, as in --baseline-window=-0.1..0 "
            "--response-window=0.3..0.4."
        )
    return (
        f"{session.name}: no test trial has whole windows with clean signal. Check --response-window against the "
        f"trials' length, leave out a bad channel with --channels, or train with --no-gate. {session.scale_note}"
    )


def require_scored(evaluation: Evaluation) -> Evaluation:
    if problem := why_unscored(evaluation):
        raise InputError(problem)
    return evaluation
