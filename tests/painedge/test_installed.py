"""painedge as a user gets it: installed outside the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from edge.files._ownership import read_receipt
from painedge.app import COMMANDS
from tests.tour import declared_keys, keys

ROOT = Path(__file__).parents[2]
TRAINING_LIBRARIES = ["scipy", "sklearn", "pandas", "mne", "matplotlib", "onnx", "jinja2", "joblib"]
# Importing a module that is set to None fails, as if it were not installed.
WITHOUT_TRAINING = f"import sys; sys.modules.update(dict.fromkeys({TRAINING_LIBRARIES}));"
MAIN = "from painedge.app import main; main()"


def python(*arguments, **settings):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, target):
    python("-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "--target", target, source)
    return target


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder in which the demo has run, from an installed wheel."""
    folder = tmp_path_factory.mktemp("home")
    python("-m", "pip", "wheel", "--no-index", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, ROOT)
    settings = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(install(*folder.glob("*.whl"), folder / "site"))}}
    assert python("-c", "import edge; print(edge.__file__)", **settings).startswith(str(folder))
    (folder / "demo.json").write_text(python(folder / "site" / "bin" / "painedge", "demo", "--json", **settings))
    return folder


def test_the_demo_does_the_whole_job(home):
    result = json.loads((home / "demo.json").read_text())
    assert (result["verdict"], result["simulated"], result["firmware"]["passed"]) == ("adds-to-clock", True, True)
    assert keys(result) == declared_keys("demo")
    states = [json.loads(line)["state"] for line in (home / "painedge-demo" / "decisions.jsonl").open()]
    assert (states[55], states[115], states[175]) == (0, 1, 0)


def test_an_installed_painedge_writes_the_kit_that_the_checkout_does(home, cli, tmp_path):
    export = ("export", home / "painedge-demo" / "decoder", "--to", "linux", "--out")
    python("-c", MAIN, *export, "kit", cwd=home, env=os.environ | {"PYTHONPATH": str(home / "site")})
    assert cli(*export, tmp_path / "kit").code == 0
    assert read_receipt(home / "kit") == read_receipt(tmp_path / "kit") != {}


def test_help_and_run_need_no_training_library(trained):
    listing = python("-c", WITHOUT_TRAINING + MAIN, "--help")
    assert all(name in listing for names in COMMANDS.values() for name in names)
    run = ("run", trained(window=1, gate=False).path, "--board", "synthetic", "--duration", 2)
    assert json.loads(python("-c", WITHOUT_TRAINING + MAIN, *run).splitlines()[-1])["valid"]


def test_every_command_s_help_has_an_example(cli):
    for name in (name for names in COMMANDS.values() for name in names):
        for words in [(name, "train"), (name, "evaluate")] if name == "onset" else [(name,)]:
            assert f"Example: painedge {name}" in " ".join(cli(*words, "--help").out.split()).replace(
                "Examples", "Example"
            )


def test_the_shell_completes_commands():
    shell = {"_PAINEDGE_COMPLETE": "complete_bash", "COMP_WORDS": "painedge tr", "COMP_CWORD": "1"}
    assert python("-m", "painedge", env=os.environ | shell).split() == ["train"]
