"""The `painedge` command: its table of commands, and how errors and signals reach the user.

Libraries are imported only inside `main`'s guard, so that Ctrl-C is quiet from the first moment.
"""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from painedge.stopping import stoppable

if TYPE_CHECKING:
    import typer

# Each is a module of painedge.commands, public or private, with a function `command` or a Typer group `app`.
COMMANDS = {
    "Get started": ("demo", "simulate", "record", "inspect"),
    "Train and judge": ("train", "predict", "report", "check", "review", "adapt", "plan", "study", "cohort"),
    "Deploy": ("export", "run", "twin", "hil"),
    "Acute pain and sensitivity": ("onset", "paf", "sensitivity"),
}


def build_app(only: str | None = None) -> "typer.Typer":
    """The command line. With `only`, just that command is imported, which keeps start-up short."""
    import typer

    from painedge import commands
    from painedge.flags import with_flags
    from painedge.help import top

    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.callback()(top)
    # The kit for a small board has only its own commands. A private module sorts first, and outranks a public one.
    found = sorted(each.name for each in pkgutil.iter_modules(commands.__path__))
    present = {name.lstrip("_"): name for name in reversed(found)}
    for panel, names in COMMANDS.items():
        for name in names:
            if only in (None, name) and name in present:
                module = importlib.import_module(f"painedge.commands.{present[name]}")
                if hasattr(module, "app"):
                    app.add_typer(module.app, name=name, rich_help_panel=panel)
                else:
                    app.command(name, rich_help_panel=panel)(with_flags(module.command))
    return app


def main(argv: Sequence[str] | None = None) -> None:
    with stoppable():
        if argv is None:
            atexit.register(gc.freeze)  # or Python spends a silent moment collecting the libraries' objects
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # a channel's name may not fit the terminal's code page
        from painedge.waiting import showing_progress

        with showing_progress():
            _run(list(sys.argv[1:] if argv is None else argv))


def _run(arguments: list[str]) -> None:
    import typer

    from edge.errors import InputError
    from painedge.help import use_plain_help

    named = arguments and any(arguments[0] in names for names in COMMANDS.values())
    try:
        command = typer.main.get_command(build_app(arguments[0] if named else None))
        use_plain_help(command, everything="--help-all" in arguments)
        command(["--help" if word == "--help-all" else word for word in arguments], prog_name="painedge")
    except InputError as error:
        _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the reader left, as `head` does
    except OSError as error:
        _fail(f"{error.filename or 'A file'}: {error.strerror or error}. Check the path, its permissions and the disk.")
    except MemoryError as error:
        _fail(
            f"This machine ran out of memory ({str(error) or 'no detail'}). Close other programs, or give less at once."
        )
    except ModuleNotFoundError as error:
        if str(error.name).startswith(("trainer.", "firmware_params.", "hil_sim.")):
            _fail("Here --file plays only what --record-dir or --record wrote. For other files, use all of painedge.")
        _fail(f"This needs {error.name}, which is not installed. In the painedge checkout, run: pip install .")


def _fail(message: str) -> None:
    from painedge.notices import note

    note(f"error: {message}")
    raise SystemExit(2)
