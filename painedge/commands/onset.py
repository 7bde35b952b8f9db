"""`painedge onset`: the acute pain onset detector."""

from pathlib import Path
from typing import Annotated

import typer

from edge.bundle import MANIFEST, Bundle
from edge.files._atomic import check_file, check_replaceable, write_files
from painedge.console import Force, Json, emit, figure, note_verdict, table
from painedge.flags import with_flags
from trainer.onset.options import DetectorOptions, SpaceOptions, SvmOptions, TrialOptions
from trainer.readers.options import ReadOptions

app = typer.Typer(no_args_is_help=True, help="Detect the onset of acute pain in EEG.")

_INPUT = "A recording with markers, a file of epochs, a folder of clips or a clip list."
Source = Annotated[Path, typer.Argument(metavar="RECORDING", help=_INPUT, show_default=False)]


@app.command()
@with_flags
def train(
    recording: Source,
    out: Annotated[Path, typer.Option(metavar="BUNDLE", help="The bundle folder to write.", show_default=False)],
    trials: TrialOptions,
    space: SpaceOptions,
    detector: DetectorOptions,
    read: ReadOptions,
    force: Force = False,
    json: Json = False,
) -> None:
    """Train on the first trials, or on rest alone, and judge the detector on what follows.

    Example: painedge onset train rest.edf --false-alarms 1 --out onset-bundle
    """
    from trainer.onset import train as training
    from trainer.onset.session import load_session
    from trainer.onset.summary import summary_lines

    check_replaceable(out, MANIFEST, force)
    bundle = training.train(load_session(recording, trials, read), out, trials, space, detector, force)
    result = bundle.document["validation"] | {"bundle": out, "bundle_id": bundle.id}
    emit(result, json, [*summary_lines(result), f"Wrote {out}. Its page is {out / 'report.html'}."])


@app.command()
@with_flags
def evaluate(
    recording: Source,
    trials: TrialOptions,
    space: SpaceOptions,
    detector: DetectorOptions,
    read: ReadOptions,
    bundle: Annotated[Path | None, typer.Option(help="A trained detector. Default: train one here.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write onset.html and trials.csv here.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Detection against false alarms, latency and AUC, leaving out whatever training saw.

    Example: painedge onset evaluate S02-epo.fif --bundle onset-bundle --out results
    """
    from trainer.onset.session import load_session
    from trainer.onset.summary import summary_lines
    from trainer.onset.train import judge

    if out:
        check_file(out / "trials.csv", force=True)  # the same content again needs no --force, so only another's stops
    loaded = Bundle.load(bundle) if bundle else None
    if loaded:
        note_verdict(loaded)
    judged = judge(load_session(recording, trials, read), trials, space, detector, loaded)
    files = write_files(out, judged.files(), force, "onset evaluate") if out else []
    lines = [*summary_lines(judged.figures), *(f"Wrote {file}." for file in files)]
    emit(judged.figures | {"files": files}, json, lines)


@app.command()
@with_flags
def svm(
    recording: Source,
    trials: TrialOptions,
    space: SpaceOptions,
    supervised: SvmOptions,
    read: ReadOptions,
    json: Json = False,
) -> None:
    """The supervised comparison: a linear SVM on accumulating band power, on the detector's test trials.

    Example: painedge onset svm S01-epo.fif
    """
    from trainer.onset.fit import choose_regions, prepare
    from trainer.onset.session import load_session
    from trainer.onset.svm import cross_validate, examples

    session = load_session(recording, trials, read)
    gating = DetectorOptions(gate=supervised.gate, eye_channels=supervised.eye_channels)
    [prepared] = choose_regions([prepare(session, trials, space, gating)], space.rois, trials.response)
    result = cross_validate(examples(prepared.front_end, session, trials, prepared.training.spans), supervised, trials)
    curves = zip(result["times_ms"], result["auc_by_time"], result["accuracy_by_time"], strict=True)
    lines = [
        *(["Simulated data."] if session.simulated else []),
        *table(("up to (ms)", "AUC", "accuracy"), [(f"{ms:.0f}", *map(figure, rest)) for ms, *rest in curves]),
        f"Peak AUC {result['peak_auc']:.3f}, {result['comparison']}; with shuffled labels "
        f"{figure(result['null_peak_auc'])} (p = {figure(result['p'])}).",
        result["note"],
    ]
    emit(result | {"simulated": session.simulated}, json, lines)


@app.command()
@with_flags
def matrix(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help=_INPUT, show_default=False)],
    trials: TrialOptions,
    space: SpaceOptions,
    detector: DetectorOptions,
    read: ReadOptions,
    repeats: Annotated[int, typer.Option(min=1, metavar="N", help="Repeats of the SVM's 5-fold validation.")] = 20,
    json: Json = False,
) -> None:
    """Train on each subject or body site and test on every one, with the SVM alongside.

    Example: painedge onset matrix hand-epo.fif back-epo.fif
    """
    from trainer.onset.fit import fit
    from trainer.onset.matrix import cross_matrix
    from trainer.onset.session import load_session

    sessions = [load_session(path, trials, read) for path in recordings]
    result = cross_matrix(fit(sessions, trials, space, detector), trials, repeats)
    keys = ("detection_rate", "false_alarms_per_minute", "auc", "svm_peak_auc", "svm_peak_accuracy")
    rows = [
        (trained, tested, *(figure(result[key][row][column], ".2f") for key in keys))
        for row, trained in enumerate(recordings)
        for column, tested in enumerate(recordings)
    ]
    header = ("training", "testing", "detected", "false alarms/min", "AUC", "SVM peak AUC", "SVM peak accuracy")
    closing = f"Mean AUC {figure(result['mean_auc'], '.2f')}, {result['comparison']}. SVM: {result['note']}"
    emit(result, json, [*(["Simulated data."] if result["simulated"] else []), *table(header, rows), closing])
