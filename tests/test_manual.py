"""The manual, followed as a reader would follow it.

A page's `sh` and `python` blocks run in order, in a folder where the demo has run. A block whose first line is a
comment such as `# patient/painedge.toml` is saved as that file. Commands that need hardware or the reader's own files
stand in `text` blocks, and only their flags are checked.
"""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import typer

from painedge.app import build_app, main

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
# What a page tells its reader to expect.
PROMISED = {
    "README.md": ("0.8507", "Verdict: no-better-than-clock", '"valid": true'),
    "docs/tutorial.md": ("Verdict: adds-to-clock", "Status: holds"),
}
# These need the network or take minutes; .ci/run does the same steps.
SETTING_UP = re.compile(r"(python -m (venv|pip|pytest|benchmarks)|pip install|git clone|make \w+|painedge demo)\b")


def blocks(page):
    return re.findall(r"(?ms)^ *```(\w*)\n(.*?)^ *```", (ROOT / page).read_text(encoding="utf-8"))


def commands(text):
    return [words for line in text.splitlines() if (words := shlex.split(line, comments=True))]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "painedge-demo"
    with pytest.raises(SystemExit) as stop:
        main(["demo", "--out", str(folder)])
    assert not stop.value.code
    return folder


def run(words, cli):
    if words[0] == "painedge":
        outcome = cli(*words[1:])
        assert outcome.code == 0, (words, outcome.out, outcome.err)
        return outcome.out
    if not shutil.which(words[0]) and os.environ.get("CI") != "true":
        pytest.skip(f"needs {words[0]}")
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, (words, done.stdout, done.stderr)
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if {"sh", "python"} & {name for name, _ in blocks(page)}])
def test_a_page_s_commands_run(page, demo, cli, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo, demo.name)
    if any("ChronicPain2023_NatNeuro" in text for _, text in blocks(page)):
        Path("ChronicPain2023_NatNeuro").mkdir()
        Path("ChronicPain2023_NatNeuro/PYTHON").symlink_to(request.getfixturevalue("data") / "study")
    printed, names = "", {}
    for language, text in blocks(page):
        if saved := re.match(r"# (\S+\.toml)\n", text):
            Path(saved[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            printed += "".join(run(words, cli) for words in commands(text) if not SETTING_UP.match(" ".join(words)))
    assert [promise for promise in PROMISED.get(page, ()) if promise not in printed] == []


def flags_of(command):
    return {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}


@pytest.mark.parametrize("page", PAGES)
def test_a_page_names_only_commands_and_flags_that_exist(page):
    top = typer.main.get_command(build_app())
    for line in re.findall(r"(?m)^ *(painedge .*)", "".join(text for _, text in blocks(page))):
        command, words = top, shlex.split(line, comments=True)[1:]
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        assert {word for word in words if word.startswith("--")} - flags_of(command) <= {"--help", "--help-all"}, line


@pytest.mark.parametrize("page", PAGES)
def test_a_page_s_commands_need_no_posix_shell(page):
    for line in "".join(text for language, text in blocks(page) if language == "sh").splitlines():
        unquoted = re.sub(r'"[^"]*"', "", line)
        assert not re.search(r"['#$*;|]|&&|\\$|^source ", unquoted), line


@pytest.mark.parametrize("page", PAGES)
def test_a_page_s_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text(encoding="utf-8")):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (name, anchor)
