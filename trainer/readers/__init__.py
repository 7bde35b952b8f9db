"""Recordings of every supported format. Each format's libraries load only when a file needs them."""

from pathlib import Path
from typing import TYPE_CHECKING

from edge.errors import InputError
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from trainer.recording import Recording

__all__ = ["ReadOptions", "read_recording", "read_recordings"]


def read_recordings(
    path: Path | str, options: ReadOptions | None = None, *, auxiliary: bool = False
) -> "list[Recording]":
    """The recordings in one file, or in one RC+S session folder. Raises InputError if there are none.

    Only brain channels are returned, unless `auxiliary` asks for EOG, ECG, triggers and the like as well.
    A file of epochs is one recording: its trials are joined by gaps, with an event at each time zero.
    """
    from trainer.readers.formats import read

    recordings = read(Path(path), options or ReadOptions())
    return recordings if auxiliary else [each.pick(each.brain_channels or each.channels) for each in recordings]


def read_recording(
    path: Path | str, options: ReadOptions | None = None, number: int | None = None, *, auxiliary: bool = False
) -> "Recording":
    """A file's only recording, or the one at `number`, counted from 1 as `painedge inspect` lists them."""
    found = read_recordings(path, options, auxiliary=auxiliary)
    if (number is None and len(found) > 1) or (number or 1) > len(found):
        raise InputError(f"{path} holds {len(found)} recording(s). Choose one with --recording, counted from 1.")
    return found[(number or 1) - 1]
