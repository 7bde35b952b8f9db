"""An implant's twin. It samples for itself, so it has no link that could fail."""

from edge.decision import Decision
from hil_sim.loop.subject import Subject
from hil_sim.targets.base import Delivery, Target


class TwinTarget(Target):
    def __init__(self, subject: Subject) -> None:
        self._subject, self._twin = subject, subject.decoder()

    def step(self, delivery: Delivery) -> list[Decision]:
        if delivery.link == "reset":
            self._twin = self._subject.decoder()
        return self._twin.push(delivery.data_uv)
