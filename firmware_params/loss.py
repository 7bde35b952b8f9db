"""What integers cost: their scores against float on the rows that the bundle was trained on."""

import json
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import LinearModel, Manifest

TRAINING_ROWS = "training.json"
_STAND_IN_ROWS = 256


@dataclass(frozen=True)
class TrainingRows:
    """`high` is 1, 0, or NaN for a row in neither class. `source` says whether the rows are real."""

    features: Floats
    high: Floats
    source: str


@dataclass(frozen=True)
class Loss:
    """Errors are in standard deviations of the float scores. The AUCs are in-sample: they validate nothing."""

    measured_on: str
    n: int
    max_error_sd: float
    auc_float: float | None
    auc_fixed: float | None

    def __str__(self) -> str:
        text = f"On {self.n} {self.measured_on}, integer scores are within {self.max_error_sd:.2g} SD of float"
        if self.auc_float is None or self.auc_fixed is None:
            return f"{text}."
        return f"{text}, and AUC changes by {self.auc_fixed - self.auc_float:+.4f}."


def training_rows(bundle: Bundle) -> TrainingRows:
    """The bundle's own rows or, if it holds none, unlabelled points spread over its training range."""
    if TRAINING_ROWS not in bundle.files:
        spread = bundle.manifest(Manifest).training_range
        points = np.random.default_rng(0).uniform(spread.low, spread.high, (_STAND_IN_ROWS, len(spread.low)))
        return TrainingRows(points, np.full(len(points), np.nan), "simulated points in the training range")
    try:
        document = json.loads(bundle.file(TRAINING_ROWS))
        high = np.array(document["high"], dtype=np.float64)
        n_features = len(bundle.document["features"])
        features = np.array(document["features"], dtype=np.float64).reshape(len(high), n_features)
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{bundle.path / TRAINING_ROWS} does not hold 'features' and 'high' for each row. Train the bundle again."
        ) from None
    return TrainingRows(features, high, "training rows")


def float_scores(model: LinearModel, features: Floats) -> Floats:
    return (features - np.array(model.center)) @ np.array(model.weights) + model.intercept


def probability_of(model: LinearModel, score: float) -> float:
    return float(0.5 + 0.5 * np.tanh((model.probability_slope * score + model.probability_offset) / 2))


def max_error_sd(scores: Floats, exact: Floats) -> float:
    """The largest error, in standard deviations of `exact`. Constant scores have none, so theirs is absolute."""
    return float(np.abs(scores - exact).max() / (exact.std() if np.ptp(exact) else 1.0))


def measure_loss(model: LinearModel, rows: TrainingRows, scores: Floats) -> Loss:
    exact = float_scores(model, rows.features)
    return Loss(rows.source, len(exact), max_error_sd(scores, exact), _auc(exact, rows.high), _auc(scores, rows.high))


def _auc(scores: Floats, high: Floats) -> float | None:
    lows, highs = np.sort(scores[high == 0]), scores[high == 1]
    if not len(lows) or not len(highs):
        return None
    wins = np.searchsorted(lows, highs, "left") + np.searchsorted(lows, highs, "right")
    return float(wins.mean() / (2 * len(lows)))
