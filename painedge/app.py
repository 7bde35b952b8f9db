"""The `painedge` command: its table of commands, and how errors reach the user."""

import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from edge.errors import InputError
from edge.version import __version__
from painedge.console import note, show_log
from painedge.flags import with_flags

# Each is a module of painedge.commands that holds either a function `command` or a Typer group `app`.
COMMANDS = {
    "Get started": ("demo", "simulate", "inspect"),
    "Train and judge": ("train", "predict", "report", "check", "study", "cohort"),
    "Deploy": ("export", "run", "twin", "hil"),
    "Acute pain and sensitivity": ("onset", "paf", "sensitivity"),
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"painedge {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Train a patient's pain decoder, judge it, export it and run it. A research tool, not a medical device.

    Start with: painedge demo
    """
    show_log()


def build_app(only: str | None = None) -> typer.Typer:
    """The command line. With `only`, just that command is imported, which keeps start-up short."""
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.callback()(_top)
    for panel, names in COMMANDS.items():
        for name in names:
            if only in (None, name):
                module = importlib.import_module(f"painedge.commands.{name}")
                if hasattr(module, "app"):
                    app.add_typer(module.app, name=name, rich_help_panel=panel)
                else:
                    app.command(name, rich_help_panel=panel)(with_flags(module.command))
    return app


def main(argv: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a channel's name may not fit the terminal's code page
    named = arguments and any(arguments[0] in names for names in COMMANDS.values())
    try:
        with _terminable():
            build_app(arguments[0] if named else None)(arguments, prog_name="painedge")
    except InputError as error:
        _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader left, as `head` does
    except OSError as error:
        _fail(f"{error.filename or 'A file'}: {error.strerror or error}. Check the path, its permissions and the disk.")
    except ModuleNotFoundError as error:
        _fail(f"This needs {error.name}, which is not installed. In the painedge checkout, run: pip install .")


@contextmanager
def _terminable() -> Iterator[None]:
    """SIGTERM unwinds the stack as Ctrl-C does, so that drafts are removed and moves undone."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _fail(message: str) -> None:
    note(f"error: {message}")
    raise SystemExit(2)
