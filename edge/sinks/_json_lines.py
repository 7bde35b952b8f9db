"""One line of JSON for each decision."""

import json
from collections.abc import Callable
from dataclasses import asdict

from edge.decision import Decision
from edge.sinks._sink import Sink


class JsonLines(Sink):
    def __init__(self, put: Callable[[str], object]) -> None:
        self._put = put

    def send(self, decision: Decision) -> None:
        self._put(json.dumps(asdict(decision)) + "\n")
