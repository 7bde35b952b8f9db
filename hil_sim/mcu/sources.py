"""The C under test, and the constants that it ought to hold. Nothing here needs a compiler."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from edge.bundle import Bundle
from edge.errors import InputError
from firmware_params.c_export import DECODER
from firmware_params.c_project import CKind, flat_sources, link_example
from firmware_params.options import FirmwareOptions
from firmware_params.parameter_file import read_parameter_json


@dataclass(frozen=True)
class Firmware:
    """`sources` are named as in the flat layout. `params` are those that `kind.params` gives."""

    params: Any
    sources: Mapping[str, str | bytes]
    prefix: str
    kind: CKind = DECODER

    @classmethod
    def export(cls, bundle: Bundle, options: FirmwareOptions | None = None, kind: CKind = DECODER) -> Self:
        """What `export --to c` would write with these options."""
        options = options or FirmwareOptions()
        params = kind.params(bundle, options)
        return cls(
            params, flat_sources(kind, bundle.manifest(kind.manifest), params, options.prefix), options.prefix, kind
        )

    @classmethod
    def read(cls, bundle: Bundle, folder: Path, kind: CKind = DECODER) -> Self:
        """A folder from `export --to c`, flat or a library, as it now stands. It may hold other decoders too."""
        ending = f"{kind.suffix}_params.json"
        if not (paths := sorted(folder.glob(f"*{ending}"))):
            raise InputError(f"{folder} holds no file named *{ending}. Give the folder of one `export --to c`.")
        problem = f"{folder} was exported from another bundle than {bundle.path}. Export it again."
        for path in paths:
            document, prefix = read_parameter_json(path, "c"), path.name.removesuffix(ending)
            try:
                stored = {"bits": document["model"]["bits"]} if "model" in document else {}
                options = FirmwareOptions(prefix=prefix, uv_per_count=document["uv_per_count"], **stored)
            except (KeyError, TypeError, ValidationError):
                problem = f"{path} was edited or renamed. Make it again with `painedge export`."
                continue
            if (params := kind.params(bundle, options)).fingerprint == document.get("fingerprint"):
                return cls(params, _read_sources(folder, prefix + kind.suffix, kind), prefix, kind)
        raise InputError(problem)

    @property
    def name(self) -> str:
        """What its generated names begin with."""
        return self.prefix + self.kind.suffix

    def declares(self, function: str) -> bool:
        """Whether a header has it. An export from an earlier version lacks some."""
        headers = [text for file, text in self.sources.items() if file.endswith(".h")]
        return any(f"{function}(".encode() in (text.encode() if isinstance(text, str) else text) for text in headers)


def _read_sources(folder: Path, name: str, kind: CKind) -> dict[str, bytes]:
    if not (folder / "include" / f"{name}_params.h").is_file():
        return {path.name: path.read_bytes() for path in folder.glob("*.[ch]")}
    # The real headers in `include` take the place of their stand-ins in `src`.
    found = {
        path.name: path.read_bytes()
        for part in ("examples", "src", "include")
        for path in folder.glob(f"{part}/*.[ch]")
    }
    return {link_example(kind) if file == f"{name}_serial.c" else file: text for file, text in found.items()}
