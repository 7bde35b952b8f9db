"""The golden vectors: the signal that `c/self_test.c` computes, and the decisions that it must give."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from edge.arrays import Ints
from firmware_params.params import FirmwareParams
from firmware_params.qformat import largest
from firmware_params.reference.decoder import IntegerDecision, ReferenceDecoder
from firmware_params.thresholds import IntegerPolicy

SECOND_OF_DAY = 86_390  # the clock passes midnight
_FULL_SCALE, _OUT_OF_RANGE, _FLAT, _HOLE, _END = 2, 4, 6, 8, 16  # frames after the first window
_QUIET, _CLIPPED, _STUCK, _STIMULATED, _LAST = 16, 18, 20, 22, 24  # only the trial goes on to these


def golden_frame(params: FirmwareParams, frame: int) -> Ints:
    """Counts (channels, samples)."""
    front_end, rail = params.front_end, params.quality.rail_counts
    channel, sample = np.indices((len(front_end.channels), front_end.frame_samples))
    noise = ((frame * front_end.frame_samples + sample) * len(channel) + channel + 1).astype(np.uint32)
    noise *= np.uint32(0x9E3779B1)
    noise = (noise ^ (noise >> 15)) * np.uint32(0x85EBCA6B)
    noise = ((noise ^ (noise >> 13)) * np.uint32(0xC2B2AE35)).astype(np.int64)
    event = frame - front_end.window_frames
    if event in (_FULL_SCALE, _STIMULATED):
        return (rail - 1 - (noise >> 24)) * np.where(sample & 2, 1, -1)
    if event == _OUT_OF_RANGE:
        return np.where(sample & 1, largest(32), -largest(32) - 1)
    bits = 6 if event == _QUIET else 8 + (frame + channel) % 8
    counts = (noise >> (32 - bits)) + np.where(channel & 1, -1, 1) * (rail // 3)
    if event == _FLAT:
        counts[-1] = 0
    if event == _CLIPPED:
        counts[-1, : front_end.frame_samples // 2] = rail - 1
    if event == _STUCK:
        counts[-1, : front_end.frame_samples // 2] = (-1) ** (len(counts) - 1) * (rail // 3) + (
            128 << (frame + len(counts) - 1) % 8
        )
    return counts


def golden_decisions(params: FirmwareParams) -> list[IntegerDecision]:
    """With the decoder's own constants. A gate takes most of this signal for artefact."""
    return [decision for decision, _ in _play(params, params.front_end.window_frames + _END)]


def golden_rows(params: FirmwareParams, is_trial: bool) -> list[tuple[int, ...]]:
    """Score, state, reason and the channel at fault, as the self test holds them."""
    played = _trial(params) if is_trial else _play(params, params.front_end.window_frames + _END)
    return [(*decision, 0xFFFF if at.channel_at_fault is None else at.channel_at_fault) for decision, at in played]


def trial_params(params: FirmwareParams) -> FirmwareParams:
    """The decoder with its gate, thresholds and history fitted to the golden signal, so that all its code runs."""
    params = _fit_gate(replace(params, model=replace(params.model, history_frames=2)))
    scores = sorted({decision.score for decision, _ in _trial(params) if not decision.reason}) or [0]
    middle = scores[len(scores) // 2]
    return replace(params, policy=IntegerPolicy(1, middle, middle, onset=1, termination=1))


def _fit_gate(params: FirmwareParams) -> FirmwareParams:
    """Bounds that just hold every frame and window, so that a slip either way shows; but a few just do not."""
    if (gate := params.gate) is None:
        return params
    watched = np.flatnonzero(gate.watched).tolist()

    def tight(measures: list[Ints | None], fallback: Ints, pinched: tuple[int, ...]) -> Ints:
        """Each `pinched` measure rejects something that no other does, so that leaving out its check shows."""
        if not len(seen := np.array([each for each in measures if each is not None])):
            return fallback
        bounds, rejected = np.array([seen.min(axis=0), seen.max(axis=0)]), np.zeros(len(seen), dtype=bool)
        places = list(product(watched, (0, 1)))
        for measure in pinched:
            for row, side in places:
                on_bound = seen[:, row, measure] == bounds[side, row, measure]
                if not (on_bound & rejected).any() and not (on_bound | rejected).all():
                    bounds[side, row, measure] += -1 if side else 1
                    rejected |= on_bound
                    break
            places.reverse()  # the other side, and the channel at the other end
        return bounds.clip(-largest(16) - 1, largest(16))

    frame_q11 = tight([at.frame_q11 for _, at in _trial(params)], gate.frame_q11, (0, -1))
    params = replace(params, gate=(gate := replace(gate, frame_q11=frame_q11)))
    window_q11 = tight([at.window_q11 for _, at in _trial(params)], gate.window_q11, (0, -2, -1))
    return replace(params, gate=replace(gate, window_q11=window_q11))


def _trial(params: FirmwareParams) -> Iterator[tuple[IntegerDecision, ReferenceDecoder]]:
    return _play(params, 2 * params.front_end.window_frames + _LAST)


def _play(params: FirmwareParams, n_frames: int) -> Iterator[tuple[IntegerDecision, ReferenceDecoder]]:
    """Each decision, and the decoder just after it."""
    decoder, window_frames = ReferenceDecoder(params), params.front_end.window_frames
    decoder.set_clock(SECOND_OF_DAY)
    for frame in range(n_frames):
        counts = golden_frame(params, frame)
        decoder.set_stimulating(frame == window_frames + _STIMULATED)
        if frame == window_frames + _HOLE:
            (decision,) = decoder.push(counts[:, :1]) + decoder.skip(1) + decoder.push(counts[:, 2:])
        else:
            (decision,) = decoder.push(counts)
        yield decision, decoder
