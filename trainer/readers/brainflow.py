"""The rows that BrainFlow gives for a board, saved as a file: whose they are, and what was lost."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from edge.arrays import Floats
from edge.channels import numbered
from edge.errors import InputError
from edge.sources._board_table import Traits
from edge.sources._counters import Counter
from edge.sources._sequencer import Sequencer
from trainer.readers.channels import _counts_packets, check_span
from trainer.readers.markers import trigger_events
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import UNIX_1990_S, UNIX_2100_S, _are_rounded, _with_drift, as_gaps, lost_in_silences
from trainer.recording import Recording

if TYPE_CHECKING:
    from edge.sources._board_names import Layout

_RATE_TOLERANCE = 0.01  # boards of 250 and 256 Hz share layouts
_MOST_DOUBT = 0.2
_CLOCK_SLACK_S = 0.25
_ONE_BYTE = (Counter(256), Counter(256, step=2))

T = TypeVar("T")
log = logging.getLogger(__name__)


def is_brainflow(rows: Floats) -> bool:
    return _time_column(rows) is not None


def _time_column(rows: Floats) -> int | None:
    """BrainFlow writes Unix time in the last column but one, before the markers; for a few boards, after them."""
    width = rows.shape[1]
    timed = [at for at in (width - 2, width - 1) if width > 3 and UNIX_1990_S < np.median(rows[:, at]) < UNIX_2100_S]
    if timed == [width - 1]:  # as any table of samples may end
        is_known = any((each.n_rows, each.timestamp_row) == (width, width - 1) for each in _layouts())
        return width - 1 if is_known and (_counts_packets(rows[:, 0]) or not rows[:, -2].any()) else None
    return timed[0] if timed else None


def from_brainflow(path: Path, rows: Floats, options: ReadOptions) -> Recording:
    """`rows` is (samples, BrainFlow's rows). Of several boards that fit, only what all of them share is believed."""
    layouts = _fitting(path, rows, options)
    first = layouts[0]
    recording = Recording(
        rows[:, first.eeg_rows].T,
        options.sfreq or first.sfreq,
        _shared(each.channels for each in layouts) or numbered(len(first.eeg_rows)),
        "brainflow",
        simulated=all(each.board.name == "SYNTHETIC_BOARD" for each in layouts),
    )
    traits = _shared(each.traits for each in layouts) or Traits(uv_per_unit=first.traits.uv_per_unit)
    markers = rows[:, -1 if first.timestamp_row == first.n_rows - 2 else -2]
    return as_sent(path, recording, traits, rows[:, first.counter_row], rows[:, first.timestamp_row], markers)


def as_sent(
    path: Path, recording: Recording, traits: Traits, counts: Floats, unix_s: Floats, markers: Floats | None
) -> Recording:
    """A board's samples in microvolts and in order, with their start, gaps, rail and events.

    Times are of arrival, so they show only long silences; the counter shows the rest.
    """
    unix_s = np.array([np.nan]) if _are_rounded(unix_s) else unix_s
    start = datetime.fromtimestamp(unix_s[0], UTC) if UNIX_1990_S < unix_s[0] < UNIX_2100_S else None
    counter = _counter([traits.counter], counts)
    order, missing = _sequenced(counts, recording, counter)
    if len(unix_s) == len(counts) and len(order) > 1:
        unix_s = np.maximum.accumulate(np.nan_to_num(unix_s[order]))
        if unix_s[-1] > unix_s[0]:
            missing = _within_the_clock(missing, unix_s, counts[order], recording.sfreq)
        least_s = min(1.0, 0.6 * counter.turn_samples / recording.sfreq) if counter else 1.0
        missing += lost_in_silences(unix_s, recording.sfreq, missing, least_s)
    recording = replace(
        recording,
        data_uv=recording.data_uv[:, order] * traits.uv_per_unit,
        start=start,
        gaps=as_gaps(missing),
        device={"rail_uv": traits.rail_uv} if traits.rail_uv else {},
    )
    check_span(path, recording := _with_drift(recording, unix_s))
    if markers is None:
        return recording
    on_axis = replace(recording, data_uv=markers[None, order]).on_time_axis()[0]
    events = trigger_events(np.r_[0, on_axis], recording.sfreq)
    return replace(recording, events=tuple(replace(e, onset_s=e.onset_s - 1 / recording.sfreq) for e in events))


def _within_the_clock(missing: Floats, arrivals_s: Floats, counts: Floats, sfreq: float) -> Floats:
    """A counter that restarts looks like a long loss. A real loss leaves later samples that far behind the clock."""
    behind, reach = (arrivals_s - arrivals_s[0]) * sfreq - np.arange(len(arrivals_s)), round(sfreq)
    missing = missing.copy()
    for at in np.flatnonzero(missing):
        allowed = behind[at + 1 : at + 1 + reach].min() - behind[max(0, at - reach) : at + 1].min()
        slack = _CLOCK_SLACK_S * sfreq if counts[at + 1] else missing[at] / 4
        if missing[at] > allowed + slack:
            missing[at] = max(1, round(min(allowed, (arrivals_s[at + 1] - arrivals_s[at]) * sfreq - 1)))
    return missing


def _sequenced(counts: Floats, recording: Recording, counter: Counter | None) -> tuple[np.ndarray, Floats]:
    """Which samples to keep, in order, and how many were lost after each but the last."""
    if counter is None:
        return np.arange(len(counts)), np.zeros(len(counts) - 1)
    sequencer = Sequencer(counter, recording.sfreq, n_rows=1 + len(recording.channels))
    kept, missing, n_kept = [], np.zeros(len(counts)), 0
    for part in (*sequencer.take(np.vstack([counts, recording.data_uv, np.arange(len(counts))])), *sequencer.flush()):
        if isinstance(part, int):
            missing[n_kept] += part
        else:
            kept.append(part[-1].astype(int))
            n_kept += part.shape[1]
    return np.concatenate(kept), missing[1:n_kept]


def _counter(known: Iterable[Counter | None], counts: Floats) -> Counter | None:
    """The first known counter that these counts follow; or else a one-byte counter, if they plainly are one."""
    one_byte = _ONE_BYTE if 248 <= np.nanmax(counts, initial=0) < 256 else ()
    return next((each for each in (*known, *one_byte) if each and each.fits(counts)), None)


def _shared(values: Iterable[T]) -> T | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


@cache
def _layouts() -> list["Layout"]:
    from edge.sources._board_names import BoardIds, layout_of

    return [layout for board in BoardIds if (layout := layout_of(board))]


def _fitting(path: Path, rows: Floats, options: ReadOptions) -> list["Layout"]:
    """The boards that could have written these rows, if they agree on what the rows mean."""
    from edge.sources._board_names import find_board, spelling

    timed = _time_column(rows) or rows.shape[1] - 2
    wide = [layout for layout in _layouts() if (layout.n_rows, layout.timestamp_row) == (rows.shape[1], timed)]
    counted = [each for each in wide if each.traits.counter and each.traits.counter.fits(rows[:, each.counter_row])]
    counts = rows[:, (counted or wide)[0].counter_row if wide else 0]
    sfreq, doubt = _arrival_rate(rows[:, timed], counts, _counter((each.traits.counter for each in counted), counts))

    def keeps_pace(layout: "Layout") -> bool:
        return abs(sfreq / layout.sfreq - 1) <= _RATE_TOLERANCE + doubt

    if options.file_board:
        fitting = [layout for layout in wide if layout.board == find_board(options.file_board, "--file-board")]
    else:
        fitting = [layout for layout in wide if layout in counted or not layout.traits.counter] or wide
        fitting = list(filter(keeps_pace, fitting)) or list(filter(keeps_pace, wide)) or wide
    meanings = {(options.sfreq or each.sfreq, each.eeg_rows, each.traits.uv_per_unit) for each in fitting}
    if len(meanings) != 1:
        raise InputError(
            f"{path} is a BrainFlow file of {rows.shape[1]} columns, and its board is not clear. "
            f"Give --file-board; these have that many: {', '.join(spelling(each.board) for each in wide) or 'none'}."
        )
    if not options.sfreq and np.isfinite(sfreq) and not keeps_pace(fitting[0]):
        log.warning(
            "%s is read at its board's %g Hz, but its times suggest %.4g Hz. If that is true, give --sfreq.",
            *(path, fitting[0].sfreq, sfreq),
        )
    return fitting


def _arrival_rate(unix_s: Floats, counts: Floats, counter: Counter | None) -> tuple[float, float]:
    """Samples a second by the host's clock, lost ones included, and the fraction by which bursts may put that out."""
    positions, size = np.arange(len(counts), dtype=float), counter.samples if counter else 1
    if counter:
        positions = np.unwrap(np.nan_to_num(counts), period=counter.modulus or 2**40) / counter.step * size
    reach = size * int(np.clip(len(counts) // 4, size, 5000) // size)
    spans_s = unix_s[reach:] - unix_s[:-reach]
    if not (spans_s > 0).any():
        return np.nan, 0.0
    rates = (positions[reach:] - positions[:-reach])[spans_s > 0] / spans_s[spans_s > 0]
    low, sfreq, high = np.percentile(rates, [10, 50, 90])
    return float(sfreq), float(min((high - low) / (sfreq or 1), _MOST_DOUBT))
