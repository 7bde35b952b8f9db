"""The stream that `run --record` writes."""

from dataclasses import dataclass, field
from datetime import datetime

from edge.arrays import Floats
from trainer.recording import Gap

_MAX_GAP_S = 600.0  # within one recording of a stream


@dataclass
class _Stretch:
    start: datetime | None
    blocks: list[Floats] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    n_received: int = 0

    def add(self, n_missing: int, data_uv: Floats) -> None:
        if n_missing:
            self.gaps.append(Gap(self.n_received, n_missing))
        self.blocks.append(data_uv)
        self.n_received += data_uv.shape[1]
