"""What the comparison of arms found, and what may be claimed from it."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Comparison:
    """`benefit` is the mean pain when yoked, less that in closed loop. `held_out_auc` is None with no link."""

    seeds: int
    verdict: str | None
    held_out_auc: float | None
    contrast: float
    benefit: float
    interval: tuple[float, float] | None
    direct_effect: str

    @property
    def benefit_shown(self) -> bool:
        return bool(self.held_out_auc and self.interval and self.interval[0] > 0)

    @property
    def harm_shown(self) -> bool:
        return bool(self.held_out_auc and self.interval and self.interval[1] < 0)

    @property
    def text(self) -> str:
        if not self.held_out_auc:
            return (
                f"No benefit of timing can be shown: held-out reports gave no evidence of a link (verdict: "
                f"{self.verdict}), so this patient's signal does not follow pain. {self.direct_effect}"
            )
        if self.interval is None:
            finding, interval = "One seed can show no benefit of timing", "give --seeds for an interval"
        else:
            finding = "Timing helps" if self.benefit_shown else "No benefit of timing is shown"
            finding = "Timing does harm" if self.harm_shown else finding
            interval = "95% interval {:.3f} to {:.3f}, {} seeds".format(*self.interval, self.seeds)
        return (
            f"{finding}: yoked pain less closed-loop pain is {self.benefit:.3f} ({interval}), in a patient with the "
            f"held-out AUC of {self.held_out_auc:.2f}. The relief is made up. {self.direct_effect}"
        )

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"benefit_shown": self.benefit_shown, "text": self.text}
