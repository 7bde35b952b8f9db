"""One model's whole validation: its figures beside the baseline's, how it ages, nulls and the verdict."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from edge.arrays import Bools, Floats
from edge.manifest import VerdictName
from edge.progress import track
from trainer._second_core import Job, shared
from trainer.validation._figures import Figures, Interval, auc_key, numbers
from trainer.validation._plan import Plan, Scheme
from trainer.validation._time_scale import TimeScale, stretched
from trainer.validation._unit_figures import unit_figures
from trainer.validation.baseline import baseline_scores
from trainer.validation.contest import CONTENDERS, Contest
from trainer.validation.known import Known
from trainer.validation.metrics import auc, class_auc, permutation_p, r_squared, rates
from trainer.validation.scoring import Inputs, Scorer, View, out_of_fold
from trainer.validation.tempering import LEAST_SPREAD, balanced_mean, slopes_so_far, tempered_slope
from trainer.validation.verdict import FEW_ROWS, TOO_FEW_ROWS, _turns_on_chance, verdict

__all__ = ["SCHEMES", "Evaluation", "Plan", "evaluate", "judge", "null_statistics", "unrelated_range"]

SCHEMES: dict[str, str] = {Scheme.LEAVE_ONE_OUT: "leave-one-out", Scheme.FORWARD: "forward", Scheme.HOLDOUT: "70/30"}
RANGE_SHIFTS = 39  # the extremes of n exchangeable draws cover (n - 1) / (n + 1) of further ones, here 95%
_DECIDING = ("model", "brain", "clock", "brain_clock")  # the contenders that the verdict reads
_TELLING_SHARE = 0.1  # of a class: a gate that rejects more changes which reports the figures describe
_BATCH = 50  # surrogate series refitted at once, which bounds the memory
_REGRESSION_BATCH = 250  # ridge and LASSO factorise every fold once for each batch
_BATCH_SCORES = 20_000  # series x rows: with few rows, larger batches are quicker
_ONE_SITTING = (
    " By their times, the ratings come from one sitting. That does not show that the decoder holds on another day, "
    "or once the electrodes are put back: try a later sitting with `painedge check`."
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """`figures` goes into the manifest. `scores` (leave-one-out, for each row) and `nulls` feed the report.

    probability: the slope and offset that turn a score into log odds, tempered by the forward evidence.
    searched: the columns that a search chose among (rows, columns), if there was one.
    """

    figures: Figures
    scores: dict[str, Floats]
    nulls: dict[str, Floats]
    verdict: VerdictName
    verdict_text: str
    probability: tuple[float, float] | None = None
    searched: Floats | None = None


def evaluate(
    inputs: Inputs,
    scorer: Scorer,
    ratings: Floats,
    hours: Floats | None,
    days: Floats | None,
    plan: Plan,
    combiner: Scorer | None = None,
    deployed: Scorer | None = None,
    meanwhile: Callable[[], object] | None = None,
) -> Evaluation:
    """Validate `scorer` on rows in time order. See `Contest` for `combiner` and `deployed`."""
    known = Known(hours, days, plan.confounds)
    return judge(Contest(inputs, scorer, ratings, known, plan, combiner, deployed), meanwhile)


def judge(contest: Contest, meanwhile: Callable[[], object] | None = None) -> Evaluation:
    """Every figure of a contest, and its verdict. `meanwhile` is other work, to do as the nulls are refitted."""
    plan, ratings, known = contest.plan, contest.ratings, contest.known
    low, high = plan.rule.classes(ratings)
    figures: Figures = {
        "n": len(ratings),
        "n_high": int(high.sum()),
        "n_low": int(low.sum()),
        "tries": plan.tries,
        "gap": plan.kept_units,
        "gap_hours": 24 * plan.kept_days(known.days),
        "has_clock": known.has_clock,
        "has_hour": known.has_hour,
        "one_sitting": TimeScale.of(known.days).one_sitting,
        "ruled_out": known.names(),
        "confounds": known.confound_names(),
        "intervals": {},
        "warnings": [],
    }
    if n_blank := int((~known.complete(len(ratings))).sum()):
        figures["warnings"].append(
            f"The test for a link leaves out {n_blank} of {len(ratings)} reports, which lack the hour or a confound."
        )
    if known.mostly_blank():
        figures["mostly_blank"] = known.mostly_blank()
    scorer, views = contest.deployed or contest.scorer, contest.views(Scheme.LEAVE_ONE_OUT)
    with _refitting(scorer, views, plan.surrogates(ratings, plan.permutations), plan, contest.extra) as statistics:
        for scheme in track(SCHEMES, "Validating"):
            _enter_aucs(figures, contest, scheme)
        if meanwhile:
            meanwhile()
        if plan.permutations:
            log.info("Refitting on %d shuffles", plan.permutations)
        null = statistics()

    scores = {name: contest.scores(name) for name in (_DECIDING if plan.brief else CONTENDERS)}
    judged = _judged(contest, Scheme.LEAVE_ONE_OUT)[0]
    if plan.regression:
        error = float(np.sqrt(np.nanmean((scores["model"] - ratings) ** 2)))
        figures |= {"r2": float(r_squared(scores["model"], ratings)), "rmse": error}
    else:
        numbers(figures).update(rates(scores["model"][judged] >= 0, high[judged]))
    observed = figures["r2"] if plan.regression else figures["auc"]
    figures |= {"p": permutation_p(observed, null["shuffle"]), "p_shift": permutation_p(observed, null["shift"])}
    figures["gain"] = figures["auc_brain_clock"] - figures["auc_clock"]
    if plan.units:
        called_high = scores["model"] >= (plan.rule.cuts(ratings)[1] if plan.regression else 0)
        figures |= unit_figures(plan.units, np.array([low, high]), ~contest.rejected(), scores["model"], called_high)
    figures["p_gain"] = contest.p_link if known.has_clock or "groups" in figures else np.nan
    if figures["confounds"]:
        figures["least_gain"] = contest.least_gain
    n_high, n_low = contest.class_counts
    counted: Figures = {"n_high": n_high, "n_low": n_low}
    figures["unrelated"] = _unrelated_ranges(figures | counted, contest, null["shift"])
    if plan.brief:
        return Evaluation(figures, scores, null, *verdict(figures | counted))

    probability = _enter_deployment(figures, contest)
    figures["intervals"]["gain"] = plan.auc_interval(
        np.flatnonzero(judged), scores["brain_clock"][judged], high[judged], minus=scores["clock"][judged]
    )
    if figures["confounds"]:
        without = baseline_scores(replace(known, confounds={}), ratings, contest.folds(Scheme.LEAVE_ONE_OUT))
        figures["auc_without_confounds"] = float(auc(without[judged], high[judged]))
    return Evaluation(figures, scores, null, *_full_verdict(figures | counted), probability, contest.searched)


def _full_verdict(figures: Figures) -> tuple[VerdictName, str]:
    """The verdict, with what one sitting cannot show."""
    name, text = verdict(figures)
    return name, text + _ONE_SITTING * (figures["one_sitting"] and "groups" not in figures and name != "chance")


def _judged(contest: Contest, scheme: str) -> tuple[Bools, Bools]:
    """The folds whose test row has a class and a score, and which of those are high."""
    low, high = contest.plan.rule.classes(contest.ratings)[:, contest.folds(scheme).test]
    judged = (low | high) & ~np.isnan(contest.scores("model", scheme))
    return judged, high[judged]


def _enter_aucs(figures: Figures, contest: Contest, scheme: str) -> None:
    judged, high = _judged(contest, scheme)
    rows = contest.folds(scheme).test[judged]
    counts = contest.plan.count(rows[high]), contest.plan.count(rows[~high])
    is_main = scheme == Scheme.LEAVE_ONE_OUT
    withheld = not is_main and min(high.sum(), (~high).sum()) < TOO_FEW_ROWS
    if min(counts) < FEW_ROWS:
        outcome = "is withheld" if withheld else "is unreliable"
        figures["warnings"].append(
            f"The {SCHEMES[scheme]} AUC {outcome}: it rests on {counts[0]} high and {counts[1]} low."
        )
    n_low, n_high = contest.plan.rule.classes(contest.ratings)[:, contest.rejected(scheme)].sum(axis=1)
    if n_high > _TELLING_SHARE * (n_high + high.sum()) or n_low > _TELLING_SHARE * (n_low + (~high).sum()):
        figures["warnings"].append(
            f"The {SCHEMES[scheme]} figures leave out {n_high} high and {n_low} low reports, whose clips are rejected "
            "by a gate that was learned without them."
        )
    brief = contest.plan.brief
    for name in (_DECIDING if is_main else ("model", "brain")) if brief else CONTENDERS:
        shown = np.full(len(high), np.nan) if withheld else contest.scores(name, scheme)[judged]
        numbers(figures)[auc_key(name, scheme)] = float(auc(shown, high))
        if brief and "clock" in name:
            continue
        is_repeat = name == "brain" and contest.is_brain_alone
        figures["intervals"][auc_key(name, scheme)] = (
            figures["intervals"][auc_key("model", scheme)]
            if is_repeat
            else contest.plan.auc_interval(rows, shown, high, learning=not is_main)
        )


def null_statistics(
    scorer: Scorer, views: list[View], surrogates: Floats, plan: Plan, extra: Floats | None = None
) -> Floats:
    """The leave-one-out AUC, or R^2, refitted on each series of surrogate ratings."""
    with _refitting(scorer, views, {"null": surrogates}, plan, extra) as statistics:
        return statistics()["null"]


@contextmanager
def _refitting(
    scorer: Scorer, views: list[View], surrogates: Mapping[str, Floats], plan: Plan, extra: Floats | None
) -> Iterator[Callable[[], dict[str, Floats]]]:
    """Yields what gives `null_statistics` of each null. A second core, if there is one, begins on them now."""

    def refit(ratings: Floats) -> bytes:
        scores, cuts = out_of_fold(scorer, views, ratings, extra), plan.rule.cuts(ratings[0])
        return (r_squared(scores, ratings) if plan.regression else class_auc(scores, ratings, cuts)).tobytes()

    jobs: list[Job] = []
    for series in surrogates.values():
        step = max(_REGRESSION_BATCH if plan.regression else _BATCH, _BATCH_SCORES // series.shape[1])
        jobs += [partial(refit, series[start : start + step]) for start in range(0, len(series), step)]
    ends = np.cumsum([len(series) for series in surrogates.values()])

    def statistics() -> dict[str, Floats]:
        values = np.frombuffer(bytearray().join(results()))
        return dict(zip(surrogates, np.split(values, ends[:-1]), strict=True))

    with shared(jobs, "Testing against chance") as results:
        yield statistics


def unrelated_range(aucs: Floats) -> tuple[float, float]:
    """The central 95% of the circular-shift null, by plotting positions k / (n + 1); NaN if there are too few."""
    aucs = aucs[~np.isnan(aucs)]
    if len(aucs) < RANGE_SHIFTS // 2:
        return np.nan, np.nan
    low, high = np.quantile(aucs, [0.025, 0.975], method="weibull")
    return float(low), float(high)


def _unrelated_ranges(figures: Figures, contest: Contest, null_shift: Floats) -> dict[str, Interval]:
    """The AUCs that the deployed model and the brain reach on ratings that are rotated in time.

    The brain's leave-one-out range decides `chance`. Where it does, it rests on the same `RANGE_SHIFTS` shifts
    however many permutations were asked for, so that their number cannot change a verdict.
    """
    plan, ratings = contest.plan, contest.ratings

    def reach(name: str, scheme: str, n_shifts: int) -> Interval:
        is_main_null = scheme == Scheme.LEAVE_ONE_OUT and (name == "model" or contest.is_brain_alone)
        if is_main_null and not plan.regression and plan.permutations >= n_shifts:
            return unrelated_range(null_shift[:RANGE_SHIFTS])
        rotated = plan.surrogates(ratings, n_shifts)["shift"]
        if len(rotated) < RANGE_SHIFTS // 2 or np.isnan(numbers(figures)[auc_key(name, scheme)]):
            return np.nan, np.nan
        tested = rotated[:, contest.folds(scheme).test]
        return unrelated_range(class_auc(contest.refitted(name, scheme, rotated), tested, plan.rule.cuts(ratings)))

    ranges: dict[str, Interval] = {}
    n_shifts = 0 if plan.brief else min(plan.permutations, RANGE_SHIFTS)
    for scheme in track(SCHEMES, "Testing against rotated ratings"):
        decides = scheme == Scheme.LEAVE_ONE_OUT and _turns_on_chance(figures)
        brain = ranges[auc_key("brain", scheme)] = reach("brain", scheme, RANGE_SHIFTS if decides else n_shifts)
        ranges[auc_key("model", scheme)] = brain if contest.is_brain_alone else reach("model", scheme, n_shifts)
    return ranges


def _enter_deployment(figures: Figures, contest: Contest) -> tuple[float, float]:
    """How the model does as it ages, and how far its probabilities can be trusted. Returns their slope and offset."""
    plan, ratings = contest.plan, contest.ratings
    days, evidence = stretched(contest.known.elapsed(len(ratings))), []
    figures["ages_days"] = plan.ages_days(contest.known.days)
    for scheme in figures["ages_days"]:
        folds, (judged, high) = contest.folds(scheme), _judged(contest, scheme)
        scores = contest.scores("model", scheme)[judged]
        if plan.regression:  # with both classes weighing the same, high pain is a prediction above the mean
            scores = scores - np.array([ratings[rows].mean() for rows in folds.train[judged]])
        evidence.append((scores, high, days[folds.test[judged]]))
        enough = min(high.sum(), (~high).sum()) >= TOO_FEW_ROWS
        accuracy = balanced_mean((scores >= 0) == high, high) if enough else np.nan
        numbers(figures)[f"balanced_accuracy{scheme}"] = accuracy
        if scheme != Scheme.FORWARD:
            for name in ("model", "baseline"):
                numbers(figures)[auc_key(name, scheme)] = (
                    float(auc(contest.scores(name, scheme)[judged], high)) if enough else np.nan
                )

    # A decoder is used for longer than the forward lead, so its scores at the next age count as well.
    fresh, aged = evidence[:2]
    pooled = np.append(fresh[0], aged[0]), np.append(fresh[1], aged[1]), np.append(fresh[2], aged[2])
    most = np.inf if plan.regression else 1.0
    scores, high, when = fresh
    for key, slopes in (("brier_forward", slopes_so_far(*pooled, when, most)), ("brier_untempered", 1.0)):
        numbers(figures)[key] = balanced_mean((expit(slopes * scores) - high) ** 2, high)
    if plan.regression:
        del figures["brier_untempered"]
    held_out = contest.scores("model")
    spread = float(np.nanstd(held_out)) if np.isfinite(held_out).any() else 0.0
    figures["temper"] = slope = min(max(tempered_slope(*pooled, most), LEAST_SPREAD / (spread or 1.0)), most)
    return slope, -slope * float(ratings.mean()) if plan.regression else 0.0
