"""An implant bundle's report: the decoder's page, with the device's settings and the search."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from edge.bundle import Bundle
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.program import Program
from firmware_params.implants.sheet import finding_rows, forecast_rows, setting_rows
from firmware_params.implants.wording import cautions
from trainer.chronic.evidence import EVIDENCE
from trainer.chronic.record import RECORD
from trainer.chronic.report import validation_values
from trainer.report.page import BLUE, GREY, RED, embed, new_figure, plot_style, render_page

SEARCH = "search.json"
MAX_PANELS = 8


def render(bundle: Bundle) -> str:
    files = {name: bundle.file(name) for name in (RECORD, SEARCH, *{EVIDENCE} & bundle.files.keys())}
    return implant_page(bundle.manifest(ImplantManifest), files, bundle)


def implant_page(manifest: ImplantManifest, files: Mapping[str, bytes], bundle: Bundle | None = None) -> str:
    search, training = json.loads(files[SEARCH]), json.loads(files[RECORD])
    temper = manifest.validation.get("temper")
    probability = temper if isinstance(temper, float) else 1.0, 0.0
    with plot_style():
        values = validation_values(manifest, training, manifest.classes, files.get(EVIDENCE), probability)
        if manifest.source != "trends":  # a trend has one band
            values["charts"]["spectrum"] = embed(_spectrum(search["auc_by_frequency"], manifest.program))
    return render_page(
        __package__,
        "implant.html",
        title=f"{manifest.profile.name} detector of {manifest.classes.target}",
        simulated=manifest.simulated,
        bundle=bundle,
        settings=setting_rows(manifest.program) + forecast_rows(manifest),
        findings=finding_rows(manifest),
        cautions=cautions(manifest),
        block_choices=search["block_choices"],
        **values,
    )


def _spectrum(by_channel: Mapping[str, Sequence[Sequence[float]]], program: Program) -> Figure:
    """Each channel's AUC against frequency, with the chosen bands shaded by their sign."""
    sensing = program.sensing
    used = [channel.name for channel in sensing.channels]
    names = sorted(by_channel, key=lambda name: name not in used)[:MAX_PANELS]
    figure = new_figure(9.6, 0.6 + 0.8 * len(names))
    panels = figure.subplots(len(names), 1, sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        axes.axhline(0.5, color="#d5d9de", linewidth=0.8)
        axes.plot(*np.transpose(by_channel[name]), "o", color="#1d232a" if name in used else GREY, markersize=2)
        axes.set_ylabel(name[:24], rotation=0, ha="right", va="center")
        for term in program.detectors[0].inputs:
            band = sensing.bands[term.band]
            if used[band.channel] == name:
                axes.axvspan(*sensing.edges_hz(band), color=RED if term.weight > 0 else BLUE, alpha=0.25, linewidth=0)
    panels[-1].set_xlabel("Hz")
    return figure
