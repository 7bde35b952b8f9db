"""A recording as the stuff of a fault: real artefact to add, or another signal altogether."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from edge.arrays import Floats
from edge.channels import named_or_numbered
from edge.errors import InputError
from trainer.readers import read_recording

_SHORTEST_S = 2
_HIGH_PASS_HZ = 0.5


class Playback:
    """One `lead` of a file for every channel, or else its channels in turn, round and round, without their drift."""

    def __init__(self, path: Path, lead: str | int | None, n_channels: int, sfreq: float) -> None:
        recording = read_recording(path, auxiliary=lead is not None)
        rows: list[int] = list(range(min(n_channels, len(recording.channels))))
        if lead is not None:
            if (row := named_or_numbered(str(lead), recording.channels)) is None:
                raise InputError(
                    f"{path} has no lead '{lead}'. Give a number from 1, or one of: {', '.join(recording.channels)}."
                )
            rows = [row]
        signal = np.array(recording.data_uv[rows], dtype=np.float64)
        signal = signal[:, np.isfinite(signal).all(axis=0)]
        if signal.shape[1] < _SHORTEST_S * max(recording.sfreq, 8):
            raise InputError(f"{path} holds under {_SHORTEST_S} s of signal. Give a longer recording.")
        if not np.ptp(signal, axis=1).all():
            raise InputError(f"{path} has a flat channel, which cannot be scaled. Name another as the fault's 'lead'.")
        up, down = Fraction(sfreq / recording.sfreq).limit_denominator(1000).as_integer_ratio()
        signal = resample_poly(signal - signal.mean(axis=1, keepdims=True), up, down, axis=1, padtype="edge")
        signal = sosfiltfilt(butter(2, _HIGH_PASS_HZ, "highpass", fs=sfreq, output="sos"), signal)
        self._signal, self._sfreq, self._rows = signal, sfreq, np.arange(n_channels) % len(signal)
        length = round(sfreq)
        seconds = signal[:, : signal.shape[1] // length * length].reshape(len(signal), -1, length)
        self._peak = np.median(np.abs(seconds).max(axis=2), axis=1, keepdims=True)
        self._rms = np.median(seconds.std(axis=2), axis=1, keepdims=True)

    def by_peak(self, times: Floats) -> Floats:
        """(channels, times), scaled so that the usual second has a peak of 1."""
        return (self._at(times) / self._peak)[self._rows]

    def by_rms(self, times: Floats) -> Floats:
        """(channels, times), scaled so that the usual second has an RMS of 1."""
        return (self._at(times) / self._rms)[self._rows]

    def _at(self, times: Floats) -> Floats:
        return self._signal.take(np.floor(times * self._sfreq + 0.25).astype(int), axis=1, mode="wrap")
