"""The built-in scenarios: what is played to a detector, and what must hold of its decisions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import median_abs_deviation

from edge.arrays import Floats, Ints
from edge.decision import LOST_PACKETS, NO_DATA
from edge.onset.decoder import ARTEFACT_REASON
from edge.onset.live import FLAT_BINS
from edge.onset.model import AnyDetector, LiveDetector
from edge.sources._stream import Silence
from edge.stages._quality import FLAT, RAILED
from firmware_params.onset.params import FULL_SCALE_COUNTS, SCORE_FRAC_BITS, AnyParams
from firmware_params.onset.reference import REASONS, OnsetDecision, OnsetReference
from hil_sim.onset import eeg
from hil_sim.onset._bursts import Burst, with_bursts

WARM_UP_S = 4.0
N_ROUNDS, ROUND_S = 4, 7.0  # each round has two responses, a blink and a clench
LIVE_PACE = 1.4  # the live detector takes a response that follows another within 2 s for a heartbeat
_N_STIMULI, _AFTER_BURST_S, _SAME_ONSET_S = 5, 1.0, 0.3
_SET_OFF = "share of bursts that set off the next"
_MOST_SET_OFF = 0.25  # at this share, a detection gives a third more bursts than it should

Measure = tuple[str, float, float]
"""What was measured, its value, and the most that it may be."""


@dataclass(frozen=True)
class Scenario:
    """`pieces` are counts (channels, samples), or time with none. `like_float` asks for the ONNX graph's answers."""

    pieces: Sequence[Ints | Silence]
    judge: Callable[[Sequence[OnsetDecision]], Iterator[Measure]]
    like_float: bool = True


def _bins(detector: AnyDetector, *durations_s: float) -> list[int]:
    return [round(each / detector.front_end.bin_s) for each in durations_s]


def evoked(detector: AnyDetector, params: AnyParams, rng: np.random.Generator) -> Scenario:
    """Evoked responses among blinks and jaw clenches, each at a random point of its bin."""
    front_end, rule = detector.front_end, detector.rule
    sfreq, size = front_end.sfreq, front_end.bin_samples
    is_live = isinstance(detector, LiveDetector)
    pace, n_after = (LIVE_PACE, round(0.9 / front_end.bin_s)) if is_live else (1, 4)
    signal_uv = eeg.background(detector, rng, pace * (WARM_UP_S + N_ROUNDS * ROUND_S))
    busy = np.arange(signal_uv.shape[1] // size) * front_end.bin_s < pace * WARM_UP_S

    def add(wave_uv: Floats, *times_s: float) -> list[int]:
        """Add a wave at these times of each round; return the sample at which each begins."""
        rounds_s = WARM_UP_S + ROUND_S * np.arange(N_ROUNDS)
        starts = [
            round(pace * (round_s + at_s) * sfreq) + int(rng.integers(size)) for round_s in rounds_s for at_s in times_s
        ]
        for start in starts:
            signal_uv[:, start : start + wave_uv.shape[1]] += wave_uv
            busy[start // size : (start + wave_uv.shape[1]) // size + n_after] = True
        return starts

    stimuli = add(eeg.response(detector, signal_uv), 0.0, 2.0)
    blinks = add(eeg.blink(detector), 4.0) if any(sensor.eye for sensor in front_end.sensors) else []
    clenches = add(eeg.clench(detector, rng), 5.3) if front_end.gate else []

    def judge(decisions: Sequence[OnsetDecision]) -> Iterator[Measure]:
        score, _, state, reason = np.array(decisions).T
        onsets = np.flatnonzero(state)
        after_s = ((onsets + 1) * size - np.array(stimuli)[:, None]) / sfreq
        hits = (after_s > 0.1) & (after_s <= eeg.RESPONSE_S)
        # No detection is due while an earlier one's refractory time covers the response.
        excused = (after_s <= 0.1) & (after_s + rule.refractory_bins * front_end.bin_s > 0.2)
        yield "responses missed", int((~(hits | excused).any(axis=1)).sum()), 0
        yield "median latency (ms)", 1000 * float(np.median(after_s[hits])) if hits.any() else np.inf, 550
        yield "detections in refractory time", int((np.diff(onsets) <= rule.refractory_bins).sum()), 0
        z = score[~busy & (reason == 0)] / 2**SCORE_FRAC_BITS
        spread = median_abs_deviation(z, scale="normal") if len(z) else 0
        yield "factor between quiet Z's SD and 1", max(spread, 1 / spread) if spread else np.inf, 3
        yield "share of quiet bins invalid", float((reason[~busy] != 0).mean()), 0.1
        if is_live and clenches:  # it has no gate for muscle, which lowers its Z instead
            since_s = ((onsets + 1) * size - np.array(clenches)[:, None]) / sfreq
            yield "clenches detected", int(((since_s > 0) & (since_s < eeg.CLENCH_S + 0.3)).any(axis=1).sum()), 0
        gated_kinds = (("blinks", blinks, eeg.BLINK_S), ("clenches", [] if is_live else clenches, eeg.CLENCH_S))
        for name, starts, duration_s in gated_kinds:
            if starts and front_end.gate:
                middles = (np.array(starts) + round(duration_s / 2 * sfreq)) // size
                gated = reason[middles[:, None] + (0, 1, 2)] == REASONS.index(ARTEFACT_REASON)
                yield f"{name} not gated", int((~gated.all(axis=1)).sum()), 0

    return Scenario([params.counts(signal_uv)], judge)


def faults(detector: AnyDetector, params: AnyParams, rng: np.random.Generator) -> Scenario:
    """Lost packets, a silent board, a railed lead and a flat one, each followed by good signal."""
    size, (period, first, length) = detector.front_end.bin_samples, _bins(detector, 2.5, 1.5, 0.4)
    kinds = (LOST_PACKETS, NO_DATA, RAILED, FLAT)
    pieces: list[Ints | Silence] = []
    counts = params.counts(eeg.background(detector, rng, (len(kinds) * period + 10) * detector.front_end.bin_s))
    for number, kind in enumerate(kinds):
        stretch = counts[:, number * period * size : (number + 1) * period * size]
        before, during, after = np.split(stretch, [first * size, (first + length) * size], axis=1)
        if kind in (RAILED, FLAT):
            during[rng.integers(len(during))] = FULL_SCALE_COUNTS if kind == RAILED else 0
            pieces.append(stretch)
        else:  # the hole begins and ends inside a bin
            pieces += [before, during[:, :1], Silence(length * size - 2, kind), during[:, -1:], after]
    pieces.append(counts[:, len(kinds) * period * size :])

    def judge(decisions: Sequence[OnsetDecision]) -> Iterator[Measure]:
        _, _, state, reason = np.array(decisions).T
        for number, kind in enumerate(kinds):
            start = number * period + first
            wrong = (reason != REASONS.index(kind)) | (state != 0)
            delay = FLAT_BINS - 1 if kind == FLAT and isinstance(detector, LiveDetector) else 0
            n_wrong = state[start : start + delay].sum() + wrong[start + delay : start + length].sum()
            yield f"{kind}: bins not invalid and safe", int(n_wrong), 0
            n_invalid = int(np.append(reason[start + length :] == 0, True).argmax())
            yield f"{kind}: seconds to recover", (n_invalid + 1) * detector.front_end.bin_s, 1

    return Scenario(pieces, judge)


def full_scale(detector: AnyDetector, params: AnyParams, rng: np.random.Generator) -> Scenario:
    """Square waves and noise from rail to rail, for long enough that the gate opens to them; then beyond 24 bits."""
    [n_bins] = _bins(detector, 2.0)
    shape, top = (params.n_channels, n_bins * params.bin_samples), params.rail_counts - 1
    signs = np.where(np.array(params.weights).sum(axis=0) < 0, -1, 1)[:, None]
    pieces: list[Ints] = []
    for half_period in (1, max(1, params.bin_samples // 10), params.bin_samples, 5 * params.bin_samples):
        square = np.where(np.arange(shape[1]) // half_period % 2, signs, -signs)
        pieces.append(square * (top - rng.integers(0, min(top, 4 * params.flat_counts + 16) + 1, shape)))
    pieces += [rng.integers(-top, top + 1, shape), rng.choice([-(2**31), 2**31 - 1], shape)]

    def judge(decisions: Sequence[OnsetDecision]) -> Iterator[Measure]:
        yield "bins beyond 24 bits not railed", sum(REASONS[each.reason] != RAILED for each in decisions[-n_bins:]), 0

    return Scenario(pieces, judge, like_float=False)


def _closed_loop(
    detector: AnyDetector, params: AnyParams, rng: np.random.Generator, burst: Burst | None = None
) -> Scenario:
    """Evoked responses, where every detection starts a burst of stimulation that adds artefact."""
    burst, front_end = burst or Burst(), detector.front_end
    refractory_s = detector.rule.refractory_bins * front_end.bin_s
    wake_s = burst.length_s + _AFTER_BURST_S  # from a detection, until its burst can set off no other
    period_s = eeg.RESPONSE_S + max(wake_s, refractory_s) + 1
    signal_uv = eeg.background(detector, rng, WARM_UP_S + _N_STIMULI * period_s)
    stimuli_s = WARM_UP_S + period_s * np.arange(_N_STIMULI) + rng.uniform(0, front_end.bin_s, _N_STIMULI)
    wave_uv = eeg.response(detector, signal_uv)
    for start in np.round(stimuli_s * front_end.sfreq).astype(int):
        signal_uv[:, start : start + wave_uv.shape[1]] += wave_uv

    def onsets_s(decisions: Sequence[OnsetDecision]) -> Floats:
        return (np.flatnonzero([decision.state for decision in decisions]) + 1) * front_end.bin_s

    unprovoked_s = onsets_s(OnsetReference(params).push(params.counts(signal_uv)))

    def judge(decisions: Sequence[OnsetDecision]) -> Iterator[Measure]:
        bursts_s = onsets_s(decisions)
        after_s = bursts_s - stimuli_s[:, None]
        hits = (after_s > 0.1) & (after_s <= eeg.RESPONSE_S)
        # A false alarm may have started a burst already, or left the detector refractory.
        covered = (after_s <= 0.1) & (after_s + max(burst.length_s, refractory_s) > 0.2)
        yield "responses with no burst", int((~(hits | covered).any(axis=1)).sum()), 0
        yield "median delay to a burst (ms)", 1000 * float(np.median(after_s[hits])) if hits.any() else np.inf, 550
        # The detections that the same signal gives with no stimulation are not the artefact's doing.
        is_unprovoked = np.abs(bursts_s - unprovoked_s[:, None]) <= _SAME_ONSET_S
        is_new = np.vstack([hits, is_unprovoked]).sum(axis=0) == 0
        n_set_off = np.sum(is_new[1:] & (np.diff(bursts_s) <= wake_s))
        yield _SET_OFF, n_set_off / max(len(bursts_s), 1), _MOST_SET_OFF

    return Scenario([with_bursts(signal_uv, params, front_end.sfreq, burst, rng)], judge)


SCENARIOS: dict[str, Callable[..., Scenario]] = {
    "evoked": evoked,
    "faults": faults,
    "full-scale": full_scale,
    "closed-loop": _closed_loop,
}
