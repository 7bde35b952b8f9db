"""`export --to onnx`: a bundle's graphs, and what a program needs to know to call them."""

import json
from collections.abc import Mapping
from typing import Any

from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import BaseManifest
from trainer.graphs._wire import with_metadata

INTERFACE_VERSION = 1
_DESCRIBED = (
    "kind",
    "simulated",
    "verdict",
    "verdict_text",
    "features",
    "front_end",
    "detector",
    "context",
    "policy",
    "program",
)


def stamped_graphs(bundle: Bundle) -> dict[str, bytes]:
    """The bundle's graphs, with metadata that say whose they are. Stamping a graph again changes nothing."""
    stamp: dict[str, Any] = {"bundle_id": bundle.id} | {
        key: bundle.document.get(key) for key in ("study_code", "verdict")
    }
    stamp["simulated"] = json.dumps(bundle.document["simulated"])
    known = {key: value for key, value in stamp.items() if value}
    return {name: with_metadata(content, known) for name, content in bundle.files.items() if name.endswith(".onnx")}


def stamped_bundle(manifest: BaseManifest, files: Mapping[str, bytes]) -> Bundle:
    """A bundle in memory whose graphs carry its id."""
    return Bundle.of(manifest, {**files, **stamped_graphs(Bundle.of(manifest, files))})


def export_files(bundle: Bundle) -> dict[str, bytes | str]:
    """Each graph as it was validated. One with a free batch size also comes as `*_single.onnx`, fixed to one row."""
    graphs = stamped_graphs(bundle)
    if not graphs:
        raise InputError(f"{bundle.path} holds no ONNX graph. Export it to the device that it was trained for.")
    for name, content in list(graphs.items()):
        if single := _single_row(content):
            graphs[name.replace(".onnx", "_single.onnx")] = single
    interface: dict[str, Any] = {"format_version": INTERFACE_VERSION, "bundle_id": bundle.id}
    interface |= {"study_code": bundle.document.get("study_code")}
    interface |= {"graphs": {name: _tensors(content) for name, content in graphs.items()}}
    described = {key: bundle.document[key] for key in _DESCRIBED if key in bundle.document}
    return {**graphs, "interface.json": json.dumps(interface | described, indent=1) + "\n"}


def _checked(content: bytes) -> Any:
    """The model, once ONNX's own checker has passed it."""
    import onnx  # slow to import, and training does without it

    onnx.checker.check_model(content, full_check=True)
    return onnx.load_from_string(content)


def _single_row(content: bytes) -> bytes | None:
    """BrainFlow's MLModel takes static shapes only."""
    model = _checked(content)
    tensors = [*model.graph.input, *model.graph.output]
    free = [size for tensor in tensors for size in tensor.type.tensor_type.shape.dim if not size.dim_value]
    for size in free:
        size.dim_value = 1
    return model.SerializeToString() if free else None


def _tensors(content: bytes) -> dict[str, Any]:
    graph = _checked(content).graph
    return {
        side: {t.name: [size.dim_value or "N" for size in t.type.tensor_type.shape.dim] for t in tensors}
        for side, tensors in (("inputs", graph.input), ("outputs", graph.output))
    }
