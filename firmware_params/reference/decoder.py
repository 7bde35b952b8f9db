"""The window, the score and the policy, in integers."""

from collections import deque
from typing import NamedTuple

import numpy as np

from edge.arrays import Ints
from edge.decision import LOST_PACKETS, NO_DATA, RECOVERING, WARMING_UP
from edge.stages._gate import ARTEFACT, N_WIDEBAND, UNFAMILIAR
from edge.stages._quality import FLAT, NON_FINITE, RAILED
from firmware_params.params import HOUR_STEP_BITS, SECONDS_PER_DAY, FirmwareParams
from firmware_params.qformat import largest
from firmware_params.reference.kernels import fault_and_channel, gate_measures_q11, log_band_power_q11

NO_CLOCK = "no-clock"
CORRUPT_CONSTANTS = "corrupt-constants"
CORRUPT_STATE = "corrupt-state"
REASONS = (
    *(None, WARMING_UP, RECOVERING, LOST_PACKETS, NO_DATA, NON_FINITE, RAILED, FLAT, NO_CLOCK),
    *(ARTEFACT, UNFAMILIAR, CORRUPT_CONSTANTS, CORRUPT_STATE),
)
"""Indexed by C's `pe_reason`."""

_SECOND_PHASE_Q16 = 2**48 // SECONDS_PER_DAY
_Q11_TO_Q16 = 32


class IntegerDecision(NamedTuple):
    """C's `pe_decision`. `reason` indexes `REASONS`, so 0 is valid."""

    score: int
    state: int
    reason: int


class ReferenceDecoder:
    """Its methods mirror those of `pe.h`, but take many samples at a time.

    `frame_q11` and `window_q11` are what the gate judged for the latest decision, (channels, measures), or None.
    """

    def __init__(self, params: FirmwareParams) -> None:
        self.params = params
        self._frame = np.zeros((len(params.front_end.channels), params.front_end.frame_samples), dtype=np.int64)
        self._n_samples = self._state = self._run = self._past_wait = 0
        self._gap: str | None = None
        self._day_phase: int | None = None
        self._window: deque[Ints | None] = deque(maxlen=params.front_end.window_frames)
        self._past: deque[int] = deque(maxlen=params.model.history_clips)
        self._is_stimulating = False
        self.channel_at_fault: int | None = None
        self.frame_q11: Ints | None = None
        self.window_q11: Ints | None = None

    def set_stimulating(self, stimulating: bool) -> None:
        self._is_stimulating = stimulating

    def set_clock(self, second_of_day: int) -> None:
        self._day_phase = second_of_day % SECONDS_PER_DAY * _SECOND_PHASE_Q16 >> 16

    def push(self, counts: Ints) -> list[IntegerDecision]:
        """Take converter counts (channels, samples)."""
        return self._take(counts, None)

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[IntegerDecision]:
        return self._take(np.broadcast_to(0, (len(self._frame), n_samples)), reason)

    def _take(self, counts: Ints, gap: str | None) -> list[IntegerDecision]:
        decisions = []
        while counts.shape[1]:
            part, counts = np.split(counts, [self._frame.shape[1] - self._n_samples], axis=1)
            self._frame[:, self._n_samples : self._n_samples + part.shape[1]] = part
            self._n_samples += part.shape[1]
            self._gap = gap or self._gap
            if self._n_samples == self._frame.shape[1]:
                decisions.append(self._end_frame())
        return decisions

    def _end_frame(self) -> IntegerDecision:
        params = self.params
        self.channel_at_fault = self.frame_q11 = self.window_q11 = None
        fault = self._gap or self._frame_fault()
        self._window.append(None if fault or self.frame_q11 is None else self.frame_q11 * _Q11_TO_Q16)
        self._n_samples, self._gap, self._past_wait = 0, None, max(0, self._past_wait - 1)
        if self._day_phase is not None:
            self._day_phase = (self._day_phase + params.model.frame_phase) % 2**32
        if fault := fault or self._window_fault():
            self._state = self._run = 0
            return IntegerDecision(0, 0, REASONS.index(fault))
        score = self._score()
        return IntegerDecision(score, self._step_policy(score), 0)

    def _frame_fault(self) -> str | None:
        params, gate = self.params, self.params.gate
        fault, self.channel_at_fault = fault_and_channel(self._frame, params.quality)
        if fault:
            return fault
        self.frame_q11 = log_band_power_q11(self._frame, params.bands)
        if gate is None:
            return None
        self.frame_q11 = np.hstack([self.frame_q11, gate_measures_q11(self._frame, gate)])
        low, high = gate.frame_q11.copy()
        if self._is_stimulating:
            high[:, -N_WIDEBAND:] = largest(16)
        return ARTEFACT if self._is_outside(self.frame_q11, low, high) else None

    def _is_outside(self, measures: Ints, low: Ints, high: Ints) -> bool:
        outside = ((measures < low) | (measures > high)).any(axis=1) & self.params.watched
        self.channel_at_fault = int(outside.argmax()) if outside.any() else None
        return bool(outside.any())

    def _mean_q16(self) -> Ints:
        clean = [frame for frame in self._window if frame is not None]
        return _toward_zero(np.sum(clean, axis=0), len(clean))

    def _window_fault(self) -> str | None:
        if len(self._window) < self.params.front_end.window_frames:
            return WARMING_UP
        if sum(frame is not None for frame in self._window) < self.params.front_end.min_clean_frames:
            return RECOVERING
        if gate := self.params.gate:
            n_bands = len(self.params.front_end.bands)
            means = self._mean_q16()[:, : n_bands + 1] // _Q11_TO_Q16
            level = _toward_zero(means[:, :n_bands].sum(axis=1), n_bands)
            self.window_q11 = np.column_stack([means, level, means[:, gate.top_band] - level])
            if self._is_outside(self.window_q11, *gate.window_q11):
                return UNFAMILIAR
        return NO_CLOCK if self.params.model.hour_scores is not None and self._day_phase is None else None

    def _score(self) -> int:
        model, mean_q16 = self.params.model, self._mean_q16()
        frames = [mean_q16 if frame is None else frame for frame in self._window] if model.is_sequence else [mean_q16]
        values_q16 = np.array(frames)[:, :, : len(self.params.front_end.bands)].reshape(len(frames), -1)
        score = model.bias + (int(np.sum(model.now * values_q16)) >> model.shift)
        if model.past is not None:
            latest = int(np.sum(model.past * values_q16)) >> model.shift
            score += _average(list(self._past)) if self._past else latest
            if not self._past_wait:
                self._past.append(latest)
                self._past_wait = model.history_frames
        if model.hour_scores is not None and self._day_phase is not None:
            step, fraction_q16 = divmod(self._day_phase >> (16 - HOUR_STEP_BITS), 1 << 16)
            before, after = model.hour_scores[step : step + 2].tolist()
            score += before + ((after - before) * fraction_q16 >> 16)
        return score

    def _step_policy(self, score: int) -> int:
        policy = self.params.policy
        evidence = policy.direction * score
        leaving = evidence < policy.off_below if self._state else evidence >= policy.on_from
        self._run = self._run + 1 if leaving else 0
        if self._run >= (policy.termination if self._state else policy.onset):
            self._state, self._run = 1 - self._state, 0
        return self._state


def _toward_zero(totals: Ints, divisor: int) -> Ints:
    """Division as in C."""
    return np.asarray(np.sign(totals) * (np.abs(totals) // divisor))


def _average(values: list[int]) -> int:
    """Quotients and remainders are added apart, each division toward zero, as in C."""
    quotients = sum(int(value / len(values)) for value in values)
    return quotients + int((sum(values) - quotients * len(values)) / len(values))
