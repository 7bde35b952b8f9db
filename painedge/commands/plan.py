"""`painedge plan`."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from edge.bundle import Bundle
from edge.files._atomic import check_file, write_files
from painedge.console import BundlePath, Force, Json, emit, table
from painedge.kinds import kind_of
from trainer.chronic.plan_options import PlanOptions

_SCHEDULE = "prompts.csv"
_SHOWN_DAYS = 3


def command(
    bundle: BundlePath,
    options: PlanOptions,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the schedule here, as prompts.csv.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Say what effect these data would have found, and how many more reports would find a smaller one.

    Example: painedge plan decoder --out next
    """
    loaded = Bundle.load(bundle)
    if out:
        check_file(out / _SCHEDULE, force)  # before the work, not after it
    result = kind_of(loaded).plan(loaded, options)
    rows = "".join(f"{prompt['day']},{prompt['time']}\n" for prompt in result["prompts"])
    files = write_files(out, {_SCHEDULE: "day,time\n" + rows}, force) if out else []
    ending = f"Wrote {files[0]}." if files else "Give --out DIR to write the whole schedule."
    emit(result | {"files": [str(file) for file in files]}, as_json, [*_lines(result), "", ending])


def _ranges(result: Mapping[str, Any]) -> str:
    def span(key: str, spec: str, beyond: str) -> str:
        ends = (beyond if value is None else format(value, spec) for value in result[f"{key}_range"])
        return " to ".join(dict.fromkeys(ends))

    reports = span("total_reports", "d", f"over {result['most_reports']}")
    return (
        f"The brain follows the pain felt, and {result['rating_noise']:.0%} of the ratings' variance is taken as error "
        f"(--rating-noise). With {span('rating_noise', '.0%', '')}, the smallest effect is "
        f"{span('smallest_effect', '.2f', 'out of reach')}, and the reports in all are {reports}."
    )


def _lines(result: Mapping[str, Any]) -> Iterator[str]:
    reports, often = f"{result['n']}{' simulated' * result['simulated']} reports", f"{result['power']:.0%} of the time"
    smallest, effect, more = result["smallest_effect"], f"{result['effect']:g}", result["more_reports"]
    if smallest is None:
        text = f"These {reports} are too few to find even a large effect {often}."
    else:
        text = f"These {reports} would have found an effect of {smallest:.2f} or more {often}."
    if more is None:
        text += f" An effect of {effect} would take over {result['most_reports']} reports. Try a larger --effect."
    elif more:
        text += (
            f" To find one of {effect} as often, collect {more} more, for {result['total_reports']} in all: about "
            f"{result['more_days']} days at {result['per_day']} a day. "
        )
        looks = f"That allows for {result['tries']} looks or analyses in all."
        text += (
            looks if result["tries"] > 1 else "Judge the study once, at its end, or plan for more looks with --tries."
        )
    else:
        text += f" An effect of {effect} needs no more."
    yield from textwrap.wrap(f"{text} An effect is how far high and low pain differ in one feature, in its SDs.", 100)
    yield ""
    yield from textwrap.wrap(_ranges(result), 100)
    if result["hours"]:
        yield ""
        yield f"The hour alone predicts pain (AUC {result['auc_hour']:.2f}), so a timer is the thing to beat:"
        rows = [
            [
                f"{row['from_hour']:02d}-{row['to_hour']:02d}",
                row["n"],
                f"{row['mean_rating']:.1f}",
                f"{row['share_high']:.0%}",
            ]
            for row in result["hours"]
        ]
        yield from table(["hours", "reports", "mean rating", "high pain"], rows)
    yield ""
    yield "Ask at times that vary, whatever the pain, and record the brain at each:"
    for day in range(1, _SHOWN_DAYS + 1):
        if times := [prompt["time"] for prompt in result["prompts"] if prompt["day"] == day]:
            yield f"day {day}: {', '.join(times)}"
