"""A trained decoder's figures, as lines for a terminal."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from painedge.console import figure, table

_CONTENDERS = {"brain": "brain", "clock": "clock", "brain_clock": "brain + clock", "last_rating": "last rating"}


def training_lines(document: Mapping[str, Any]) -> Iterator[str]:
    """`document` is a bundle's manifest."""
    figures, options = document["validation"], document["options"]
    origin = "simulated reports" if document["simulated"] else "reports"
    yield f"{figures['n']} {origin}: {figures['n_high']} high pain, {figures['n_low']} low."
    for item in figures.get("excluded", ()):
        yield f"Left out: {item['count']} {item['kind']}{'s' * (item['count'] != 1)} ({item['reason']})."
    if figures.get("n_outliers"):
        yield f"Outliers: {figures['n_outliers']} removed from training, but still tested."
    if options.get("preset") == "study":
        yield "The study preset scales features and splits ratings over all rows, test rows included."
    yield ""

    def cell(key: str) -> str:
        low, high = figures["intervals"][key]
        return figure(figures[key], ".4f" if key == "auc" else ".3f") + (
            "" if low is None else f" ({low:.2f}-{high:.2f})"
        )

    keys = {title: f"auc_{name}" for name, title in _CONTENDERS.items()}
    keys = {"brain + hour": "auc", **keys} if options.get("hour") else keys | {"brain": "auc"}
    yield from table(
        ["AUC (95% interval)", f"{figures.get('scheme', 'leave-one-out')}, gap {figures['gap']}", "forward", "70/30"],
        [[title, cell(key), cell(f"{key}_forward"), cell(f"{key}_70_30")] for title, key in keys.items()],
    )
    yield ""
    names = {"r2": "R2", "rmse": "RMSE", "sensitivity": "sensitivity", "specificity": "specificity", "ppv": "PPV"}
    names |= {"p": "p", "p_shift": "p keeping time order"}
    yield ", ".join(f"{title} {figure(figures[key])}" for key, title in names.items() if figures.get(key) is not None)
    yield from figures["warnings"]
    yield ""
    yield from textwrap.wrap(f"Verdict: {document['verdict']}. {document['verdict_text']}", 100)
