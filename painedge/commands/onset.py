"""`painedge onset`: the acute pain onset detector."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from edge.atomic import check_replaceable, write_files
from edge.bundle import MANIFEST, Bundle
from edge.errors import InputError
from edge.onset.model import OnsetManifest
from painedge.console import Force, Json, emit, figure, note_verdict, table
from painedge.flags import with_flags
from trainer.onset.options import DetectorOptions, SpaceOptions, SvmOptions, TrialOptions
from trainer.readers.options import ReadOptions

app = typer.Typer(no_args_is_help=True, help="Detect the onset of acute pain from one training trial.")

_INPUT = "A recording with markers, a file of epochs, a folder of clips or a clip list."
Source = Annotated[Path, typer.Argument(metavar="RECORDING", help=_INPUT, show_default=False)]


def _summary_lines(result: Mapping[str, Any]) -> Iterator[str]:
    if result["simulated"]:
        yield "Simulated data."
    yield f"Model on {', '.join(result['sources'])}."
    if result["auc"] is not None:
        low, high = result["auc_interval"]
        yield (
            f"AUC {result['auc']:.3f} ({low:.2f} to {high:.2f}), {result['comparison']}, on {result['n_trials']} "
            f"test trials, {result['n_rejected']} of them left out for artefact or missing signal."
        )
        if result["n_gated"]:
            yield f"Without the {result['n_gated']} that artefact touched: {figure(result['auc_artefact_free'])}."
        latency = "" if result["latency_ms"] is None else f", at a median of {result['latency_ms']:.0f} ms"
        yield f"Detected {result['detection_rate']:.0%}{latency}."
    minutes = result["quiet_minutes"]
    yield (
        f"False alarms a minute: {figure(result['false_alarms_per_minute'], '.1f')} ({result['n_false_alarms']} in "
        f"{minutes:.2f} quiet minutes{', too little to judge by' if minutes < 1 else ''})."
    )
    if result["note"]:
        yield result["note"]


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
    """Train on the first trial, or on an unlabelled clip, and judge the detector on the rest.

    Example: painedge onset train S01-epo.fif --out onset-bundle
    """
    from trainer.onset import train as training
    from trainer.onset.session import load_session

    check_replaceable(out, MANIFEST, force)
    bundle = training.train(load_session(recording, trials, read), out, trials, space, detector, force)
    result = bundle.document["validation"] | {"bundle": out}
    emit(result, json, [*_summary_lines(result), f"Wrote {out}. Its page is {out / 'report.html'}."])


@app.command()
@with_flags
def evaluate(
    recording: Source,
    trials: TrialOptions,
    space: SpaceOptions,
    detector: DetectorOptions,
    read: ReadOptions,
    bundle: Annotated[Path | None, typer.Option(help="A trained detector. Default: train on the first trial.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write onset.html and trials.csv here.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """ROC, latency and false alarms, leaving out whatever training saw.

    Example: painedge onset evaluate S02-epo.fif --bundle onset-bundle --out results
    """
    from trainer.onset import evaluate as judge
    from trainer.onset.findings import findings, training_figures
    from trainer.onset.fit import fit
    from trainer.onset.session import load_session

    session = load_session(recording, trials, read)
    if bundle:
        loaded = Bundle.load(bundle)
        manifest = loaded.manifest(OnsetManifest)
        _refuse_retraining(manifest, space, detector)
        note_verdict(loaded)
        model, seen, training = manifest.detector, manifest.trained_on, {}
    else:
        [fitted] = fit([session], trials, space, detector)
        model, seen, training = fitted.detector, fitted.prepared.training.spans, training_figures(fitted)
    evaluation = judge.require_scored(judge.evaluate(model, session, trials, seen))
    result, curves = findings(evaluation)
    files = []
    if out:
        from trainer.onset.report import render_findings
        from trainer.report.tidy import tidy_csv

        page = render_findings(evaluation.detector, result, curves)
        files = write_files(out, {"onset.html": page, "trials.csv": tidy_csv(evaluation.trial_rows())}, force)
    emit(result | training | {"files": files}, json, [*_summary_lines(result), *(f"Wrote {file}." for file in files)])


def _refuse_retraining(manifest: OnsetManifest, *records: SpaceOptions | DetectorOptions) -> None:
    for record in records:
        for name, value in record.model_dump(mode="json", exclude_unset=True).items():
            if value != manifest.options.get(name, value):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} differs from the bundle's, which is judged as it is. Train again with it.")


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
    [prepared] = choose_regions([prepare(session, trials, space, DetectorOptions())], space.rois, trials.response)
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
    keys = ("auc", "false_alarms_per_minute", "svm_peak_auc", "svm_peak_accuracy")
    rows = [
        (trained, tested, *(figure(result[key][row][column], ".2f") for key in keys))
        for row, trained in enumerate(recordings)
        for column, tested in enumerate(recordings)
    ]
    header = ("training", "testing", "AUC", "false alarms/min", "SVM peak AUC", "SVM peak accuracy")
    closing = f"Mean AUC {figure(result['mean_auc'], '.2f')}, {result['comparison']}. SVM: {result['note']}"
    emit(result, json, [*(["Simulated data."] if result["simulated"] else []), *table(header, rows), closing])
