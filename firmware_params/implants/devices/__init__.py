"""The implants that painedge knows. Each is a module with a subclass of `Implant`, and a profile beside it."""

import pkgutil
from functools import cache
from typing import Any

DEVICES = {
    "rcs": "firmware_params.implants.devices.rcs:Summit",
    "pcs": "firmware_params.implants.devices.pcs:Activa",
    "percept": "firmware_params.implants.devices.percept:Percept",
}


def known_device(name: str) -> str:
    if name not in DEVICES:
        raise ValueError(f"'{name}' is not an implant; choose one of {', '.join(DEVICES)}")
    return name


@cache
def implant(name: str) -> Any:
    """The device's `Implant`. It is imported on first use, since it builds on the modules that ask for it."""
    return pkgutil.resolve_name(DEVICES[name])()
