"""The JSON that goes with a fixed-point or C export: a common head, and a reader that checks it."""

import json
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.manifest import BaseManifest
from edge.version import __version__

FORMAT_VERSION = 1
MAX_BYTES = 256 * 2**20


def parameter_json(kind: str, manifest: BaseManifest, body: dict[str, Any]) -> str:
    head = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "painedge_version": __version__,
        "simulated": manifest.simulated,
        "verdict": manifest.verdict,
        "study_code": manifest.study_code,
    }
    lines = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False, default=lambda array: array.tolist())}"
        for key, value in (head | body).items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_parameter_json(path: Path, kind: str) -> dict[str, Any]:
    remedy = f"Make it again with `painedge export --to {kind}`."
    try:
        document = json.loads(path.read_bytes()) if path.stat().st_size <= MAX_BYTES else None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). {remedy}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if document is None or not isinstance(version, int) or document.get("kind") != kind:
        raise InputError(f"{path} is not a parameter file of kind '{kind}'. {remedy}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this painedge reads ({FORMAT_VERSION}). Upgrade painedge."
        )
    return document
