"""Every constant of the C decoder, worked out from a bundle. The records mirror `c/pe_kernels.h`."""

import json
import math
import zlib
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.bundle import Bundle
from edge.errors import InputError
from edge.features._bandpower import band_bins, hann
from edge.features._context import hour_features
from edge.features._front_end import FrontEnd
from edge.manifest import Manifest
from edge.stages._gate import Gate, lag_samples, top_band
from firmware_params._converter import chosen_uv_per_count
from firmware_params.options import FirmwareOptions
from firmware_params.qformat import frac_bits_for, largest, to_fixed
from firmware_params.thresholds import IntegerPolicy, integer_policy

FULL_SCALE_COUNTS = largest(24)
FEATURE_FRAC_BITS = 16
HOUR_STEP_BITS = 7
SECONDS_PER_DAY = 86400
_FEATURE_REACH = 16  # log10 power is stored in 16 bits with 11 of them fractional


@dataclass(frozen=True)
class BandParams:
    """`runs` holds rows of band, first bin and stop bin."""

    sine_q31: Ints
    order: Ints
    taper: Ints
    runs: Ints
    reciprocal_q32: int
    log2_scale_q16: int


@dataclass(frozen=True)
class QualityParams:
    rail_counts: int
    flat_counts: int
    clipped_samples: int
    stuck_samples: int


@dataclass(frozen=True)
class GateParams:
    """`frame_q11` and `window_q11` are low and high bounds: (2, channels, measures). Only `watched` channels count."""

    watched: Bools
    frame_q11: Ints
    window_q11: Ints
    lag: int
    top_band: int
    log2_square_q16: int
    log2_mean_square_q16: int


@dataclass(frozen=True)
class ModelParams:
    """`now` and `past` are weights (lags, channels * bands). A model of the window's mean has one lag."""

    bits: int
    now: Ints
    past: Ints | None
    hour_scores: Ints | None
    bias: int
    history_frames: int
    frame_phase: int
    history_clips: int
    is_sequence: bool
    weight_frac_bits: int
    score_frac_bits: int

    @property
    def shift(self) -> int:
        return self.weight_frac_bits + FEATURE_FRAC_BITS - self.score_frac_bits

    @property
    def sum_bound(self) -> int:
        """No sum of products exceeds this magnitude, whatever the signal."""
        total = sum(int(np.abs(weights).sum()) for weights in (self.now, self.past) if weights is not None)
        return total * _FEATURE_REACH << FEATURE_FRAC_BITS

    @property
    def score_bound(self) -> int:
        hour = 0 if self.hour_scores is None else int(np.abs(self.hour_scores).max())
        return abs(self.bias) + (self.sum_bound >> self.shift) + 2 + hour


@dataclass(frozen=True)
class FirmwareParams:
    front_end: FrontEnd
    uv_per_count: float
    bands: BandParams
    quality: QualityParams
    model: ModelParams
    policy: IntegerPolicy
    gate: GateParams | None = None
    bundle_id: str = ""

    @cached_property
    def kept(self) -> Bools:
        """The band powers that are weighed or watched, and so the only ones that the C computes: (channels, bands)."""
        weights = np.vstack([block for block in (self.model.now, self.model.past) if block is not None])
        kept = weights.any(axis=0).reshape(len(self.front_end.channels), -1) | self.watched[:, None]
        kept[0, 0] |= not kept.any()  # C has no empty array
        return np.asarray(kept)

    @property
    def watched(self) -> Bools:
        return self.gate.watched if self.gate else np.zeros(len(self.front_end.channels), dtype=bool)

    @cached_property
    def fingerprint(self) -> int:
        """Tells one decoder's constants from another's. Rounded sines vary between machines, so they are left out."""
        parts = [self.front_end.model_dump(mode="json"), self.uv_per_count, asdict(self.quality), asdict(self.policy)]
        parts += [asdict(self.gate)] if self.gate else []
        text = json.dumps([*parts, asdict(self.model) | {"hour_scores": None}], default=lambda array: array.tolist())
        return zlib.crc32(text.encode())

    def to_counts(self, signal_uv: Floats) -> Ints:
        """What a 24-bit converter makes of finite microvolts."""
        counts = np.clip(np.asarray(signal_uv) / self.uv_per_count, -FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS)
        return to_fixed(counts, 0)


def firmware_params(bundle: Bundle, options: FirmwareOptions) -> FirmwareParams:
    manifest = bundle.manifest(Manifest)
    front_end, _ = manifest.front_end, manifest.linear  # a model that is not linear has no --to fixed either
    if front_end is None:
        raise InputError(
            f"{bundle.path} was trained on a feature table, so it has no signal front end to put in C. "
            "Export its weights with --to fixed, or train on a clip list or a folder of recordings."
        )
    if not front_end.by_frame:
        raise InputError(
            f"{bundle.path} has features of the whole window, such as the study's multitaper, which have no C. "
            "Export its weights with --to fixed, or train again without --preset."
        )
    model = _model_params(manifest, front_end, options.bits)
    uv_per_count = chosen_uv_per_count(bundle, options)
    return FirmwareParams(
        front_end,
        uv_per_count,
        _band_params(front_end, uv_per_count),
        _quality_params(front_end, uv_per_count),
        model,
        integer_policy(manifest, model.score_frac_bits, 32),
        _gate_params(gate, front_end, uv_per_count) if (gate := manifest.gate) and gate.channels else None,
        bundle.id,
    )


def _band_params(front_end: FrontEnd, uv_per_count: float) -> BandParams:
    n_fft, window = front_end.n_fft, hann(front_end.frame_samples)
    order_bits = n_fft.bit_length() - 2
    n_twiddled = (order_bits - 1) // 2
    edges = np.diff(band_bins(front_end, n_fft).T, axis=1, prepend=False, append=False)
    band, edge = np.nonzero(edges)
    # The taper takes 2^-(3 + S) and the FFT 2^-S, where S is `n_twiddled`; power takes each twice.
    scale = 2 / (n_fft * np.sum(window**2)) * uv_per_count**2 * 4.0 ** (3 + 2 * n_twiddled)
    return BandParams(
        sine_q31=to_fixed(np.sin(2 * np.pi * np.arange(n_fft) / n_fft), 31).clip(-largest(32), largest(32)),
        order=np.array([int(f"{index:0{order_bits}b}"[::-1], 2) for index in range(n_fft // 2)]),
        taper=to_fixed(window, 29 - n_twiddled),
        runs=np.column_stack([band[::2], edge[::2], edge[1::2]]),
        reciprocal_q32=2**32 // front_end.frame_samples,
        log2_scale_q16=int(to_fixed(math.log2(scale), 16)),
    )


def _quality_params(front_end: FrontEnd, uv_per_count: float) -> QualityParams:
    limits, n_samples = front_end.quality, front_end.frame_samples
    return QualityParams(
        rail_counts=math.ceil(min(limits.rail_uv / uv_per_count, FULL_SCALE_COUNTS)),
        flat_counts=math.floor(min(limits.flat_uv / uv_per_count, 2 * FULL_SCALE_COUNTS)),
        clipped_samples=math.ceil(min(limits.clipped_fraction, 1) * n_samples),
        stuck_samples=math.ceil(min(limits.stuck_fraction, 1) * n_samples),
    )


def _gate_params(gate: Gate, front_end: FrontEnd, uv_per_count: float) -> GateParams:
    def in_q11(bounds: Floats) -> Ints:
        return to_fixed(bounds.clip(-_FEATURE_REACH, _FEATURE_REACH), 11).clip(max=largest(16))

    lag, log2_square = lag_samples(front_end), 2 * math.log2(uv_per_count)
    return GateParams(
        watched=np.isin(front_end.channels, [bounds.channel for bounds in gate.channels]),
        frame_q11=in_q11(gate.frame_bounds(front_end)),
        window_q11=in_q11(gate.window_bounds(front_end)),
        lag=lag,
        top_band=top_band(front_end),
        log2_square_q16=int(to_fixed(log2_square, 16)),
        log2_mean_square_q16=int(to_fixed(log2_square - math.log2(front_end.frame_samples - lag), 16)),
    )


def _model_params(manifest: Manifest, front_end: FrontEnd, bits: int) -> ModelParams:
    context, columns = manifest.context, manifest.brain_columns()
    weights, center = np.array(manifest.linear.weights), np.array(manifest.linear.center)
    n_blocks = 2 if context.history_clips else 1
    n_brain = n_blocks * len(columns)
    brain, hour = np.abs(weights[:n_brain]), weights[n_brain:]

    # Half of each limit is kept for rounding, which can at most double a weight.
    bound = abs(manifest.linear.intercept) + np.abs(weights * center).sum() + _FEATURE_REACH * brain.sum()
    score_frac_bits = frac_bits_for(bound + np.abs(hour).sum(), 2.0**28)
    weight_frac_bits = score_frac_bits - FEATURE_FRAC_BITS + 32  # at which the sum of products is below 2^61
    if brain.any():
        weight_frac_bits = min(weight_frac_bits, frac_bits_for(brain.max(), largest(bits)))
    score_frac_bits = min(score_frac_bits, weight_frac_bits + FEATURE_FRAC_BITS)
    integers = to_fixed(weights[:n_brain], weight_frac_bits)
    dense: Ints = np.zeros((n_blocks, len(front_end.window_features)), dtype=np.int64)
    dense[:, columns] = integers.reshape(n_blocks, -1)
    dense = dense.reshape(n_blocks, -1, len(front_end.frame_features))

    # Centring with the rounded weights makes their error scale with a feature's deviation, not its size.
    rounded = np.concatenate([np.ldexp(integers, -weight_frac_bits), hour])
    hours = np.linspace(0, 24, 2**HOUR_STEP_BITS + 1)
    frame_s = front_end.frame_samples / front_end.sfreq
    return ModelParams(
        bits=bits,
        now=dense[0],
        past=dense[1] if context.history_clips else None,
        hour_scores=to_fixed(hour_features(hours) @ hour, score_frac_bits) if context.hour else None,
        bias=int(to_fixed(manifest.linear.intercept - math.fsum(rounded * center), score_frac_bits)),
        history_frames=min(math.ceil(context.history_interval_s / frame_s), 2**32 - 1),
        frame_phase=round(frame_s / SECONDS_PER_DAY * 2**32),
        history_clips=context.history_clips,
        is_sequence=front_end.summary == "sequence",
        weight_frac_bits=weight_frac_bits,
        score_frac_bits=score_frac_bits,
    )
