"""A decoder's policy, set from held-out scores, and the figures of the state that it gives."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from edge.arrays import Bools, Floats
from edge.manifest import GraphModel, LinearModel
from edge.stages._policy import Policy
from trainer.chronic._stream_replay import HeldOutStream, held_out_stream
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
from trainer.validation.verdict import TOO_FEW_ROWS

_MOST_LOG_ODDS = 12.0  # a float32 probability can still be told from 1 here
_NO_EVIDENCE = (
    "Its held-out scores do not tell high from low pain, so its probability stays near 0.5. Collect more reports, "
    "or try other channels or bands."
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
    classes, policy = plan.rule.classes(data.ratings), options.policy()
    slope, offset = max(model.probability_slope, 1e-12), model.probability_offset
    leave_out = plan.folds(Scheme.LEAVE_ONE_OUT, len(data), data.days)

    is_given = options.on_probability is not None or options.off_probability is not None
    if not is_given and ranks_well(held_out, classes):
        log_odds = slope * np.array(choose_thresholds(held_out, classes)) + offset
        on, off = expit(np.clip(log_odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)).tolist()
        policy = policy.model_copy(update={"on_probability": on, "off_probability": off})
        thresholds, cause = cross_fitted_thresholds(held_out, classes, leave_out), None
    else:
        fixed = (logit([policy.on_probability, policy.off_probability]) - offset) / slope
        thresholds = Thresholds(*np.tile(fixed[:, None], len(data)))
        cause = _OWN_THRESHOLDS if is_given else _NO_EVIDENCE

    # Later data is the fair test. Groups have no order, and some studies have one class alone at their end.
    stream = (
        None if data.groups is not None else held_out_stream(problem, plan.folds(Scheme.FORWARD, len(data), data.days))
    )
    is_forward = stream is not None and (classes & stream.tested).sum(axis=1).min() >= TOO_FEW_ROWS
    if stream is None or not is_forward:
        stream = held_out_stream(problem, leave_out)

    states = np.where(_is_judged(stream, classes), _states(stream, thresholds, policy), np.nan)
    each_decision = classes.repeat(states.shape[1], axis=1)
    method = _method(stream, is_forward)
    return policy, state_figures(states.ravel(), each_decision, np.isnan(stream.scores).ravel(), method, cause)


def _states(stream: HeldOutStream, thresholds: Thresholds, policy: Policy) -> Floats:
    """The chance of state 1 at each decision. Each unbroken stream begins as `clip_states` has its first clip."""
    scores, states = stream.scores, np.full(stream.scores.shape, np.nan)
    first_valid = scores[np.arange(len(scores)), np.isnan(scores).argmin(axis=1)]
    begins_on = clip_states(first_valid, thresholds)
    for rows in np.split(np.arange(len(scores)), np.flatnonzero(~stream.continues[1:]) + 1):
        rows = rows[stream.tested[rows]]
        if len(rows):
            own = Thresholds(*(each[rows].repeat(scores.shape[1]) for each in thresholds))
            off, on = (replay(scores[rows].ravel(), own, policy.onset, policy.termination, state) for state in (0, 1))
            states[rows] = (off + begins_on[rows[0]] * (on - off)).reshape(len(rows), -1)
    return states


def _is_judged(stream: HeldOutStream, classes: Bools) -> Bools:
    """A window that reaches back into another class has no true answer."""
    judged = np.ones(stream.scores.shape, dtype=bool)
    judged[1:, :-1] = ~(stream.continues[1:] & (classes[:, 1:] != classes[:, :-1]).any(axis=0))[:, None]
    return judged


def _method(stream: HeldOutStream, is_forward: bool) -> str:
    n_tested, n_replayed = stream.tested.sum(), stream.continues.sum()
    if not n_tested:
        return "There are too few reports to test the state."
    text = f"From {n_tested} reports, each decided by a decoder fitted on {'earlier' if is_forward else 'other'} ones."
    if n_replayed:
        text += f" For {n_replayed}, the signal is replayed second by second; a window across both classes is left out."
    if n_replayed < n_tested / 2:
        text += " A lone report in the hold zone counts as on as often as the others are, whatever its rating."
    return text
