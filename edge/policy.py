"""From probabilities to a state, with hysteresis and onset and termination counts."""

from typing import Self

from pydantic import Field, model_validator

from edge.schema import Record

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
