"""`export --to c` for an onset detector: the kernels as they are, with one bundle's constants and golden vectors."""

import logging
import re
from dataclasses import asdict
from importlib import resources

from edge.bundle import Bundle
from edge.errors import InputError
from edge.onset.model import Detector, OnsetManifest
from firmware_params.c_text import render_c
from firmware_params.onset.golden import golden_decisions, noise_counts
from firmware_params.onset.params import OnsetParams, onset_params
from firmware_params.options import FirmwareOptions
from firmware_params.parameter_file import parameter_json

log = logging.getLogger(__name__)

_DEFAULT_PREFIX = re.compile(r"\b(pain|PAIN)(?=_)")
_COUNTS_IN_PEAK = 20  # with fewer, the converter's rounding starts to show in Z


def export_files(bundle: Bundle, options: FirmwareOptions) -> dict[str, bytes | str]:
    """The C sources, a short README, and the constants as JSON."""
    if options.bits != 32 and "bits" in options.model_fields_set:
        raise InputError(f"{bundle.path} is an onset detector, whose weights are always 32-bit. Leave out --bits.")
    manifest = bundle.manifest(OnsetManifest)
    params = onset_params(manifest.detector, options.uv_per_count)
    if options.uv_per_count > (coarsest := coarsest_uv_per_count(manifest.detector)):
        log.warning(
            "At %.3g uV a count, the converter is coarse for the signal seen in training. "
            "If yours is finer, give its --uv-per-count; %.3g or less would do.",
            *(options.uv_per_count, coarsest),
        )
    front_end, golden = manifest.detector.front_end, golden_decisions(params)
    body = {"fingerprint": params.fingerprint, "channels": front_end.channels, "sfreq": front_end.sfreq}
    body |= asdict(params) | {"golden": [decision._asdict() for decision in golden]}
    return {
        **c_sources(manifest, params, options.prefix),
        "README.md": render_c("README.md", manifest, f"{options.prefix}_onset", __package__),
        f"{options.prefix}_onset_params.json": parameter_json("c", manifest, body),
    }


def coarsest_uv_per_count(detector: Detector) -> float:
    return float(detector.front_end.levels()[:, 0].min()) / _COUNTS_IN_PEAK


def c_sources(manifest: OnsetManifest, params: OnsetParams, prefix: str = "pain") -> dict[str, str]:
    """Every `.c` and `.h` file, by name. None shares a name with the chronic pain decoder's."""
    spelled = {"pain": prefix, "PAIN": prefix.upper()}
    files = {
        file.name: _DEFAULT_PREFIX.sub(lambda match: spelled[match[0]], file.read_text("utf-8"))
        for file in sorted((resources.files(__package__) / "c").iterdir(), key=lambda file: file.name)
        if file.name.endswith((".c", ".h"))
    }
    values = {"params": params, "golden": golden_decisions(params), "noise_counts": noise_counts(params)}
    for template in ("params.h", "params.c", "golden.h"):
        files[f"{prefix}_onset_{template}"] = render_c(template, manifest, f"{prefix}_onset", __package__, **values)
    return files
