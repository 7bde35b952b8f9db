"""How strongly the virtual patient's signal may follow pain: no more than held-out reports showed.

The training rows' own class gap agrees with whatever was fitted to them, link or no link. So the gap is narrowed until
the decoder's AUC on the virtual patient is its held-out AUC, and it is closed where training found no link.
"""

import json
from dataclasses import dataclass

import numpy as np

from edge.bundle import Bundle
from firmware_params.loss import TRAINING_ROWS
from hil_sim._rhythm import DailyRhythm
from hil_sim.loop.brain import Brain
from trainer.validation.metrics import auc

_HELD_OUT = ("auc_brain", "auc_brain_forward")
_HIGHEST_AUC = 0.995  # a perfect score on some hundred reports shows no more
_CONTRASTS = np.linspace(0, 1, 21)
_N_WINDOWS = 400
_FEWEST_RHYTHM_DAYS = 3


@dataclass(frozen=True)
class Link:
    """`auc` is None with no evidence; its 95% interval begins at `lowest`. `contrast` is the share of the gap kept."""

    auc: float | None = None
    lowest: float | None = None
    contrast: float = 0.0

    @property
    def relative_error(self) -> float:
        """How far the interval reaches below the AUC, as a share of the AUC's excess over chance."""
        return (self.auc - self.lowest) / (self.auc - 0.5) if self.auc and self.lowest is not None else 0.0


def held_out_link(brain: Brain) -> Link:
    """From the lower of the brain's two held-out AUCs, provided that the verdict is a yes."""
    document = brain.subject.bundle.document
    figures = document["validation"]
    known = {key: figures[key] for key in _HELD_OUT if figures.get(key) is not None}
    if document["verdict"] != "adds-to-clock" or not known or min(known.values()) <= 0.5:
        return Link()
    key = min(known, key=known.__getitem__)
    lowest, _ = figures.get("intervals", {}).get(key) or (None, None)
    return Link(known[key], lowest, _contrast_for(brain, min(known[key], _HIGHEST_AUC)))


def _contrast_for(brain: Brain, wanted_auc: float) -> float:
    """Both classes get the same noise, so the AUC at contrast 0 is 0.5 even for a model that memorised its rows."""
    rng = np.random.default_rng(0)
    noise = brain._drift[np.arange(_N_WINDOWS) % len(brain._drift)]
    noise = noise + brain._window_sd * rng.standard_normal(noise.shape)
    shifts = np.multiply.outer(np.outer(_CONTRASTS, (-0.5, 0.5)), brain.high - brain.low)
    departures = (shifts[:, :, None] + noise) * brain._slope
    scores = np.array([brain.subject._scores(each.reshape(2 * _N_WINDOWS, -1)) for each in departures])
    aucs = auc(scores, np.repeat([False, True], _N_WINDOWS))
    # A model of the wrong sign gets the same patient as the right one, and does harm there.
    return float(np.interp(wanted_auc, np.maximum.accumulate(np.maximum(aucs, 1 - aucs)), _CONTRASTS))


def diary_rhythm(bundle: Bundle) -> DailyRhythm:
    """The 24-hour cosinor of the diary's ratings. A diary too short to show one gets the made-up default."""
    record = json.loads(bundle.file(TRAINING_ROWS)) if TRAINING_ROWS in bundle.files else {}
    if any(record.get(key) is None for key in ("hours", "days", "ratings")):
        return DailyRhythm()
    rows = np.array([record[key] for key in ("hours", "days", "ratings")], dtype=np.float64)
    hours, days, ratings = rows[:, np.isfinite(rows).all(axis=0)]
    if not len(days) or np.ptp(days) < _FEWEST_RHYTHM_DAYS or not np.ptp(ratings):
        return DailyRhythm()
    angle = 2 * np.pi * hours / 24
    terms = np.column_stack([np.cos(angle), np.sin(angle)])
    terms -= terms.mean(axis=0)
    # A ridge of one report keeps a diary that was always written at one hour from giving a rhythm.
    cosine, sine = np.linalg.solve(terms.T @ terms + np.eye(2), terms.T @ (ratings / ratings.std()))
    return DailyRhythm(float(np.arctan2(sine, cosine) * 12 / np.pi % 24), min(float(np.hypot(cosine, sine)), 1.0))
