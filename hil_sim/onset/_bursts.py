"""Bursts of stimulation that a detection starts, as Sun et al. 2021 propose, and the artefact that they leave."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Ints
from firmware_params.onset.params import AnyParams
from firmware_params.onset.reference import OnsetReference
from hil_sim.loop.stimulator import ARTEFACT_OVER_RMS, Artefact
from hil_sim.scenarios.schema import StimulatorSettings

_PULSES = StimulatorSettings(max_ma=1, artefact_uv_per_ma=1, alias_db=20)  # an EEG board filters aliases weakly
_POLARISATION, _POLARISATION_S = 0.1, 0.1  # the baseline's shift as a share of the pulses' peak, and its time constant


@dataclass(frozen=True)
class Burst:
    """It outlasts the default refractory time, so that its end is seen. `peak_uv` is by default set by the signal."""

    length_s: float = 2.0
    peak_uv: float | None = None


def with_bursts(signal_uv: Floats, params: AnyParams, sfreq: float, burst: Burst, rng: np.random.Generator) -> Ints:
    """The counts of a closed loop, in which each detection starts a burst, or prolongs the one that is running.

    The integer reference closes the loop. Firmware that decides as it does on these counts would have made the same.
    """
    size, n_samples = params.bin_samples, signal_uv.shape[1]
    peak_uv = ARTEFACT_OVER_RMS * np.median(signal_uv.std(axis=1)) if burst.peak_uv is None else burst.peak_uv
    by_channel_uv = peak_uv * rng.uniform(0.5, 1, (len(signal_uv), 1))
    artefact, silence = Artefact(_PULSES, sfreq, np.ones((1, 1))), np.zeros(round(sfreq))
    pulses = np.hstack([artefact.added_to(silence, first / sfreq, 1) for first in range(0, n_samples, round(sfreq))])
    kept = np.exp(-np.arange(1, size + 1) / sfreq / _POLARISATION_S)

    reference, counts, charge, on_until = OnsetReference(params), [], np.zeros(1), 0.0
    for first in range(0, n_samples, size):
        is_on, this_bin = float(first < on_until), slice(first, first + size)
        charge = is_on + (charge[-1] - is_on) * kept
        added = is_on * pulses[this_bin] + _POLARISATION * charge
        counts.append(params.counts(signal_uv[:, this_bin] + by_channel_uv * added))
        if reference.push(counts[-1])[0].state:
            on_until = first + size + burst.length_s * sfreq
    return np.hstack(counts)
