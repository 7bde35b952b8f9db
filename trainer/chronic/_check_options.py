"""The options of `check`, apart from its code so that the command line starts quickly."""

from pydantic import Field

from trainer.data.options import DataOptions


class CheckOptions(DataOptions):
    tries: int = Field(
        1, ge=1, le=1000, description="Checks planned in all. A status of holds allows for them.", title="N"
    )
