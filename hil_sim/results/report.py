"""Everything that one `painedge hil` found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hil_sim.results.outcome import Arm, Outcome

FORMAT_VERSION = 1
JSON, JUNIT, PAGE = "hil.json", "junit.xml", "hil.html"
COLUMNS = {
    "detection_delay": "detect s",
    "release_delay": "release s",
    "false_triggers_per_hour": "false /h",
    "safe_state": "safe s",
    "recovery": "recover s",
}
ARM_COLUMNS = (
    *("stimulation", "mean pain", "time in high pain", "time on", "mC /h", "switches /h"),
    "pain over closed loop (95%)",
)
_COSTS = ("instructions_per_second", "flash_bytes", "ram_bytes", "stack_bytes")


@dataclass(frozen=True)
class Report:
    """`figures` are of the firmware as a whole. `contrast` is that of scripted pain; see `Brain.contrast`."""

    target: str
    outcomes: tuple[Outcome, ...]
    seed: int
    figures: Mapping[str, Any]
    contrast: float | None = None
    window_s: float | None = None
    is_clear: bool = True

    @property
    def passed(self) -> bool:
        return all(outcome.passed for outcome in self.outcomes)

    @property
    def simulated(self) -> bool:
        return any(outcome.simulated for outcome in self.outcomes)

    @property
    def timed(self) -> list[Outcome]:
        """The outcomes that fit the table of `COLUMNS`."""
        return [o for o in self.outcomes if o.skipped or o.crash or any(check.name in COLUMNS for check in o.checks)]

    @property
    def untimed(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome not in self.timed]

    def summary(self) -> str:
        n_failed = sum(not outcome.passed for outcome in self.outcomes)
        n_skipped = sum(bool(outcome.skipped) for outcome in self.outcomes)
        n_run, skipped = len(self.outcomes) - n_skipped, f" ({n_skipped} skipped)" if n_skipped else ""
        if n_failed:
            return f"FAILED: {n_failed} of {n_run} tests of {self.target}{skipped}."
        return f"Passed {n_run} of {n_run} tests of {self.target}{skipped}."

    def context(self) -> list[str]:
        """Sentences on how to read the figures."""
        lines = ["The signal is simulated."] if self.simulated else []
        if any(not outcome.simulated for outcome in self.timed):
            lines.append("A recording has no scripted pain: its truth is what the decoder makes of it with no fault.")
        if self.window_s:
            lines.append(f"A window, the time that this decoder needs to follow a change, is {self.window_s:g} s.")
        if not self.is_clear:
            lines.append(
                f"No contrast of scripted pain made this decoder sure ({self.contrast:g} was best), so its own errors "
                "may fail the limits on delay and false triggers. Check its verdict, or train with a longer --window."
            )
        elif self.contrast:
            lines.append(
                f"To test timing and safety, scripted pain is made unmistakable (contrast {self.contrast:g}, where "
                "training is 1). Those tests say nothing of accuracy or benefit."
            )
        if self.figures.get("instructions_per_second"):
            instructions, flash, ram, stack = (self.figures[key] for key in _COSTS)
            lines.append(
                f"The decoder takes {instructions:,} instructions for each second of signal, {flash:,} bytes of flash "
                f"and {ram:,} of RAM, {stack:,} of them stack."
            )
        return lines + [f"In {o.name}: {o.comparison.text}" for o in self.outcomes if o.comparison]

    def as_dict(self) -> dict[str, Any]:
        counted = [value for o in self.outcomes if (value := o.check("mismatches").value) is not None]
        scenarios = [outcome.as_dict() for outcome in self.outcomes]
        compared: dict[str, Any] = next((each for each in scenarios if each["arms"]), {})
        return {
            "format_version": FORMAT_VERSION,
            "passed": self.passed,
            "target": self.target,
            "simulated": self.simulated,
            "seed": self.seed,
            "decisions": sum(outcome.decisions for outcome in self.outcomes),
            "mismatches": sum(counted) if counted else None,
            **dict.fromkeys(_COSTS),
            **self.figures,
            "contrast": self.contrast,
            "window_s": self.window_s,
            "arms": compared.get("arms", []),
            "comparison": compared.get("comparison"),
            "scenarios": scenarios,
        }


def arm_rows(outcome: Outcome) -> list[list[str]]:
    """Cells under `ARM_COLUMNS`."""
    return [
        [
            arm.name,
            f"{arm.mean_pain:.2f}",
            f"{arm.high_pain_share:.0%}",
            f"{arm.duty_cycle:.0%}",
            *("-" if rate is None else f"{rate:.1f}" for rate in (arm.charge_mc_per_hour, arm.switches_per_hour)),
            _extra_pain(arm) if position else "-",
        ]
        for position, arm in enumerate(outcome.arms + outcome.further_arms)
    ]


def _extra_pain(arm: Arm) -> str:
    interval = " ({:+.3f} to {:+.3f})".format(*arm.extra_pain_interval) if arm.extra_pain_interval else ""
    return f"{arm.extra_pain:+.3f}{interval}"
