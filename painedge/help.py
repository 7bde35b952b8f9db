"""A command's help: the options that most people need, or with --help-all every one."""

import inspect
import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

import typer

from edge.version import __version__
from painedge.notices import _print, show_log

FEW = 14  # a command with no more options than this shows them all
_ALWAYS = "out config force json"
_DATA = "target time reports timezone where channels"
_ONSET = "event high low by_rating target channels false_alarms train_trials study_code"
COMMON = {
    "simulate": "clips effect seed format from_table",
    "train": f"{_DATA} label blocks group window features confound model max_channels preset permutations device "
    "ledger scores study_code",
    "predict": "time reports timezone where channels",
    "check": f"{_DATA} since label blocks",
    "review": "target reports timezone since until bundle program washout_h block_days study_days",
    "adapt": f"{_DATA} label blocks",
    "study": f"{_DATA} acute pain_side regions metrics preset permutations jobs",
    "cohort": f"{_DATA} model permutations device jobs",
    "export": "to library bits prefix uv_per_count low_pain_ma high_pain_ma stim_hz contacts filters",
    "run": "board file serial_port channel_map duration trigger record_dir hop start",
    "record": "board serial_port channels seconds rating label n_blocks record_dir quota_mb",
    "hil": "scenario mcu port firmware cyton file seed",
    "paf": "band channels duration board serial_port plot record",
    "sensitivity": "target paf band model covariates where permutations save_features",
    "onset train": _ONSET,
    "onset evaluate": f"{_ONSET} bundle",
    "onset svm": f"{_ONSET} repeats permutations",
    "onset matrix": f"{_ONSET} repeats",
}
_METAVARS = {"int": "N", "float": "X", "Path": "PATH", "datetime": "TIME"}
_INDENT = 26


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"painedge {__version__}")
        raise typer.Exit


def top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Train a patient's pain decoder, judge it, export it and run it. A research tool, not a medical device.

    Start with: painedge demo

    Each command has its own --help.
    """
    show_log()


def use_plain_help(command: Any, everything: bool, name: str = "") -> None:
    """Have this Click command, and those under it, print `help_lines`. Rich's tables cut long flags short."""
    for word, inner in getattr(command, "commands", {}).items():
        use_plain_help(inner, everything, f"{name} {word}".strip())
    # Typer expects this method to print, as Rich's does, when a group is given no command.
    command.format_help = lambda *_: _print("\n".join(help_lines(command, name, everything)), sys.stdout)


def help_lines(command: Any, name: str, everything: bool) -> Iterator[str]:
    width = min(max(shutil.get_terminal_size().columns, 60), 100) - 1
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments and not each.hidden]
    wanted = {"--" + word.replace("_", "-") for word in f"{_ALWAYS} {COMMON.get(name, '')}".split()}
    shown = options
    if not everything and name in COMMON and len(options) > FEW:
        shown = [each for each in options if each.required or wanted & set(each.opts)]
    places = [_placeholder(each) if each.required else f"[{_placeholder(each)}]" for each in arguments]
    commands = getattr(command, "commands", {})
    yield " ".join(["Usage: painedge", *name.split(), *places, *["COMMAND"] * bool(commands), "[OPTIONS]"])
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        yield from ("", *_wrap(paragraph, width))
    annotations = getattr(command.callback, "__annotations__", {})
    groups: dict[str, list[tuple[str, str]]] = {}
    for word, inner in commands.items():
        panel = inner.rich_help_panel if isinstance(inner.rich_help_panel, str) else "Commands"
        groups.setdefault(panel, []).append((word, inspect.cleandoc(inner.help).partition("\n\n")[0]))
    for each in arguments:
        groups.setdefault("Arguments", []).append((_placeholder(each), each.help or ""))
    for each in shown:
        panel = each.rich_help_panel if everything and isinstance(each.rich_help_panel, str) else "Options"
        groups.setdefault(panel, []).append((_spelling(each, annotations.get(each.name)), _explanation(each)))
    if len(shown) < len(options):
        groups["Options"].append(("--help-all", f"Show {len(options) - len(shown)} more options."))
    for title, rows in groups.items():
        yield from ("", f"{title}:")
        for left, right in rows:
            lines = _wrap(right, width - _INDENT) or [""]
            if len(left) > _INDENT - 4:
                yield from (f"  {line}" for line in textwrap.wrap(left, width - 2, break_on_hyphens=False))
            else:
                yield f"  {left:{_INDENT - 2}}{lines.pop(0)}".rstrip()
            yield from (" " * _INDENT + line for line in lines if line)


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(" ".join(text.split()), width, break_on_hyphens=False, break_long_words=False)


def _placeholder(argument: Any) -> str:
    return str(argument.metavar or argument.name.upper())


def _spelling(option: Any, annotation: Any) -> str:
    flags = ", ".join([*option.opts, *option.secondary_opts])
    kind = str(get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation)
    guessed = next((word for name, word in _METAVARS.items() if name in kind), "TEXT")
    return flags if option.is_flag else f"{flags} {option.metavar or guessed}"


def _explanation(option: Any) -> str:
    text = option.help or ""
    if option.required:
        return f"{text} Required."
    return f"{text} Default: {option.default}." if option.default and "efault" not in text else text
