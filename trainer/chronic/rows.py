"""A bundle's reports as a table, for an analysis of one's own."""

import json
from typing import Any

from edge.bundle import Bundle
from edge.errors import InputError
from trainer.chronic.record import RECORD


def report_rows(bundle: Bundle) -> list[dict[str, Any]]:
    """One record for each report, in time order: its rating, every held-out score, and the model's inputs.

    `score` is the decoder's, from a model that had not seen the report. A blank is a score that no fold gave.
    """
    if RECORD not in bundle.files:
        raise InputError(f"{bundle.path} is a bundle of kind '{bundle.kind}', which holds no pain reports.")
    training, document = json.loads(bundle.file(RECORD)), bundle.document
    blank, outliers = [None] * len(training["rows"]), set(training["outlier_rows"])
    columns = {
        "row": training["rows"],
        "day": training["days"] or blank,
        "hour": training["hours"] or blank,
        "rating": training["ratings"],
        "high": training["high"],
        "learned_from": [row not in outliers for row in training["rows"]],
    }
    columns |= {name: training[f"{name}s"] for name in ("block", "group") if f"{name}s" in training}
    columns |= {"score" if name == "model" else f"score_{name}": own for name, own in training["scores"].items()}
    stamp = {"bundle": bundle.id, "study_code": document.get("study_code"), "simulated": document["simulated"]}
    for name, values in zip(document["features"], zip(*training["features"], strict=True), strict=True):
        columns[f"feature_{name}" if name in columns or name in stamp else name] = values
    return [dict(zip(columns, values, strict=True)) | stamp for values in zip(*columns.values(), strict=True)]
