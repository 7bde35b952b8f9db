"""`export --to c` for an onset detector: the kernels as they are, with one bundle's constants and golden vectors."""

import logging
import math
from dataclasses import asdict, replace

import numpy as np

from edge.bundle import Bundle
from edge.errors import InputError
from edge.onset.model import AnyDetector, LiveDetector, OnsetManifest
from firmware_params.c_constants import Fields, Table
from firmware_params.c_project import CKind, Parts, flat_sources, project_files
from firmware_params.onset import golden
from firmware_params.onset.params import AnyParams, LiveParams, onset_params
from firmware_params.onset.reference import REASONS, OnsetDecision, OnsetReference
from firmware_params.options import FirmwareOptions

log = logging.getLogger(__name__)

_COUNTS_IN_PEAK = 20  # with fewer, the converter's rounding starts to show in Z
_ROUNDING_SD = 0.1  # of the live detector's whitened signal; it adds 1% to the noise's power
_SHARED = (
    *("rail_counts", "flat_counts", "input_shift", "min_level_q8", "hold_bins", "weight_shift", "threshold_q16"),
    *("refractory_bins", "memory_bins", "skip_bins"),
)
_PAPER = ("reciprocal_q31", "amplitude", "bias_q16", "decay_q30", "transition_q30", "center_q16", "interval_q16")
_LIVE = ("spike_bins", "pole_q30", "spike_sds_q16", "per_echo_q16")


def bundle_params(bundle: Bundle, options: FirmwareOptions) -> AnyParams:
    if options.bits != 32 and "bits" in options.model_fields_set:
        raise InputError(f"{bundle.path} is an onset detector, whose weights are always 32-bit. Leave out --bits.")
    return replace(onset_params(bundle.manifest(OnsetManifest).detector, options.uv_per_count), bundle_id=bundle.id)


def _fields(params: AnyParams, channels: tuple[str, ...], prefix: str = "") -> Fields:
    """Every member of `pe_onset_params`. `prefix` begins the names of the tables that a trial has its own of."""
    labels = [name for name in channels for _ in range(len(params.gauges) // len(channels))]
    fields: dict[str, int | Table | None] = {name: getattr(params, name) for name in _SHARED}
    fields["gauges"] = Table(f"{prefix}gauges", "pe_onset_gauge", params.gauges, labels=labels)
    fields["weights"] = Table(f"{prefix}weights", "int32_t", params.weights)
    fields |= {f"paper.{name}": getattr(params, name, 0) for name in _PAPER}
    fields |= {f"live.{name}": getattr(params, name, 0) for name in _LIVE}
    fields |= dict.fromkeys(("paper.n_sections", "paper.n_rows", "live.n_taps", "live.n_whitening"), 0)
    fields |= dict.fromkeys(
        ("paper.sections_q30", "paper.signs", "live.window_q28", "live.whitening_q24", "live.template_q24")
    )
    if isinstance(params, LiveParams):
        return fields | {
            "live.n_taps": len(params.template_q24),
            "live.n_whitening": len(params.whitening_q24),
            "live.window_q28": Table("window_q28", "int32_t", np.ravel(params.window_q28)),
            "live.whitening_q24": Table(f"{prefix}whitening_q24", "int32_t", params.whitening_q24),
            "live.template_q24": Table(f"{prefix}template_q24", "int32_t", params.template_q24),
        }
    return fields | {
        "paper.n_sections": len(params.sections_q30),
        "paper.n_rows": len(params.weights),
        "paper.sections_q30": Table("sections_q30", "pe_onset_section", params.sections_q30),
        "paper.signs": Table(f"{prefix}signs", "int8_t", params.signs, bits=8),
    }


def _parts(manifest: OnsetManifest, params: AnyParams) -> Parts:
    front_end, trial = manifest.detector.front_end, golden.trial_params(params)
    constants = {
        "params": _fields(params, front_end.channels),
        "trial_params": _fields(trial, front_end.channels, "trial_"),
    }
    values = {
        "live": isinstance(params, LiveParams),
        "golden": golden.golden_decisions(params),
        "step_bins": golden.step_bins(params),
        "noise_counts": golden.noise_counts(params),
        "trial_noise_counts": golden.noise_counts(trial),
        "trial_checksum": golden.checksum(golden.golden_decisions(trial)),
    }
    return Parts(
        params.fingerprint, params.n_channels, params.bin_samples, front_end.sfreq, constants, values, params.bundle_id
    )


ONSET = CKind(
    package="firmware_params.onset",
    stem="pe_onset",
    suffix="_onset",
    link_kind="pe_onset_kind",
    manifest=OnsetManifest,
    params=bundle_params,
    parts=_parts,
    reference=OnsetReference,
    decision=OnsetDecision,
    decision_layout="<iiBBxx",
    reasons=REASONS,
)


def export_files(bundle: Bundle, options: FirmwareOptions) -> dict[str, bytes | str]:
    """The C sources, a short README, and the constants as JSON."""
    params, detector = bundle_params(bundle, options), bundle.manifest(OnsetManifest).detector
    if options.uv_per_count > (coarsest := coarsest_uv_per_count(detector)):
        log.warning(
            "At %.3g uV a count, the converter is coarse for the signal seen in training. "
            "If yours is finer, give its --uv-per-count; %.3g or less would do.",
            *(options.uv_per_count, coarsest),
        )
    front_end, decisions = detector.front_end, golden.golden_decisions(params)
    body = {"fingerprint": params.fingerprint, "channels": front_end.channels, "sfreq": front_end.sfreq}
    body |= asdict(params) | {"golden": [decision._asdict() for decision in decisions]}
    return project_files(ONSET, bundle, params, options, body)


def coarsest_uv_per_count(detector: AnyDetector) -> float:
    """The converter step at which its rounding starts to matter."""
    front_end = detector.front_end
    coarsest = float(front_end.levels()[:, 0].min()) / _COUNTS_IN_PEAK
    if not isinstance(detector, LiveDetector):
        return coarsest
    gain = math.hypot(*front_end.spatial[0]) * math.hypot(*detector.matcher.whitening)
    return min(coarsest, _ROUNDING_SD * math.sqrt(12 * front_end.bin_samples) / gain)


def c_sources(manifest: OnsetManifest, params: AnyParams, prefix: str = "pain") -> dict[str, str]:
    """Every `.c` and `.h` file, by name."""
    return flat_sources(ONSET, manifest, params, prefix)
