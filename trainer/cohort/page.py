"""A cohort's summary page."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from trainer.chronic.report import TONES
from trainer.report.page import BLUE, GREY, ORANGE, embed, new_figure, plot_style, render_page

MAX_CHARTED = 100


def cohort_page(rows: Sequence[Mapping[str, Any]]) -> str:
    scored = [row for row in rows if row["auc"] is not None]
    with plot_style():
        chart = embed(_auc_chart(scored)) if 0 < len(scored) <= MAX_CHARTED else None
    return render_page(
        __package__,
        "cohort.html",
        title=f"Cohort of {len(rows)} patient{'s' * (len(rows) != 1)}",
        simulated=any(row["simulated"] for row in rows),
        rows=rows,
        counts=Counter(row["verdict"] or "failed" for row in rows),
        tones=TONES,
        chart=chart,
        link=lambda name: quote(os.fsencode(name)),  # a folder's name need not be UTF-8
    )


def _auc_chart(rows: Sequence[Mapping[str, Any]]) -> Figure:
    figure = new_figure(9.6, 1.1 + 0.25 * len(rows))
    axes, places = figure.subplots(), np.arange(len(rows))
    auc, low, high, clock = (
        np.array([row[key] for row in rows], dtype=float) for key in ("auc", "auc_low", "auc_high", "auc_clock")
    )
    axes.axvline(0.5, color=GREY, linewidth=0.8, linestyle="--")
    axes.hlines(places, low, high, color=BLUE, linewidth=1)
    axes.plot(auc, places, "o", color=BLUE, label="decoder, with 95% interval")
    if few := [place for place, row in enumerate(rows) if row["verdict"] == "too-little-data"]:
        axes.plot(auc[few], few, "o", color=BLUE, markerfacecolor="white", label="too little data to judge")
    axes.plot(clock, places, "D", color=ORANGE, markersize=4, label="clock")
    axes.set_yticks(places, [row["patient"][:24].encode(errors="replace").decode() for row in rows])
    axes.set(xlabel="held-out AUC", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return figure
