"""`painedge twin`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from edge.errors import InputError
from edge.files._atomic import check_file, together, write_files
from painedge.console import Force, Json, emit, figure, plot_format, table
from painedge.flags import build_options
from trainer.data.options import DataOptions
from trainer.readers.options import ReadOptions


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="RCS_FOLDER", help="An RC+S session; with --parameters, any recording.")
    ],
    reading: ReadOptions,
    parameters: Annotated[
        Path | None, typer.Option(metavar="JSON", help="Run a file from `export` in place of the session's settings.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw both, as PNG, SVG or PDF.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write twin.png, and every FFT's values as twin.csv.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
    trends: Annotated[
        bool, typer.Option("--trends", help="Run a Percept's --parameters over all the trends in its reports.")
    ] = False,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The patient's zone, for --trends. Default: the tablet's.")
    ] = None,
    channel_map: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The recording's channel for each of the detector's.")
    ] = None,
) -> None:
    """Replay a Summit RC+S session through the device's twin, and compare with what the device logged.

    Example: painedge twin Session1586820408498 --plot twin.png
    """
    if trends:
        if not parameters or plot or out:
            raise InputError("--trends needs --parameters, and takes no --plot or --out. The export's sheet draws it.")
        from hil_sim.twin.home import rehearse_home

        figures, text = rehearse_home(parameters, folder, build_options(DataOptions, {"timezone": timezone}))
        return emit(figures | {"files": []}, as_json, text + ["The trends are simulated."] * figures["simulated"])
    kind = plot_format(plot, force)
    if out:
        check_file(out / "twin.csv", force=True)  # the same content again needs no --force, so only another's stops
    if parameters:
        from hil_sim.twin.rehearse import rehearse

        parts, result = rehearse(parameters, folder, reading, channel_map or ())
        lines = list(_rehearsal_lines(result))
    else:
        if reading != ReadOptions():
            raise InputError("A session states its own rate and units. Reading options go only with --parameters.")
        from hil_sim.twin.compare import compare
        from hil_sim.twin.replay import replay_session

        replays = replay_session(folder)
        parts, result = [replay.replayed for replay in replays], compare(replays)
        lines = list(_comparison_lines(result))
    files, simulated = [], result["simulated"]
    if plot or out:
        from hil_sim.twin.outputs import as_csv, as_picture
    with together():
        if plot:
            files += write_files(plot.parent, {plot.name: as_picture(parts, simulated, kind)}, force)
        if out:
            contents: dict[str, bytes | str] = {
                "twin.png": as_picture(parts, simulated, "png"),
                "twin.csv": as_csv(parts, simulated),
            }
            files += write_files(out, contents, force)
    lines += ["The signal is simulated."] * simulated
    lines += [f"Wrote {path}." for path in files] or ["Add --plot twin.png to see it."]
    emit(result | {"files": files}, as_json, lines)


def _share(value: float | None) -> str:
    return figure(value, ".1%")


def _comparison_lines(result: Mapping[str, Any]) -> Iterator[str]:
    yield from table(
        ["band", "FFTs", "r", "median error", "95th percentile", "exact from the device's FFT"],
        [
            [
                band["label"],
                band["n"],
                figure(band["r"], ".5f"),
                figure(band["median_error"], ".2%"),
                _share(band["p95_error"]),
                f"{_share(band['fft_exact'])} of {band['n_fft']}" if band["n_fft"] else "-",
            ]
            for band in result["bands"]
        ],
    )
    yield ""
    yield "Power is not scored while sensing starts up, or while it is over range."
    if result["power_sources"] != ["power"]:
        yield f"The device's power was taken from these streams: {', '.join(result['power_sources'])}."
    if result["n_lags"]:
        n_lags = result["n_lags"]
        yield f"Lag: {result['lag_ms']:.0f} ms, fitted to the log in {n_lags} stretch{'es' * (n_lags > 1)}."
    if result["n_over_range"]:
        from_signal = result["over_range_agreement"] if result["n_over_range_scored"] else None
        shares = {"the signal": from_signal, "the device's FFT": result["fft_over_range_agreement"]}
        yield f"Over range: {result['n_over_range']} FFTs." + "".join(
            f" From {stage}, the flag agrees on {share:.1%}." for stage, share in shares.items() if share is not None
        )
    if result["n_states"]:
        yield (
            f"State: agrees on {_share(result['state_agreement'])} of {result['n_states']} records, with "
            f"{result['n_switches']} switches. Amplitude: {_share(result['amplitude_agreement'])}."
        )
    if result["state_agreement_from_power"] is not None:
        yield (
            f"From the logged power, the state agrees on {_share(result['state_agreement_from_power'])} "
            f"and the output is exact on {_share(result['output_exact_from_power'])}."
        )
    elif not result["n_states"]:
        yield "There is no detector state to compare."


def _rehearsal_lines(result: Mapping[str, Any]) -> Iterator[str]:
    yield f"Over {result['duration_s']:g} s, high pain is detected for {result['duty_cycle']:.0%} of the time."
    if "veto_share" in result:
        yield f"The veto is on for {result['veto_share']:.0%} of the time, which does not count above."
    yield f"Switches: {result['n_switches']}, or {result['switches_per_hour']:.3g} an hour."
    yield f"FFTs over range: {result['n_over_range']}."
