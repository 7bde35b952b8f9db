"""The real `painedge run` and BrainFlow's real driver, in a process of their own, on an emulated Cyton.

Faults happen in real time. Between them, each second of signal is sent as soon as the last has been decided.
"""

import json
import os
import select
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import psutil

from edge.decision import Decision
from hil_sim.cyton import SFREQ, Cyton
from hil_sim.loop.subject import Subject
from hil_sim.results.outcome import Check
from hil_sim.targets.base import Delivery, Target, TargetCrash

MAX_UNPLUGGED_CPU = 0.2  # of a core; BrainFlow's reader takes all of one if it is left on a vanished port
_GRACE_S = 1.5  # for the runtime to notice that the port has gone
_START_TIMEOUT_S = 60
_SETTLE_S = 0.15


class CytonTarget(Target):
    def __init__(self, subject: Subject, start: datetime) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="painedge-")
        self._board, self._log = Cyton(Path(self._folder.name) / "cyton"), Path(self._folder.name) / "log"
        numbers = ",".join(str(row + 1) for row in range(len(subject.channels)))
        command = [sys.executable, "-P", "-m", "painedge", "run", str(subject.bundle.path.resolve()), "--json"]
        command += ["--board", "cyton", "--serial-port", str(self._board.port), "--channel-map", numbers]
        self._command = [*command, "--start", start.isoformat()]
        self._has_started = False
        self._line, self._is_stalled, self._n_undecided = b"", False, 0
        self._due: float | None = None  # in real time: when the latest delivery ends
        self._unplugged_s = self._idle_s = self._idle_cpu_s = 0.0
        self._deadline: float | None = None

    def _start(self, stimulating: bool) -> None:
        command = self._command + ["--stimulating"] * stimulating
        with self._log.open("wb") as log:
            self._child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log)
        self._process, self._has_started = psutil.Process(self._child.pid), True
        self._deadline = time.monotonic() + _START_TIMEOUT_S

    def step(self, delivery: Delivery) -> list[Decision]:
        if not self._has_started:
            self._start(delivery.stimulating)
        while self._deadline and not self._board.streaming.is_set():
            self._read(0.005)
            if time.monotonic() > self._deadline:
                raise TargetCrash(f"`painedge run` did not start the board within {_START_TIMEOUT_S} s.")
        self._deadline = None
        self._switch_to(delivery.link)
        if delivery.urgent or not self._board.streaming.is_set():
            return self._in_real_time(delivery)
        decisions = self._read_until(time.monotonic() + _SETTLE_S) if self._due else []
        self._due, data_uv = None, delivery.data_uv
        while data_uv.shape[1]:  # never more than a second ahead, which the runtime would take for a backlog
            n_samples = min(data_uv.shape[1], round(SFREQ) - self._n_undecided)
            self._board.send(data_uv[:, :n_samples])
            data_uv, self._n_undecided = data_uv[:, n_samples:], (self._n_undecided + n_samples) % round(SFREQ)
            if not self._n_undecided:
                decisions += self._next_decisions()
        return decisions

    def checks(self) -> list[Check]:
        return [Check("unplugged_cpu", self._idle_cpu_s / self._idle_s, MAX_UNPLUGGED_CPU)] if self._idle_s >= 1 else []

    def close(self) -> None:
        if self._has_started:
            self._stop()
        self._board.unplug()
        self._folder.cleanup()

    def _stop(self) -> None:
        if self._child.poll() is None:
            self._process.resume()
            self._child.terminate()
        try:
            self._child.communicate(timeout=20)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.communicate()

    def _switch_to(self, link: str | None) -> None:
        (self._board.unplug if link == "unplugged" else self._board.plug_in)()
        if link == "reset":
            self._board.reset()
        if self._is_stalled != (link == "stall") and self._child.poll() is None:
            self._is_stalled = not self._is_stalled
            (self._process.suspend if self._is_stalled else self._process.resume)()

    def _in_real_time(self, delivery: Delivery) -> list[Decision]:
        self._due, self._n_undecided = (self._due or time.monotonic()) + delivery.duration_s, 0
        self._unplugged_s = self._unplugged_s + delivery.duration_s if delivery.link == "unplugged" else 0.0
        link, began, cpu_s = delivery.link, time.monotonic(), self._cpu_s()
        self._board.send(delivery.data_uv, repeat=link == "repeated-packets", corrupt=link == "corrupt-packets")
        decisions = self._read_until(self._due)
        if self._unplugged_s > _GRACE_S:
            self._idle_s += time.monotonic() - began
            self._idle_cpu_s += self._cpu_s() - cpu_s
        return decisions

    def _cpu_s(self) -> float:
        return float(sum(self._process.cpu_times()[:2])) if self._child.poll() is None else 0.0

    def _next_decisions(self) -> list[Decision]:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not (decisions := self._read(1.0)):
            if time.monotonic() > deadline:
                raise TargetCrash(f"`painedge run` decided nothing for {_START_TIMEOUT_S} s.")
        return decisions

    def _read_until(self, deadline: float) -> list[Decision]:
        decisions = self._read(0)
        while (left_s := deadline - time.monotonic()) > 0:
            decisions += self._read(left_s)
        return decisions

    def _read(self, timeout_s: float) -> list[Decision]:
        assert self._child.stdout
        if not select.select([self._child.stdout], [], [], timeout_s)[0]:
            return []
        if not (content := os.read(self._child.stdout.fileno(), 2**16)):
            last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise TargetCrash(f"`painedge run` ended with code {self._child.wait()}: {last_words}")
        *lines, self._line = (self._line + content).split(b"\n")
        return [Decision(**json.loads(line)) for line in lines]
