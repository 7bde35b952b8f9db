"""Recordings of every supported format. Each format's libraries load only when a file needs them."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from edge.errors import InputError
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from trainer.recording import Recording

__all__ = ["ReadOptions", "read_blocks", "read_recording", "read_recordings"]


def _wanted_channels(recording: "Recording", auxiliary: bool) -> "Recording":
    return recording if auxiliary else recording.pick(recording.brain_channels or recording.channels)


def read_recordings(
    path: Path | str, options: ReadOptions | None = None, *, auxiliary: bool = False, split_epochs: bool = False
) -> "list[Recording]":
    """The recordings in one file, or in one RC+S session folder. Raises InputError if there are none.

    Only brain channels are returned, unless `auxiliary` asks for EOG, ECG, triggers and the like as well.
    With `split_epochs`, each trial in a file of epochs is a recording, with an event at its time zero.
    Without it, they are one stream, with a missing sample between trials.
    """
    from trainer.readers.formats import read

    return [_wanted_channels(each, auxiliary) for each in read(Path(path), options or ReadOptions(), split_epochs)]


def read_recording(
    path: Path | str, options: ReadOptions | None = None, number: int | None = None, *, auxiliary: bool = False
) -> "Recording":
    """A file's only recording, or the one at `number`, counted from 1 as `painedge inspect` lists them."""
    found = read_recordings(path, options, auxiliary=auxiliary)
    if (number is None and len(found) > 1) or (number or 1) > len(found):
        raise InputError(f"{path} holds {len(found)} recording(s). Choose one with --recording, counted from 1.")
    return found[(number or 1) - 1]


def read_blocks(
    path: Path | str, options: ReadOptions | None = None, number: int | None = None, *, auxiliary: bool = False
) -> "Iterator[Recording]":
    """The recording that `read_recording` gives, in consecutive pieces: EDF and MNE's formats in flat memory.

    Samples lost between two pieces are a gap at the start of the later one.
    """
    from trainer.readers.formats import blocks

    pieces = blocks(Path(path), options or ReadOptions()) if number in (None, 1) else None
    if pieces is None:
        return iter([read_recording(path, options, number, auxiliary=auxiliary)])
    return (_wanted_channels(piece, auxiliary) for piece in pieces)
