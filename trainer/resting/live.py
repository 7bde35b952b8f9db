"""Collecting rest from a board, into the same form as a file's."""

import logging
import sys
from collections.abc import Callable

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.files._stream_file import Recorder
from edge.sources._stream import Overdue, Signal, Silence, Source
from trainer.recording import Gap, Recording
from trainer.resting.options import RestingOptions

DEFAULT_DURATION_S = 180.0
MAX_DURATION_S = 3600.0
GIVE_UP_AFTER_S = 30.0

log = logging.getLogger(__name__)


def planned_s(options: RestingOptions, playback: bool) -> float | None:
    """How long to listen. None is to the end of the file being played."""
    if playback and options.duration is None:
        return None
    duration_s = options.skip + (options.duration or DEFAULT_DURATION_S)
    if duration_s > MAX_DURATION_S:
        raise InputError(
            f"--skip and --duration come to over the limit of {MAX_DURATION_S:g} s for a board. Give less."
        )
    return duration_s


def collect(
    source: Source, duration_s: float | None, on_progress: Callable[[float], None], recorder: Recorder | None = None
) -> Recording:
    """Up to `duration_s` of stream. If Ctrl-C or a long silence ends it early, what has arrived is kept."""
    wanted = round(duration_s * source.sfreq) if duration_s else sys.maxsize
    chunks: list[Floats] = []
    missing: dict[int, int] = {}
    n_passed = n_received = 0
    try:
        for piece in source:
            n_overdue = piece.n_samples if isinstance(piece, Overdue) else 0  # they may yet come, so take no place
            if isinstance(piece, Signal):
                piece = Signal(piece.data_uv[:, : wanted - n_passed])
                chunks.append(piece.data_uv)
                n_received += piece.data_uv.shape[1]
                n_passed += piece.data_uv.shape[1]
            elif isinstance(piece, Silence):
                piece = Silence(min(piece.n_samples, wanted - n_passed), piece.reason)
                missing[n_received] = missing.get(n_received, 0) + piece.n_samples
                n_passed += piece.n_samples
            if recorder and not isinstance(piece, Overdue):
                recorder.write(piece)
            on_progress(min(n_passed + n_overdue, wanted) / source.sfreq)
            if n_passed + n_overdue >= wanted:
                break
            if missing.get(n_received, 0) + n_overdue >= GIVE_UP_AFTER_S * source.sfreq:
                log.warning("The board has been silent for %g s. Measuring what has arrived.", GIVE_UP_AFTER_S)
                break
    except KeyboardInterrupt:
        log.warning("Stopped after %.0f s. Measuring what has arrived.", n_passed / source.sfreq)
    if not n_received:
        raise InputError("The board sent no samples. Check that it is on, and in range.")
    gaps = tuple(Gap(index, count) for index, count in missing.items() if count)
    return Recording(np.hstack(chunks), source.sfreq, source.channels, "stream", gaps=gaps, simulated=source.simulated)
