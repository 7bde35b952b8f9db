"""How resting EEG is measured."""

from typing import Literal

from pydantic import ConfigDict, Field, field_validator

from edge.schema import Options, comma_separated

Band = Literal["9-11", "8-12"]
BANDS_HZ = {"9-11": (9.0, 11.0), "8-12": (8.0, 12.0)}
DEFAULT_BAND: Band = "9-11"


def split_at_commas(values: tuple[str, ...]) -> tuple[str, ...]:
    names = comma_separated(values)
    if len(set(names)) < len(names):
        raise ValueError("give each name once")
    return names


class RestingOptions(Options):
    model_config = ConfigDict(title="Measuring")

    band: Band | None = Field(
        None, description="The PAF band in Hz. Recordings are measured in 9-11 unless this is given."
    )
    channels: tuple[str, ...] = Field(
        (), title="LIST", description="Channels by name or by number from 1. For PAF, the default is C3,Cz,C4."
    )
    ica: bool = Field(False, description="Measure a central ICA component (Furman 2018) in place of C3, Cz and C4.")
    reject: bool = Field(True, description="Leave out epochs with artefacts, and noisy channels.")
    reject_uv: float = Field(
        200.0, gt=0, title="UV", description="An epoch is an artefact above this peak-to-peak range, in 1-40 Hz."
    )
    skip: float = Field(0.0, ge=0, le=1e6, title="SECONDS", description="Pass over the start of each recording.")
    duration: float | None = Field(
        None, ge=5, le=1e6, title="SECONDS", description="Use this much. Default: all of a file, or 180 s of a board."
    )
    recording: int | None = Field(None, ge=1, title="N", description="Which recording, if a file holds several.")
    seed: int = Field(0, ge=0, lt=2**32, title="N", description="Seed of --ica, and of a cohort's --holdout.")

    _split_channels = field_validator("channels")(split_at_commas)

    @property
    def limit_uv(self) -> float | None:
        return self.reject_uv if self.reject else None
