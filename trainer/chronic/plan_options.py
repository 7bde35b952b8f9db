"""The options of `plan`, apart from its code so that the command line starts quickly."""

from pydantic import ConfigDict, Field

from edge.schema import Options

EFFECTS = (0.05, 4.0)  # the range that is searched, in SDs
MOST_A_DAY = 12
_MOST_NOISE = 0.6


class PlanOptions(Options):
    """What `plan` aims for."""

    model_config = ConfigDict(title="Planning")

    effect: float | None = Field(
        None,
        ge=EFFECTS[0],
        le=EFFECTS[1],
        description="The effect to find, in SDs of one feature. Default: 0.7 of the smallest that these data show.",
        title="D",
    )
    per_day: int | None = Field(
        None, ge=1, le=MOST_A_DAY, description="Prompts a day. Default: the patient's pace so far.", title="N"
    )
    runs: int = Field(160, ge=20, le=5000, description="Simulated studies behind each figure.", title="N")
    seed: int = Field(0, ge=0, description="Seed of the simulated studies and the prompts.")
    rating_noise: float | None = Field(
        None,
        ge=0,
        le=_MOST_NOISE,
        description="The share of the ratings' variance that is error. Default: estimated.",
        title="X",
    )
    tries: int | None = Field(
        None, ge=1, le=1000, description="Looks or analyses planned in all. Default: as in training.", title="N"
    )
