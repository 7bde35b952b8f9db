"""Errors that the user can mend."""

from importlib.util import find_spec

from pydantic import ValidationError

EXTRAS = {"hil": ("unicorn", "ziglang", "serial", "psutil"), "source": ("nibabel",), "cluster": ("distributed",)}


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy; the command line exits 2."""


def has_extra(extra: str) -> bool:
    return all(find_spec(module) is not None for module in EXTRAS[extra])


def require_extra(extra: str, purpose: str) -> None:
    if not has_extra(extra):
        raise InputError(
            f"{purpose} needs the '{extra}' extra. In the painedge checkout, run: pip install \".[{extra}]\""
        )


def first_problem(error: ValidationError) -> tuple[str, str]:
    """The dotted key and the reason of pydantic's first complaint."""
    problem = error.errors()[0]
    return ".".join(map(str, problem["loc"])), problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
