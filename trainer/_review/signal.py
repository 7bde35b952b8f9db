"""Band power from recordings, and the decisions that a wearable logged beside them."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from edge.errors import InputError
from edge.files._segments import DECISIONS, segments_at
from trainer._review.record import Calendar, Track
from trainer.data import clock
from trainer.data.catalogue import Source
from trainer.data.clips import Piece, own_name, with_clips
from trainer.data.dataset import Dataset
from trainer.data.options import DataOptions
from trainer.data.stimulation import current_ma
from trainer.features.clips import measure
from trainer.features.definition import choose_front_end
from trainer.options import TrainOptions

POINT_S = 600.0  # as a Percept's trend
MOST_POINTS = 2000  # a longer record has its points further apart
_DECISION_POINT_S = 60.0

log = logging.getLogger(__name__)


def signal_tracks(sources: Sequence[Source], options: DataOptions, calendar: Calendar) -> Iterator[Track]:
    """The deployed features of one clip in every ten minutes. Flat, railed or missing signal gives no point."""
    step_s = max(POINT_S, sum(source.duration_s for source in sources) / MOST_POINTS)
    alike = defaultdict(list)
    for source in {(source.start, source.digest): source for source in sources}.values():
        alike[source.side or "", source.brain_channels, source.sfreq].append(source)
    for (side, channels, sfreq), own in alike.items():
        chosen = {own_name(own[0], name) for name in options.channels}
        names = tuple(name for name in channels if not chosen or name in chosen)
        starts_s = calendar.seconds(clock.device_times([source.start for source in own], options))
        timed = [
            (start_s + offset_s, Piece(source, names, names, (offset_s, options.clip_s)))
            for source, start_s in zip(own, starts_s, strict=True)
            for offset_s in np.arange(0, max(source.duration_s - options.clip_s, 0) + 1e-6, step_s).tolist()
        ]
        try:
            yield from _measured(sorted(timed, key=lambda each: each[0]), side, sfreq, options) if names else ()
        except InputError as error:
            log.warning("No band power for %s: %s", ", ".join(names), error)


def _measured(timed: list[tuple[float, Piece]], side: str, sfreq: float, options: DataOptions) -> Iterator[Track]:
    channels, blank = timed[0][1].names, Dataset("The record", np.arange(len(timed)), np.full(len(timed), np.nan))
    dataset = with_clips(blank, [[piece] for _, piece in timed], channels, sfreq, options.reading())
    front_end = choose_front_end(dataset, TrainOptions())
    measured = measure(dataset, front_end, options.cache)
    times_s = np.array([time_s + piece.duration_s / 2 for time_s, piece in timed])[measured.dataset.rows]
    ma = np.array([current_ma(setting) for setting in measured.dataset.stimulation])
    levels = measured.values.reshape(len(times_s), len(channels), len(front_end.bands))
    for row, channel in enumerate(channels):
        for column, band in enumerate(front_end.bands):
            values = {"power": 10 ** levels[:, row, column].astype(float), "current_ma": ma}
            yield Track(f"{side} signal".strip(), f"{side} {channel}".strip(), band.name, "uV^2", times_s, values)


def decision_tracks(folder: Path, shift_s: float) -> Iterator[Track]:
    """For each decoder that ran, its mean probability and its share of each minute in state 1."""
    minutes = defaultdict(list)
    for segment in segments_at(folder):
        for each in _decisions(segment.path(DECISIONS)):
            minutes[each.band].append(each.averaged(_DECISION_POINT_S))
    for parts in minutes.values():
        times_s = np.concatenate([each.times_s for each in parts]) + shift_s
        values = {key: np.concatenate([each.values[key] for each in parts]) for key in parts[0].values}
        yield replace(parts[0], times_s=times_s, values=values).at(np.argsort(times_s))


def _decisions(path: Path) -> Iterator[Track]:
    """A power cut can leave part of a last line, which is passed over."""
    try:
        table = pd.read_csv(path, dtype=str, on_bad_lines="skip", encoding_errors="replace")
        times = pd.to_datetime(table["time"], utc=True, format="ISO8601", errors="coerce")
        numbers = table[["probability", "state", "valid"]].apply(pd.to_numeric, errors="coerce")
        whole = times.notna() & table["bundle_id"].str.fullmatch("[0-9a-f]{8}", na=False)
    except FileNotFoundError:
        return
    except (ValueError, KeyError):
        log.warning("%s holds no decisions that can be read, and is left out.", path)
        return
    times_s = (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    for bundle_id in table["bundle_id"][whole].unique():
        own = (whole & (table["bundle_id"] == bundle_id)).to_numpy()
        probability, state, valid = numbers.to_numpy(dtype=float)[own].T
        values = {"power": probability, "state": state, "refused": 1 - valid}
        yield Track("decisions", "decoder", bundle_id, "probability", times_s[own], values)
