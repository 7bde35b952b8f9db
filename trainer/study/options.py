"""The options of `painedge study`."""

from pathlib import Path
from typing import Literal

from pydantic import ConfigDict, Field, field_validator

from edge.schema import Options, comma_separated

Side = Literal["left", "right"]
SIDES: dict[str, Side] = {"l": "left", "left": "left", "r": "right", "right": "right"}


class StudyOptions(Options):
    model_config = ConfigDict(title="Study")

    metrics: tuple[str, ...] = Field(
        (), title="COLS", description="Pain metrics, with commas between. Default: every NRS, VAS and MPQ column."
    )
    pain_side: Side | None = Field(None, description="The side of the body with chronic pain.")
    regions: tuple[str, ...] = Field(
        (), title="CHANNEL=SIDE REGION", description="Where a channel lies, such as 'ch1=left acc'; repeatable."
    )
    acute: Path | None = Field(None, title="DATA", description="A feature table or clip list of acute trials.")
    acute_target: str = Field("pain", title="COL", description="The acute trials' column of ratings.")
    temperature: str = Field("temp", title="COL", description="Their column of temperatures.")
    body_side: str = Field("bodyside", title="COL", description="Their column for the side that was stimulated.")
    jobs: int | None = Field(None, ge=1, title="N", description="Processes to run at once. Default: one a core.")

    @field_validator("metrics")
    @classmethod
    def _split_at_commas(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return comma_separated(values)

    @field_validator("pain_side", mode="before")
    @classmethod
    def _spelled_out(cls, value: object) -> object:
        return SIDES.get(value.strip().lower(), value) if isinstance(value, str) else value
