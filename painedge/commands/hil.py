"""`painedge hil`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge.bundle import Bundle
from edge.files._atomic import check_replaceable, write_files
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from painedge.console import BundlePath, Force, Json, emit, note_verdict, table
from painedge.kinds import kind_of
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from hil_sim.results.report import Report


def command(
    bundle: BundlePath,
    options: HilOptions,
    building: FirmwareOptions,
    reading: ReadOptions,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, JUnit XML and a page with timelines here.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Test a decoder against a virtual patient and faults, as ONNX, as firmware or as an implant's twin.

    With no option, it runs the built-in scenarios. --mcu or --port alone checks the firmware bit for bit.
    It exits with 1 if a test fails.

    Example: painedge hil decoder --mcu cortex-m4 --scenario all --out results
    """
    from hil_sim.results.report import JSON

    loaded = Bundle.load(bundle)
    if out:
        check_replaceable(out, JSON, force)  # before the work, not after it
    kind = kind_of(loaded)
    kind._warn_if_stuck(loaded)
    report, paths = kind.hil(loaded, options, building, reading), []
    if out:
        from hil_sim.results.files import report_files

        paths = write_files(out, report_files(report), force, "hil")
    note_verdict(loaded)
    result = report.as_dict() | {"files": paths, "verdict": loaded.document["verdict"]}
    emit(result, as_json, [*_lines(report), *(f"Wrote {path}." for path in paths)])
    if not report.passed:
        raise typer.Exit(1)


def _lines(report: "Report") -> Iterator[str]:
    from hil_sim.results.report import ARM_COLUMNS, COLUMNS, arm_rows

    if report.untimed:
        checks = [(outcome.name, check) for outcome in report.untimed for check in outcome.checks]
        rows = [[name, c.name, c.shown, "-" if c.limit is None else f"{c.limit:g}"] for name, c in checks]
        yield from [*table(["test", "figure", "measured", "at most"], rows), ""]
    if report.timed:
        rows = [[o.name, o.result, *(o.check(name).shown for name in COLUMNS)] for o in report.timed]
        yield from [*table(["scenario", "result", *COLUMNS.values()], rows), ""]
    for outcome in report.outcomes:
        if outcome.arms:
            yield from [*table([outcome.name, *ARM_COLUMNS[1:]], arm_rows(outcome)), ""]
    for outcome in report.outcomes:
        yield from (f"{outcome.name} failed: {failure.removesuffix('.')}." for failure in outcome.failures)
        yield from (f"{outcome.name}: {warning}" for warning in outcome.warnings)
    yield from [*report.context(), report.summary()]
