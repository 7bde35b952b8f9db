"""What every HTML page shares: the frame, escaping, and figures embedded as images."""

import base64
import io
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import matplotlib
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from edge.bundle import Bundle
from edge.progress import task
from edge.version import __version__
from trainer._second_core import shared

BLUE, ORANGE, GREEN, RED, GREY = "#1f66a8", "#d9822b", "#2e8b62", "#b8403a", "#8a919a"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a `$` in a channel name is text
    "svg.hashsalt": "painedge",  # the same input gives the same bytes
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw and embed figures inside this block."""
    with matplotlib.rc_context(_STYLE), task("Drawing"):
        yield


def new_figure(width_in: float = 4.6, height_in: float = 3.2) -> Figure:
    return Figure(figsize=(width_in, height_in), layout="constrained")


def embed(figure: Figure) -> str:
    """The figure as a `data:` address for an `<img>`, where no text of the user's can become markup."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if not axis.get_label_text()):
        axis.set_label_coords(0.5, 0.5)  # or the ticks are measured again and again, to place an empty label
    stream = io.BytesIO()
    # `savefig` would first draw it once more, unseen.
    FigureCanvasSVG(figure).print_svg(stream, metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()


def _embedded(charts: Mapping[str, Callable[[], Figure]]) -> dict[str, str]:
    """Each chart made and embedded, on two cores if there are two."""

    def drawn(chart: Callable[[], Figure]) -> bytes:
        return embed(chart()).encode()

    with shared([partial(drawn, chart) for chart in charts.values()], "Drawing") as results:
        return {name: address.decode() for name, address in zip(charts, results(), strict=True)}


def picture(figure: Figure, file_type: str, dpi: int = 120) -> bytes:
    """The figure as a `png`, `svg` or `pdf` file, with no date in it."""
    stream = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(file_type)
    figure.savefig(stream, format=file_type, dpi=dpi, metadata=undated)
    return stream.getvalue()


def _figure(value: float | None, spec: str = ".2f") -> str:
    return "n/a" if value is None or not math.isfinite(value) else format(value, spec)


def render_page(
    package: str, template: str, *, title: str, simulated: bool, bundle: Bundle | None = None, **values: Any
) -> str:
    """Fill `templates/<template>` of `package`, which extends `base.html`. Every value is escaped.

    A page about a `bundle` carries its id and study code, on every sheet when printed.
    """
    frame = {"title": title, "simulated": simulated, "version": __version__, "stamp": _stamp(bundle)}
    return _environment(package).get_template(template).render(**frame, **values, bundle=bundle)


@cache
def _environment(package: str) -> Environment:
    """Kept, so that a cohort's or a notebook's pages compile each template once."""
    loader = ChoiceLoader([PackageLoader(package), PackageLoader("trainer.report")])
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["figure"] = _figure
    return environment


def _stamp(bundle: Bundle | None) -> str:
    """The study code and the id. They also go into a style sheet, so only plain characters pass."""
    if bundle is None:
        return ""
    code = re.sub(r"[^A-Za-z0-9 ._-]", "", bundle.document.get("study_code") or "")
    return f"{code}, bundle {bundle.id}" if code else f"bundle {bundle.id}"
