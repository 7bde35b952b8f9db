"""An onset detector's constants as integers.

The signal is held in steps: converter counts, shifted left until the rail is near 2^26. The state is held in
units of the baseline SD that training found, so that its format suits every bundle.
"""

import json
import math
import zlib
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from edge.onset.filters import band_sections, live_pole, live_window, muscle_section
from edge.onset.model import BIN_QUALITY, AnyDetector, Detector, LiveDetector
from edge.onset.step import MIN_LEVEL_UV
from firmware_params.qformat import frac_bits_for, largest, to_fixed

FULL_SCALE_COUNTS = largest(24)
LIMIT = largest(31)
"""Signals, states and scores saturate here."""
SCORE_FRAC_BITS = 16
AMPLITUDES = ("change", "mean", "rectified")
"""Indexed by C's `pe_onset_amplitude`."""

MOST_LEVEL = 2**22
"""Where the live gate's levels saturate, in steps."""

_RAIL_BITS = 26


class _Params:
    uv_per_count: float

    @property
    def fingerprint(self) -> int:
        """Of the numbers alone. A detector that skips no bins keeps the one that it had before any did."""
        fields = asdict(self)  # type: ignore[call-overload]
        numbers = {
            name: value for name, value in fields.items() if name != "bundle_id" and (name, value) != ("skip_bins", 0)
        }
        return zlib.crc32(json.dumps(numbers).encode())

    def counts(self, signal_uv: Floats) -> Ints:
        """What a 24-bit converter would give."""
        return np.clip(np.rint(signal_uv / self.uv_per_count), -FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS).astype(int)


@dataclass(frozen=True)
class OnsetParams(_Params):
    """The paper's detector: fields of C's `pe_onset_params`, which `c/pe_onset_kernels.h` describes."""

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
    bundle_id: str = field(default="", compare=False)


@dataclass(frozen=True)
class LiveParams(_Params):
    """The same for the live detector. `weights` has one row, and `window_q28` one for each sample of a bin."""

    uv_per_count: float
    n_channels: int
    bin_samples: int
    rail_counts: int
    flat_counts: int
    input_shift: int
    gauges: list[list[int]]
    min_level_q8: int
    hold_bins: int
    weights: list[list[int]]
    weight_shift: int
    threshold_q16: int
    refractory_bins: int
    memory_bins: int
    skip_bins: int
    window_q28: list[list[int]]
    pole_q30: int
    whitening_q24: list[int]
    template_q24: list[int]
    spike_bins: int
    spike_sds_q16: int
    per_echo_q16: int
    bundle_id: str = field(default="", compare=False)


AnyParams = OnsetParams | LiveParams


def onset_params(detector: AnyDetector, uv_per_count: float) -> AnyParams:
    front_end, rule = detector.front_end, detector.rule
    rail_counts = min(math.ceil(BIN_QUALITY.rail_uv / uv_per_count), FULL_SCALE_COUNTS)
    input_shift = _RAIL_BITS - rail_counts.bit_length()
    step_uv = math.ldexp(uv_per_count, -input_shift)
    most_uv = MOST_LEVEL * step_uv if isinstance(detector, LiveDetector) else rail_counts * uv_per_count
    if (peak_uv := front_end.levels()[:, 0].max()) >= most_uv:
        raise InputError(
            f"At {uv_per_count:g} uV a count, 24 bits cannot hold this detector's usual signal of {peak_uv:.3g} uV. "
            "Check --uv-per-count."
        )
    ratios, floors_uv, ceilings_uv = front_end.gate_limits()
    steps = np.minimum(np.array([front_end.levels(), floors_uv, ceilings_uv]) / step_uv, LIMIT)
    gauges = to_fixed(np.stack([*steps, np.minimum(ratios * 2**8, largest(24))], axis=-1), 0)
    shared: dict[str, Any] = {
        "uv_per_count": uv_per_count,
        "n_channels": len(front_end.sensors),
        "bin_samples": front_end.bin_samples,
        "rail_counts": rail_counts,
        "flat_counts": min(int(BIN_QUALITY.flat_uv / uv_per_count), LIMIT),
        "input_shift": input_shift,
        "min_level_q8": min(max(round(MIN_LEVEL_UV / step_uv * 2**8), 1), LIMIT),
        "hold_bins": front_end.hold_bins,
        "threshold_q16": round(rule.threshold * 2**SCORE_FRAC_BITS),
        "refractory_bins": rule.refractory_bins,
        "memory_bins": rule.memory_bins,
        "skip_bins": rule.skip_bins,
    }
    if isinstance(detector, LiveDetector):
        return LiveParams(gauges=gauges[:, 0].tolist(), **shared, **_live_fields(detector, step_uv))
    return OnsetParams(gauges=gauges.reshape(-1, 4).tolist(), **shared, **_paper_fields(detector, step_uv))


def _weights(rows: Floats, *scalars: float) -> dict[str, Any]:
    """`rows` take steps to Q16. `scalars` must fit Q16 too."""
    weight_shift = min(frac_bits_for(np.abs(rows).sum(axis=1).max(), LIMIT), 60)
    if weight_shift < 1 or max(map(abs, scalars)) * 2**SCORE_FRAC_BITS > LIMIT:
        raise InputError("This detector's baseline is too narrow for 32-bit arithmetic. Train on other signal.")
    return {"weights": to_fixed(rows, weight_shift).tolist(), "weight_shift": weight_shift}


def _paper_fields(detector: Detector, step_uv: float) -> dict[str, Any]:
    front_end, model, rule = detector.front_end, detector.model, detector.rule
    decay, gain = model.steady_filter()
    rows = gain[:, None] * np.array(front_end.spatial) * step_uv * 2**SCORE_FRAC_BITS / rule.sd
    if front_end.amplitude == "rectified":
        signs = np.sign(gain).astype(int).tolist()
    else:  # the spatial matrix and the Kalman gain fold into one row
        rows, signs = rows.sum(axis=0, keepdims=True), [1]
    scalars = np.array([gain @ model.offset, rule.center, model.interval]) / rule.sd
    sections = np.vstack([band_sections(front_end.sfreq), muscle_section(front_end.sfreq)])
    return {
        **_weights(rows, *scalars),
        **dict(
            zip(("bias_q16", "center_q16", "interval_q16"), to_fixed(scalars, SCORE_FRAC_BITS).tolist(), strict=True)
        ),
        "reciprocal_q31": 2**31 // front_end.bin_samples,
        "sections_q30": to_fixed(np.delete(sections, 3, axis=1), 30).tolist(),
        "amplitude": AMPLITUDES.index(front_end.amplitude),
        "signs": signs,
        "decay_q30": round(decay * 2**30),
        "transition_q30": round(model.transition * 2**30),
    }


def _live_fields(detector: LiveDetector, step_uv: float) -> dict[str, Any]:
    front_end, matcher = detector.front_end, detector.matcher
    whitening, template = np.array(matcher.whitening), np.array(matcher.template) / detector.rule.sd
    gain = np.abs(whitening).max()  # it moves to the weights, so that no tap is over 1
    rows = np.array(front_end.spatial) * gain * step_uv * 2**SCORE_FRAC_BITS
    return {
        **_weights(rows, np.abs(template).sum() * 2**7),  # so the template's taps sum to below 2^31 in Q24
        "window_q28": to_fixed(live_window(front_end.sfreq).T, 28).tolist(),
        "pole_q30": round(live_pole(front_end.sfreq) * 2**30),
        "whitening_q24": to_fixed(whitening / gain, 24).tolist(),
        "template_q24": to_fixed(template, 24).tolist(),
        "spike_bins": matcher.spike_bins,
        "spike_sds_q16": round(matcher.spike_sds * 2**16),
        "per_echo_q16": round(2**16 / matcher.echo_sds),
    }
