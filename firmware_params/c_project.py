"""The one C exporter. A kind of decoder describes itself; this adds what all kinds share, and lays the files out."""

import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import Any

from edge.bundle import Bundle
from edge.manifest import BaseManifest
from firmware_params.c_constants import Fields, checksum_of, constants_text
from firmware_params.c_text import render_c
from firmware_params.options import FirmwareOptions
from firmware_params.parameter_file import parameter_json

_DEFAULT_PREFIX = re.compile(r"\b(pain|PAIN)(?=_)")
_KERNEL_FOLDERS = ("c_shared", "c", "onset/c")
_QUEUE_S = 1 / 16  # the least signal that the default queue holds
_LICENCE = "/* SPDX-License-Identifier: MIT */\n"


@dataclass(frozen=True)
class Parts:
    """What a kind supplies for one decoder.

    `constants` holds its structs by the ending of their names; `params` is the decoder's own. The exporter adds the
    `head` of each. `values` go to the kind's templates.
    """

    fingerprint: int
    n_channels: int
    frame_samples: int
    sfreq: float
    constants: Mapping[str, Fields]
    values: Mapping[str, Any] = field(default_factory=dict)
    bundle_id: str = ""


@dataclass(frozen=True)
class CKind:
    """A kind of decoder in C. `package` holds its `c` folder, and the templates `params.h`, `golden.h` and `README.md`.

    Its C names begin with `stem`: `_params`, `_decision`, `_end_frame`, `_skip` and `_kernels.h`. Generated names
    begin with the user's prefix and then `suffix`. `decision` is made from the fields that `decision_layout` unpacks.
    """

    package: str
    stem: str
    suffix: str
    link_kind: str
    manifest: type[BaseManifest]
    params: Callable[[Bundle, FirmwareOptions], Any]
    parts: Callable[[Any, Any], Parts]
    reference: Callable[[Any], Any]
    decision: Callable[..., Any]
    decision_layout: str
    reasons: Sequence[str | None]


def flat_sources(kind: CKind, manifest: BaseManifest, params: Any, prefix: str) -> dict[str, str]:
    """Every `.c` and `.h` file, by name. Two kinds share a name only where they share the file."""
    parts, name = kind.parts(manifest, params), prefix + kind.suffix
    head = {
        "head.fingerprint": parts.fingerprint,
        "head.n_channels": parts.n_channels,
        "head.frame_samples": parts.frame_samples,
        "head.samples_per_second": round(parts.sfreq),
    }
    structs = {f"{name}_{ending}": head | dict(fields) for ending, fields in parts.constants.items()}
    identity = (kernels_id(), parts.bundle_id, *map(checksum_of, structs.values()))
    export_id = f"{zlib.crc32(repr(identity).encode()):08X}"
    values = dict(parts.values) | {
        "kind": kind,
        "parts": parts,
        "params": params,
        "bundle_id": parts.bundle_id,
        "export_id": export_id,
        "structs": list(structs),
        "queue_samples": min(128, max(4, 1 << int(parts.sfreq * _QUEUE_S).bit_length())),
    }

    def render(template: str, **more: Any) -> str:
        return render_c(template, manifest, name, kind.package, **values, **more)

    spelled = {"pain": prefix, "PAIN": prefix.upper()}
    own = _c_files(kind.package, "c")
    written = _c_files("firmware_params", "c_shared") | own
    marks = {file: f"{file[:-2]}_version_{kernels_id()}" for file in own if _is_kernel(file) and file.endswith(".c")}
    files = {file: _DEFAULT_PREFIX.sub(lambda match: spelled[match[0]], text) for file, text in written.items()}
    files[f"{name}_params.h"], files[f"{name}_golden.h"] = render("params.h"), render("golden.h")
    constants = constants_text(f"{kind.stem}_params", structs, list(marks.values()))
    files[f"{name}_params.c"] = render("constants.c", constants=constants)
    files[link_example(kind)] = render("link_main.c")
    for file, text in files.items():
        if _is_kernel(file):
            text += _stamp(file, "PE_KERNELS_ID", kernels_id())
        elif file.endswith(("_params.h", "_params.c", "_golden.h", "self_test.c")):
            text += _stamp(file, f"{name.upper()}_EXPORT_ID", export_id)
        if mark := marks.get(file):
            text += (
                f"\n/* The constants link only with this. */\nextern const uint8_t {mark};\nconst uint8_t {mark} = 1;\n"
            )
        if file == f"{name}_params.h":
            text += _stamp(".c", "PE_KERNELS_ID", kernels_id())
        files[file] = _LICENCE + text
    return files


def project_files(
    kind: CKind, bundle: Bundle, params: Any, options: FirmwareOptions, body: dict[str, Any]
) -> dict[str, bytes | str]:
    """A whole export, flat or as a library. `body` goes into its parameter file."""
    manifest, name = bundle.manifest(kind.manifest), options.prefix + kind.suffix
    sources = flat_sources(kind, manifest, params, options.prefix)
    described = {f"{name}_params.json": parameter_json("c", manifest, {"bundle_id": bundle.id} | body)}

    def render(template: str, **values: Any) -> str:
        return render_c(template, manifest, name, kind.package, kind=kind, params=params, bundle_id=bundle.id, **values)

    if not options.library:
        return {**sources, "README.md": render("README.md"), **described}
    files = {_library_path(kind, name, file): text for file, text in sources.items()}
    for path in [path for path in files if path.startswith("include/")]:
        forward = f'/* Arduino looks for headers only in this folder. */\n#include "../{path}"\n'
        files[path.replace("include/", "src/")] = _LICENCE + forward
    files[f"examples/{name}_interrupt.c"] = _LICENCE + render("library/interrupt.c")
    kernels = [path for path in files if re.fullmatch(r"src/pe_\w+\.c", path) and path != "src/pe_link.c"]
    files[f"cmake/{name}.cmake"] = render("library/decoder.cmake", kernels=kernels)
    for path in ("CMakeLists.txt", "README.md", "LICENSE", "library.json", "library.properties"):
        files[path] = render(f"library/{path}")
    files |= {
        f"zephyr/{file}": render(f"library/zephyr/{file}") for file in ("module.yml", "CMakeLists.txt", "Kconfig")
    }
    return {**files, **described}


def link_example(kind: CKind) -> str:
    """The file that holds the decoder behind its serial link, in the flat layout."""
    return f"{kind.suffix[1:]}_link_main.c" if kind.suffix else "main.c"


@cache
def kernels_id() -> str:
    """Changes with any kernel of any kind, and with nothing else."""
    found = [_c_files("firmware_params", folder) for folder in _KERNEL_FOLDERS]
    texts = [text for files in found for file, text in files.items() if _is_kernel(file)]
    return f"{zlib.crc32(''.join(texts).encode()):08X}"


def _is_kernel(file: str) -> bool:
    return file.startswith(("pe_", "pe."))


def _c_files(package: str, folder: str) -> dict[str, str]:
    files = sorted(resources.files(package).joinpath(folder).iterdir(), key=lambda file: file.name)
    return {file.name: file.read_text("utf-8") for file in files if file.name.endswith((".c", ".h"))}


def _stamp(file: str, macro: str, value: str) -> str:
    """The first header to be read sets the id, and every other file must agree with it."""
    refusal = '#error "These files come from different painedge exports. Export again, into an empty folder."\n#endif\n'
    if file.endswith(".h"):
        return f"\n#ifndef {macro}\n#define {macro} 0x{value}\n#elif {macro} != 0x{value}\n{refusal}"
    return f"\n#if !defined({macro}) || {macro} != 0x{value}\n{refusal}"


def _library_path(kind: CKind, name: str, file: str) -> str:
    if _is_kernel(file):
        return f"include/{file}" if file.endswith(".h") and not file.endswith("_kernels.h") else f"src/{file}"
    if file.endswith("self_test.c"):
        return f"src/{name}_self_test.c"
    if file in (f"{name}_params.h", f"{name}_params.c", f"{name}_golden.h"):
        return f"include/{file}" if file == f"{name}_params.h" else f"src/{file}"
    if file.startswith("board"):
        return f"examples/{file}"
    return f"examples/{name}_{'serial' if file == link_example(kind) else 'stdio'}.c"
