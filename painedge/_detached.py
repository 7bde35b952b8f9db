"""A console that cannot hold up a run: a pipe's reader may die or stall, and so may a terminal over SSH."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from typing import Any, TextIO

from edge.sinks._background import Background
from edge.sinks._sink import Sink
from painedge.waiting import _hide_progress


@contextmanager
def detached_console() -> Iterator[None]:
    """Standard output and error are written by threads. If they are one file they share one, to keep their order."""
    with ExitStack() as stack:
        if _takes_bytes(sys.stdout) and _takes_bytes(sys.stderr):
            _hide_progress()
            errors = output = stack.enter_context(closing(Background(Sink(), "standard error")))
            stack.enter_context(redirect_stderr(_Detached(sys.stderr, errors)))
            if not os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno()):
                output = stack.enter_context(closing(Background(Sink(), "standard output")))
            stack.enter_context(redirect_stdout(_Detached(sys.stdout, output)))
        yield


def _takes_bytes(stream: TextIO | None) -> bool:
    """A Windows console would read them in its own code page."""
    try:
        return stream is not None and not (os.isatty(stream.fileno()) and os.name == "nt")
    except io.UnsupportedOperation:
        return False


class _Detached:
    def __init__(self, stream: TextIO, writer: Background) -> None:
        stream.flush()
        self._stream, self._writer = stream, writer

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._writer.post(partial(self._put, text.encode(self._stream.encoding, "replace")))
        return len(text)

    def flush(self) -> None:
        pass

    def _put(self, content: bytes) -> None:
        """Past Python's buffer: a thread that is stuck there would hold its lock, and keep the process from ending."""
        while content:
            content = content[os.write(self._stream.fileno(), content) :]
