"""Putting a scenario's faults into the signal, and cutting it into what a board would deliver."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.signal import resample_poly

from edge.arrays import Floats
from hil_sim.scenarios.recorded import Playback
from hil_sim.scenarios.schema import FOREIGN, LINK_FAULTS, TICK_S, UNUSABLE, Fault
from hil_sim.targets.base import Delivery

WATCHED_AFTER_S = 3.0  # deliveries stay short for this long after a fault, so that its end is timed too
_TICKS = round(1 / TICK_S)
_DEFAULT_FACTOR = {"gain-drift": 1.2, "gain": 3.0, "clock-skew": 1.02}
_BURSTS_EVERY_S = 0.9
_RECORDED_OVER_RMS = 4.0


def _mains(cycles: Floats, phase: Floats) -> Floats:
    return np.sin(2 * np.pi * (cycles + phase))


def _heartbeat(cycles: Floats, phase: Floats) -> Floats:
    """A QRS complex and a T wave, at the same moment on every channel."""
    qrs, t_wave = (cycles % 1 - 0.2) / 0.015, (cycles % 1 - 0.5) / 0.06
    return ((1 - qrs**2) * np.exp(-(qrs**2) / 2) + 0.25 * np.exp(-(t_wave**2) / 2)) * (1 - phase / 2)


def _gait(cycles: Floats, phase: Floats) -> Floats:
    """Sway at half the rate of the steps, and the steps' first harmonics."""
    parts = [size * _mains(rate * cycles, phase * rate) for rate, size in ((0.5, 0.4), (1, 0.4), (2, 0.15), (3, 0.05))]
    return np.sum(parts, axis=0)


# The wave, its default rate in Hz, and its default peak as a multiple of the signal's RMS.
_INTERFERENCE = {
    "mains": (_mains, 60.0, 1.0),
    "ecg": (_heartbeat, 1.2, 2.0),
    "movement": (_gait, 1.8, 4.0),
    "stimulation": (_mains, 130.0, 5.0),
}


class Injector:
    """Takes the signal a block of round(sfreq) samples at a time."""

    def __init__(self, faults: Sequence[Fault], sfreq: float, rms_uv: Floats, rail_uv: float, seed: int) -> None:
        self._faults, self._sfreq, self._rms_uv, self._rail_uv = faults, sfreq, rms_uv, rail_uv
        self._phase = np.random.default_rng([seed, 2]).uniform(size=rms_uv.shape)
        self._block_s, self._extra_samples = round(sfreq) / sfreq, 0.0
        self._noise = np.random.default_rng([seed, 3])
        self._playbacks = {f: Playback(f.file, f.lead, len(rms_uv), sfreq) for f in faults if f.file}
        self._held: list[Floats] = []

    def deliveries(self, t: float, block_uv: Floats) -> Iterator[Delivery]:
        """The block that begins at `t`: whole, or in tenths where timing matters."""
        near = [f for f in self._faults if f.at < t + self._block_s and t < f.end + WATCHED_AFTER_S]
        is_urgent = any(fault.kind in (*UNUSABLE, *FOREIGN, *LINK_FAULTS) for fault in near) or bool(
            np.isnan(block_uv[0]).any()
        )
        n_samples = block_uv.shape[1]
        for fault in sorted(near, key=lambda fault: (fault.kind == "clock-skew", fault.kind in UNUSABLE)):
            if fault.kind == "clock-skew":
                block_uv = self._skewed(fault, t, block_uv)
            elif fault.kind not in LINK_FAULTS:
                block_uv = self._spoiled(fault, t + np.arange(n_samples) / self._sfreq, block_uv)
        if not is_urgent and block_uv.shape[1] == n_samples:
            yield Delivery(t, self._block_s, block_uv)
            return
        tick_s = self._block_s / _TICKS
        on_link = [(f, round(f.at / tick_s), round(f.end / tick_s)) for f in near if f.kind in LINK_FAULTS]
        for tick, part in enumerate(np.array_split(block_uv.copy(), _TICKS, axis=1), start=round(t / tick_s)):
            active, first = next(((f, a) for f, a, b in on_link if a <= tick < max(b, a + 1)), (None, 0))
            link = active.kind if active else None
            if link in ("lost-packets", "silent", "unplugged"):
                part[:, : 1 if link == "lost-packets" else None] = np.nan
            self._held.append(part)
            if active and link == "bursts" and (tick - first + 1) % round((active.every or _BURSTS_EVERY_S) / TICK_S):
                part = part[:, :0]
            else:
                part, self._held = np.hstack(self._held), []
            yield Delivery(tick * tick_s, tick_s, part, link, is_urgent)

    def _spoiled(self, fault: Fault, times: Floats, block_uv: Floats) -> Floats:
        hit = np.zeros(block_uv.shape, dtype=bool)
        channel = int(fault.channel or (1 if fault.kind in UNUSABLE else 0))
        hit[channel - 1 if channel else slice(None)] = (times >= fault.at) & (times < fault.end)
        hit &= ~np.isnan(block_uv)
        if fault.kind in UNUSABLE:
            return np.where(hit, self._rail_uv if fault.kind == "railed" else 0.0, block_uv)
        if fault.kind in ("gain-drift", "gain"):
            progress = np.clip((times - fault.at) / fault.length, 0, 1) if fault.kind == "gain-drift" else 1
            return np.where(hit, block_uv * (fault.factor or _DEFAULT_FACTOR[fault.kind]) ** progress, block_uv)
        if fault.kind == "recorded":
            peak_uv = _RECORDED_OVER_RMS * self._rms_uv if fault.uv is None else fault.uv
            return block_uv + hit * peak_uv * self._playbacks[fault].by_peak(times - fault.at)
        if fault.kind == "wrong-signal":
            playback, rms_uv = self._playbacks.get(fault), self._rms_uv if fault.uv is None else fault.uv
            other = playback.by_rms(times - fault.at) if playback else self._noise.standard_normal(block_uv.shape)
            return np.where(hit, rms_uv * other, block_uv)
        wave, hz, multiple = _INTERFERENCE[fault.kind]
        peak_uv = multiple * self._rms_uv if fault.uv is None else fault.uv
        return block_uv + hit * peak_uv * wave((times - fault.at) * (fault.hz or hz), self._phase)

    def _skewed(self, fault: Fault, t: float, block_uv: Floats) -> Floats:
        """A fast clock takes more samples in a second, which also lowers every frequency as the decoder sees it."""
        n_samples = block_uv.shape[1]
        if fault.at <= t + self._block_s / 2 < fault.end:
            self._extra_samples += n_samples * ((fault.factor or _DEFAULT_FACTOR[fault.kind]) - 1)
        n_extra = round(self._extra_samples)
        self._extra_samples -= n_extra
        if not n_extra:
            return block_uv
        if np.isnan(block_uv[0]).any():
            return np.full((len(block_uv), n_samples + n_extra), np.nan)
        level = block_uv.mean(axis=1, keepdims=True)
        return resample_poly(block_uv - level, n_samples + n_extra, n_samples, axis=1, padtype="antireflect") + level
