"""What to do after a no: the effect that these data would have found, and the reports that would find a smaller one."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import Manifest
from edge.plain import storable
from trainer.chronic.plan_options import EFFECTS, MOST_A_DAY, PlanOptions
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

SMALLER_BY = 0.7
FALLBACK_EFFECT = 0.8
MOST_REPORTS = 3000
TIMER_AUC = 0.65  # from which the hour alone is worth showing


def plan(bundle: str | Path | Bundle, options: PlanOptions | None = None) -> dict[str, Any]:
    """Plan the rest of a study from a decoder's or an implant's bundle.

    An effect is the difference between high and low pain in one feature, in its SDs. `smallest_effect` is the one
    that these reports would have found 80% of the time. `total_reports`, which is `more_reports` more, would find
    `effect` as often. Each is None if out of reach. `prompts` is a schedule for the further reports. `hours` is
    filled if the hour alone predicts pain, with the AUC `auc_hour`.
    """
    bundle, options = Bundle.load(bundle), options or PlanOptions()
    study, stored = _study_of(bundle), bundle.document["options"]
    rule, n_rows = ClassRule(stored.get("threshold"), stored.get("percentiles")), len(study.ratings)
    rng = np.random.default_rng(options.seed)

    def finds(effect: float, n_reports: float) -> bool:
        return finds_link(study.unlinked(round(n_reports), rng).planted(effect, rule, rng), rule)

    with threadpool_limits(1):
        smallest = None
        if enough_rows(*rule.classes(study.ratings).sum(axis=1)):
            smallest = least_that_works(lambda d: finds(d, n_rows), *EFFECTS, options.runs, "Planting effects")
        effect = options.effect or (FALLBACK_EFFECT if smallest is None else round(SMALLER_BY * smallest, 2))
        least, most = max(n_rows, MIN_ROWS), max(MOST_REPORTS, 2 * n_rows)
        needed: float | None = n_rows
        if smallest is None or effect < smallest:
            needed = least_that_works(lambda n: finds(effect, n), least, most, options.runs, "Simulating studies")
            if needed is not None and smallest is not None:
                # The present ratings can be unlucky for the link test, and a few more then seem to do wonders.
                floor = n_rows * smallest / effect
                needed = max(needed, floor) if floor <= most else None
        auc_hour = _auc_of_hour(study, rule)

    total = None if needed is None else math.ceil(needed)
    more, known = None if total is None else total - n_rows, study.known
    pace = n_rows / (np.ptp(known.elapsed(n_rows)) + 1)
    per_day = options.per_day or int(np.clip(round(pace), 1, MOST_A_DAY))
    hours = []
    if known.hours is not None and auc_hour >= TIMER_AUC:
        hours = pain_by_hour(known.hours, study.ratings, rule.classes(study.ratings)[1])
    result = {"n": n_rows, "verdict": bundle.document["verdict"], "power": POWER, "smallest_effect": smallest}
    result |= {"effect": effect, "total_reports": total, "more_reports": more, "most_reports": most}
    result |= {"per_day": per_day, "more_days": None if more is None else math.ceil(more / per_day)}
    result |= {"prompts": schedule(more or 28 * per_day, per_day, waking_hours(known.hours), options.seed)}
    return storable(result | {"auc_hour": auc_hour, "hours": hours, "simulated": bundle.document["simulated"]})


def finds_link(study: Study, rule: ClassRule) -> bool:
    """Whether the default decoder gets `adds-to-clock`; among a device's bands, whether the link is found."""
    contest = Contest(plain_inputs(study.x), _lda(rule), study.ratings, study.known, Plan(rule))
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
    if "blocks" in training or "groups" in training:
        raise InputError(
            f"{name} rests on blocks or groups, and `plan` sizes a diary of separate reports. "
            "Its verdict says how many blocks or groups it needs."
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
