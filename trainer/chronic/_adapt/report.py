"""An adapted decoder's page. It shows none of its parent's figures, which no longer describe it."""

from edge.bundle import Bundle
from edge.manifest import Manifest
from trainer.chronic.report import _influence, weight_grid
from trainer.report import charts
from trainer.report.page import embed, plot_style, render_page


def render(bundle: Bundle) -> str:
    manifest = bundle.manifest(Manifest)
    with plot_style():
        weights = embed(charts.weight_map(*weight_grid(*_influence(manifest))))
    return render_page(
        "trainer.report",
        "adapted.html",
        title=f"Adapted decoder of {manifest.classes.target}",
        simulated=manifest.simulated,
        bundle=bundle,
        manifest=manifest,
        figures=manifest.validation,
        weights=weights,
    )
