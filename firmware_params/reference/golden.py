"""The golden vectors: the signal that `c/self_test.c` computes, and the decisions that it must give."""

import numpy as np

from edge.arrays import Ints
from firmware_params.params import FirmwareParams
from firmware_params.qformat import largest
from firmware_params.reference.decoder import IntegerDecision, ReferenceDecoder

SECOND_OF_DAY = 86_390  # the clock passes midnight
_FULL_SCALE, _OUT_OF_RANGE, _FLAT, _HOLE, _END = 2, 4, 6, 8, 16  # frames after the first window


def golden_frame(params: FirmwareParams, frame: int) -> Ints:
    """Counts (channels, samples)."""
    front_end, rail = params.front_end, params.quality.rail_counts
    channel, sample = np.indices((len(front_end.channels), front_end.frame_samples))
    noise = ((frame * front_end.frame_samples + sample) * len(channel) + channel + 1).astype(np.uint32)
    noise *= np.uint32(0x9E3779B1)
    noise = (noise ^ (noise >> 15)) * np.uint32(0x85EBCA6B)
    noise = ((noise ^ (noise >> 13)) * np.uint32(0xC2B2AE35)).astype(np.int64)
    event = frame - front_end.window_frames
    if event == _FULL_SCALE:
        return (rail - 1 - (noise >> 24)) * np.where(sample & 2, 1, -1)
    if event == _OUT_OF_RANGE:
        return np.where(sample & 1, largest(32), -largest(32) - 1)
    counts = (noise >> (24 - (frame + channel) % 8)) + np.where(channel & 1, -1, 1) * (rail // 3)
    if event == _FLAT:
        counts[-1] = 0
    return counts


def golden_decisions(params: FirmwareParams) -> list[IntegerDecision]:
    decoder, window_frames = ReferenceDecoder(params), params.front_end.window_frames
    decoder.set_clock(SECOND_OF_DAY)
    decisions = []
    for frame in range(window_frames + _END):
        counts = golden_frame(params, frame)
        if frame == window_frames + _HOLE:
            decisions += decoder.push(counts[:, :1]) + decoder.skip(1) + decoder.push(counts[:, 2:])
        else:
            decisions += decoder.push(counts)
    return decisions
