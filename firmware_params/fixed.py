"""`export --to fixed`: a bundle's linear model in integers, for firmware that computes its own features."""

import logging
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from edge.arrays import Floats, Ints
from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import FeatureRange, LinearModel, Manifest
from firmware_params.c_text import render_c
from firmware_params.loss import float_scores, measure_loss, training_rows
from firmware_params.options import FirmwareOptions
from firmware_params.parameter_file import parameter_json, read_parameter_json
from firmware_params.qformat import frac_bits_for, largest, to_fixed
from firmware_params.thresholds import integer_policy

log = logging.getLogger(__name__)

HEADROOM = 4  # an input saturates only beyond this many times its largest deviation in training
_GOLDEN_ROWS = 8


@dataclass(frozen=True)
class FixedModel:
    """input = saturate(round((feature - center) * 2^input_frac_bits)); score = bias + inputs @ weights.

    Each feature has its own format, and its weight makes up the rest of `score_frac_bits`.
    """

    bits: int
    center: Floats
    input_frac_bits: Ints
    weights: Ints
    bias: int
    score_frac_bits: int

    @classmethod
    def quantise(cls, model: LinearModel, spread: FeatureRange, bits: int) -> Self:
        center, weights, limit = np.array(model.center), np.array(model.weights), largest(bits)
        deviation = np.maximum(np.abs(spread.low - center), np.abs(spread.high - center))
        reach = HEADROOM * np.where(deviation > 0, deviation, np.abs(center))  # a constant has only its size to go by
        input_frac_bits = np.array([frac_bits_for(value, limit) for value in reach])
        per_step = np.abs(np.ldexp(weights, -input_frac_bits))
        score_frac_bits = frac_bits_for(per_step.sum() * (limit + 1) + abs(model.intercept), 2.0**62)
        if per_step.any():
            score_frac_bits = min(score_frac_bits, frac_bits_for(per_step.max(), limit))
        integers = to_fixed(weights, score_frac_bits - input_frac_bits)
        bias = int(to_fixed(model.intercept, score_frac_bits))
        return cls(bits, center, input_frac_bits, integers, bias, score_frac_bits)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read the JSON of an export."""
        document = read_parameter_json(Path(path), "fixed")
        if missing := [field.name for field in fields(cls) if field.name not in document]:
            raise InputError(f"{path} has no '{missing[0]}'. Make it again with `painedge export --to fixed`.")
        arrays = (np.array(document[key]) for key in ("center", "input_frac_bits", "weights"))
        center, input_frac_bits, weights = arrays
        return cls(document["bits"], center, input_frac_bits, weights, document["bias"], document["score_frac_bits"])

    @property
    def bound(self) -> int:
        """No partial sum exceeds this magnitude, whatever the inputs."""
        return abs(self.bias) + (int(np.abs(self.weights).sum()) << (self.bits - 1))

    def inputs(self, features: Floats) -> Ints:
        limit = largest(self.bits)
        return to_fixed(np.clip(np.ldexp(features - self.center, self.input_frac_bits), -limit - 1, limit), 0)

    def accumulate(self, inputs: Ints) -> Ints:
        return inputs @ self.weights + self.bias

    def scores(self, features: Floats) -> Floats:
        """The integer result, on the float model's scale."""
        return np.ldexp(self.accumulate(self.inputs(features)).astype(np.float64), -self.score_frac_bits)


def export_files(bundle: Bundle, options: FirmwareOptions) -> dict[str, bytes | str]:
    """The model as JSON and as a C header, each with golden vectors."""
    if options.library:
        raise InputError("--library lays out the files of --to c. Leave it out, or export with --to c.")
    manifest, rows = bundle.manifest(Manifest), training_rows(bundle)
    model = FixedModel.quantise(manifest.linear, manifest.training_range, options.bits)
    loss = measure_loss(manifest.linear, rows, model.scores(rows.features))
    log.info("%d-bit weights. %s", options.bits, loss)

    features = _golden_features(manifest, model)
    inputs = model.inputs(features)
    values = {
        "policy": asdict(integer_policy(manifest, model.score_frac_bits, 64)),
        "overflow": {"bound": model.bound, "bits_needed": model.bound.bit_length() + 1, "accumulator_bits": 64},
        "loss": asdict(loss),
        "golden": {
            "features": features,
            "inputs": inputs,
            "scores": model.accumulate(inputs),
            "float_scores": float_scores(manifest.linear, features),
        },
    }
    identity = {"bundle_id": bundle.id, "model": manifest.linear.name, "features": manifest.features}
    body = {**identity, **asdict(model), **values}
    return {
        f"{options.prefix}_fixed.json": parameter_json("fixed", manifest, body),
        f"{options.prefix}_fixed.h": render_c(
            "fixed.h", manifest, options.prefix, model=model, summary=loss, bundle_id=bundle.id, **values
        ),
    }


def _golden_features(manifest: Manifest, model: FixedModel) -> Floats:
    """Made-up points, so that no patient's row ends up in firmware. The last two saturate every input."""
    spread = manifest.training_range
    inside = np.random.default_rng(0).uniform(spread.low, spread.high, (_GOLDEN_ROWS, len(spread.low)))
    beyond = np.ldexp(np.where(model.weights < 0, -1.0, 1.0), model.bits - model.input_frac_bits)
    return np.vstack([inside, model.center + beyond, model.center - beyond])
