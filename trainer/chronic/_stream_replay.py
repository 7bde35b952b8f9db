"""The decisions that a decoder would have streamed during held-out clips.

For each run of folds, the gate, the choice of channels and the model are learned from its training rows, just as
for export. A clip gives one decision for each of its seconds. Where it directly follows another, each decision has
its own sliding window. Elsewhere the signal before it is unknown, so its own window stands for every second.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from trainer.chronic._fitted import fit_recipe
from trainer.chronic.final import feature_matrix, narrowed
from trainer.chronic.gated import GatedProblem, _frames
from trainer.chronic.problem import Problem, class_rule
from trainer.features.gate import ClipFrames
from trainer.models.lda_moments import MIN_FIT_ROWS
from trainer.validation.splits import Folds

_ADJOINING_S = 1.0  # a pause shorter than a frame does not break a stream


@dataclass(frozen=True)
class HeldOutStream:
    """scores: (rows, decisions), NaN where a decision is refused.

    tested: the rows that a model was fitted for.
    continues: the rows whose windows slide on from the row before.
    """

    scores: Floats
    tested: Bools
    continues: Bools


def held_out_stream(problem: Problem, folds: Folds) -> HeldOutStream:
    """Each fold's test row, streamed through a decoder that was fitted without it."""
    n_rows, clips = len(problem.dataset), problem.measured.frames if problem.measured else None
    scores = np.full((n_rows, clips.front_end.window_frames if clips else 1), np.nan)
    tested, continues = np.zeros(n_rows, dtype=bool), _adjoining(problem)
    for positions, rows in folds.blocks():
        test = folds.test[positions]
        continues[test] &= ~rows[test - 1]  # or its windows would reach into a training clip
        if (found := _run_scores(problem, rows, test, continues)) is not None:
            scores[test], tested[test] = found, True
    return HeldOutStream(scores, tested, continues & tested)


def _adjoining(problem: Problem) -> Bools:
    """The rows whose window begins where the last one's ends, by their times or their places in one recording."""
    data, adjoins = problem.dataset, np.zeros(len(problem.dataset), dtype=bool)
    if not (problem.measured and problem.measured.frames and data.clips):
        return adjoins
    window_s = problem.measured.frames.front_end.window_frames
    if data.days is not None:
        adjoins[1:] = np.abs(86_400 * np.diff(data.days) - window_s) < _ADJOINING_S
    for row in range(1, len(data)):
        before, own = data.clips[row - 1].origin, data.clips[row].origin
        if before and own and before[0] == own[0]:
            adjoins[row] = abs(own[1] - before[1] - window_s) < _ADJOINING_S
    return adjoins


def _can_fit(problem: Problem, rows: Bools) -> bool:
    ratings = problem.dataset.ratings[rows]
    return len(ratings) > 0 and class_rule(problem.options).classes(ratings).sum(axis=1).min() >= MIN_FIT_ROWS


def _run_scores(problem: Problem, rows: Bools, test: Ints, continues: Bools) -> Floats | None:
    """(test rows, decisions) from a decoder fitted on `rows`. None if they are too few."""
    if not _can_fit(problem, rows):
        return None
    clips, gate = problem.measured.frames if problem.measured else None, None
    if isinstance(problem, GatedProblem):
        classes = class_rule(problem.options).classes(problem.dataset.ratings[rows])
        gate = problem.clips.learn(rows, classes, problem.channels)
        gated = problem.clips.behind(gate)
        problem = replace(problem, frames=_frames(problem.clips, gated, problem.names), valid=gated.valid)
        if not _can_fit(problem, rows := rows & gated.valid):
            return None
    problem = narrowed(problem, rows)
    try:
        score = fit_recipe(problem, rows).score
    except InputError:  # an estimator that needs more rows than an early fold has
        return None
    x = feature_matrix(problem)
    if clips is None:
        return score(x[test])[:, None]

    gate = gate and gate.only(problem.channels)
    n_frames, scores = clips.front_end.window_frames, []
    for row in test:
        windows = clips.measures[row : row + 1]
        if continues[row]:
            joined = np.concatenate(clips.measures[row - 1 : row + 1])[1:]
            windows = np.moveaxis(sliding_window_view(joined, n_frames, axis=0), -1, 1)
        gated = ClipFrames(clips.front_end, windows).behind(gate)
        brain = _frames(clips, gated, problem.names).reshape(len(windows), -1)
        context = np.tile(x[row, brain.shape[1] :], (len(windows), 1))
        # A decision is refused if its newest frame is spoiled. A short clip has no seconds before its first.
        clean = gated.clean[-1] | (~continues[row] & (np.cumsum(clips.usable[row]) == 0))
        scores.append(np.where(gated.valid & clean, score(np.nan_to_num(np.hstack([brain, context]))), np.nan))
    return np.array(scores)
