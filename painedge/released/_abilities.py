"""The table of abilities, whose place `painedge.kinds.Kind` has taken."""

import pkgutil
from typing import Any

from edge.bundle import Bundle
from painedge.kinds import kind_of

_ONNX = "trainer.graphs.export:export_files"
_IMPLANTS = {
    f"export --to {name}": "firmware_params.implants.export:export_files" for name in ("rcs", "pcs", "percept")
}

ABILITIES = {
    "decoder": {
        "predict": "trainer.predict:predict",
        "check": "trainer.check:check",
        "report": "trainer.report.decoder:render",
        "run": "edge.decoder:Decoder.load",
        "export --to onnx": _ONNX,
        "export --to fixed": "firmware_params.fixed:export_files",
        "export --to c": "firmware_params.c_export:export_files",
        **_IMPLANTS,  # which refuse it, and give the `train` command that would work
    },
    "implant": {
        "predict": "trainer.implant.predict:predict",
        "check": "trainer.implant.check:check",
        "report": "trainer.implant.report:render",
        **_IMPLANTS,
    },
    "onset": {
        "report": "trainer.onset.report:render",
        "run": "edge.onset.decoder:OnsetDecoder.load",
        "export --to onnx": _ONNX,
        "export --to c": "firmware_params.onset.export:export_files",
    },
    "sensitivity": {
        "predict": "trainer.sensitivity.predict:predict",
        "report": "trainer.sensitivity.report:render",
        "export --to onnx": _ONNX,
    },
}


def ability(bundle: Bundle, name: str) -> Any:
    """The function that does `name` for this bundle."""
    kind = kind_of(bundle)
    if name not in ABILITIES.get(kind.name, ()):
        raise kind.refusal(bundle, name)
    return pkgutil.resolve_name(ABILITIES[kind.name][name])
