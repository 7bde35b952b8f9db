"""The record of one scenario, or of the parity check."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from edge.arrays import Floats
from hil_sim.results._comparison import Comparison


@dataclass(frozen=True)
class Check:
    """A figure, and the most that it may be. `value` is None if nothing arose to measure, and infinite for never."""

    name: str
    value: float | None
    limit: float | None = None

    @property
    def passed(self) -> bool:
        return self.value is None or self.limit is None or self.value <= self.limit + 1e-9

    @property
    def shown(self) -> str:
        if self.value is None:
            return "-"
        return "never" if math.isinf(self.value) else f"{self.value:.0f}" if self.value >= 100 else f"{self.value:.3g}"

    def __str__(self) -> str:
        return f"{self.name} is {self.shown}" + ("" if self.limit is None else f", and the limit is {self.limit:g}")


@dataclass(frozen=True)
class Arm:
    """How one way of stimulating did. Pain is 0 at the patient's typical low and 1 at the typical high.

    `extra_pain` is its mean pain less the closed loop's, with a 95% interval if there were several seeds.
    """

    name: str
    mean_pain: float
    high_pain_share: float
    duty_cycle: float
    mean_ma: float
    charge_mc_per_hour: float | None = None
    switches_per_hour: float | None = None
    extra_pain: float = 0.0
    extra_pain_interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Timeline:
    """Means over equal steps of time, with NaN where there was nothing. `faults` holds kind, start and end."""

    t: Floats
    series: Mapping[str, Floats]
    faults: tuple[tuple[str, float, float], ...] = ()


@dataclass(frozen=True)
class Outcome:
    """`skipped` says why it does not apply, and `crash` what ended it early.

    `arms` are the four that programs unpack: the closed loop, none, constant and the timer. `further_arms` follow them.
    """

    name: str
    description: str = ""
    checks: tuple[Check, ...] = ()
    decisions: int = 0
    simulated: bool = True
    warnings: tuple[str, ...] = ()
    arms: tuple[Arm, ...] = ()
    skipped: str | None = None
    crash: str | None = None
    timeline: Timeline | None = field(default=None, compare=False)
    comparison: Comparison | None = None
    further_arms: tuple[Arm, ...] = ()

    @property
    def failures(self) -> list[str]:
        return [*([self.crash] if self.crash else []), *(str(check) for check in self.checks if not check.passed)]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def result(self) -> str:
        return "skipped" if self.skipped else "FAILED" if self.failures else "passed"

    def check(self, name: str) -> Check:
        return next((check for check in self.checks if check.name == name), Check(name, None))

    def as_dict(self) -> dict[str, Any]:
        """JSON has no infinity, so `never` says which nulls stand for it."""
        checks = {
            check.name: {
                "value": None if check.value == math.inf else check.value,
                "never": check.value == math.inf,
                "limit": check.limit,
                "passed": check.passed,
            }
            for check in self.checks
        }
        keys = ("name", "description", "passed", "skipped", "failures", "warnings", "decisions", "simulated")
        arms = [asdict(arm) for arm in self.arms + self.further_arms]
        compared = {"arms": arms, "comparison": self.comparison and self.comparison.as_dict()}
        return {key: getattr(self, key) for key in keys} | {"checks": checks} | compared
