"""Which source `--board` or `--file` means. To add one, write its opener and add it to `SOURCES`."""

from collections.abc import Callable, Sequence

from edge.files._stream_file import StreamFile, is_stream_file
from edge.sources._board_options import BoardOptions
from edge.sources._folder import runs_at
from edge.sources._stream import Source


def _folder(options: BoardOptions, wait: bool) -> Sequence[Source]:
    return runs_at(options.file) if options.file and not options.board else []


def _text(options: BoardOptions, wait: bool) -> Sequence[Source]:
    return [StreamFile(options.file)] if options.file and not options.board and is_stream_file(options.file) else []


def _brainflow(options: BoardOptions, wait: bool) -> Sequence[Source]:
    if not options.board:
        return []
    from edge.sources._boards import Board

    return [Board(options, overdue=True, wait=wait)]


# Each gives nothing if the options are not meant for it, and otherwise a source for each stream, not yet entered.
SOURCES: list[Callable[[BoardOptions, bool], Sequence[Source]]] = [_folder, _text, _brainflow]


def sources_of(options: BoardOptions, wait: bool = False) -> Sequence[Source]:
    """Nothing for a file that only the trainer's readers can open."""
    return next(filter(None, (opener(options, wait) for opener in SOURCES)), [])
