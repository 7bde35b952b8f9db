"""A problem behind the gate: validated with gates learned inside the folds, and deployed with one from every row."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats
from edge.stages._gate import Gate
from trainer.chronic.problem import Problem, class_rule
from trainer.features.gate import ClipFrames, Gated
from trainer.validation.evaluate import Plan
from trainer.validation.labels import check_classes
from trainer.validation.scoring import View
from trainer.validation.splits import N_BLOCKS, Folds
from trainer.validation.verdict import listed

_COSTLY_SHARE = 0.1
_BLIND_SHARE = 0.05
_WRONG_SIGNALS = {
    "triple_gain": "3 times the gain",
    "third_gain": "a third of the gain",
    "one_lead": "one lead at 10 times the gain",
    "white_noise": "white noise of about their size",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class GatedProblem(Problem):
    """`frames` holds what `gate` leaves of each clip. A row that is not `valid` is neither learned from nor scored."""

    ungated: Problem
    clips: ClipFrames
    gate: Gate
    valid: Bools

    @property
    def plan(self) -> Plan:
        return self.ungated.plan  # outliers are found in features that no test row has shaped

    @property
    def learnable(self) -> Bools:
        return self.ungated.learnable & self.valid

    def with_history(self, x: Floats) -> Floats:
        """A stream remembers only valid windows."""
        inputs = super().with_history(x)
        if self.options.history and self.valid.any():
            inputs[self.valid] = super().with_history(x[self.valid])
        return inputs

    def inputs(self, folds: Folds, n_blocks: int = N_BLOCKS) -> list[View]:
        views, unscored = [], np.ones(len(folds), dtype=bool)
        groups = self.clips.in_folds(folds, self.dataset.ratings, class_rule(self.options), self.channels)
        for gated, some, positions in groups:
            behind = replace(self, frames=_frames(self.clips, gated, self.names), valid=gated.valid)
            own = Problem.inputs(behind, some, math.ceil(n_blocks * len(some) / len(folds)))
            views += [replace(view, positions=positions[view.positions]) for view in own]
            unscored[positions] = False
        if unscored.any():
            untrained = Folds(folds.test[unscored], np.zeros_like(folds.train[unscored]))
            x = views[0].x if views else self.frames[:, -1]
            views.append(View(x, untrained, np.flatnonzero(unscored), rejected=True))
        return views


def behind_gate(problem: Problem, target: str) -> Problem:
    """The problem itself where there is no gate: for a feature table, the study's recipe, or `--no-gate`."""
    options, dataset = problem.options, problem.dataset
    if problem.measured is None:
        return problem
    clips = problem.measured.frames
    if clips is None or options.is_study or not options.gate:
        log.warning("This decoder has no gate: it will give valid decisions on artefact and on the wrong signal.")
        return problem
    gate = clips.learn(classes=class_rule(options).classes(dataset.ratings), channels=problem.channels)
    gated = clips.behind(gate)
    parts = {field.name: getattr(problem, field.name) for field in fields(problem)}
    parts["frames"] = _frames(clips, gated, problem.names)
    behind = GatedProblem(**parts, ungated=problem, clips=clips, gate=gate, valid=gated.valid)
    source = f"{dataset.source}, less {np.sum(~gated.valid)} clips that the gate rejects (--no-gate keeps them)"
    learned = dataset.ratings[behind.learnable]
    check_classes(learned, class_rule(options), source, target, windows=dataset.blocks is not None)
    return behind


def deployed_gate(problem: Problem, used: Sequence[bool]) -> tuple[Gate | None, dict[str, Any]]:
    """The gate on the channels of the `used` inputs, and the figures that say what it costs and what it misses."""
    if not isinstance(problem, GatedProblem):
        return None, {"gate": None}
    weighed = used[: len(used) - 2 * problem.options.hour]  # the rest repeat `names`, for each second and the past
    channels = np.resize(problem.channels, len(weighed))[np.array(weighed, dtype=bool)]
    gate = problem.gate.only(channels.tolist() or problem.channels)
    cost = problem.clips.cost(gate, class_rule(problem.options).classes(problem.dataset.ratings))
    low, high = cost["frames_lost_low"], cost["frames_lost_high"]
    if max(low, high) > _COSTLY_SHARE:
        log.warning(
            "The gate rejects %.0f%% of the signal in high pain and %.0f%% in low pain, and the decoder gives no "
            "decision there. Look at the clips with `painedge inspect`.",
            100 * high,
            100 * low,
        )
    n_outliers = int(np.sum(problem.valid & ~problem.learnable))  # unlike rejected clips, they are still tested
    return gate, {"gate": cost | {"wrong_passed": problem.clips.wrong_passed(gate)}, "n_outliers": n_outliers}


def blind_spots(gate_figures: Mapping[str, Any] | None) -> list[str]:
    """A warning, if the gate lets a wrong signal pass."""
    shares = gate_figures["wrong_passed"] if gate_figures else {}
    missed = [f"{_WRONG_SIGNALS[name]} ({share:.0%})" for name, share in shares.items() if share > _BLIND_SHARE]
    if not missed:
        return []
    return [
        f"The gate lets wrong signals pass. Clips stay valid with {listed(missed)}, so the decoder can enter "
        "state 1 on such a signal. Look for artefact or a change of gain in the clips with `painedge inspect`."
    ]


def _frames(clips: ClipFrames, gated: Gated, names: Sequence[str]) -> Floats:
    place = {name: index for index, name in enumerate(clips.front_end.frame_features)}
    return gated.features.reshape(len(gated.features), -1, len(place))[..., [place[name] for name in names]]
