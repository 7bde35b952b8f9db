"""A decoder's policy, set from held-out scores, and the figures of the state that it gives."""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit, logit

from edge.arrays import Bools, Floats, Ints
from edge.manifest import GraphModel, LinearModel
from edge.stages._policy import Policy
from trainer.chronic._fitted import fit_recipe
from trainer.chronic._stream_replay import HeldOutStream, held_out_stream
from trainer.chronic.final import feature_matrix, narrowed
from trainer.chronic.problem import Problem
from trainer.validation._plan import Scheme
from trainer.validation._state import (
    Thresholds,
    choose_thresholds,
    clip_states,
    cross_fitted_thresholds,
    ranks_well,
    replay,
    state_figures,
)
from trainer.validation._time_scale import TimeScale
from trainer.validation.splits import Folds
from trainer.validation.verdict import TOO_FEW_ROWS

_MOST_LOG_ODDS = 12.0  # a float32 probability can still be told from 1 here
_COSTLY_LAG = 0.1  # of balanced accuracy
_BRIEF_BLOCK_S = 10  # below this, one decision is over a tenth of a block
_NOT_HELD_OUT = (
    "One class has no held-out score, as when it lies in a single stretch, so no thresholds could be set. Record "
    "each class several times, in turns."
)
_NO_EVIDENCE = (
    "Its held-out scores do not tell high from low pain, so no thresholds could be set by them. Collect more "
    "ratings, or try other channels or bands."
)
_FIXED_LEVEL = (
    "It keeps the level of pain as it was at training, and that outweighs the brain's part of its score. "
    "Try --model lda."
)
_OWN_THRESHOLDS = (
    "Its probability does not cross the thresholds that you gave. Leave out --on-probability and --off-probability, "
    "and training sets them from held-out scores."
)


def validated_policy(
    problem: Problem, model: LinearModel | GraphModel, held_out: Floats
) -> tuple[Policy, dict[str, Any]]:
    """The policy to deploy, and its state figures. `held_out` has each row's leave-one-out score.

    Thresholds that the user gave are kept. So are the defaults if the scores are no evidence, since tempering then
    keeps the state off.
    """
    options, data, plan = problem.options, problem.dataset, problem.plan
    classes, policy = plan.rule.classes(data.ratings), options.policy(_default_policy(problem))
    slope, offset = max(model.probability_slope, 1e-12), model.probability_offset
    leave_out = plan.folds(Scheme.LEAVE_ONE_OUT, len(data), data.days)

    cause: str | None = None  # of a stuck state, if the thresholds are not fitted
    if options.on_probability is not None or options.off_probability is not None:
        cause = _OWN_THRESHOLDS
    elif not (classes & ~np.isnan(held_out)).any(axis=1).all():
        cause = _NOT_HELD_OUT
    elif not ranks_well(held_out, classes):
        cause = _NO_EVIDENCE
    else:
        log_odds = slope * np.array(choose_thresholds(held_out, classes)) + offset
        on, off = expit(np.clip(log_odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)).tolist()
        policy = policy.model_copy(update={"on_probability": on, "off_probability": off})
    deployed = Thresholds(*(logit([policy.on_probability, policy.off_probability]) - offset) / slope)
    # Thresholds that were fitted must not be judged on the rows that chose them.
    thresholds = deployed if cause else cross_fitted_thresholds(held_out, classes, leave_out)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the deployed fit has given each of an estimator's warnings
        figures = _held_out_figures(problem, leave_out, thresholds, policy, cause)
        own = _own_figures(problem, deployed, cause or (_FIXED_LEVEL if problem.timed_learner() else None))
    # The folds' models may switch, be too few to tell, or stick the other way, while the deployed one is stuck even
    # on its own rows.
    sticks_otherwise = abs(figures["state_time_on"] - own["state_time_on"]) > 0.5
    if not own["can_switch"] and (figures["can_switch"] or sticks_otherwise):
        figures = own | {"state_refused": figures["state_refused"]}
    return policy, figures


def _default_policy(problem: Problem) -> Policy:
    """In brief blocks, waiting for a second decision would take much of the time that the state has to follow."""
    units, front_end = problem.plan.units, problem.front_end
    if not (units and units.design != "reports" and front_end and problem.dataset.blocks is not None):
        return Policy()
    usual_s = np.median(np.unique(units.blocks, return_counts=True)[1]) * front_end.window_frames
    return Policy(onset=1, termination=1) if usual_s < _BRIEF_BLOCK_S else Policy()


def _own_figures(problem: Problem, thresholds: Thresholds, cause: str | None) -> dict[str, Any]:
    final, rows = narrowed(problem), problem.learnable
    states = clip_states(fit_recipe(final, rows).score(feature_matrix(final)[rows]), thresholds)
    classes = problem.plan.rule.classes(problem.dataset.ratings)[:, rows]
    method = "From the deployed decoder, on its training data."
    return state_figures(states, classes, method=method, cause=cause, units=_units(problem)[rows])


def _units(problem: Problem) -> Ints:
    units = problem.plan.units
    return units.held_out if units else np.arange(len(problem.dataset))


def _held_out_figures(
    problem: Problem, leave_out: Folds, thresholds: Thresholds, policy: Policy, cause: str | None
) -> dict[str, Any]:
    """Later data is the fair test. But groups have no order, and some studies end with one class alone."""
    data, plan = problem.dataset, problem.plan
    classes, is_forward = plan.rule.classes(data.ratings), data.groups is None
    if is_forward:
        stream = held_out_stream(problem, plan.folds(Scheme.FORWARD, len(data), data.days))
        is_forward = (classes & stream.tested).sum(axis=1).min() >= TOO_FEW_ROWS
    if not is_forward:
        stream = held_out_stream(problem, leave_out)
    judged, refused = _is_judged(stream, classes), np.isnan(stream.scores).ravel()
    each_decision, units = classes.repeat(judged.shape[1], axis=1), _units(problem).repeat(judged.shape[1])
    method = _method(stream, classes, problem, policy, is_forward)

    def figures_of(policy: Policy, method: str, cause: str | None) -> dict[str, Any]:
        states = np.where(judged, _states(stream, thresholds, policy), np.nan)
        return state_figures(states.ravel(), each_decision, refused, method, cause, units)

    figures = figures_of(policy, method, cause)
    at_once = figures_of(policy.model_copy(update={"onset": 1, "termination": 1}), method, cause)
    if _balanced_accuracy(at_once) - _balanced_accuracy(figures) >= _COSTLY_LAG:
        lag = (
            "The state lags: with --onset 1 and --termination 1, sensitivity would be "
            f"{at_once['state_sensitivity']:.2f} and specificity {at_once['state_specificity']:.2f}. "
            "Lower them, or give a shorter --window."
        )
        return figures_of(policy, f"{method} {lag}", lag)
    return figures


def _balanced_accuracy(figures: dict[str, Any]) -> float:
    return float(figures["state_sensitivity"] + figures["state_specificity"]) / 2


def _states(stream: HeldOutStream, thresholds: Thresholds, policy: Policy) -> Floats:
    """The chance of state 1 at each decision. Each unbroken stream begins as `clip_states` has its first clip."""
    scores, states = stream.scores, np.full(stream.scores.shape, np.nan)
    first_valid = scores[np.arange(len(scores)), np.isnan(scores).argmin(axis=1)]
    begins_on = clip_states(first_valid, thresholds)
    by_row = np.array([np.broadcast_to(each, len(scores)) for each in thresholds])
    for rows in np.split(np.arange(len(scores)), np.flatnonzero(~stream.continues[1:]) + 1):
        rows = rows[stream.tested[rows]]
        if len(rows):
            own = Thresholds(*by_row[:, rows].repeat(scores.shape[1], axis=1))
            off, on = (replay(scores[rows].ravel(), own, policy.onset, policy.termination, state) for state in (0, 1))
            states[rows] = (off + begins_on[rows[0]] * (on - off)).reshape(len(rows), -1)
    return states


def _is_judged(stream: HeldOutStream, classes: Bools) -> Bools:
    """A window that reaches back into another class has no true answer."""
    judged = np.ones(stream.scores.shape, dtype=bool)
    judged[1:, :-1] = ~(stream.continues[1:] & (classes[:, 1:] != classes[:, :-1]).any(axis=0))[:, None]
    return judged


def _method(stream: HeldOutStream, classes: Bools, problem: Problem, policy: Policy, is_forward: bool) -> str:
    data, plan = problem.dataset, problem.plan
    n_low, n_high = (plan.count(np.flatnonzero(rows)) for rows in classes & stream.tested)
    counted = "blocks" if data.blocks is not None else "reports"
    if not stream.tested.any():
        return f"These {counted} are too few to hold any out, so nothing shows what the state would do."
    others = "earlier ones" if is_forward else "other ones" if data.groups is None else "other groups"
    sentences = [f"From {n_high} high and {n_low} low {counted}, each run through a decoder fitted on {others}."]
    if stream.continues.any():
        window_s = stream.scores.shape[1]
        sentences.append(
            f"Continuous signal is replayed second by second, less the {window_s - 1} s after each change of class, "
            f"when the window spans both. The state takes about {window_s / 2 + policy.onset - 1:.0f} s to follow."
        )
    if stream.continues.sum() < stream.tested.sum() / 2:
        sentences.append("A separate clip in the hold zone counts as on as often as the rest are, whatever its rating.")
    if data.groups is None and TimeScale.of(data.days).one_sitting:
        sentences.append("The figures and their intervals are for this sitting. Expect worse on another.")
    return " ".join(sentences)
