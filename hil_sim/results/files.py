"""A report as files: JSON, JUnit XML for a CI server, and a page with timelines."""

import json
import re
from xml.etree import ElementTree

import numpy as np
from matplotlib.figure import Figure

from hil_sim.results.outcome import Timeline
from hil_sim.results.report import ARM_COLUMNS, COLUMNS, JSON, JUNIT, PAGE, Report, arm_rows
from trainer.report.page import BLUE, GREEN, GREY, ORANGE, RED, embed, new_figure, plot_style, render_page

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def report_files(report: Report) -> dict[str, str]:
    return {
        JSON: json.dumps(report.as_dict(), indent=1, allow_nan=False) + "\n",
        JUNIT: junit_xml(report),
        PAGE: page(report),
    }


def junit_xml(report: Report) -> str:
    outcomes = report.outcomes
    counts = {
        "tests": len(outcomes),
        "failures": sum(not outcome.passed and not outcome.crash for outcome in outcomes),
        "errors": sum(bool(outcome.crash) for outcome in outcomes),
        "skipped": sum(bool(outcome.skipped) for outcome in outcomes),
    }
    totals = {key: str(count) for key, count in counts.items()}
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, name=f"painedge hil: {report.target}")
    for outcome in outcomes:
        case = ElementTree.SubElement(suite, "testcase", classname="painedge.hil", name=outcome.name)
        if outcome.skipped:
            ElementTree.SubElement(case, "skipped", message=outcome.skipped)
        elif not outcome.passed:
            ElementTree.SubElement(case, "error" if outcome.crash else "failure", message="; ".join(outcome.failures))
        lines = ["The signal is simulated."] * outcome.simulated + [*map(str, outcome.checks), *outcome.warnings]
        ElementTree.SubElement(case, "system-out").text = "\n".join(lines)
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("?", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def page(report: Report) -> str:
    with plot_style():
        charts = [outcome.timeline and embed(_chart(outcome.timeline)) for outcome in report.outcomes]
    values = {"report": report, "charts": charts, "columns": COLUMNS, "arm_columns": ARM_COLUMNS, "arm_rows": arm_rows}
    return render_page(
        "hil_sim.results", "hil.html", title="Hardware in the loop", simulated=report.simulated, bundle=None, **values
    )


def _chart(timeline: Timeline) -> Figure:
    figure = new_figure(9.6, 2.1 if "state" in timeline.series else 3.0)
    unit, unit_s = next(pair for pair in (("h", 3600), ("min", 60), ("s", 1)) if timeline.t[-1] >= 10 * pair[1] - 10)
    t, series = timeline.t / unit_s, timeline.series
    if "state" not in series:
        upper, axes = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
        upper.plot(t, series["float score"], color=GREY, linewidth=3, label="float score")
        upper.plot(t, series["firmware score"], color=BLUE, linewidth=1, label="firmware score")
        axes.plot(t, series["error (SD)"], color=RED, linewidth=0.8, label="error, in standard deviations")
    else:
        axes = figure.subplots()
        for label, name, colour in (("state high", "state", BLUE), ("invalid", "invalid", GREY)):
            decided = ~np.isnan(series[name])
            axes.fill_between(
                t[decided], series[name][decided], step="post", color=colour, alpha=0.25, linewidth=0, label=label
            )
        for name, colour in (("pain", RED), ("stimulation", GREEN), ("probability", BLUE)):
            shown = ~np.isnan(series["state" if name == "probability" else name])  # an invalid decision is a gap
            if shown.any():
                axes.plot(t[shown], series[name][shown], color=colour, linewidth=1, label=name)
        for index, (_, start, end) in enumerate(timeline.faults):
            label = "" if index else ", ".join(dict.fromkeys(kind for kind, _, _ in timeline.faults))
            axes.plot([start / unit_s, end / unit_s], [-0.1, -0.1], color=ORANGE, linewidth=5, label=label)
    axes.set(xlabel=f"time ({unit})", xlim=(0, t[-1]))
    figure.legend(ncols=6, loc="outside upper right")
    return figure
