"""An endless simulated field potential whose band power can change every second."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from edge.arrays import Floats, Ints
from hil_sim.lfp import background_psd
from hil_sim.loop._likeness import Likeness
from hil_sim.loop.subject import Region

_PULSE_AT_S = 1.3  # into a stretch: there a frame's Hann window weighs a pulse about as it weighs steady noise


class Synth:
    """Stretches of shaped noise overlap by half under a sine window, so the signal has no seam and steady power.

    With no `likeness`, the background is a made-up 1/f spectrum.
    """

    def __init__(
        self,
        regions: Sequence[Region],
        n_channels: int,
        sfreq: float,
        rng: np.random.Generator,
        likeness: Likeness | None = None,
    ) -> None:
        self.block_samples = n_samples = round(sfreq)
        self._rng, self._n_fft = rng, fft.next_fast_len(2 * n_samples, real=True)
        self._sfreq, self._likeness, self._n_stretches = sfreq, likeness, 0
        freqs_hz = np.fft.rfftfreq(self._n_fft, 1 / sfreq)
        density = likeness.density(freqs_hz) if likeness else background_psd(freqs_hz)
        self._amplitude = np.sqrt(density * sfreq * self._n_fft / 4)
        self._owner = np.stack([_owners(regions, channel, freqs_hz) for channel in range(n_channels)])
        self._window = np.sin(np.pi * (np.arange(2 * n_samples) + 0.5) / (2 * n_samples))
        self._to_amplitude = np.hstack([np.eye(len(regions)), np.full((len(regions), 1), 1 / len(regions))]) / 2
        self._tail: Floats | None = None
        self._lines = _Lines(likeness, regions, sfreq, self._window) if likeness and len(likeness.line_hz) else None
        self._pulse = None
        if likeness and likeness.spike_share.any():
            # Every frequency in phase at one moment: a pulse with the background's own spectrum.
            share = likeness.spike_share[:, None]
            self._pulse = np.sqrt(share / (1 - share)) * np.exp(-2j * np.pi * freqs_hz * _PULSE_AT_S)
            self._amplitude = self._amplitude * np.sqrt(1 - share)

    def blocks(self, log_gain: Floats) -> Floats:
        """Microvolts (channels, samples): about a second for each row of log10 gain in power (blocks, regions)."""
        if self._tail is None:
            self._tail = self._stretches(log_gain[:1])[0, :, self.block_samples :]
        first_sample = self._n_stretches * self.block_samples
        stretches = self._stretches(log_gain)
        heads, tails = stretches[..., : self.block_samples], stretches[..., self.block_samples :]
        heads[0] += self._tail
        heads[1:] += tails[:-1]
        self._tail = tails[-1]
        signal_uv = heads.swapaxes(0, 1).reshape(len(self._owner), -1)
        if self._likeness:
            signal_uv += self._likeness.baseline_uv((first_sample + np.arange(signal_uv.shape[1])) / self._sfreq)
        return signal_uv

    def _stretches(self, log_gain: Floats) -> Floats:
        gain = 10 ** (log_gain @ self._to_amplitude)
        noise = self._rng.standard_normal((len(gain), *self._owner.shape, 2)).view(np.complex128)[..., 0]
        if self._pulse is not None:  # its sign comes from the unused first bin, so that the pulses make no comb
            noise += np.sign(noise[:, :1, :1].imag) * self._pulse
        noise *= gain.take(self._owner, axis=1) * self._amplitude
        stretches = np.fft.irfft(noise, self._n_fft)[..., : len(self._window)] * self._window
        if self._lines:
            stretches += self._lines.stretches(self._n_stretches, gain)
        self._n_stretches += len(gain)
        return stretches


class _Lines:
    """Steady sinusoids, such as mains. One that a band counts follows that band's gain; the others never change."""

    def __init__(self, likeness: Likeness, regions: Sequence[Region], sfreq: float, window: Floats) -> None:
        hz, n_channels = likeness.line_hz, len(likeness.line_uv)
        self._peak_uv, self._radians_per_block = likeness.line_uv, 2 * np.pi * hz * round(sfreq) / sfreq
        self._waves = np.exp(2j * np.pi * np.outer(hz, np.arange(len(window))) / sfreq) * window**2
        self._waves[hz >= sfreq / 2] = 0
        self._owner = np.stack([_owners(regions, channel, hz) for channel in range(n_channels)])
        low, high = np.array([*(region[1:] for region in regions), (0, 0)]).T[:, self._owner]
        self._is_counted = (low <= hz) & (hz < high)
        for low_hz, high_hz in likeness.excluded_hz:
            self._is_counted &= (hz < low_hz) | (hz > high_hz)

    def stretches(self, first: int, gain: Floats) -> Floats:
        """The squared windows of overlapping stretches sum to 1, so a change of gain is a cross-fade."""
        phase = np.exp(1j * np.outer(first + np.arange(len(gain)), self._radians_per_block))
        peak_uv = self._peak_uv * np.where(self._is_counted, gain.take(self._owner, axis=1), 1)
        return ((peak_uv * phase[:, None]) @ self._waves).real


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
