"""A review's page and tables."""

from pathlib import Path

from edge.files._atomic import write_files
from trainer._review import charts
from trainer._review.detectors import UNSEEN
from trainer._review.pipeline import Review
from trainer.report.page import embed, plot_style, render_page
from trainer.report.tidy import tidy_csv

PAGE = "review.html"
_MOST_MARKS = 40  # on the page; `marks.csv` has them all


def write_review(review: Review, out: Path, force: bool) -> list[Path]:
    result = review.result
    stamp = {"simulated": result["simulated"]}
    tables = {
        "timeline.csv": review.timeline(),
        "reports.csv": review.reports(),
        "marks.csv": (row | stamp for row in result["marks"]),
        "detectors.csv": (row | stamp for row in result["detectors"]),
    }
    files: dict[str, bytes | str] = {PAGE: render(review)}
    files |= {name: text for name, rows in tables.items() if (text := tidy_csv(rows)).strip()}
    return write_files(out, files, force, "review")


def render(review: Review) -> str:
    result, images = review.result, {}
    with plot_style():
        if review.record.tracks or result["n"]:
            images["timeline"] = embed(charts.timeline(review))
        if result["comparisons"]:
            images["blocks"] = embed(charts.block_plot(review))
        if any(pair["hz"] for pair in result["survey"]):
            images["survey"] = embed(charts.survey_plot(result["survey"]))
    visits = [mark for mark in result["marks"] if mark["kind"] == "visit"]
    events = [mark for mark in result["marks"] if mark["kind"] != "visit"]
    names = list(dict.fromkeys(row["detector"] for row in result["detectors"]))
    months: dict[str, dict[str, object]] = {}
    for row in result["detectors"]:
        months.setdefault(row["month"], {})[row["detector"]] = row
    methods: dict[str, list[str]] = {}
    for each in review.detectors:
        methods.setdefault(each.method, []).append(each.name)
    return render_page(
        "trainer._review",
        "review.html",
        title=f"Review of {result['study_code']}" if result["study_code"] else "Review",
        simulated=result["simulated"],
        result=result,
        images=images,
        colours=charts.program_colours(review),
        undrawn=charts.drawn_panels(review.record.tracks)[1],
        visits=visits[:_MOST_MARKS],
        events=events[:_MOST_MARKS],
        n_unlisted=len(events[_MOST_MARKS:]) + len(visits[_MOST_MARKS:]),
        names=names,
        months=months,
        unseen=UNSEEN,
        methods=methods,
    )
