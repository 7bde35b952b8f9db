"""The options of `record`."""

import math
import random
from typing import Self

from pydantic import ConfigDict, Field, model_validator

from edge.files._bdf import MAX_MARKER_BYTES
from edge.schema import Options
from edge.sinks._table import FolderOptions, ServiceOptions

CLIP_S = 30
MAX_CLIP_S = 3600
BLOCKS = 12


class RecordOptions(Options):
    model_config = ConfigDict(title="Clips")

    seconds: float | None = Field(
        None,
        ge=1,
        title="S",
        description=f"The length of a clip or a block. Default: {CLIP_S}; with --record-dir, no end.",
    )
    rating: float | None = Field(None, ge=0, title="N", description="The pain rating. Default: ask after the clip.")
    rating_max: float = Field(10.0, gt=0, title="TOP", description="The top of the rating scale.")
    channels: tuple[str, ...] = Field(
        (), title="LIST", description="The leads that are in use, by name or number: 1,2,C3. Default: all."
    )
    label: tuple[str, ...] = Field(
        (), title="TEXT=RATING", description="Guide a sitting of blocks with this as one condition. Give two or more."
    )
    n_blocks: int | None = Field(
        None,
        ge=2,
        le=1000,
        title="N",
        description=f"Blocks in the sitting, shared equally. Default: at least {BLOCKS}.",
    )
    pause: int = Field(5, ge=0, le=3600, title="S", description="Seconds between a block's cue and its start.")
    seed: int | None = Field(None, title="N", description="Fixes the order of the blocks.")
    rail_uv: float | None = Field(None, gt=0, description="The amplifier's rail in microvolts. Default: the board's.")
    wait: bool = Field(False, description="With --record-dir, wait for a board that is absent at the start.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        conditions = self._conditions()
        if self.label and (self.rating is not None or len(set(conditions.values())) < 2):
            raise ValueError("give --label for two or more conditions whose ratings differ, and no --rating")
        if self.n_blocks and (not self.label or self.n_blocks % len(conditions)):
            raise ValueError("--n-blocks must be a multiple of the number of --label conditions")
        if max([self.rating or 0, *conditions.values()]) > self.rating_max:
            raise ValueError(f"ratings go from 0 to {self.rating_max:g}; for another scale, give --rating-max")
        return self

    def blocks(self) -> list[tuple[str, float]]:
        """Permuted-block randomisation: each round has every condition once, so slow drift favours none."""
        conditions, rng = list(self._conditions().items()), random.Random(self.seed)
        n_rounds = math.ceil((self.n_blocks or BLOCKS) / len(conditions))
        return [block for _ in range(n_rounds) for block in rng.sample(conditions, len(conditions))]

    def _conditions(self) -> dict[str, float]:
        conditions = {}
        for label in self.label:
            text, _, number = (part.strip() for part in label.rpartition("="))
            rating = parse_rating(number)
            if rating is None or not 0 < len(text.encode()) <= MAX_MARKER_BYTES or text in conditions:
                raise ValueError(
                    f"write --label '{label}' as TEXT=RATING, with its own text of at most {MAX_MARKER_BYTES} bytes"
                )
            conditions[text] = rating
        return conditions


class ContinuousOptions(FolderOptions, ServiceOptions):
    """The sinks that need no decoder."""


def parse_rating(text: str) -> float | None:
    """A number of 0 or more, with a decimal point or comma."""
    digits = text.strip().replace(",", ".")
    return float(digits) if digits.replace(".", "", 1).isdecimal() else None
