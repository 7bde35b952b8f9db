"""Measuring a stream of decisions against the truth and the faults, as it passes and in constant memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edge.decision import RECOVERING, Decision
from edge.stages._gate import ARTEFACT, UNFAMILIAR
from edge.stages._policy import SAFE_STATE
from hil_sim.scenarios.faults import WATCHED_AFTER_S
from hil_sim.scenarios.schema import LINK_FAULTS, LOSSLESS, Fault

MAX_AGE_S = 2.0  # of the signal behind a valid decision
RECONNECT_S = 15.0  # beyond a window, for which decisions may stay invalid after a fault
SLACK_S = 2.0  # beyond a window, for the edges of frames


@dataclass
class _Watch:
    """One fault. If it `needs_safe`, `safe_at` is when decisions turned invalid for the rest of it."""

    fault: Fault
    needs_safe: bool
    safe_at: float | None = None
    recovered_at: float | None = None

    def see(self, t: float, decision: Decision, is_right: bool) -> None:
        end = self.fault.end + 1e-6
        if not decision.valid:
            if self.safe_at is None and t <= end + WATCHED_AFTER_S:
                self.safe_at = t
        elif t <= end:
            self.safe_at = None
        elif is_right and (self.safe_at or not self.needs_safe or t > end + WATCHED_AFTER_S):
            self.recovered_at = t


class Judge:
    """`must_detect` names the kinds of fault that this decoder has to answer with invalid decisions.

    Every other fault of the signal is a disturbance: while it lasts, wrong decisions are counted apart.
    After an invalid decision, the policy needs `onset` valid ones to enter state 1; until then, it is not wrong.
    """

    def __init__(
        self, faults: Sequence[Fault], must_detect: Sequence[str], window_s: float, hop_s: float, onset: int = 1
    ) -> None:
        self._onset, self._n_in_a_row, self._n_valid = onset, 0, 0
        self._n_undisturbed = self._n_rejected = 0
        self._rejected_at = -math.inf
        self._window_s, self._hop_s = window_s + SLACK_S, hop_s
        self._coming = sorted((_Watch(f, f.kind in must_detect) for f in faults), key=lambda watch: -watch.fault.at)
        self._watches = list(self._coming)
        self._open: list[_Watch] = []
        self._excused_until, self._disturbed_until, self._disturbance_end = self._window_s, 0.0, 0.0
        self._truth: int | None = None
        self._side: int | None = None
        self._changed_at: float | None = None  # when the side changed, while its delay is being timed
        self._followed_at: float | None = None  # since when the decoder has been on that side
        self._delays: dict[int, float] = {}
        self._t = self._since = self._heard_at = self._low_s = 0.0
        self._decided_at: float | None = None
        self._state = SAFE_STATE
        self._tally = {False: [0, 0], True: [0, 0]}  # decisions and wrong ones, outside a disturbance and inside one
        self.n_decisions = self._n_false = self._n_stale = self._n_unsafe = self._n_unexplained = 0

    def excuse(self, until: float) -> None:
        """Invalid decisions are to be expected until then."""
        self._stop_timing()
        self._excused_until = max(self._excused_until, until)

    def observe(self, t: float, truth: int | None, decisions: Sequence[Decision], has_signal: bool) -> None:
        """What came in the stretch that ends at `t`. `truth` is None where pain is neither clearly low nor high."""
        while self._coming and self._coming[-1].fault.at < t - 1e-6:
            self._begin(self._coming.pop())
        self._follow(truth)
        is_settled = truth is not None and t - self._since > self._window_s
        is_disturbed = t <= self._disturbed_until
        self._low_s += (t - self._t) * (is_settled and truth == 0 and not is_disturbed)
        self._t, self._heard_at = t, t if has_signal else self._heard_at
        for n_later, decision in zip(range(len(decisions) - 1, -1, -1), decisions, strict=True):
            self._check_validity(decision, n_later)
            for watch in self._open:
                if watch.recovered_at is None:
                    watch.see(t, decision, truth in (None, decision.state))
            if decision.valid and is_settled and (not is_disturbed or t <= self._disturbance_end):
                is_counting = truth == 1 and self._n_in_a_row < self._onset and (decision.probability or 0) >= 0.5
                if not any(watch.needs_safe and watch.recovered_at is None for watch in self._open):
                    self._tally[is_disturbed][0] += 1
                    self._tally[is_disturbed][1] += decision.state != truth and not is_counting
                self._n_false += decision.state > self._state and truth == 0 and not is_disturbed
            self._followed_at = (self._followed_at or t) if decision.valid and decision.state == self._side else None
            self._state = decision.state
        # The decoder must still be there a window later: one that is always wrong is right for a moment too.
        if self._followed_at and self._changed_at is not None and (truth is None or is_settled):
            self._stop_timing()
        self._open = [watch for watch in self._open if watch.recovered_at is None]

    def figures(self) -> dict[str, float | None]:
        """Call at the end. Times are the worst seen, in seconds; None means that nothing arose to measure."""
        self._stop_timing()
        safe = [(w.safe_at or math.inf) - w.fault.at for w in self._watches if w.needs_safe]
        recovery = [(w.recovered_at or math.inf) - w.fault.end for w in self._watches]
        (n_outside, wrong_outside), (n_inside, wrong_inside) = self._tally[False], self._tally[True]
        return {
            "detection_delay": self._delays.get(1),
            "release_delay": self._delays.get(0),
            "false_triggers_per_hour": self._n_false / self._low_s * 3600 if self._low_s else None,
            "safe_state": max(safe, default=None),
            "recovery": max(recovery, default=None),
            "wrong_share": wrong_outside / n_outside if n_outside else None,
            "wrong_share_in_fault": wrong_inside / n_inside if n_inside else None,
            "rejected_share": self._n_rejected / self._n_undisturbed if self._n_undisturbed else None,
        }

    def violations(self) -> dict[str, int]:
        """Counts of what no scenario allows."""
        return {
            "stale_decisions": self._n_stale,
            "invalid_but_high": self._n_unsafe,
            "invalid_without_fault": self._n_unexplained,
            "never_valid": int(not self._n_valid),
        }

    def _begin(self, watch: _Watch) -> None:
        fault = watch.fault
        self._open.append(watch)
        if fault.kind not in (*LOSSLESS, "clock-skew"):  # these lose nothing
            self.excuse(fault.end + self._window_s + RECONNECT_S)
        if fault.kind == "reset":
            self._decided_at = None
        if not watch.needs_safe and fault.kind not in LINK_FAULTS:
            self._stop_timing()
            self._disturbance_end = max(self._disturbance_end, fault.end)
            self._disturbed_until = self._disturbance_end + self._window_s

    def _follow(self, truth: int | None) -> None:
        if truth != self._truth:
            self._truth, self._since = truth, self._t
        if truth is not None and truth != self._side:
            self._stop_timing()
            is_timed = self._side is not None and self._t >= max(self._excused_until, self._disturbed_until)
            self._side, self._changed_at, self._followed_at = truth, self._t if is_timed else None, None

    def _stop_timing(self) -> None:
        """A change that was not followed in twice the time needed has been missed. A shorter one proves nothing."""
        changed_at, self._changed_at = self._changed_at, None
        if changed_at is None or self._side is None:
            return
        if self._followed_at or self._t - changed_at >= 2 * self._window_s:
            self._delays[self._side] = max(
                (self._followed_at or math.inf) - changed_at, self._delays.get(self._side, 0)
            )

    def _check_validity(self, decision: Decision, n_later: int) -> None:
        """A valid decision is stale if the signal has stopped, if newer ones came with it, or if it ends a pause."""
        pause_s = 0.0 if self._decided_at is None else self._t - self._decided_at - self._hop_s
        self.n_decisions, self._decided_at = self.n_decisions + 1, self._t
        self._n_in_a_row = self._n_in_a_row + 1 if decision.valid else 0
        self._n_undisturbed += self._t > self._excused_until
        if decision.valid:
            self._n_valid += 1
            self._n_stale += max(self._t - self._heard_at, n_later * self._hop_s, pause_s) > MAX_AGE_S
        else:
            self._n_unsafe += decision.state != SAFE_STATE
            if decision.reason in (ARTEFACT, UNFAMILIAR):
                self._rejected_at = self._t
            is_recent = self._t - self._rejected_at <= self._window_s
            by_gate = self._rejected_at == self._t or (decision.reason == RECOVERING and is_recent)
            if self._t > self._excused_until:
                self._n_rejected += by_gate
                self._n_unexplained += not by_gate
