"""How the command takes Ctrl-C and other requests to stop: it cleans up, and prints no traceback."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
GRACE_S = 2.0  # a second signal this soon is passed over, or it would cut short the clean-up after the first
_RETRY_S = 0.05


@contextmanager
def stoppable() -> Iterator[None]:
    """A signal unwinds the stack, so that drafts are removed and moves undone. The exit code is 128 plus its number."""
    received, deaf_until_s, report_unraisable = 0, 0.0, sys.unraisablehook

    def stop(number: int, _: object) -> None:
        nonlocal received, deaf_until_s
        if time.monotonic() >= deaf_until_s:
            received, deaf_until_s = number, time.monotonic() + GRACE_S
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def try_again(lost: Any) -> None:
        """Python prints and drops what is raised inside a finaliser, and every import runs one."""
        nonlocal deaf_until_s
        if received and isinstance(lost.exc_value, KeyboardInterrupt | SystemExit):
            deaf_until_s = 0.0
            threading.Timer(_RETRY_S, signal.raise_signal, [received]).start()
        elif not received:
            report_unraisable(lost)

    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    previous = {number: handler for number in numbers if (handler := signal.getsignal(number)) != signal.SIG_IGN}
    try:
        sys.unraisablehook = try_again
        for number in previous:
            signal.signal(number, stop)
        yield
    except (KeyboardInterrupt, Exception) as error:  # a library that is interrupted may raise an error of its own
        if not received and isinstance(error, Exception):
            raise
        raise SystemExit(128 + (received or signal.SIGINT)) from None
    finally:
        sys.unraisablehook = report_unraisable
        for number, handler in previous.items():
            signal.signal(number, handler)
