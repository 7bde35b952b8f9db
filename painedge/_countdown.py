"""The time left of a recording that a person sits through."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from painedge.notices import note

_LOGGED_EVERY_S = 15


@contextmanager
def countdown(duration_s: float | None) -> Iterator[Callable[[float], None]]:
    """One line that is rewritten each second on a terminal; elsewhere a line now and then."""
    terminal, shown = sys.stderr.isatty(), None

    def show(passed_s: float) -> None:
        nonlocal shown
        seconds = math.ceil(duration_s - passed_s) if duration_s else int(passed_s)
        if shown is None or abs(seconds - shown) >= (1 if terminal else _LOGGED_EVERY_S):
            text = f"{seconds // 60}:{seconds % 60:02} {'left' if duration_s else 'played'}"
            print(f"{text} ", end="\r" if terminal else "\n", file=sys.stderr, flush=True)
            shown = seconds

    try:
        yield show
    finally:
        if terminal:
            note("")
            print("\a", end="", file=sys.stderr, flush=True)  # the eyes may be closed
