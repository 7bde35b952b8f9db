"""What each channel buys: the brain's forward AUC as channels are added, the most useful first."""

from dataclasses import replace
from typing import Any

from edge.progress import track
from trainer.chronic.problem import Problem, choose_learner
from trainer.models.channels import ChannelScorer
from trainer.validation._plan import Scheme
from trainer.validation.metrics import class_auc
from trainer.validation.scoring import Scorer, View, out_of_fold

MOST_ROWS = 6


def channel_worth(problem: Problem) -> list[dict[str, Any]]:
    """For 1, 2, ... channels: the one that is added, its AUC `alone`, and the `auc` of so many.

    The names come from all the rows. The `auc` is of channels chosen in each fold, as `--max-channels` chooses them.
    It is empty where there is no choice to make.
    """
    names, options, data = problem.channel_names, problem.options, problem.dataset
    if len(names) < 2 or "" in names or "max_channels" not in problem.family.takes:
        return []
    plan, numbers, rows = problem.plan, problem.channel_numbers, problem.learnable
    folds = plan.folds(Scheme.FORWARD, len(data), data.days)
    views, learner = problem.inputs(folds), choose_learner(options, problem.family)

    def forward_auc(scorer: Scorer, views: list[View]) -> float:
        scores = out_of_fold(scorer, views, data.ratings[None])[0]
        return round(float(class_auc(scores, data.ratings[folds.test], plan.rule.cuts(data.ratings))), 4)

    x, most = problem.with_history(problem.frames[:, 0]), max(MOST_ROWS, options.max_channels or 0)
    ranking = ChannelScorer(learner, numbers, most).chosen(x[rows], data.ratings[None, rows])[0]
    counts = [count for count in range(1, len(ranking) + 1) if count <= MOST_ROWS or count == options.max_channels]
    return [
        {
            "count": count,
            "channel": names[added := ranking[count - 1]],
            "alone": forward_auc(learner, [replace(view, x=view.x[:, numbers == added]) for view in views]),
            "auc": forward_auc(learner if count == len(names) else ChannelScorer(learner, numbers, count), views),
        }
        for count in track(counts, "Weighing the channels")
    ]
