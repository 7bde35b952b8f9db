"""Ctrl-C reaches every process at a terminal, but only the command itself should act on it."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

T = TypeVar("T")


def _end_with_parent(parent: int) -> None:
    """A pool's initializer. A parent that is killed cannot end its workers, so each watches for being orphaned."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def from_workers(start: Callable[[], Generator[T, None, None]]) -> Iterator[T]:
    """The results of the pool that `start` opens. Its workers ignore Ctrl-C, and end when this iterator does.

    A new process inherits an ignored signal, which is the only way to quieten it while Python is still starting.
    """
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        results = start()
    finally:
        if is_main:
            signal.signal(signal.SIGINT, previous)
    try:
        for result in results:  # noqa: UP028  `yield from` would close it outside the filter below
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib lists the tasks that it cancels
            results.close()
