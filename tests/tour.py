"""Every command once, on small simulated inputs."""

import json
import shlex
import shutil
from pathlib import Path

import edfio
import numpy as np
import typer

from painedge.app import build_app
from tests import onset_support
from tests.firmware_params.implants import programs
from tests.hil_sim.twin.sessions import write_session
from tests.released import listing
from tests.support import table_rows, write_table
from tests.trainer.resting import signals

FIXTURES = Path(__file__).parent / "fixtures"
_QUICK = "--target nrs --permutations 0"
_REST = "{made}/rest.edf"
_EPOCHS = "{made}/evoked.edf"

# Each writes only in the folder `out`.
TOUR = {
    "simulate": "simulate --clips 20 --out out/patient",
    "inspect": "inspect {inputs}/clip.edf --plot out/traces.svg",
    "inspect table": "inspect table.csv",
    "train": f"train table.csv {_QUICK} --out out/decoder --ledger out/ledger.csv --scores out/scores.csv",
    "train device": f"train {{clinic}}/clips.csv {_QUICK} --device percept --channels leftacc --out out/implant",
    "predict": "predict {released}/lda {inputs}/clip.edf",
    "predict implant": "predict {released}/rcs {inputs}/clip.edf",
    "predict sensitivity": "predict {released}/sensitivity {inputs}/subjects.csv",
    "check": "check {released}/lda {clinic}/clips.csv",
    "check implant": "check {released}/rcs {clinic}/clips.csv",
    "adapt": "adapt {released}/lda {clinic}/clips.csv --out out/adapted",
    "review": "review {clinic}/clips --reports {clinic}/diary.csv --target nrs --since 2025-04-05 --out out/review",
    "plan": "plan {released}/lda --runs 20 --effect 4 --out out/plan",
    "report": "report {released}/table --out out/page.html --scores out/scores.csv",
    "study": f"study table.csv {_QUICK} --jobs 1 --features leftacc --out out/study",
    "cohort": f"cohort patients {_QUICK} --jobs 1 --out out/cohort",
    "export": "export {released}/lda --to c --out out/c",
    "export library": "export {released}/lda --to c --library --out out/library",
    "export onnx": "export {released}/lda --to onnx --out out/onnx",
    "export implant": "export {released}/rcs --to rcs --out out/rcs",
    "run": "run {released}/lda --file {inputs}/clip.edf --record out/stream.txt",
    "record": "record --board playback --master-board unicorn --file played.csv --seconds 2 --rating 3 --out out/study",
    "twin": "twin {made}/session --plot out/twin.svg --out out/twin",
    "twin parameters": "twin {inputs}/clip.edf --parameters {fixtures}/implants/export_v1/percept_settings.json",
    "hil": "hil {released}/lda --scenario no-pain --out out/hil",
    "hil firmware": "hil {released}/lda --mcu cortex-m4",
    "onset train": f"onset train {_EPOCHS} --out out/detector",
    "onset evaluate": f"onset evaluate {_EPOCHS} --bundle {{released}}/onset --out out/results",
    "onset svm": f"onset svm {_EPOCHS} --repeats 1 --permutations 1",
    "onset matrix": f"onset matrix {_EPOCHS} --repeats 1",
    "paf": f"paf {_REST} --board playback --master-board unicorn --file played.csv --sfreq 125 --duration 20 "
    "--plot out/spectrum.svg --record out/rest.txt",
    "sensitivity": "sensitivity subjects.csv --target pain --paf paf --band 9-11 --permutations 9 --out out/model "
    "--save-features out/markers.csv",
}


def lay_out(folder):
    """Write the inputs that the tour names."""
    write_table(folder / "table.csv", table_rows(45))
    (folder / "patients" / "a").mkdir(parents=True)
    shutil.copy(folder / "table.csv", folder / "patients" / "a")
    rng = np.random.default_rng(0)
    paf_hz = rng.normal(10, 0.3, 30)
    write_table(folder / "subjects.csv", [{"paf": hz, "pain": 55 - 5 * hz + rng.normal()} for hz in paf_hz])
    unicorn = np.zeros((2600, 19))
    unicorn[:, 1:4] = rng.normal(0, 5, (2600, 3)) + 10 * np.sin(2 * np.pi * 10 / 125 * np.arange(2600))[:, None]
    unicorn[:, 15], unicorn[:, 17] = np.arange(2600), 1.7e9
    np.savetxt(folder / "played.csv", unicorn, "%.12g", "\t")


def make_recordings(folder):
    """The inputs that are only read, and so are made once."""
    signals.save(folder / "rest.edf", signals.rest())
    evoked = onset_support.recording((60,) * 10)
    marks = [edfio.EdfAnnotation(event.onset_s, None, event.label) for event in evoked.events]
    rows = zip(evoked.data_uv, evoked.channels, strict=True)
    traces = [edfio.EdfSignal(row, evoked.sfreq, label=name, physical_dimension="uV") for row, name in rows]
    edfio.Edf(traces, annotations=marks).write(folder / "evoked.edf")
    write_session(folder / "session", programs.program())
    return folder


def arguments(name, clinic, made):
    inputs = FIXTURES / "released"
    places = {"inputs": inputs, "released": inputs / "0.1.0", "fixtures": FIXTURES, "clinic": clinic, "made": made}
    return [word.format(**places) for word in shlex.split(TOUR[name])]


def keys(value, path=""):
    """Every key at every depth, as `outer.inner` and `list[].inner`."""
    if isinstance(value, list):
        return {key for each in value for key in keys(each, f"{path}[]")}
    found = set()
    for name, each in value.items() if isinstance(value, dict) else ():
        key = f"{path}.{name}".lstrip(".")
        found |= {key} | keys(each, key)
    return found


def printed_keys(text):
    return keys(json.loads(text.splitlines()[-1]))


def keys_file(name):
    return f"keys/{name.replace(' ', '_')}.txt"


def declared_keys(name):
    """What a stop, or `demo`, is promised to print."""
    return set(listing.declared(keys_file(name)))


def commands(command=None, words=()):
    """Each command's words, and its Click object."""
    command = command or typer.main.get_command(build_app())
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*words, name))
    if not hasattr(command, "commands"):
        yield words, command
