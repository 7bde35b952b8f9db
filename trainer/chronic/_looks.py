"""Noticing that a training is another look at the reports of the bundle that it replaces."""

import json
import logging
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from edge.bundle import Bundle
from edge.errors import InputError
from trainer.chronic.record import RECORD, known_of

_MUCH_THE_SAME = 0.5  # of the smaller set of reports

log = logging.getLogger(__name__)


def note_another_look(new: Bundle, path: Path) -> None:
    """Warn if the bundle at `path` had another cut for high pain, or analysed much the same reports."""
    if new.document.get("parent_id"):  # an adapted bundle gives no verdict to be lucky in
        return
    try:
        old = Bundle.load(path)
        records = [json.loads(bundle.file(RECORD)) for bundle in (old, new)]
    except InputError:  # nothing there, a damaged bundle, or a kind that has no reports
        return
    was, cut = old.document["classes"], new.document["classes"]
    same_target = was["target"] == cut["target"]
    same_ratings = same_target and len(records[1].get("scales", ())) < 2  # a mean of z moves as reports are added
    before, now = (_reports(record, with_ratings=same_ratings) for record in records)
    n_shared = (before & now).total()
    if same_target and was["high_from"] != cut["high_from"]:
        log.warning(
            "High pain now begins at %g, where it began at %g. To keep it, give --threshold.",
            cut["high_from"],
            was["high_from"],
        )
    if n_shared < _MUCH_THE_SAME * min(before.total(), now.total()) or _result(old) == _result(new):
        return
    tries = new.document["options"].get("tries", 1)
    advice = "Give --tries N, for all the looks and analyses that you have made or plan."
    if tries > 1:
        advice = f"The verdict allows for {tries} in all; raise --tries if there are more."
    log.warning(
        "This is another look: %d of these %d %s also trained the bundle that this replaces, and each look is "
        "another chance of a false yes. %s",
        n_shared,
        now.total(),
        "clips" if "blocks" in records[1] else "reports",
        advice,
    )


def _result(bundle: Bundle) -> tuple[object, ...]:
    """Equal for a mere repeat, or one that changes only what is deployed."""
    return tuple(bundle.document["validation"].get(key) for key in ("n", "auc", "p_gain"))


def _reports(training: dict[str, Any], with_ratings: bool) -> Counter[tuple[float, ...]]:
    """A bundle holds no dates, so a report is known by its hour and the time since the last, or else by its row."""
    known, marks = known_of(training), [training["rows"]]
    if known.days is not None and known.has_clock:
        marks = [np.diff(known.days, prepend=0).round(4)]
        marks += [] if known.hours is None else [np.nan_to_num(known.hours).round(3)]
    return Counter(zip(*marks, *[training["ratings"]] * with_ratings, strict=True))
