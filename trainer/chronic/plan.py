"""What to do after a no: the effect that these data would have found, and the reports that would find a smaller one."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import Manifest
from edge.plain import storable
from trainer.chronic.plan_options import _MOST_NOISE, EFFECTS, MOST_A_DAY, PlanOptions
from trainer.chronic.prompts import pain_by_hour, schedule, waking_hours
from trainer.chronic.record import RECORD, known_of
from trainer.models.lda import LdaScorer
from trainer.models.lda_moments import LdaSettings
from trainer.validation.contest import Contest, Plan
from trainer.validation.labels import ClassRule
from trainer.validation.metrics import class_auc
from trainer.validation.power import POWER, Study, least_that_works
from trainer.validation.scoring import plain_inputs
from trainer.validation.verdict import GAIN_P, MIN_ROWS, enough_rows

SMALLER_BY = 0.7  # so the default effect takes about twice the reports
FALLBACK_EFFECT = 0.8  # a large one, by Cohen's convention
MOST_REPORTS = 3000
TIMER_AUC = 0.65  # from which the hour alone is worth showing


def plan(bundle: str | Path | Bundle, options: PlanOptions | None = None) -> dict[str, Any]:
    """Plan the rest of a study from a decoder's or an implant's bundle.

    An effect is the difference between high and low pain in one feature, in its SDs. `smallest_effect` is the one
    that these reports would have found 80% of the time. `total_reports`, which is `more_reports` more, would find
    `effect` as often. Each is None if out of reach. The feature follows the pain felt, which the ratings give with
    `rating_noise`; the keys that end in `_range` span half to twice that noise. `prompts` is a schedule for the further
    reports. `hours` is filled if the hour alone predicts pain, with the AUC `auc_hour`.
    """
    bundle, options = Bundle.load(bundle), options or PlanOptions()
    study, stored = _study_of(bundle), bundle.document["options"]
    rule, n_rows = ClassRule(stored.get("threshold"), stored.get("percentiles")), len(study.ratings)
    tries, rng = options.tries or stored.get("tries", 1), np.random.default_rng(options.seed)
    with threadpool_limits(1):
        noise = study._estimated_noise() if options.rating_noise is None else options.rating_noise
        size = _size(replace(study, noise=noise), rule, tries, options.effect, options.runs, rng)
        noises = noise / 2, min(2 * noise, _MOST_NOISE)
        others = [_size(replace(study, noise=x), rule, tries, size.effect, options.runs // 2, rng) for x in noises]
        auc_hour = _auc_of_hour(study, rule)

    more, known = None if size.total is None else size.total - n_rows, study.known
    pace = n_rows / (np.ptp(known.elapsed(n_rows)) + 1)
    per_day = options.per_day or int(np.clip(round(pace), 1, MOST_A_DAY))
    hours = []
    if known.hours is not None and auc_hour >= TIMER_AUC:
        hours = pain_by_hour(known.hours, study.ratings, rule.classes(study.ratings)[1])
    result = {"n": n_rows, "verdict": bundle.document["verdict"], "power": POWER, "tries": tries}
    result |= {"rating_noise": noise, "rating_noise_range": noises, "smallest_effect": size.smallest}
    result |= {"smallest_effect_range": _span([each.smallest for each in (size, *others)])}
    result |= {"effect": size.effect, "total_reports": size.total, "more_reports": more}
    result |= {"total_reports_range": _span([each.total for each in (size, *others)]), "most_reports": _most(n_rows)}
    result |= {"per_day": per_day, "more_days": None if more is None else math.ceil(more / per_day)}
    result |= {"prompts": schedule(more or 28 * per_day, per_day, waking_hours(known.hours), options.seed)}
    return storable(result | {"auc_hour": auc_hour, "hours": hours, "simulated": bundle.document["simulated"]})


class _Size(NamedTuple):
    smallest: float | None
    effect: float
    total: int | None


def _size(
    study: Study, rule: ClassRule, tries: int, effect: float | None, n_runs: int, rng: np.random.Generator
) -> _Size:
    """The smallest effect that these reports show, and the reports in all that `effect`, or its default, needs."""
    n_rows, smallest = len(study.ratings), None

    def finds(effect: float, n_reports: float) -> bool:
        return finds_link(study.unlinked(round(n_reports), rng).planted(effect, rule, rng), rule, tries)

    if enough_rows(*rule.classes(study.ratings).sum(axis=1)):
        smallest = least_that_works(lambda d: finds(d, n_rows), *EFFECTS, n_runs, "Planting effects")
    wanted = effect or (FALLBACK_EFFECT if smallest is None else round(SMALLER_BY * smallest, 2))
    if smallest is not None and wanted >= smallest:
        return _Size(smallest, wanted, n_rows)
    least, most = max(n_rows, MIN_ROWS), _most(n_rows)
    needed = least_that_works(lambda n: finds(wanted, n), least, most, n_runs, "Simulating studies")
    # The present ratings can be unlucky for the link test, and a few more then seem to do wonders.
    floor = 0.0 if smallest is None else n_rows * smallest / wanted
    return _Size(smallest, wanted, None if needed is None or floor > most else math.ceil(max(needed, floor)))


def _most(n_rows: int) -> int:
    return max(MOST_REPORTS, 2 * n_rows)


def _span(values: list[Any]) -> list[Any]:
    """The least and the greatest, where None is beyond reach."""
    ordered = sorted(values, key=lambda value: math.inf if value is None else value)
    return [ordered[0], ordered[-1]]


def finds_link(study: Study, rule: ClassRule, tries: int = 1) -> bool:
    """Whether the default decoder gets `adds-to-clock`; among a device's bands, whether the link is found."""
    contest = Contest(plain_inputs(study.x), _lda(rule), study.ratings, study.known, Plan(rule, tries=tries))
    return contest.p_link <= GAIN_P if study.overlapping else contest.adds


def _lda(rule: ClassRule) -> LdaScorer:
    return LdaScorer(rule, LdaSettings())


def _auc_of_hour(study: Study, rule: ClassRule) -> float:
    """The held-out AUC of a timer."""
    n_rows = len(study.ratings)
    if not study.known.has_hour:
        return np.nan
    folds = Plan(rule).leave_one_out(n_rows, study.known.days)
    scores = _lda(rule)(study.known.daily(n_rows, range(1, 3)), study.ratings[None], folds)[0]
    return float(class_auc(scores, study.ratings, rule.cuts(study.ratings)))


def _study_of(bundle: Bundle) -> Study:
    name = bundle.path or "This bundle"
    training = json.loads(bundle.file(RECORD))
    if "moved_by" in training:
        raise InputError(f"{name} is adapted, and holds no study of its own. Plan from its parent.")
    if "blocks" in training or "groups" in training:
        raise InputError(
            f"{name} rests on blocks or groups, and `plan` sizes a diary of separate reports. "
            "A verdict needs 10 blocks in random order, or 7 groups that hold both classes. After a no, record more."
        )
    if not (known := known_of(training)).has_clock:
        raise InputError(f"{name} was trained without times, and no study can pass without them. Train with --time.")
    if "searched" in training:
        x = np.array(training["searched"], float)
    elif "model" in bundle.document:
        x = _brain_features(bundle.manifest(Manifest), np.array(training["features"], float))
    else:
        raise InputError(f"{name} does not hold the bands that were searched. Train it again, and plan from that.")
    if not np.ptp(x, axis=0).any():
        raise InputError(f"{name}: no feature varies, so no effect can be sized against it. Check the recordings.")
    return Study(x, np.array(training["ratings"], float), known, overlapping="searched" in training)


def _brain_features(manifest: Manifest, inputs: Floats) -> Floats:
    """The features of each row's own window. An LSSM's frames are averaged."""
    x = inputs[:, : len(manifest.brain_features)]
    space = getattr(manifest.model, "state_space", None)
    return x if space is None else x.reshape(len(x), -1, len(space.features)).mean(axis=1)
