"""Turns `Options` records into command-line flags, so that flags, TOML keys and arguments cannot drift apart.

A command's parameter annotated with an `Options` subclass is replaced by one flag for each field, and the
command gains `--config`. A flag beats the file, which beats the field's default. A record's `inapplicable` names the
fields of the command's other records that it has no use for: they get no flag, and the file does not set them.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from edge.schema import Options
from painedge import commands
from painedge.config import Config
from painedge.outputs import guarded
from painedge.settings import O, every_record, from_flags, repeats, value_type

_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_NOT_KEYS = {"config", "force", "json", "as_json"}  # these belong to one run, not to a patient
_SECTIONS: dict[str, set[str]] = {}


def _flag(name: str, field: FieldInfo, panel: str | None) -> inspect.Parameter:
    kind, flag = value_type(field), "--" + name.replace("_", "-")
    metavar = field.title
    if repeats(field):
        item = get_args(kind)[0]
        kind = list[item if item in (int, float, Path) else str]  # type: ignore[misc]
    elif get_origin(kind) is Literal:
        kind, metavar = type(get_args(kind)[0]), "|".join(map(str, get_args(kind)))
    elif kind is bool:
        flag = f"{flag}/--no-{flag[2:]}"
    text = field.description or ""
    if not field.is_required() and field.default and "efault" not in text:
        values = field.default if isinstance(field.default, tuple) else (field.default,)
        shown = ("on" if value is True else f"{value:g}" if isinstance(value, float) else value for value in values)
        text += f" Default: {', '.join(map(str, shown))}."
    option = typer.Option(flag, help=text, metavar=metavar, show_default=False, rich_help_panel=panel)
    return inspect.Parameter(name, _KEYWORD, default=None, annotation=Annotated[kind | None, option])


@functools.cache
def _keys() -> tuple[set[str], dict[str, set[str]]]:
    """The keys that may stand at the top of the file, and those of each command's section."""
    for found in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        if hasattr(module := importlib.import_module(found.name), "command"):
            with_flags(module.command)
    return {name for schema in every_record() for name in schema.model_fields}, _SECTIONS


def open_config(path: Path) -> Config:
    return Config.read(path, *_keys())


def build_options(
    schema: type[O],
    flags: Mapping[str, Any],
    config: Path | None = None,
    defaults: Mapping[str, Any] | None = None,
    command: str = "train",
) -> O:
    """Validate the flags that were given, over the settings of a TOML file, over `defaults`.

    The file may hold any command's options, so that one file serves a patient. Its paths are relative to it.
    """
    return from_flags(schema, flags, open_config(config) if config else None, command, defaults)


def _config_flag(section: str, own: Mapping[str, inspect.Parameter]) -> inspect.Parameter:
    """`--config`, which is read first so that the command's section can supply arguments such as `out`."""

    def read(context: typer.Context, path: Path | None) -> Path | None:
        if path and not context.resilient_parsing:
            config = open_config(Path(path))
            found = config.sections.get(section.partition(".")[0], {}) | config.sections.get(section, {})
            context.default_map = {
                name: _relative(value, config.path.parent) if "Path" in str(own[name].annotation) else value
                for name, value in found.items()
                if name in own
            }
        return path

    option = typer.Option(metavar="TOML", help="A file of options. Flags override it.", callback=read, is_eager=True)
    return inspect.Parameter("config", _KEYWORD, default=None, annotation=Annotated[Path | None, option])


def _relative(value: Any, folder: Path) -> Any:
    return [_relative(each, folder) for each in value] if isinstance(value, list) else str(folder / str(value))


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Expand the command's `Options` parameters. A field's `title` is its metavar; a record's, its help panel."""
    section = f"{command.__module__.rpartition('.')[2].lstrip('_')}.{command.__name__}".removesuffix(".command")
    parameters = inspect.signature(command, eval_str=True).parameters
    records = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Options)
    }
    own = {name: parameter.replace(kind=_KEYWORD) for name, parameter in parameters.items() if name not in records}
    expanded = {"config": _config_flag(section, own)}
    unused = {name for schema in records.values() for name in getattr(schema, "inapplicable", ())}
    for schema in records.values():
        for record in schema.__mro__[: schema.__mro__.index(Options)]:  # a base keeps its own panel, after this one
            for name in filter((schema.model_fields.keys() - unused).__contains__, inspect.get_annotations(record)):
                panel = getattr(record, "model_config", {}).get("title")
                expanded.setdefault(name, _flag(name, schema.model_fields[name], panel))

    @functools.wraps(command)
    def wrapper(**flags: Any) -> None:
        config = open_config(Path(flags["config"])) if flags.get("config") else None
        if config:
            config = replace(config, shared={key: each for key, each in config.shared.items() if key not in unused})
        built = {name: from_flags(schema, flags, config, section) for name, schema in records.items()}
        arguments = {name: flags[name] for name in own} | built
        with guarded(arguments | {"config": config and config.path}):
            command(**arguments)

    everything = own | {name: parameter for name, parameter in expanded.items() if name not in own}
    for name in {section, section.partition(".")[0]}:
        _SECTIONS.setdefault(name, set()).update(everything.keys() - _NOT_KEYS)
    wrapper.__signature__ = inspect.Signature(list(everything.values()))  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: parameter.annotation for name, parameter in everything.items()}
    return wrapper
