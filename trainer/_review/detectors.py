"""Detectors over time: each one's state figures, month by month, on the same reports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.bundle import Bundle
from edge.errors import InputError
from trainer._review.record import Track
from trainer.chronic import _check as decoder_check
from trainer.data.load import Data
from trainer.data.options import DataOptions
from trainer.implant import _check as implant_check
from trainer.validation._state import state_figures

UNSEEN = "not trained on"
_SCORERS = {"decoder": decoder_check.score_rated, "implant": implant_check.score_rated}


@dataclass(frozen=True)
class Detector:
    """For each rating: the chance of state 1 (NaN if unknown), the share refused, and whether it trained on it."""

    name: str
    state: Floats
    refused: Floats
    trained_on: Bools
    method: str


def require_detector(bundle: Bundle) -> None:
    if bundle.kind not in _SCORERS:
        raise InputError(f"{bundle.path} is a bundle of kind '{bundle.kind}', which follows no diary. Leave it out.")


def of_bundle(bundle: Bundle, data: Data, options: DataOptions, rows: Ints) -> Detector:
    """`rows` are the ratings' numbers in the diary. The bundle knows its own rows by the scale that it learned."""
    score = _SCORERS[bundle.kind]
    try:
        scored = score(bundle, data, options.model_copy(update={"target": None, "higher_is_better": ()}))
    except InputError:
        scored = score(bundle, data, options)
    position = {row: at for at, row in enumerate(scored.dataset.rows.tolist())}
    at = np.array([position.get(row, -1) for row in rows.tolist()])
    assert scored.state is not None
    code = bundle.document.get("study_code")
    return Detector(
        f"bundle {bundle.id}" + (f" ({code})" if code else ""),
        np.where(at >= 0, scored.state[at], np.nan),
        np.isnan(scored.score[at]) * 1.0,
        (at >= 0) & scored.trained_on[at],
        scored.method,
    )


def of_device(tracks: Sequence[Track], times_s: Floats, reach_s: float) -> Iterator[Detector]:
    """One for each panel with a state: a lead's thresholds, whichever band it sensed, or the decoder that ran."""
    for panel in dict.fromkeys(track.panel for track in tracks if "state" in track.values):
        state, refused = np.full(len(times_s), np.nan), np.zeros(len(times_s))
        for track in (track for track in tracks if track.panel == panel and "state" in track.values):
            state = np.where(unset := np.isnan(state), track.near("state", times_s, reach_s), state)
            if "refused" in track.values:
                refused = np.where(unset, np.nan_to_num(track.near("refused", times_s, reach_s)), refused)
        method = "The decisions that were logged in the minute of each rating."
        if panel != "decisions":
            method = "The thresholds in force, replayed on the logged power, whether or not they drove therapy."
        if np.isfinite(state).any():
            yield Detector(f"device: {panel}", state, refused, np.zeros(len(state), dtype=bool), method)


def by_month(detectors: Sequence[Detector], months: Sequence[str], classes: Bools) -> list[dict[str, Any]]:
    """A row for each month and detector, and last for all the reports that no bundle was trained on.

    A month's reports are those that every detector with any state in that month could decide.
    """
    month_of = np.array(months, dtype=object)
    unseen = ~np.any([each.trained_on for each in detectors], axis=0)
    rows = []
    for month, within in (*((name, month_of == name) for name in dict.fromkeys(months)), (UNSEEN, unseen)):
        present = [each for each in detectors if np.any(within & np.isfinite(each.state))]
        shared = within & np.all([np.isfinite(each.state) for each in present], axis=0)
        for each in present if shared.any() else ():
            figures = state_figures(each.state[shared], classes[:, shared])
            n_low, n_high = classes[:, shared].sum(axis=1).tolist()
            counts = {"n_high": n_high, "n_low": n_low, "n_trained_on": int(each.trained_on[shared].sum())}
            shown = {key: figures[key] for key in ("state_sensitivity", "state_specificity", "state_time_on")}
            refused = {"state_refused": float(each.refused[shared].mean()), "can_switch": figures["can_switch"]}
            rows.append({"month": month, "detector": each.name} | counts | shown | refused)
    return rows
