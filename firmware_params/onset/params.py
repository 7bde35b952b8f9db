"""An onset detector's constants as integers.

The signal is held in steps: converter counts, shifted left until the rail is near 2^26. The state is held in
units of the baseline SD that training found, so that its format suits every bundle.
"""

import json
import math
import zlib
from dataclasses import asdict, dataclass

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from edge.onset.filters import band_sections, muscle_section
from edge.onset.model import BIN_QUALITY, Detector
from edge.onset.step import MIN_LEVEL_UV
from firmware_params.qformat import frac_bits_for, largest, to_fixed

FULL_SCALE_COUNTS = largest(24)
LIMIT = largest(31)
"""Signals, states and scores saturate here."""
SCORE_FRAC_BITS = 16
AMPLITUDES = ("change", "mean", "rectified")
"""Indexed by C's `pe_onset_amplitude`."""

_RAIL_BITS = 26


@dataclass(frozen=True)
class OnsetParams:
    """The fields of C's `pe_onset_params`, which `c/pe_onset_kernels.h` describes."""

    uv_per_count: float
    n_channels: int
    bin_samples: int
    reciprocal_q31: int
    rail_counts: int
    flat_counts: int
    input_shift: int
    sections_q30: list[list[int]]
    gauges: list[list[int]]
    min_level_q8: int
    hold_bins: int
    amplitude: int
    weights: list[list[int]]
    signs: list[int]
    weight_shift: int
    bias_q16: int
    decay_q30: int
    transition_q30: int
    center_q16: int
    interval_q16: int
    threshold_q16: int
    refractory_bins: int
    memory_bins: int
    skip_bins: int = 0

    @property
    def fingerprint(self) -> int:
        return zlib.crc32(json.dumps(asdict(self)).encode())

    def counts(self, signal_uv: Floats) -> Ints:
        """What a 24-bit converter would give."""
        return np.clip(np.rint(signal_uv / self.uv_per_count), -FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS).astype(int)


def onset_params(detector: Detector, uv_per_count: float) -> OnsetParams:
    front_end, model, rule = detector.front_end, detector.model, detector.rule
    rail_counts = min(math.ceil(BIN_QUALITY.rail_uv / uv_per_count), FULL_SCALE_COUNTS)
    input_shift = _RAIL_BITS - rail_counts.bit_length()
    step_uv = math.ldexp(uv_per_count, -input_shift)
    if (peak_uv := front_end.levels()[:, 0].max()) >= rail_counts * uv_per_count:
        raise InputError(
            f"At {uv_per_count:g} uV a count, 24 bits cannot hold this detector's usual signal of {peak_uv:.3g} uV. "
            "Check --uv-per-count."
        )

    decay, gain = model.steady_filter()
    rows = gain[:, None] * np.array(front_end.spatial) * step_uv * 2**SCORE_FRAC_BITS / rule.sd
    if front_end.amplitude == "rectified":
        signs = np.sign(gain).astype(int).tolist()
    else:  # the spatial matrix and the Kalman gain fold into one row
        rows, signs = rows.sum(axis=0, keepdims=True), [1]
    weight_shift = min(frac_bits_for(np.abs(rows).sum(axis=1).max(), LIMIT), 60)
    scalars = np.array([gain @ model.offset, rule.center, model.interval]) / rule.sd
    if weight_shift < 1 or np.abs(scalars).max() * 2**SCORE_FRAC_BITS > LIMIT:
        raise InputError("This detector's baseline is too narrow for 32-bit arithmetic. Train on another trial.")
    bias_q16, center_q16, interval_q16 = to_fixed(scalars, SCORE_FRAC_BITS).tolist()

    ratios, floors_uv, ceilings_uv = front_end.gate_limits()
    steps = np.minimum(np.array([front_end.levels(), floors_uv, ceilings_uv]) / step_uv, LIMIT)
    gauges = np.stack([*steps, np.minimum(ratios * 2**8, largest(24))], axis=-1)
    sections = np.vstack([band_sections(front_end.sfreq), muscle_section(front_end.sfreq)])
    return OnsetParams(
        uv_per_count=uv_per_count,
        n_channels=len(front_end.sensors),
        bin_samples=front_end.bin_samples,
        reciprocal_q31=2**31 // front_end.bin_samples,
        rail_counts=rail_counts,
        flat_counts=min(int(BIN_QUALITY.flat_uv / uv_per_count), LIMIT),
        input_shift=input_shift,
        sections_q30=to_fixed(np.delete(sections, 3, axis=1), 30).tolist(),
        gauges=to_fixed(gauges, 0).reshape(-1, 4).tolist(),
        min_level_q8=min(max(round(MIN_LEVEL_UV / step_uv * 2**8), 1), LIMIT),
        hold_bins=front_end.hold_bins,
        amplitude=AMPLITUDES.index(front_end.amplitude),
        weights=to_fixed(rows, weight_shift).tolist(),
        signs=signs,
        weight_shift=weight_shift,
        bias_q16=bias_q16,
        decay_q30=round(decay * 2**30),
        transition_q30=round(model.transition * 2**30),
        center_q16=center_q16,
        interval_q16=interval_q16,
        threshold_q16=round(rule.threshold * 2**SCORE_FRAC_BITS),
        refractory_bins=rule.refractory_bins,
        memory_bins=rule.memory_bins,
        skip_bins=rule.skip_bins,
    )
