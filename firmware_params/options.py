"""Settings of the fixed-point and C exports."""

import re
from typing import Literal

from pydantic import ConfigDict, Field, field_validator

from edge.schema import Options

CYTON_UV_PER_COUNT = 4.5e6 / (2**23 - 1) / 24  # an ADS1299 at gain 24
_IDENTIFIER = re.compile(r"[a-z][a-z0-9_]{0,23}")


class FirmwareOptions(Options):
    model_config = ConfigDict(title="Fixed point and C")

    bits: Literal[16, 32] = Field(16, description="Width of the integer weights.")
    prefix: str = Field("pain", title="NAME", description="Begins the names of generated C files and constants.")
    uv_per_count: float = Field(
        CYTON_UV_PER_COUNT,
        ge=1e-9,
        le=1e6,
        title="UV",
        description="Microvolts in one count of the converter that feeds the C. Default: a Cyton's, if it suits.",
    )

    library: bool = Field(
        False, description="Lay the C out as a library for CMake, Zephyr, PlatformIO and Arduino, not as one folder."
    )

    @field_validator("prefix")
    @classmethod
    def _is_identifier(cls, prefix: str) -> str:
        if not _IDENTIFIER.fullmatch(prefix):
            raise ValueError("use 1 to 24 lower-case letters, digits and underscores, starting with a letter")
        if prefix == "pe" or prefix.startswith("pe_"):
            raise ValueError("'pe' begins the names of the kernels, so choose another")
        if prefix == "board":
            raise ValueError("'board' begins the names in the example's board.h, so choose another")
        return prefix
