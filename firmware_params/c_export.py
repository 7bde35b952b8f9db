"""`export --to c`: the kernels as they are, with one bundle's constants and golden vectors."""

import logging
from dataclasses import asdict

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.manifest import Manifest
from firmware_params._converter import MAX_NOISE_SHARE, coarsest_uv_per_count
from firmware_params.c_project import CKind, flat_sources, project_files
from firmware_params.c_tables import decoder_parts
from firmware_params.loss import measure_loss, training_rows
from firmware_params.options import FirmwareOptions
from firmware_params.params import FirmwareParams, firmware_params
from firmware_params.qformat import to_fixed
from firmware_params.reference.decoder import REASONS, IntegerDecision, ReferenceDecoder
from firmware_params.reference.golden import golden_decisions

log = logging.getLogger(__name__)

DECODER = CKind(
    package="firmware_params",
    stem="pe",
    suffix="",
    link_kind="pe_decoder_kind",
    manifest=Manifest,
    params=firmware_params,
    parts=decoder_parts,
    reference=ReferenceDecoder,
    decision=IntegerDecision,
    decision_layout="<iBBxx",
    reasons=REASONS,
)


def export_files(bundle: Bundle, options: FirmwareOptions) -> dict[str, bytes | str]:
    """The C sources, a short README, and the formats and the measured loss as JSON."""
    params, manifest, rows = firmware_params(bundle, options), bundle.manifest(Manifest), training_rows(bundle)
    loss = measure_loss(manifest.linear, rows, _row_scores(manifest, params, rows.features))
    log.info("%d-bit weights. %s", options.bits, loss)
    if params.uv_per_count != options.uv_per_count:
        log.warning(
            "This C takes counts of %.6g uV, since a Cyton's %.4g uV does not suit the training signal. "
            "Give your own converter's step with --uv-per-count.",
            *(params.uv_per_count, options.uv_per_count),
        )
    coarsest = coarsest_uv_per_count(manifest)
    if params.uv_per_count > coarsest:
        log.warning(
            "At %.3g uV a count, the converter's rounding adds over %g%% to the weakest band seen in training. "
            "If yours is finer, give its --uv-per-count; %.3g or less would do.",
            *(params.uv_per_count, 100 * MAX_NOISE_SHARE, coarsest),
        )
    model = params.model
    body = {
        "fingerprint": params.fingerprint,
        "front_end": params.front_end.model_dump(mode="json"),
        "uv_per_count": params.uv_per_count,
        "quality": asdict(params.quality),
        "model": asdict(model),
        "policy": asdict(params.policy),
        "overflow": {"sum_bound": model.sum_bound, "score_bound": model.score_bound},
        "loss": asdict(loss),
        "golden": [decision._asdict() for decision in golden_decisions(params)],
    }
    body |= {"gate": asdict(params.gate)} if params.gate else {}
    return project_files(DECODER, bundle, params, options, body)


def c_sources(manifest: Manifest, params: FirmwareParams, prefix: str = "pain") -> dict[str, str]:
    """Every `.c` and `.h` file, by name."""
    return flat_sources(DECODER, manifest, params, prefix)


def _row_scores(manifest: Manifest, params: FirmwareParams, features: Floats) -> Floats:
    """Scores with the firmware's weights and its resolution of log power. `hil --mcu` adds the FFT's error."""
    model, columns = params.model, manifest.brain_columns()
    weights = np.concatenate([block.ravel()[columns] for block in (model.now, model.past) if block is not None])
    sums = to_fixed(features[:, : len(weights)], 11) * 32 @ weights
    scores = np.ldexp(((sums >> model.shift) + model.bias).astype(np.float64), -model.score_frac_bits)
    return scores + features[:, len(weights) :] @ np.array(manifest.linear.weights[len(weights) :])
