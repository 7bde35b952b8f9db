"""A stimulator with limits and ramps, and the artefact that it puts in the signal."""

import math

import numpy as np

from edge.arrays import Floats
from hil_sim.scenarios.schema import StimulatorSettings

ARTEFACT_OVER_RMS = 5.0  # the default peak at full amplitude, as a multiple of the signal's RMS
_ALIASED_HARMONICS = 6
_MAX_HARMONICS = 200


class Stimulator:
    """A command lapses after `timeout_s`, so a decoder that falls silent cannot leave it on."""

    def __init__(self, settings: StimulatorSettings, timeout_s: float = math.inf) -> None:
        self._settings, self._timeout_s = settings, timeout_s
        self.amplitude_ma, self.is_on = 0.0, False
        self._wanted_until = self._rest_until = -math.inf
        self._on_s = 0.0

    def command(self, t: float, on: bool) -> None:
        self._wanted_until = t + self._timeout_s if on else -math.inf

    def step(self, t: float, duration_s: float) -> float:
        """The amplitude from `t` on. After `max_on` without a break, it rests whatever the command."""
        settings = self._settings
        if self._on_s >= settings.max_on:
            self._on_s, self._rest_until = 0.0, t + settings.rest
        self.is_on = self._rest_until <= t < self._wanted_until
        self._on_s = self._on_s + duration_s if self.is_on else 0.0
        change_ma = settings.max_ma * duration_s / max(settings.ramp_up if self.is_on else settings.ramp_down, 1e-9)
        self.amplitude_ma = min(max(self.amplitude_ma + (change_ma if self.is_on else -change_ma), 0), settings.max_ma)
        return self.amplitude_ma


class Artefact:
    """Harmonics of the pulse rate. Those beyond Nyquist come back as aliases, `alias_db` weaker."""

    def __init__(self, settings: StimulatorSettings, sfreq: float, rms_uv: Floats) -> None:
        numbers = np.arange(1, min(max(_ALIASED_HARMONICS, sfreq / 2 // settings.hz), _MAX_HARMONICS) + 1)
        self._radians_per_s = 2 * np.pi * settings.hz * numbers
        sizes = np.where(settings.hz * numbers < sfreq / 2, 1, 10 ** (-settings.alias_db / 20)) / numbers
        self._waves = sizes[:, None] * np.exp(1j * np.outer(self._radians_per_s, np.arange(round(sfreq)) / sfreq))
        given = settings.artefact_uv_per_ma
        self._uv_per_ma = ARTEFACT_OVER_RMS * rms_uv / settings.max_ma if given is None else given

    def added_to(self, block_uv: Floats, t: float, amplitude_ma: float) -> Floats:
        if not amplitude_ma:
            return block_uv
        return block_uv + amplitude_ma * self._uv_per_ma * (np.exp(1j * self._radians_per_s * t) @ self._waves).real
