"""What training found beyond the detector itself: its band's response to current, its veto, and its rehearsal."""

from typing import Literal

from edge.schema import Record

POINTS_A_DAY = 144  # of a Percept's trend


class Level(Record):
    """The rows or trend points in one range of current. `ratio` is their power over that of the lowest range."""

    low_ma: float
    high_ma: float
    n: int
    ratio: float


class Response(Record):
    """How one input's power goes with current. `per_ma` and its 95% `interval` are fractional changes for each mA.

    `effect` is `mixed` if power is higher at some currents and lower at others, and `unknown` if the record cannot
    tell. `n_changes` counts the stretches of time with a change of current; older bundles lack it.
    """

    band: str
    rises_with_pain: bool
    effect: Literal["lowers", "raises", "mixed", "unclear", "unknown"]
    per_ma: float | None = None
    interval: tuple[float, float] | None = None
    levels: tuple[Level, ...] = ()
    n_changes: int | None = None

    @property
    def closes_loop(self) -> bool:
        """Whether stimulation moves the band towards low pain, so that it can switch itself off."""
        return self.effect == ("lowers" if self.rises_with_pain else "raises")


class Veto(Record):
    """Held-out figures of the second detector, and of the two together. Each pair is without the veto, then with it.

    stimulated: the share of rows with the label in which the program would stimulate.
    pain_sensitivity: the same for high-pain reports without the label.
    """

    label: str
    n: int
    n_labelled: int
    auc: float
    auc_interval: tuple[float, float] | None
    sensitivity: float
    specificity: float
    stimulated: tuple[float, float]
    pain_sensitivity: tuple[float, float]


class Operating(Record):
    """A detector over the whole log, with its thresholds multiplied by `factor`. Shares are of logged time."""

    factor: float
    thresholds: tuple[int, ...]
    duty_cycle: float
    above_share: float
    n_switches: int
    longest_on_h: float
    longest_off_h: float


class Rehearsal(Record):
    """A replay of 10-minute means. `by_hour` and `by_week` are duty cycles, None where nothing was logged."""

    n_points: int
    days: float
    spike_share: float
    by_hour: tuple[float | None, ...]
    by_week: tuple[float | None, ...]
    sweep: tuple[Operating, ...]

    @property
    def chosen(self) -> Operating:
        return next(each for each in self.sweep if each.factor == 1)

    def per_day(self, operating: Operating) -> float:
        """Switches in 24 logged hours."""
        return operating.n_switches * POINTS_A_DAY / self.n_points
