"""An endless simulated field potential whose band power can change every second."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from edge.arrays import Floats, Ints
from hil_sim.lfp import background_psd
from hil_sim.loop.subject import Region


class Synth:
    """Stretches of shaped noise overlap by half under a sine window, so the signal has no seam and steady power."""

    def __init__(self, regions: Sequence[Region], n_channels: int, sfreq: float, rng: np.random.Generator) -> None:
        self.block_samples = n_samples = round(sfreq)
        self._rng, self._n_fft = rng, fft.next_fast_len(2 * n_samples, real=True)
        freqs_hz = np.fft.rfftfreq(self._n_fft, 1 / sfreq)
        self._amplitude = np.sqrt(background_psd(freqs_hz) * sfreq * self._n_fft / 4)
        self._owner = np.stack([_owners(regions, channel, freqs_hz) for channel in range(n_channels)])
        self._window = np.sin(np.pi * (np.arange(2 * n_samples) + 0.5) / (2 * n_samples))
        self._to_amplitude = np.hstack([np.eye(len(regions)), np.full((len(regions), 1), 1 / len(regions))]) / 2
        self._tail: Floats | None = None

    def blocks(self, log_gain: Floats) -> Floats:
        """Microvolts (channels, samples): about a second for each row of log10 gain in power (blocks, regions)."""
        if self._tail is None:
            self._tail = self._stretches(log_gain[:1])[0, :, self.block_samples :]
        stretches = self._stretches(log_gain)
        heads, tails = stretches[..., : self.block_samples], stretches[..., self.block_samples :]
        heads[0] += self._tail
        heads[1:] += tails[:-1]
        self._tail = tails[-1]
        return heads.swapaxes(0, 1).reshape(len(self._owner), -1)

    def _stretches(self, log_gain: Floats) -> Floats:
        gain = 10 ** (log_gain @ self._to_amplitude)
        noise = self._rng.standard_normal((len(gain), *self._owner.shape, 2)).view(np.complex128)[..., 0]
        noise *= gain.take(self._owner, axis=1) * self._amplitude
        return np.fft.irfft(noise, self._n_fft)[..., : len(self._window)] * self._window


def _owners(regions: Sequence[Region], channel: int, freqs_hz: Floats) -> Ints:
    """The region that steers each frequency: the narrowest that holds it, or else the nearest.

    A channel with no region follows the mean of them all, which is the column after the last.
    """
    own = [index for index, region in enumerate(regions) if region.channel == channel]
    if not own:
        return np.full(len(freqs_hz), len(regions))
    own.sort(key=lambda index: regions[index].high_hz - regions[index].low_hz)
    low, high = (np.array([[regions[index][edge]] for index in own]) for edge in (1, 2))
    distance = np.maximum(np.maximum(low - freqs_hz, freqs_hz - high + 1e-9), 0)
    return np.array(own)[distance.argmin(axis=0)]
