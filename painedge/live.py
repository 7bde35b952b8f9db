"""The terminal view of a running decoder."""

from collections import deque
from collections.abc import Iterable

from rich.console import Group
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from edge.decision import Decision
from painedge.console import printable

_BARS = "▁▂▃▄▅▆▇█"
_HISTORY = 60


def show(decisions: Iterable[Decision], simulated: bool) -> None:
    recent: deque[Decision] = deque(maxlen=_HISTORY)
    title = "painedge" + (" (decoder trained on simulated data)" if simulated else "")
    n_valid = n_high = 0
    with Live(Text("Waiting for signal…"), refresh_per_second=10) as live:
        for n_seen, decision in enumerate(decisions, start=1):
            recent.append(decision)
            n_valid += decision.valid
            n_high += decision.state
            totals = Text(f"{n_valid} of {n_seen} decisions valid, {n_high} high. Ctrl-C stops.", "dim")
            live.update(Panel(Group(_status(decision), _trace(recent), totals), title=title, width=_HISTORY + 8))


def _status(decision: Decision) -> Text:
    clock = f"{decision.t:8.1f} s   "
    if not decision.valid:
        return Text.assemble(clock, (printable(f"no decision: {decision.reason}"), "bold yellow"))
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
