"""The twin of an implant: signal in; band power, detector outputs, state and stimulation amplitude out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from firmware_params.implants.detector import INPUT_OVER_RANGE, NO_SIGNAL, DetectorState
from firmware_params.implants.power import band_power, magnitudes, window_ends
from firmware_params.implants.program import LEVELS, Program, Therapy

RAMP_SCALE = 65536  # an RC+S ramp word is mA/s times this
_UNITS_PER_MA = RAMP_SCALE * 1000  # so that a word times an interval in ms is a whole step


@dataclass(frozen=True)
class Trace:
    """One row for each FFT. Between updates, a detector's columns repeat its last one.

    power, over_range: (FFTs, bands). output, status, updated: (FFTs, detectors).
    t: seconds of stream at the window's end. has_signal: whether the window was complete.
    """

    t: Floats
    has_signal: Bools
    power: Ints
    over_range: Bools
    output: Ints
    status: Ints
    updated: Bools
    state: Ints
    amplitude_ma: Floats

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


class _Ramp:
    def __init__(self, therapy: Therapy, interval_ms: int, amplitude_ma: float) -> None:
        self._targets = [None if ma is None else round(ma * _UNITS_PER_MA) for ma in therapy.state_ma]
        self._rise = round(therapy.rise_ma_per_s * RAMP_SCALE) * interval_ms
        self._fall = round(therapy.fall_ma_per_s * RAMP_SCALE) * interval_ms
        self._amplitude = round(amplitude_ma * _UNITS_PER_MA)

    def step(self, state: int) -> float:
        """The amplitude after one FFT interval spent in `state`."""
        target = self._targets[state]
        if target is not None and target != self._amplitude:
            self._amplitude = min(max(target, self._amplitude - self._fall), self._amplitude + self._rise)
        return self._amplitude / _UNITS_PER_MA


class Twin:
    """Runs a program. Feed it at one stage only; how the input is cut into chunks never changes the result."""

    def __init__(self, program: Program, *, state: int = 0, amplitude_ma: float | None = None) -> None:
        """By default it starts in state 0, at that state's amplitude. The arguments join a running device."""
        self.program = program
        self.detectors = [
            DetectorState(detector, state // LEVELS**index % LEVELS) for index, detector in enumerate(program.detectors)
        ]
        self._ramp = None
        if therapy := program.therapy:
            start_ma = (therapy.state_ma[state] or 0.0) if amplitude_ma is None else amplitude_ma
            self._ramp = _Ramp(therapy, program.sensing.interval_ms, start_ma)
        self._pending: Floats = np.empty((len(program.sensing.channels), 0))
        self._n_samples = self._n_ffts = 0

    @property
    def state(self) -> int:
        return sum(detector.level * LEVELS**index for index, detector in enumerate(self.detectors))

    def push(self, chunk_uv: Floats) -> Trace:
        """Take microvolts (channels, samples) at the program's rate, with NaN for lost samples."""
        sensing = self.program.sensing
        chunk_uv = np.asarray(chunk_uv)
        if chunk_uv.ndim != 2 or len(chunk_uv) != len(sensing.channels):
            names = ", ".join(channel.name for channel in sensing.channels)
            raise InputError(f"A chunk must hold one row of samples for each of {names}; got shape {chunk_uv.shape}.")
        signal = np.concatenate([self._pending, chunk_uv], axis=1)
        self._n_samples += chunk_uv.shape[1]
        ends = window_ends(sensing, self._n_ffts + np.arange(int(chunk_uv.shape[1] / sensing.hop_samples) + 2))
        ends = ends[ends <= self._n_samples] - (self._n_samples - signal.shape[1])
        self._pending = signal[:, -sensing.window_samples :].copy()
        n_bins = 1 + max((band.last_bin for band in sensing.bands), default=0)
        return self.push_spectra(magnitudes(signal, ends, sensing, n_bins))

    def push_spectra(self, spectra: Floats) -> Trace:
        """Take magnitudes (FFTs, channels, bins), such as those that the device streams."""
        has_signal = np.asarray(~np.isnan(spectra[:, :, 0]).any(axis=1))
        if not has_signal.all():
            spectra = np.where(has_signal[:, None, None], spectra, 0)
        return self.push_power(*band_power(spectra, self.program.sensing), has_signal)

    def push_power(self, power: Ints, over_range: Bools | None = None, has_signal: Bools | None = None) -> Trace:
        """Take band power (FFTs, bands), such as that which the device logs."""
        n_ffts, detectors = len(power), self.detectors
        over_range = np.zeros(power.shape, bool) if over_range is None else over_range
        has_signal = np.ones(n_ffts, bool) if has_signal is None else has_signal
        faults = []
        for detector in self.program.detectors:
            over = over_range[:, [term.band for term in detector.inputs]].any(axis=1)
            faults.append((over * INPUT_OVER_RANGE + ~has_signal * NO_SIGNAL).tolist())
        first, state = self._n_ffts, self.state
        records, states, amplitudes = [], [], []
        for row, values in enumerate(power.tolist()):
            amplitudes.append(self._ramp.step(state) if self._ramp else np.nan)
            changed = []
            for running, fault in zip(detectors, faults, strict=True):
                due = running.add(values, fault[row])
                if due and running.update(first + row):
                    changed.append(running)
                records.append((running.output, running.status, due))
            if changed:
                self._blank(changed, first + row)
                state = self.state
            states.append(state)
        self._n_ffts += n_ffts
        sensing = self.program.sensing
        t = window_ends(sensing, first + np.arange(n_ffts)) / sensing.sfreq
        output, status, updated = np.array(records, np.int64).reshape(n_ffts, len(detectors), 3).transpose(2, 0, 1)
        return Trace(
            t, has_signal, power, over_range, output, status, updated > 0, np.array(states, int), np.array(amplitudes)
        )

    def _blank(self, changed: list[DetectorState], fft_index: int) -> None:
        for running in changed:
            for blanked in self.detectors if running.detector.blank_both else [running]:
                blanked.blanked_until = max(blanked.blanked_until, fft_index + running.detector.blanking)
