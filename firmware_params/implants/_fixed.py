"""`export --to fixed` of an implant's detector: its own words, for firmware that computes the device's band power."""

from typing import Any

import numpy as np

from edge.arrays import Ints
from edge.bundle import Bundle
from edge.errors import InputError
from firmware_params.c_text import render_c
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.program import Program
from firmware_params.implants.twin import Twin
from firmware_params.options import FirmwareOptions
from firmware_params.parameter_file import parameter_json

_N_GOLDEN = 24


def fixed_files(bundle: Bundle, options: FirmwareOptions) -> dict[str, bytes | str]:
    """The detector as JSON and as a C header, each with golden vectors from the twin."""
    if given := sorted(options.model_dump(exclude_defaults=True).keys() - {"prefix"}):
        flag = given[0].replace("_", "-")
        raise InputError(f"--{flag} does not apply to an implant, whose words are the device's. Leave it out.")
    manifest = bundle.manifest(ImplantManifest)
    program = manifest.program
    values: dict[str, Any] = {
        "bands": [program.sensing.label(band) for band in program.sensing.bands],
        "detectors": [detector.model_dump() for detector in program.detectors],
        "calibration": manifest.calibration.model_dump(),
        "golden": _golden(program),
    }
    body = {"bundle_id": bundle.id, "model": "implant", "features": manifest.features} | values
    body["sensing"] = program.sensing.model_dump()
    header = render_c("implant_fixed.h", manifest, options.prefix, bundle_id=bundle.id, **values)
    return {
        f"{options.prefix}_fixed.json": parameter_json("fixed", manifest, body),
        f"{options.prefix}_fixed.h": header,
    }


def _golden(program: Program) -> dict[str, Any]:
    """Made-up powers around the thresholds. Each lasts `n_ffts`, after which the outputs and state are these."""
    typical = np.ones(len(program.sensing.bands))
    for detector in program.detectors:
        for term in detector.inputs:
            typical[term.band] = (abs(detector.thresholds[-1]) + 1) / max(abs(term.weight * term.multiply), 1)
    factors = np.random.default_rng(0).uniform(0, 2, (_N_GOLDEN, len(typical)))
    power: Ints = np.minimum(typical * factors, 2**program.sensing.power_bits - 1).astype(np.int64)
    twin, n_ffts = Twin(program), program.detectors[0].update_rate
    traces = [twin.push_power(np.tile(row, (n_ffts, 1))) for row in power]
    return {
        "n_ffts": n_ffts,
        "power": power.tolist(),
        "output": [int(trace.output[-1, 0]) for trace in traces],
        "device_state": [int(trace.state[-1]) for trace in traces],
    }
