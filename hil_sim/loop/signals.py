"""Where a run's signal comes from, a second at a time: the virtual brain, or a recording."""

import math
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Protocol

import numpy as np

from edge.arrays import Floats
from edge.channels import choose_channels, side_of
from edge.errors import InputError
from hil_sim.loop.brain import Brain
from hil_sim.loop.subject import Subject
from trainer.readers import ReadOptions, read_recording

WANDER_S = 600  # from one training row's departure from its class to the next one's


class SignalSource(Protocol):
    rms_uv: Floats

    def block(self, pain: float, log_gain: Floats | float = 0.0) -> Floats:
        """The next round(sfreq) samples in microvolts, with NaN for lost ones. `log_gain` adds to each region's."""


class SimulatedSignal:
    """With `wander`, band power also drifts for reasons other than pain, as much as it did in training."""

    def __init__(
        self,
        brain: Brain,
        sfreq: float,
        seed: int,
        contrast: float = 1.0,
        wander: bool = False,
        wander_s: int = WANDER_S,
    ) -> None:
        self._brain, self._contrast, self.rms_uv = brain, contrast, brain.rms_uv
        self._synth, self._rng = brain.synth(np.random.default_rng([seed, 0]), sfreq), np.random.default_rng([seed, 1])
        self._wander_s = wander_s if wander else None
        self._from = self._to = self._rng.choice(brain._drift)
        self._n_blocks = 0

    def block(self, pain: float, log_gain: Floats | float = 0.0) -> Floats:
        gain = self._brain.log_gain(pain, self._contrast) + log_gain
        if self._wander_s:
            if (into := self._n_blocks % self._wander_s) == 0:
                self._from, self._to = self._to, self._rng.choice(self._brain._drift)
            angle = math.pi / 2 * into / self._wander_s  # sine and cosine keep the variance between two rows
            gain += math.cos(angle) * self._from + math.sin(angle) * self._to
            self._n_blocks += 1
        return self._synth.blocks(gain[None])


class RecordedSignal:
    """Plays forwards, then backwards, and so on, which makes no jump and keeps the spectrum."""

    def __init__(self, signal_uv: Floats, sfreq: float) -> None:
        self._signal, self._block, self._at = signal_uv, np.arange(round(sfreq)), 0
        seconds = signal_uv[:, : signal_uv.shape[1] // round(sfreq) * round(sfreq)]
        self.rms_uv = np.nanmedian(seconds.reshape(len(signal_uv), -1, round(sfreq)).std(axis=2), axis=1)[:, None]

    def block(self, pain: float, log_gain: Floats | float = 0.0) -> Floats:
        last = self._signal.shape[1] - 1
        indices = last - np.abs((self._at + self._block) % (2 * last) - last)
        self._at += len(indices)
        return self._signal[:, indices]


def read_signal(
    path: Path,
    subject: Subject,
    sfreq: float,
    reading: ReadOptions | None = None,
    channel_map: Sequence[str] = (),
    number: int | None = None,
) -> Floats:
    """The subject's channels of a recording, at `sfreq`, with NaN for lost samples. `number` counts from 1."""
    recording = read_recording(path, reading, number)
    rows = choose_channels(subject.channels, recording.channels, channel_map, str(path), side=side_of(str(path)))
    signal = np.array(recording.on_time_axis()[rows], dtype=np.float64)
    signal[:, ~np.isfinite(signal).all(axis=0)] = np.nan
    if np.isfinite(signal[0]).sum() < 2 * recording.sfreq:
        raise InputError(f"{path} holds under 2 s of signal. Give a longer recording.")
    if recording.sfreq == sfreq:
        return signal
    top_hz = max(region.high_hz for region in subject.regions)
    if top_hz > recording.sfreq / 2:
        raise InputError(
            f"The decoder reads up to {top_hz:g} Hz, which {path} does not carry at {recording.sfreq:g} Hz. "
            "Give a recording at a higher rate."
        )
    from scipy.signal import resample_poly

    offset = np.nanmedian(signal, axis=1, keepdims=True)
    up, down = Fraction(sfreq / recording.sfreq).limit_denominator(1000).as_integer_ratio()
    return resample_poly(signal - offset, up, down, axis=1, window=("kaiser", 9.0), padtype="edge") + offset
