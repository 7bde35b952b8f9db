"""What a bundle says of the stimulation rates that its bands avoid."""

from collections.abc import Sequence

_NO_RATE = "No stimulation rate was known, so its artefacts were not avoided. Give it with --stim-hz."


def rate_note(stim_rates_hz: Sequence[float]) -> str:
    if not stim_rates_hz:
        return _NO_RATE
    listed = ", ".join(f"{rate:g}" for rate in stim_rates_hz)
    return f"The bands keep clear of the lines that stimulation at {listed} Hz makes. Other rates were not checked."


def with_rate(assumptions: Sequence[str], stim_hz: float) -> tuple[str, ...]:
    """Training's assumptions, once an export has checked the bands against its own rate."""
    others = (note for note in assumptions if not note.startswith((_NO_RATE, "The bands keep clear of the lines")))
    return (*others, rate_note([stim_hz]))
