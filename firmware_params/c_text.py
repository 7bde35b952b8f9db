"""Generating C: templates, literals, and users' text inside comments."""

import re
import textwrap
from collections.abc import Iterable
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from edge.manifest import BaseManifest
from edge.version import __version__

_UNSAFE = re.compile(r"[^A-Za-z0-9 _.,:;@+=()\[\]<>%'-]")


def c_comment(text: object) -> str:
    """Text that cannot end a comment, splice a line or form a trigraph."""
    return _UNSAFE.sub("_", str(text))


def c_list(values: Iterable[object], indent: int = 4) -> str:
    """The body of an array's initialiser."""
    margin = " " * indent
    text = ", ".join(map(str, values))
    return textwrap.fill(text, 116, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False)


def render_c(
    template: str, manifest: BaseManifest, prefix: str, package: str = "firmware_params", /, **values: Any
) -> str:
    """Fill a template of `package`. In it, `name` and `NAME` are the prefix, and users' text needs `| comment`."""
    names = {"name": prefix, "NAME": prefix.upper(), "version": __version__}
    return _environment(package).get_template(template).render(manifest=manifest, **names, **{"bundle_id": ""} | values)


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("firmware_params")]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(comment=c_comment, list=c_list)
    return environment
