"""The contenders, the folds that they share, and the one decision: does the brain add to the baseline?"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from edge.arrays import Bools, Floats
from edge.features._context import hour_features
from trainer.validation._plan import Plan, Scheme
from trainer.validation.baseline import baseline_scores, last_ratings
from trainer.validation.known import Known
from trainer.validation.link import Link, link_test
from trainer.validation.metrics import class_auc
from trainer.validation.scoring import Inputs, Scorer, View, out_of_fold
from trainer.validation.splits import Folds
from trainer.validation.verdict import GAIN_P, adds_to_clock, enough_rows

__all__ = ["CONTENDERS", "Contest", "Plan"]

CONTENDERS = ("model", "brain", "clock", "brain_clock", "baseline", "brain_baseline", "last_rating")


@dataclass
class Contest:
    """Rows in time order. Nothing is fitted until it is asked for, and then only once.

    Every method that takes a `scheme` takes a `Scheme`.
    Besides `CONTENDERS`, "logged" and "brain_logged" are the two models with a clock, given the confounds too.
    combiner: fits the two models with a clock, if `scorer` cannot.
    deployed: fits the model that is deployed, if that knows more than `scorer`, which knows only the brain.
    searched: every column (rows, columns) that the model could choose from, if its inputs depend on the ratings.
    """

    inputs: Inputs
    scorer: Scorer
    ratings: Floats
    known: Known
    plan: Plan
    combiner: Scorer | None = None
    deployed: Scorer | None = None
    searched: Floats | None = None
    _views: dict[str, tuple[Folds, list[View]]] = field(default_factory=dict, repr=False)
    _scores: dict[tuple[str, str], Floats] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.known = replace(self.known, units=self.plan.units)  # what the folds hold out is what the test counts
        self.scorer = self.plan.scorer(self.scorer)
        self.combiner = self.combiner and self.plan.scorer(self.combiner)
        self.deployed = self.deployed and self.plan.scorer(self.deployed)

    @cached_property
    def extra(self) -> Floats | None:
        """The deployed model's inputs besides the brain."""
        hours = self.known.hours
        return np.nan_to_num(hour_features(hours)) if self.plan.hour and hours is not None else None

    @property
    def is_brain_alone(self) -> bool:
        return self.extra is None and self.deployed is None

    def folds(self, scheme: str) -> Folds:
        return self._prepared(scheme)[0]

    def views(self, scheme: str) -> list[View]:
        return self._prepared(scheme)[1]

    def rejected(self, scheme: str = Scheme.LEAVE_ONE_OUT) -> Bools:
        """The rows that a scheme would test, had their fold's gate not rejected them."""
        rows = np.zeros(len(self.ratings), dtype=bool)
        for view in self.views(scheme) if self.searched is None else ():  # a search is slow, and has no gate
            rows[view.folds.test] = view.rejected
        return rows

    @property
    def class_counts(self) -> tuple[int, int]:
        """The high and the low reports that a verdict rests on."""
        low, high = self.plan.rule.classes(self.ratings) & ~self.rejected()
        return self.plan.count(np.flatnonzero(high)), self.plan.count(np.flatnonzero(low))

    def _prepared(self, scheme: str) -> tuple[Folds, list[View]]:
        if scheme not in self._views:
            folds = self.plan.folds(scheme, len(self.ratings), self.known.days)
            self._views[scheme] = folds, self.inputs(folds) if len(folds) else []
        return self._views[scheme]

    def refitted(self, name: str, scheme: str, ratings: Floats) -> Floats:
        """Scores (series, folds) of the "brain" or the "model", fitted on each series of `ratings`."""
        if name == "brain":
            return out_of_fold(self.scorer, self.views(scheme), ratings)
        return out_of_fold(self.deployed or self.scorer, self.views(scheme), ratings, self.extra)

    def scores(self, name: str, scheme: str = Scheme.LEAVE_ONE_OUT) -> Floats:
        """One contender's score in each fold of a scheme; NaN where it has none."""
        key = "brain" if name == "model" and self.is_brain_alone else name, scheme
        if key not in self._scores:
            self._scores[key] = self._score(*key)
        return self._scores[key]

    def _score(self, name: str, scheme: str) -> Floats:
        ratings, known = self.ratings, self.known
        folds = self.folds(scheme)
        scores = np.full(len(folds), np.nan)
        if not len(folds):
            return scores
        if name in ("brain", "model"):
            return self.refitted(name, scheme, ratings[None])[0]
        if name == "baseline":
            return self.plan.in_fold(partial(baseline_scores, known), ratings, folds)
        if name == "last_rating":
            return last_ratings(known, ratings, self.plan.gap)[folds.test]
        if name == "brain_baseline":
            for view in self.views(scheme):
                with_brain = partial(baseline_scores, known, brain=view.x)
                scores[view.positions] = self.plan.in_fold(with_brain, ratings, view.folds)
            return scores
        if not known.has_clock:
            return scores
        combiner = self.combiner or self.scorer
        clock = known.clock(len(ratings))
        if name.endswith("logged"):
            clock = np.hstack([clock, known.logged(len(ratings))])
        if name in ("clock", "logged"):
            return combiner(clock, ratings[None], folds, clock.shape[1])[0]
        return out_of_fold(combiner, self.views(scheme), ratings[None], clock)[0]

    @cached_property
    def columns(self) -> Floats:
        """What the link is tested in. Any view's inputs will do, as they were made without the ratings."""
        return self.views(Scheme.LEAVE_ONE_OUT)[0].x if self.searched is None else self.searched

    @cached_property
    def link(self) -> Link:
        """Without rejected rows: artefact that comes with pain is no link that the decoder could use."""
        rows = ~self.rejected()
        return link_test(
            self.columns[rows], self.ratings[rows], self.known[rows], self.plan.seed, tries=self.plan.tries
        )

    @cached_property
    def p_link(self) -> float:
        """The p of a link beyond the baseline, corrected for all that the model could have chosen, and for `tries`."""
        plan, p = self.plan, self.link.p
        if plan.nonlinear:  # a forward score knows only earlier ratings, so it may be tested like a feature
            scores = self.scores("brain", Scheme.FORWARD)
            scored = ~np.isnan(scores)
            rows = self.folds(Scheme.FORWARD).test[scored]
            own = link_test(scores[scored, None], self.ratings[rows], self.known[rows], plan.seed, True, plan.tries)
            p = 2 * np.fmin(p, own.p)  # Bonferroni over the two tests
        return float(np.minimum(plan.tries * p, 1))

    def _auc(self, name: str) -> float:
        scores = np.where(np.isnan(self.scores("model")), np.nan, self.scores(name))
        return float(class_auc(scores, self.ratings, self.plan.rule.cuts(self.ratings)))

    @cached_property
    def least_gain(self) -> float:
        """The AUC that the brain adds to the clock, or to the clock and the confounds if that is less.

        A link in one band must not pass a decoder whose whole gain is another band's tie to stimulation.
        """
        rivals = ("clock", "logged") if self.known.logged(len(self.ratings)).size else ("clock",)
        return float(np.min([self._auc(f"brain_{name}") - self._auc(name) for name in rivals]))

    @property
    def adds(self) -> bool:
        """Whether the verdict is `adds-to-clock`, without the figures that do not decide it."""
        if not (self.known.has_clock and enough_rows(*self.class_counts) and self.p_link <= GAIN_P):
            return False
        return adds_to_clock(self.p_link, self._auc("brain"), self.least_gain)
