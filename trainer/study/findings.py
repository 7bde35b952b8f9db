"""What a study found, from its tables: one row for each question, and a few sentences."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from trainer.study.models import Row
from trainer.validation.verdict import listed

FDR = 0.05


def merit(row: Row) -> tuple[str, float]:
    """The figure that a model's p tests."""
    return ("AUC", row["auc"]) if np.isnan(row["r2"]) else ("R2", row["r2"])


def site(row: Row) -> str:
    return f"{row['laterality'] or row['hemisphere']} {row['region']}".strip() or "all features"


def best_models(models: Sequence[Row]) -> list[Row]:
    """The best set of features for each analysis, metric and kind of model."""
    families: dict[tuple[str, ...], list[Row]] = {}
    for row in models:
        families.setdefault((row["analysis"], row["target"], row["model"]), []).append(row)
    return [max(rows, key=lambda row: np.nan_to_num(merit(row)[1], nan=-np.inf)) for rows in families.values()]


def findings(tables: Mapping[str, Sequence[Row]]) -> Iterator[str]:
    yield from _against_chance(tables["models"])
    if transfer := [row for row in tables.get("transfer", ()) if not np.isnan(row["q"])]:
        n_passed = sum(row["q"] <= FDR for row in transfer)
        yield f"{n_passed} of {len(transfer)} models carry over between chronic and acute pain (q <= {FDR})."
    main = tables["models"][0]["target"]

    def of_main(name: str) -> list[Row]:
        return [row for row in tables.get(name, ()) if (row["analysis"], row["target"]) == ("chronic", main)]

    if regions := of_main("ofc_vs_acc"):
        leads = [
            f"{'OFC' if row['low'] > 0 else 'ACC'} in {row['laterality'] or row['hemisphere'] or 'its'} {row['band']}"
            for row in regions
            if row["low"] * row["high"] > 0
        ]
        told = listed(leads) if leads else "neither region in any band"
        yield f"Of OFC and ACC, {len(regions)} bootstrap intervals (not corrected) give more weight to {told}."
    if lags := [row for row in of_main("autocorrelation") if row["pacf"] > row["bound"]]:
        top = max(lags, key=lambda row: row["pacf"])
        yield f"{main} is most like itself after {top['lag_h']:g} h (partial autocorrelation {top['pacf']:.2f})."


def _against_chance(models: Sequence[Row]) -> Iterator[str]:
    if tested := [row for row in models if not np.isnan(row["q"])]:
        shuffled, rotated = (sum(row[key] <= FDR for row in tested) for key in ("q", "q_shift"))
        yield (
            f"{shuffled} of {len(tested)} models beat shuffled ratings (q <= {FDR}), and {rotated} beat ratings "
            "rotated in time. Neither test rules out the hour."
        )
    judged = [row for row in models if row["verdict"] != "too-little-data"]
    adding = [row for row in judged if row["verdict"] == "adds-to-clock"]
    allowing = f"allowing for {models[0].get('tries', 1)} tries"
    if not judged:
        yield "No model has enough reports for a verdict."
    elif not adding:
        yield f"None of the {len(judged)} models with enough reports for a verdict adds to the clock, {allowing}."
    else:
        where = listed(list(dict.fromkeys(f"{row['analysis']} {row['target']}" for row in adding)))
        yield f"{len(adding)} of the {len(judged)} models with a verdict add to the clock, {allowing}, in {where}."
