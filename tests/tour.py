"""Every command once, on small inputs."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import typer

from painedge.app import build_app
from tests.support import DATA, table_rows, write_table

FIXTURES = Path(__file__).parent / "fixtures"
_QUICK = "--target nrs --permutations 0"
_REST = "{data}/rest_eegmat/Subject00_rest60s.edf"
_EPOCHS = "{data}/lep_letswave/S02-epo.fif"

# Each writes only in the folder `out`.
TOUR = {
    "simulate": "simulate --clips 20 --out out/patient",
    "inspect": "inspect {released}/clip.edf --plot out/traces.svg",
    "inspect table": "inspect table.csv",
    "train": f"train table.csv {_QUICK} --out out/decoder --ledger out/ledger.csv --scores out/scores.csv",
    "train device": f"train {{clinic}}/clips.csv {_QUICK} --device percept --channels leftacc --out out/implant",
    "predict": "predict {released}/lda {released}/clip.edf",
    "predict implant": "predict {released}/rcs {released}/clip.edf",
    "predict sensitivity": "predict {released}/sensitivity {data}/predict_paf/subjects.csv",
    "check": "check {released}/lda {clinic}/clips.csv",
    "check implant": "check {released}/rcs {clinic}/clips.csv",
    "plan": "plan {released}/lda --runs 20 --effect 4 --out out/plan",
    "report": "report {released}/table --out out/page.html --scores out/scores.csv",
    "study": f"study table.csv {_QUICK} --jobs 1 --features leftacc --out out/study",
    "cohort": f"cohort patients {_QUICK} --jobs 1 --out out/cohort",
    "export": "export {released}/lda --to c --out out/c",
    "export library": "export {released}/lda --to c --library --out out/library",
    "export onnx": "export {released}/lda --to onnx --out out/onnx",
    "export implant": "export {released}/rcs --to rcs --out out/rcs",
    "run": "run {released}/lda --file {released}/clip.edf --record out/stream.txt",
    "twin": "twin {data}/rcs/stim_250hz --plot out/twin.svg --out out/twin",
    "twin parameters": "twin {released}/clip.edf --parameters {fixtures}/implants/export_v1/percept_settings.json",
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


def arguments(name, clinic):
    places = {"data": DATA, "released": DATA.parent / "released" / "bc24832", "fixtures": FIXTURES, "clinic": clinic}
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


def released_keys():
    """What the last release printed at each stop, and for `demo`."""
    recorded = json.loads((FIXTURES / "core" / "json_keys_v1.json").read_text())
    return {name: set(text.split()) for name, text in recorded.items()}


def commands(command=None, words=()):
    """Each command's words, and its Click object."""
    command = command or typer.main.get_command(build_app())
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*words, name))
    if not hasattr(command, "commands"):
        yield words, command
