"""One line of progress at a terminal, whenever a command has been quiet for a moment."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from edge.progress import Task, running
from painedge.notices import showing_log

QUIET_S = 1.0
TICK_S = 0.2
_BAR_WIDTH = 20


def progress_line(tasks: list[Task], waited_s: float) -> str:
    """The outermost task that can tell its pace has the bar, since its time left includes that of the others."""
    counted = [task for task in tasks if task.total]
    if not counted:
        return f"{tasks[-1].what if tasks else 'Working'}... {_clock(waited_s)}"
    task = next((each for each in counted if each.done), counted[-1])
    share, left_s = min(task.done / (task.total or 1), 1), task.left_s()
    bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
    return f"{task.what} [{bar}] {share:.0%}, {_clock(waited_s)}" + (f", about {_clock(left_s)} left" if left_s else "")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


class _Line:
    """The terminal's last line. It is wiped before other text is written, and left alone until that ends."""

    def __init__(self, terminal: TextIO) -> None:
        self.terminal, self.lock = terminal, threading.RLock()
        self.started_s = self.written_s = time.monotonic()
        self.is_free, self._width = True, 0

    def wipe(self) -> None:
        if self._width:
            self.terminal.write(f"\r{' ' * self._width}\r")
            self.terminal.flush()
            self._width = 0

    def draw_until(self, stop: threading.Event) -> None:
        while not stop.wait(TICK_S):
            with self.lock, suppress(OSError, ValueError):
                if self.is_free and time.monotonic() - self.written_s > QUIET_S:
                    text = progress_line(list(running), time.monotonic() - self.started_s)
                    text = text[: shutil.get_terminal_size().columns - 1].ljust(self._width)
                    self.terminal.write(f"\r{text}")
                    self.terminal.flush()
                    self._width = len(text)


class _Sharing:
    """A stream that shares the terminal with the line."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._line.lock:
            self._line.wipe()
            written = self._stream.write(text)
            if text.strip("\a"):
                self._line.written_s, self._line.is_free = time.monotonic(), text.endswith("\n")
            return written


def _hide_progress() -> None:
    """For a command that writes past these streams, until it next writes through them."""
    if isinstance(sys.stderr, _Sharing):
        sys.stderr.write("\r")


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the line and the notices at a terminal or in a notebook, unless a caller is showing it already."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if isinstance(sys.stderr, _Sharing) or not (in_notebook or sys.stderr.isatty()):
        yield
        return
    streams, line, stop = (sys.stdout, sys.stderr), _Line(sys.stderr), threading.Event()
    drawer = threading.Thread(target=line.draw_until, args=(stop,), daemon=True)
    sys.stdout, sys.stderr = (
        _Sharing(stream, line) if in_notebook or stream.isatty() else stream for stream in streams
    )
    try:
        drawer.start()
        with showing_log():
            yield
    finally:
        stop.set()
        sys.stdout, sys.stderr = streams
        with line.lock:
            line.is_free = False
            line.wipe()
