"""What to tell a user whose signal the gate mostly refuses."""

_MOSTLY = 0.5


def adapt_hint(n_refused: int, n_total: int, what: str = "clips") -> str | None:
    """None unless the gate refused most of them. Signal at a new level breaks its bounds on frames or on windows."""
    if n_refused <= _MOSTLY * n_total:
        return None
    return (
        f"{n_refused} of {n_total} {what} ({n_refused / n_total:.0%}) are unfamiliar: the gate finds them unlike the "
        "training signal. If the units, channels and leads are right and this is a new sitting or person, record a "
        "minute of rated signal and give it to `painedge adapt`."
    )
