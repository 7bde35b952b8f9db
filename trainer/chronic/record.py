"""`training.json`: the rows behind a bundle's figures, from which its report is drawn.

It holds no date and no file name, as either can identify a patient.
"""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats
from edge.plain import storable
from trainer.data.dataset import Dataset
from trainer.validation.evaluate import Evaluation
from trainer.validation.known import Known
from trainer.validation.labels import ClassRule

RECORD = "training.json"
_MOST_SEARCHED = 200  # columns


def exclusions(dataset: Dataset) -> list[dict[str, Any]]:
    """Each reason for leaving out rows or files, with its count."""
    tally = Counter((entry.kind, entry.reason) for entry in dataset.ledger if entry.reason)
    return [{"kind": kind, "reason": reason, "count": count} for (kind, reason), count in tally.most_common()]


def training_record(
    dataset: Dataset, rule: ClassRule, evaluation: Evaluation, features: Floats, learned: Bools | None = None
) -> bytes:
    """`features` are the deployed model's inputs for each row; `learned` marks the rows that it was fitted on."""
    low, high = rule.classes(dataset.ratings)
    record = {
        "rows": dataset.rows,
        "days": dataset.days,
        "hours": dataset.hours,
        "ratings": dataset.ratings,
        "confounds": dict(dataset.confounds),
        "high": [int(is_high) if is_low or is_high else None for is_low, is_high in zip(low, high, strict=True)],
        "outlier_rows": [] if learned is None else dataset.rows[~learned],
        "features": np.round(features, 8),
        "scores": evaluation.scores,
        "nulls": {name: np.round(values, 5) for name, values in evaluation.nulls.items()},
        "excluded": [
            exclusion
            | {"rows": [e.name for e in dataset.ledger if e.kind == "row" and e.reason == exclusion["reason"]]}
            for exclusion in exclusions(dataset)
        ],
        "flags": Counter(flag for entry in dataset.ledger if entry.kind == "row" for flag in entry.flags),
    }
    if dataset.target:
        record["scales"] = dataset.target.stored()
    record |= {
        name: rows for name, rows in (("blocks", dataset.blocks), ("groups", dataset.groups)) if rows is not None
    }
    if (searched := evaluation.searched) is not None:  # an even sample of the search, for `plan`
        record["searched"] = np.round(searched[:, :: -(-searched.shape[1] // _MOST_SEARCHED)], 3)
    return json.dumps(storable(record), separators=(",", ":")).encode()


def known_of(training: Mapping[str, Any]) -> Known:
    """What was known without the brain, from a parsed `training.json`."""
    hours, days = (None if training[key] is None else np.array(training[key], float) for key in ("hours", "days"))
    return Known(hours, days, {name: np.array(rows, float) for name, rows in training.get("confounds", {}).items()})
