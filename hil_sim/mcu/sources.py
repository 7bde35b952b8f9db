"""The C under test, and the constants that it ought to hold. Nothing here needs a compiler."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from edge.bundle import Bundle
from edge.errors import InputError
from edge.manifest import Manifest
from firmware_params.c_export import c_sources
from firmware_params.options import FirmwareOptions
from firmware_params.parameter_file import read_parameter_json
from firmware_params.params import FirmwareParams, firmware_params


@dataclass(frozen=True)
class Firmware:
    params: FirmwareParams
    sources: Mapping[str, str | bytes]
    prefix: str

    @classmethod
    def export(cls, bundle: Bundle, options: FirmwareOptions | None = None) -> Self:
        """What `export --to c` would write with these options."""
        options = options or FirmwareOptions()
        params = firmware_params(bundle, options)
        return cls(params, c_sources(bundle.manifest(Manifest), params, options.prefix), options.prefix)

    @classmethod
    def read(cls, bundle: Bundle, folder: Path) -> Self:
        """A folder from `export --to c`, as it now stands."""
        found = sorted(folder.glob("*_params.json"))
        if len(found) != 1:
            raise InputError(
                f"{folder} holds {len(found)} files named *_params.json. Give the folder of one `export --to c`."
            )
        document = read_parameter_json(found[0], "c")
        try:
            prefix = found[0].name.removesuffix("_params.json")
            options = FirmwareOptions(
                bits=document["model"]["bits"], prefix=prefix, uv_per_count=document["uv_per_count"]
            )
        except (KeyError, TypeError, ValidationError):
            raise InputError(f"{found[0]} was edited or renamed. Make it again with `painedge export`.") from None
        params = firmware_params(bundle, options)
        if params.fingerprint != document.get("fingerprint"):
            raise InputError(f"{folder} was exported from another bundle than {bundle.path}. Export it again.")
        return cls(params, {path.name: path.read_bytes() for path in folder.glob("*.[ch]")}, prefix)
