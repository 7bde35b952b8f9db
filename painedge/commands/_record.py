"""`painedge record`."""

import logging
import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any

import typer

from edge._clips._clip_list import ClipList
from edge._clips._leads import GOOD, Lead, LeadWatch, leads_in
from edge._clips._seconds import Second, as_bdf, seconds_of
from edge.channels import named_or_numbered
from edge.errors import InputError
from edge.features._front_end import MIN_CLEAN_FRACTION, QualityLimits
from edge.files._stream_file import StreamHeader
from edge.schema import comma_separated
from edge.sinks._options import Run
from edge.sinks._sink import tapped
from edge.sources._board_options import BoardOptions
from edge.sources._clock import dated
from edge.sources._stream import Overdue, Piece, Source, cut_off
from edge.sources._table import sources_of
from edge.stages._quality import frame_fault
from painedge._countdown import countdown
from painedge._detached import detached_console
from painedge._record_options import BLOCKS, CLIP_S, MAX_CLIP_S, ContinuousOptions, RecordOptions, parse_rating
from painedge.console import Json, command_line, emit, table
from painedge.notices import note
from trainer.validation.verdict import MIN_ROWS

MEND_S = 20  # how long a person at the terminal is given to mend a lead
SILENT_S = 10  # with no sample at all, after which the clip is given up

log = logging.getLogger(__name__)


def command(
    board: BoardOptions,
    options: RecordOptions,
    continuous: ContinuousOptions,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The study's folder, which is added to.")] = None,
    as_json: Json = False,
) -> None:
    """Record a rated clip, a sitting of labelled blocks, or days of signal. It needs no bundle.

    Example: painedge record --board cyton --serial-port /dev/ttyUSB0 --channels 1,2,3,4 --out study
    """
    if not board.board:
        raise InputError("Give a board: --board NAME (try --board synthetic).")
    if bool(out) == bool(continuous.record_dir):
        raise InputError("Give either --out DIR for rated clips, or --record-dir DIR to record without a break.")
    if not out and (options.label or options.rating is not None):
        raise InputError("--rating and --label are for clips, so give --out. With --record-dir, keep a diary.")
    if out and (options.seconds or 0) > MAX_CLIP_S:
        raise InputError(f"--seconds: a clip lasts at most {MAX_CLIP_S} s. For longer, give --record-dir.")
    clips = ClipList(out) if out else None
    source = sources_of(board, options.wait and not out)[0]
    sitting = _Sitting(source, options)
    if source.simulated:
        log.info("The signal is simulated.")
    if clips is None:
        with detached_console():
            sitting.record_continuously(continuous)
        emit({"folder": continuous.record_dir} | sitting.outcome(), as_json, [f"Recorded to {continuous.record_dir}."])
        return
    files = sitting.record_blocks(clips) if options.label else [sitting.record_clip(clips)]
    result = {"files": files, "clips": clips.path, "n_clips": len(clips.rows)} | sitting.outcome()
    emit(result, as_json, [*(f"Wrote {file}." for file in files), *_progress(clips, bool(options.label))])


class _Sitting:
    """A board that is worn, and the person who wears it."""

    def __init__(self, source: Source, options: RecordOptions) -> None:
        self._source, self._options = source, options
        self._rows = _rows(source.channels, options.channels)
        rail_uv = options.rail_uv or source.rail_uv
        self._stream = StreamHeader(
            sfreq=source.sfreq,
            channels=tuple(source.channels[row] for row in self._rows),
            simulated=source.simulated,
            rail_uv=rail_uv,
        )
        self._limits = QualityLimits(rail_uv=rail_uv) if rail_uv else QualityLimits()
        self._n_seconds = math.ceil(options.seconds or CLIP_S)
        self._watch = LeadWatch()
        self._leads: list[Lead] = []
        source.hop_s = 0.5

    def outcome(self) -> dict[str, Any]:
        return {"leads": [asdict(lead) for lead in self._leads], "simulated": self._source.simulated}

    def record_clip(self, clips: ClipList) -> Path:
        """The clip is safe on the disk before the rating is asked for."""
        with self._source:
            seconds = self._take(self._once_mended(), self._n_seconds)
        clip, start = clips.save_clip(as_bdf(seconds, self._stream), seconds[0].start), seconds[0].start
        rating = self._options.rating
        if rating is None and (rating := _ask_rating(self._options.rating_max)) is None:
            cells = " and ".join(f"{name} {cell}" for name, cell in clips.cells(clip, start).items())
            raise InputError(
                f"No rating was given. The clip is kept: to use it, add a row to {clips.path} with {cells}."
            )
        clips.add_row(clip, start, rating)
        return clip

    def record_blocks(self, clips: ClipList) -> list[Path]:
        """Each block is saved as it ends."""
        blocks, files = self._options.blocks(), []
        with self._source:
            stream = self._once_mended()
            for number, (label, rating) in enumerate(blocks, start=1):
                note(f"Block {number} of {len(blocks)}: {label}. Recording starts in {self._options.pause} s.")
                seconds = self._take(islice(stream, self._options.pause, None), self._n_seconds)
                files.append(clips.save_clip(as_bdf(seconds, self._stream, label), seconds[0].start))
                clips.add_row(files[-1], seconds[0].start, rating)
        return files

    def record_continuously(self, outputs: ContinuousOptions) -> None:
        source, seconds = self._source, self._options.seconds
        with suppress(KeyboardInterrupt), source, ExitStack() as stack:
            run = Run(self._stream, self._rows, is_live=True)
            sinks = [stack.enter_context(closing(sink)) for sink in outputs.sinks(run)]
            note(f"Recording to {outputs.record_dir}. Ctrl-C stops.")
            pieces = cut_off(dated(source), round(seconds * source.sfreq) if seconds else math.inf)
            for second in seconds_of(tapped(pieces, sinks), self._rows, source.sfreq):
                self._look_at(second)

    def _once_mended(self) -> Iterator[Second]:
        """The stream, from its first second with no bad lead. A script cannot mend one, so it does not wait."""
        stream = self._watched()
        for waited_s, second in enumerate(stream):
            if not sys.stdin.isatty() or waited_s >= MEND_S or all(lead.quality == GOOD for lead in self._leads):
                return chain([second], stream)
            if not waited_s:
                note(f"Waiting up to {MEND_S} s for that to be mended. Ctrl-C stops.")
        return stream

    def _watched(self) -> Iterator[Second]:
        for second in seconds_of(map(self._unless_silent, dated(self._source)), self._rows, self._source.sfreq):
            self._look_at(second)
            yield second

    def _unless_silent(self, piece: Piece) -> Piece:
        if isinstance(piece, Overdue) and piece.n_samples >= SILENT_S * self._source.sfreq:
            raise InputError(f"The board has sent nothing for {SILENT_S} s, so this clip is not kept. Check it.")
        return piece

    def _look_at(self, second: Second) -> None:
        if leads := leads_in(second, self._stream.channels, self._limits):
            if not self._leads:
                rows = [(each.channel, each.quality, f"{each.rms_uv:.1f}", f"{each.mains_uv:.1f}") for each in leads]
                note("\n".join(table(("lead", "quality", "2-40 Hz, uV", "mains, uV"), rows)))
            self._watch.update(leads)
            self._leads = leads

    def _take(self, stream: Iterator[Second], n_seconds: int) -> list[Second]:
        seconds: list[Second] = []
        with countdown(n_seconds) as show:
            for second in islice(stream, n_seconds):
                seconds.append(second)
                show(len(seconds))
        if len(seconds) < n_seconds or not any(second.received.any() for second in seconds):
            n_heard = sum(second.received.any() for second in seconds)
            raise InputError(f"The board gave {n_heard} of {n_seconds} s, so this clip is not kept. Check it.")
        usable = [second.received.all() and not frame_fault(second.data_uv, self._limits) for second in seconds]
        if sum(usable) < MIN_CLEAN_FRACTION * n_seconds:
            log.warning("Only %d of %d s are usable, so training may leave this clip out.", sum(usable), n_seconds)
        return seconds


def _rows(channels: tuple[str, ...], wanted: tuple[str, ...]) -> list[int]:
    rows = []
    for entry in comma_separated(wanted):
        if (row := named_or_numbered(entry, channels)) is None or row in rows:
            raise InputError(f"--channels: '{entry}' is no further lead of the board, which has {', '.join(channels)}.")
        rows.append(row)
    return rows or list(range(len(channels)))


def _ask_rating(top: float) -> float | None:
    """None if the input ends, or Ctrl-C is pressed."""
    with suppress(KeyboardInterrupt):
        while True:
            print(f"Pain during the clip, from 0 to {top:g}: ", end="", file=sys.stderr, flush=True)
            if not (line := sys.stdin.readline()):
                break
            if (rating := parse_rating(line)) is not None and rating <= top:
                return rating
    note("")
    return None


def _progress(clips: ClipList, blocks: bool) -> Iterator[str]:
    ratings = [rating for row in clips.rows if (rating := parse_rating(row["nrs"])) is not None]
    n_days = len({re.split("[T ]", row["time"])[0] for row in clips.rows})
    needed, what = (BLOCKS, "block") if blocks else (MIN_ROWS, "clip")
    yield (
        f"{clips.path} lists {len(ratings)} rated {what}(s) from {n_days} day(s), with ratings from {min(ratings):g} "
        f"to {max(ratings):g}."
    )
    if len(ratings) < needed:
        yield f"A verdict needs {needed - len(ratings)} more, to make {needed}, with pain both high and low."
    elif min(ratings) == max(ratings):
        yield "A verdict needs pain both high and low."
    else:
        flags = ["--target", "nrs", *["--blocks"] * blocks, "--out", clips.folder / "decoder"]
        yield f"That is enough to try: {command_line('train', clips.path, *flags)}"
