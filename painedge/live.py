"""The terminal view of a running decoder."""

import math
import time
from collections import deque
from collections.abc import Iterable

from rich.console import Group
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from edge.decision import WARMING_UP, Decision
from painedge.console import printable

_BARS = "▁▂▃▄▅▆▇█"
_HISTORY = 60
_REDRAW_S = 0.05


def show(decisions: Iterable[Decision], simulated: bool, first_s: float = 0.0) -> None:
    """`first_s` is the time of stream that the first decision needs."""
    recent: deque[Decision] = deque(maxlen=_HISTORY)
    title = "painedge" + (" (decoder trained on simulated data)" if simulated else "")
    n_valid, n_high, drawn_at = 0, 0, 0.0
    with Live(Text("Waiting for signal…"), auto_refresh=False) as live:
        live.refresh()
        for n_seen, decision in enumerate(decisions, start=1):
            recent.append(decision)
            n_valid += decision.valid
            n_high += decision.state
            totals = Text(f"{n_valid} of {n_seen} decisions valid, {n_high} high. Ctrl-C stops.", "dim")
            lines = Group(_status(decision, first_s), _trace(recent), totals)
            is_due = time.monotonic() - drawn_at > _REDRAW_S  # a file gives thousands of decisions a second
            live.update(Panel(lines, title=title, width=_HISTORY + 8), refresh=is_due)
            drawn_at = time.monotonic() if is_due else drawn_at


def _status(decision: Decision, first_s: float) -> Text:
    clock = f"{decision.t:8.1f} s   "
    if decision.reason == WARMING_UP and decision.t < first_s:
        return Text.assemble(clock, (f"warming up: first decision in {math.ceil(first_s - decision.t)} s", "yellow"))
    if not decision.valid:
        place = f" on {decision.channel}" if decision.channel else ""
        return Text.assemble(clock, (printable(f"no decision: {decision.reason}{place}"), "bold yellow"))
    state = ("HIGH", "bold red") if decision.state else ("low ", "bold blue")
    return Text.assemble(clock, state, f"   probability {decision.probability:.2f}   score {decision.score:+.2f}")


def _trace(recent: Iterable[Decision]) -> Text:
    text = Text()
    for decision in recent:
        if decision.probability is None:
            text.append("·", "yellow")
        else:
            text.append(_BARS[round(decision.probability * (len(_BARS) - 1))], "red" if decision.state else "blue")
    return text
