"""A trained decoder's figures, as lines for a terminal."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from painedge.console import figure, table
from trainer.validation._figures import counted, is_diary
from trainer.validation._time_scale import ages

_CONTENDERS = {
    "auc_brain": "brain",
    "auc_baseline": "baseline",
    "auc_brain_baseline": "brain + baseline",
    "auc_clock": "clock",
    "auc_brain_clock": "brain + clock",
    "auc_last_rating": "last rating",
}
_OF_DIARIES = ("auc_baseline", "auc_brain_baseline", "auc_last_rating")
_SCHEMES = ("_forward", "", "_70_30")


def training_lines(document: Mapping[str, Any]) -> Iterator[str]:
    """`document` is a bundle's manifest."""
    figures, options = document["validation"], document["options"]
    for text in filter(
        None, [figures.get("switch_text"), f"Verdict: {document['verdict']}. {document['verdict_text']}"]
    ):
        yield from [*textwrap.wrap(text, 100), ""]
    if "can_switch" in figures:
        yield from [*_state_lines(figures), ""]
    origin = "simulated " * document["simulated"] + counted(figures)
    yield f"{figures['n']} {origin}: {figures['n_high']} high pain, {figures['n_low']} low."
    for item in figures.get("excluded", ()):
        yield f"Left out: {item['count']} {item['kind']}{'s' * (item['count'] != 1)} ({item['reason']})."
    if figures.get("n_outliers"):
        yield f"Outliers: {figures['n_outliers']} removed from training, but still tested."
    if gate := figures.get("gate"):
        n_clips = gate["clips_rejected"]
        yield (
            f"The gate rejects {gate['frames_lost_high']:.1%} of the training seconds in high pain, "
            f"{gate['frames_lost_low']:.1%} in low pain, and {n_clips} whole clip{'s' * (n_clips != 1)}."
        )
    if options.get("preset") == "study":
        yield "The study preset scales features and splits ratings over all rows, test rows included."
    yield ""
    yield from _auc_table(figures, options)
    if "groups" in figures:
        yield from ["", *_group_table(figures)]
    elif "ruled_out" in figures and is_diary(figures):
        yield from textwrap.wrap(f"The baseline has no brain signal. It knows: {', '.join(figures['ruled_out'])}.", 100)
    yield ""
    if figures["has_clock"] and "groups" not in figures and (tested := ages(figures)):
        told = ", ".join(f"{figures[f'balanced_accuracy{key}']:.2f} after {age}" for key, age in tested.items())
        yield f"Balanced accuracy without retraining: {told}."
    names = {"r2": "R2", "rmse": "RMSE", "sensitivity": "sensitivity", "specificity": "specificity", "ppv": "PPV"}
    names |= {"p": "p", "p_shift": "p keeping time order", "p_gain": "p beyond the baseline"}
    told = ", ".join(f"{title} {figure(figures[key])}" for key, title in names.items() if figures.get(key) is not None)
    tries = figures.get("tries", 1)
    yield f"The score alone: {told}{f' (allowing for {tries} tries)' * (tries > 1 and figures['p_gain'] is not None)}."
    yield from figures["warnings"]


def _state_lines(figures: Mapping[str, Any]) -> Iterator[str]:
    yield (
        f"State: sensitivity {figure(figures['state_sensitivity'], '.2f')}, specificity "
        f"{figure(figures['state_specificity'], '.2f')}, on {figure(figures['state_time_on'], '.0%')} of the time, "
        f"{figure(figures['state_refused'], '.0%')} of decisions refused."
    )
    intervals = [
        f"{name} {figure(ends[0], '.2f')}-{figure(ends[1], '.2f')}"
        for name in ("sensitivity", "specificity")
        if (ends := figures.get(f"state_{name}_interval")) and ends[0] is not None
    ]
    if intervals:
        yield f"95% intervals: {', '.join(intervals)}."
    yield from textwrap.wrap(figures["state_method"], 100)


def _group_table(figures: Mapping[str, Any]) -> list[str]:
    shares = ("auc", "sensitivity", "specificity", "scored")
    rows = [
        [*(str(group[key]) for key in ("group", "n", "n_high")), *(figure(group[key], ".2f") for key in shares)]
        for group in figures["groups"]
    ]
    return [
        *table(["Unseen group", "n", "high", "AUC", *shares[1:]], rows),
        f"Groups are numbered in the input's order. The mean AUC within one is {figure(figures['auc_within'], '.2f')}.",
    ]


def _auc_table(figures: Mapping[str, Any], options: Mapping[str, Any]) -> list[str]:
    def cell(key: str) -> str:
        low, high = figures["intervals"][key]
        return figure(figures[key], ".4f" if key == "auc" else ".3f") + (
            "" if low is None else f" ({low:.2f}-{high:.2f})"
        )

    extras = ["level"] * (options.get("model") == "ridge") + ["hour"] * bool(options.get("hour"))
    titles = {"auc": " + ".join(["brain", *extras])} | _CONTENDERS
    rows = []
    for key, title in titles.items():
        if key in figures and (extras or key != "auc_brain") and (is_diary(figures) or key not in _OF_DIARIES):
            rows.append([title, *(cell(key + scheme) for scheme in _SCHEMES)])
            reach = [figures.get("unrelated", {}).get(key + scheme, (None, None)) for scheme in _SCHEMES]
            if any(low is not None for low, _ in reach):
                rows.append(
                    ["  if unrelated", *("-" if low is None else f"{low:.2f}-{high:.2f}" for low, high in reach)]
                )
    leave_out = f"{figures.get('scheme', 'leave-one-out')}, gap {figures['gap']}"
    return table(["AUC (95% interval)", "forward", leave_out, "70/30"], rows)
