"""The example firmware behind its serial link, on the emulated chip or on a physical board."""

from datetime import datetime
from itertools import pairwise

import numpy as np

from edge.arrays import Floats
from edge.decision import LOST_PACKETS, NO_DATA, Decision
from edge.manifest import LinearModel
from firmware_params.loss import probability_of
from firmware_params.params import SECONDS_PER_DAY, FirmwareParams
from firmware_params.reference.decoder import REASONS, IntegerDecision, ReferenceDecoder
from hil_sim.link.host import LinkHost
from hil_sim.link.wire import Wire
from hil_sim.results.outcome import Check
from hil_sim.targets.base import Delivery, Tape, Target


class FirmwareTarget(Target):
    """The integer reference is given the same frames, and every decision is compared with its own."""

    runs_while_stalled = True

    def __init__(self, wire: Wire, params: FirmwareParams, model: LinearModel, start: datetime) -> None:
        self._wire, self._params, self._model = wire, params, model
        self._start_s = start.hour * 3600 + start.minute * 60 + start.second
        self._host, self._tape = LinkHost(wire), Tape(params.front_end.frame_samples)
        self._backlog: list[Floats] = []
        self._n_mismatches, self._is_stimulating = 0, False
        self._power_on(0.0)

    def step(self, delivery: Delivery) -> list[Decision]:
        if delivery.link == "reset":
            self._wire.power_cycle()
            self._power_on(delivery.t)
        if delivery.stimulating != self._is_stimulating:
            self._is_stimulating = delivery.stimulating
            self._host.set_stimulating(delivery.stimulating)
            self._reference.set_stimulating(delivery.stimulating)
        data_uv = delivery.data_uv
        if delivery.link == "stall":
            self._backlog.append(data_uv)
            data_uv = data_uv[:, :0]
        elif self._backlog:
            data_uv, self._backlog = np.hstack([*self._backlog, data_uv]), []
        decisions = self._send(data_uv, delivery.link)
        if np.isnan(data_uv[0]).all():
            self._wire.wait(delivery.duration_s)  # while signal flows, the device need not feel time pass
            decisions += self._checked(self._host.collect())
        self._tape.trim()
        return decisions

    def checks(self) -> list[Check]:
        return [Check("mismatches", self._n_mismatches, 0)]

    def _power_on(self, t: float) -> None:
        second_of_day = round(self._start_s + t) % SECONDS_PER_DAY
        self._reference, self._is_stimulating = ReferenceDecoder(self._params), False
        self._reference.set_clock(second_of_day)
        self._host.hello(self._params.fingerprint)
        self._host.set_clock(second_of_day)

    def _send(self, data_uv: Floats, link: str | None) -> list[Decision]:
        lost, decisions = np.isnan(data_uv[0]), []
        counts = self._params.to_counts(np.where(lost, 0, data_uv))
        damaged = (np.arange(len(lost)) == 0) & (link == "corrupt-packets")
        missing = lost | damaged
        self._tape.append(np.where(missing, np.nan, counts))
        for begin, end in pairwise(sorted({0, *(np.flatnonzero(np.diff(lost + 2 * damaged)) + 1).tolist(), len(lost)})):
            if lost[begin]:
                self._host.index += end - begin  # the device must notice the gap by itself
            else:
                found = self._host.push(counts[:, begin:end], repeat=link == "repeated-packets", corrupt=damaged[begin])
                decisions += self._checked(found)
        return decisions

    def _checked(self, found: list[IntegerDecision]) -> list[Decision]:
        n_samples, decisions = self._params.front_end.frame_samples, []
        for index, decision in zip(self._host.decided_at, found, strict=True):
            reason = REASONS[decision.reason] if decision.reason < len(REASONS) else "unknown"
            frame = None if reason in (LOST_PACKETS, NO_DATA) else self._tape.before(index, n_samples)
            if frame is None or frame.shape[1] < n_samples or np.isnan(frame).any():
                wanted = self._reference.skip(n_samples, NO_DATA if reason == NO_DATA else LOST_PACKETS)
            else:
                wanted = self._reference.push(frame.astype(np.int64))
            self._n_mismatches += wanted != [decision]
            decisions.append(self._as_float(index / self._params.front_end.sfreq, decision, reason))
        return decisions

    def _as_float(self, t: float, decision: IntegerDecision, reason: str | None) -> Decision:
        if reason:
            return Decision(t, None, None, decision.state, False, reason)
        score = decision.score * 2.0**-self._params.model.score_frac_bits
        return Decision(t, score, probability_of(self._model, score), decision.state, True)
