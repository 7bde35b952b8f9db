"""What a patient's own records say of the implant that a detector is for."""

import re

from edge.schema import Record

LEVELS = ("ZERO", "ONE", "TWO", "THREE")


class Setup(Record):
    """Of the detector's lead. Whatever the records do not state is None or empty.

    high_pass_hz: the filter under which the training data was logged.
    cathodes: the levels of the lead that stimulate now.
    rates_hz: the stimulation rates whose artefacts the bands avoid.
    ohms: the sensing pair's impedance at its last test: the least, if it has segments.
    most_ma: the highest current under which the training data was recorded.
    """

    high_pass_hz: float | None = None
    cathodes: tuple[int, ...] = ()
    rates_hz: tuple[float, ...] = ()
    ohms: float | None = None
    most_ma: float | None = None


class LeadChange(Record):
    """The sensing pair's impedance stepped, `day` days after the first rating. Ratios are after over before."""

    day: float
    impedance_ratio: float
    power_ratio: float | None


def sensing_pair(channel: str) -> tuple[int, ...]:
    """The levels of the lead in a Percept channel's name: (0, 2) for `ZERO_TWO_LEFT`. Empty for any other name."""
    words = re.split(r"[^A-Z]+", channel.upper())
    levels = tuple(sorted(LEVELS.index(word) for word in words if word in LEVELS))
    return levels if len(levels) == 2 else ()
