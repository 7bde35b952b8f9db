"""A trained decoder's features of clips, from the very stages that it streams with."""

import logging
from collections import Counter

import numpy as np

from edge._unfamiliar import adapt_hint
from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import RECOVERING, WARMING_UP, Decision
from edge.decoder import Decoder
from edge.errors import InputError
from edge.progress import track
from edge.stages._gate import ARTEFACT, UNFAMILIAR
from edge.stages._quality import NON_FINITE
from trainer.data.dataset import Dataset

log = logging.getLogger(__name__)


def clip_features(bundle: Bundle, dataset: Dataset) -> tuple[Dataset, Floats]:
    """The rows whose clips are usable and pass the gate, and the `brain_features` of each one's last window."""
    decoder = Decoder.load(bundle, sfreq=dataset.sfreq)  # refuses a table's bundle, and a rate that is too low
    rows, reasons = [], {}
    for position, clip in enumerate(track(dataset.clips or (), "Reading clips")):
        decoder.reset()
        try:
            decisions = decoder.push(clip.load().on_time_axis())
        except InputError as error:
            log.warning("%s", error)
            reasons[position] = "the clip could not be read"
            continue
        found = decoder._last_window()
        if isinstance(found, Decision):
            front_end = decoder.front_end
            reasons[position] = _reason(found, decisions[-front_end.window_frames :], front_end.min_clean_frames)
        else:
            rows.append(found.astype(np.float64))
    if not rows:
        raise InputError(f"{dataset.source}: {_why_none(dataset, reasons)}")
    return dataset.without(reasons), np.array(rows)


def _reason(window: Decision, frames: list[Decision], min_clean_frames: int) -> str:
    """For a window with too few clean frames, it is their commonest fault."""
    if window.reason != RECOVERING:
        return f"the clip is {window.reason}{_where([window])}"
    if len(frames) < min_clean_frames:
        return f"the clip is shorter than {min_clean_frames} s"
    faults = Counter(each.reason for each in frames if each.reason not in (None, WARMING_UP, RECOVERING, UNFAMILIAR))
    fault = faults.most_common(1)[0][0]
    where = _where([each for each in frames if each.reason == fault]) if fault == ARTEFACT else ""
    return f"too much of the clip is {'missing' if fault == NON_FINITE else fault}{where}"


def _where(decisions: list[Decision]) -> str:
    """The channel that is most often at fault, and what its size most often suggests."""
    channel = Counter(each.channel for each in decisions).most_common(1)[0][0]
    hints = [each.hint for each in decisions if each.channel == channel]
    hint = Counter(filter(None, hints)).most_common(1)[0][0] if 2 * hints.count(None) < len(hints) else None
    return f" on {channel}" + (f" ({hint})" if hint else "")


def _why_none(dataset: Dataset, reasons: dict[int, str]) -> str:
    if refused := [row for row, reason in reasons.items() if ARTEFACT in reason or UNFAMILIAR in reason]:
        return (
            f"no clip is like the signal that the decoder was trained on. In row {dataset.rows[refused[0]]}, "
            f"{reasons[refused[0]]}. Check --units and --channels. {adapt_hint(len(refused), len(reasons)) or ''}"
        ).strip()
    tally = "; ".join(f"{count} where {reason}" for reason, count in Counter(reasons.values()).items())
    return f"no clip is usable ({tally}). Look at one with `painedge inspect`, and check --units."
