"""The options of `run` that say how to decode."""

from datetime import datetime

from pydantic import ConfigDict, Field

from edge.stages._policy import PolicyOptions


class RunOptions(PolicyOptions):
    model_config = ConfigDict(title="Decoding")

    channel_map: tuple[str, ...] = Field(
        (), title="LIST", description="The source of each of the decoder's channels, by name or number: 3,1,C4."
    )
    hop: float = Field(1.0, gt=0, title="SECONDS", description="Time from one decision to the next.")
    duration: float | None = Field(None, gt=0, title="SECONDS", description="Stop after this much stream.")
    stimulating: bool = Field(False, description="Stimulation is on by intent, so the gate should expect its artefact.")
    recording: int | None = Field(None, ge=1, title="N", description="Which recording, if the file holds several.")
    start: datetime | None = Field(
        None, description="Local time of the first sample, for a decoder that uses the hour."
    )
