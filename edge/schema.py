"""Bases for validated, immutable records."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Unknown keys are refused: ignoring one would silently change what a stored file means."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Options(Record):
    """Settings of a job. Each field is at once an argument, a `--flag` and a key of the TOML file."""


def comma_separated(values: tuple[str, ...]) -> tuple[str, ...]:
    """The names in a repeatable option, each of whose values may hold several."""
    return tuple(name.strip() for value in values for name in value.split(",") if name.strip())
