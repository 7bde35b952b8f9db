"""From probabilities to a state, with hysteresis and onset and termination counts."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from edge.errors import InputError
from edge.schema import Options, Record

SAFE_STATE = 0


class Policy(Record):
    """State 1 (high pain) begins after `onset` decisions in a row at or above `on_probability`.

    It ends after `termination` decisions in a row below `off_probability`, or at any invalid decision.
    """

    on_probability: float = Field(0.55, gt=0, lt=1)
    off_probability: float = Field(0.45, gt=0, lt=1)
    onset: int = Field(2, ge=1, le=65535)
    termination: int = Field(2, ge=1, le=65535)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.off_probability > self.on_probability:
            raise ValueError("the off probability must not exceed the on probability")
        return self


class PolicyOptions(Options):
    """What training stores in a bundle, and a run may override."""

    model_config = ConfigDict(title="Decision policy")

    on_probability: float | None = Field(None, gt=0, lt=1, description="Enter the high state at this probability.")
    off_probability: float | None = Field(None, gt=0, lt=1, description="Leave it below this probability.")
    onset: int | None = Field(None, ge=1, le=65535, description="Decisions in a row needed to enter.")
    termination: int | None = Field(None, ge=1, le=65535, description="Decisions in a row needed to leave.")
    rail_uv: float | None = Field(None, gt=0, description="The amplifier's rail in microvolts. Default: a Cyton's.")

    def policy(self, base: Policy | None = None) -> Policy:
        """`base`, or the default policy, with the options that were set."""
        chosen = (base or Policy()).model_dump() | self.model_dump(include=set(Policy.model_fields), exclude_none=True)
        if chosen["off_probability"] > chosen["on_probability"]:
            raise InputError(
                f"--off-probability ({chosen['off_probability']:g}) must not exceed --on-probability "
                f"({chosen['on_probability']:g}). Set both."
            )
        return Policy(**chosen)


class PolicyState:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.state = SAFE_STATE
        self._run = 0

    def step(self, probability: float) -> int:
        policy = self._policy
        if self.state:
            leaving, needed = probability < policy.off_probability, policy.termination
        else:
            leaving, needed = probability >= policy.on_probability, policy.onset
        self._run = self._run + 1 if leaving else 0
        if self._run >= needed:
            self.state, self._run = 1 - self.state, 0
        return self.state

    def reset(self) -> int:
        self.state, self._run = SAFE_STATE, 0
        return self.state
