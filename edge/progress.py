"""Long loops say how far they are. Nothing is shown unless a watcher, such as the command line, is listening."""

import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Task:
    what: str
    total: float | None
    done: float = 0
    started_s: float = field(default_factory=time.monotonic)

    def left_s(self) -> float | None:
        """The time left at the pace so far; None until there is a pace."""
        if not self.total or not self.done:
            return None
        return (time.monotonic() - self.started_s) * max(self.total / self.done - 1, 0)


running: list[Task] = []  # outermost first; a watcher polls it, so that a step costs one addition


@contextmanager
def task(what: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1)`. `what` is a few words for a person, such as "Testing against chance"."""
    current = Task(what, total)

    def advance(steps: float = 1) -> None:
        current.done += steps

    running.append(current)
    try:
        yield advance
    finally:
        running.remove(current)


def track(items: Iterable[T], what: str, total: float | None = None) -> Iterator[T]:
    """`for clip in track(clips, "Reading clips"):` counts each item when the loop has finished with it."""
    with task(what, len(items) if total is None and isinstance(items, Sized) else total) as advance:
        for item in items:
            yield item
            advance()
