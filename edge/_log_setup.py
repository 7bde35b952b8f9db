"""The setup under which a Percept logged the power that a bundle was trained on."""

from edge.schema import Record


class LogSetup(Record):
    """Power that the channel logged in another threshold mode, or behind another filter, is on another scale."""

    channel: str
    single_mode: bool
    high_pass_hz: float
