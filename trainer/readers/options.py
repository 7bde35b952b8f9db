"""What a file may leave unsaid."""

from typing import Literal

from pydantic import ConfigDict, Field

from edge.schema import Options


class ReadOptions(Options):
    model_config = ConfigDict(title="Reading recordings")

    sfreq: float | None = Field(
        None,
        gt=0,
        le=1e6,
        title="HZ",
        description="The true sampling rate: for plain arrays, or in place of a file's nominal rate.",
    )
    units: Literal["uV", "mV", "V", "nV"] | None = Field(
        None, description="The unit of signals whose file names none. Without it, they are taken as uV."
    )
    file_board: str | None = Field(
        None, title="NAME", description="The BrainFlow board that wrote a CSV file, where several fit it."
    )
