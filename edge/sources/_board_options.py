"""Which BrainFlow board to open, and how."""

from pathlib import Path

from pydantic import ConfigDict, Field

from edge.features._front_end import MAX_SFREQ
from edge.schema import Options


class BoardOptions(Options):
    model_config = ConfigDict(title="Board")

    board: str | None = Field(None, description="A BrainFlow board: cyton, synthetic, playback, ...", title="NAME")
    serial_port: str | None = Field(None, description="The board's serial port.", title="PORT")
    mac_address: str | None = Field(None, description="The board's Bluetooth address.", title="ADDRESS")
    file: Path | None = Field(None, description="A recording. With --board playback, a BrainFlow file to play.")
    master_board: str = Field("cyton", description="The board that wrote the playback file.", title="NAME")
    board_param: tuple[str, ...] = Field((), description="Any other BrainFlowInputParams field.", title="KEY=VALUE")
    board_command: tuple[str, ...] = Field(
        (), description="Send this through config_board before the stream starts; repeatable.", title="TEXT"
    )
    sfreq: float | None = Field(None, gt=0, le=MAX_SFREQ, description="The true sampling rate in Hz.")
