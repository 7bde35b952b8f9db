"""How a virtual patient's pain follows the clock."""

from typing import NamedTuple


class DailyRhythm(NamedTuple):
    """A 24-hour cosine. `amplitude` is in standard deviations of the pain."""

    peak_hour: float = 20.0
    amplitude: float = 0.55
