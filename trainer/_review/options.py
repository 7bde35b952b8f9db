"""The options of a review."""

from pathlib import Path
from typing import ClassVar

from pydantic import ConfigDict, Field

from edge.manifest import StudyCodeOptions


class ReviewOptions(StudyCodeOptions):
    model_config = ConfigDict(title="Review")
    inapplicable: ClassVar = ("features", "confound", "stimulation", "pair_by", "label", "blocks", "group")

    bundle: tuple[Path, ...] = Field((), title="BUNDLE", description="A detector to judge month by month. Repeatable.")
    threshold: float | None = Field(
        None, description="High pain is this rating or more. Default: the first bundle's cut, or else the median."
    )
    program: str | None = Field(
        None, title="COL", description="The diary's column of programs or arms. Default: the device's log."
    )
    washout_h: float = Field(
        0.0, ge=0, le=24 * 90, title="HOURS", description="Leave out ratings this soon after a change of program."
    )
    block_days: float | None = Field(
        None,
        ge=0.01,
        title="DAYS",
        description="The planned length of a block, if a program could be drawn twice in a row.",
    )
    study_days: bool = Field(False, description="Write days from the start of the record, and no dates, for sharing.")
