"""Options of `painedge hil`."""

from pathlib import Path
from typing import Self

from pydantic import ConfigDict, Field, model_validator

from edge.schema import Options
from hil_sim.mcu.cores import Core


class HilOptions(Options):
    model_config = ConfigDict(title="Hardware in the loop")

    scenario: tuple[str, ...] = Field(
        (), title="NAME", description="A built-in scenario, `all`, a TOML file or a folder of them. Repeatable."
    )
    mcu: Core | None = Field(None, description="Test the firmware on this emulated core.")
    port: str | None = Field(None, title="PORT", description="Test the firmware on a board at this serial port.")
    baud: int = Field(115_200, gt=0, le=100_000_000, description="The speed of --port.")
    firmware: Path | None = Field(
        None, title="DIR", description="Test the C in this folder from `export --to c`, as it now stands."
    )
    cyton: bool = Field(False, description="Test `painedge run` and BrainFlow's driver, on an emulated Cyton.")
    file: Path | None = Field(None, description="Use this recording in place of the simulated signal.")
    recording: int | None = Field(None, ge=1, title="N", description="Which recording, if the file holds several.")
    channel_map: tuple[str, ...] = Field(
        (), title="LIST", description="The recording's source for each of the decoder's channels: 3,1,C4."
    )
    seed: int = Field(0, ge=0, description="The same seed gives the same signal.")
    seeds: int | None = Field(
        None,
        ge=1,
        le=1000,
        title="N",
        description="Compare the arms over N seeds. Default: the scenario's.",
    )
    burst_s: float = Field(2.0, gt=0, le=60, description="Length of the burst that an onset detector starts.")
    burst_uv: float | None = Field(
        None, ge=0, le=1e6, description="Peak of that burst's artefact. Default: 5 times the signal's RMS."
    )

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.mcu and self.port) or (self.cyton and self.tests_firmware):
            raise ValueError("give one of --mcu, --port and --cyton; --firmware goes with the first two")
        return self

    @property
    def tests_firmware(self) -> bool:
        return bool(self.mcu or self.port or self.firmware)
