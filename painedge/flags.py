"""Turns `Options` records into command-line flags, so that flags, TOML keys and arguments cannot drift apart.

A command's parameter annotated with an `Options` subclass is replaced by one flag for each field, and the
command gains `--config`. A flag beats the file, which beats the field's default.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import typer
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from edge.errors import InputError, first_problem
from edge.schema import Options
from painedge import commands
from painedge.config import read_config
from painedge.outputs import guarded

O = TypeVar("O", bound=Options)  # noqa: E741
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
_Config = Annotated[Path | None, typer.Option(help="A TOML file of options. Flags override it.")]


def _value_type(field: FieldInfo) -> Any:
    """The field's type without `| None`. Mixed types are taken as text, for pydantic to convert."""
    annotation = field.annotation
    if get_origin(annotation) not in (Union, UnionType):
        return annotation
    choices = [choice for choice in get_args(annotation) if choice is not NoneType]
    return choices[0] if len(choices) == 1 else str


def _repeats(field: FieldInfo) -> bool:
    return get_origin(_value_type(field)) in (tuple, list)


def _flag(name: str, field: FieldInfo, panel: str | None) -> inspect.Parameter:
    kind, flag = _value_type(field), "--" + name.replace("_", "-")
    metavar = field.title
    if _repeats(field):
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


def _option_names() -> set[str]:
    """Every option of every command."""
    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        importlib.import_module(module.name)
    schemas = [Options]
    for schema in schemas:
        schemas.extend(schema.__subclasses__())
    return {name for schema in schemas for name in schema.model_fields}


def build_options(
    schema: type[O], flags: Mapping[str, Any], config: Path | None = None, defaults: Mapping[str, Any] | None = None
) -> O:
    """Validate the flags that were given, over the settings of a TOML file, over `defaults`.

    The file may hold any command's options, so that one file serves a patient. Its paths are relative to it.
    """
    values = {}
    for name, value in (read_config(config, _option_names()) if config else {}).items():
        if config and (field := schema.model_fields.get(name)):
            if _repeats(field) and not isinstance(value, list):
                value = [value]
            values[name] = config.parent / value if _value_type(field) is Path and isinstance(value, str) else value
    given = {name: flags[name] for name in schema.model_fields if flags.get(name) not in (None, [], ())}
    try:
        return schema.model_validate({**(defaults or {}), **values, **given})
    except ValidationError as error:
        key, reason = first_problem(error)
        name = key.partition(".")[0]
        if name in values and name not in given:
            raise InputError(f"{config}: key '{name}': {reason}; got {values[name]!r}.") from None
        got = f"; got {given[name]!r}" if name in given else ""
        place = f"--{name.replace('_', '-')}: " if name else ""
        raise InputError(f"{place}{reason}{got}.") from None


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Expand the command's `Options` parameters. A field's `title` is its metavar; a record's, its help panel."""
    parameters = inspect.signature(command, eval_str=True).parameters
    records = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, Options)
    }
    own = {name: parameter.replace(kind=_KEYWORD) for name, parameter in parameters.items() if name not in records}
    expanded = {"config": inspect.Parameter("config", _KEYWORD, default=None, annotation=_Config)} if records else {}
    for schema in records.values():
        for record in schema.__mro__[: schema.__mro__.index(Options)]:  # a base keeps its own panel, after this one
            for name in filter(schema.model_fields.__contains__, inspect.get_annotations(record)):
                panel = getattr(record, "model_config", {}).get("title")
                expanded.setdefault(name, _flag(name, schema.model_fields[name], panel))

    @functools.wraps(command)
    def wrapper(**flags: Any) -> None:
        built = {name: build_options(schema, flags, flags["config"]) for name, schema in records.items()}
        arguments = {name: flags[name] for name in own} | built
        with guarded(arguments | {"config": flags.get("config")}):
            command(**arguments)

    everything = own | {name: parameter for name, parameter in expanded.items() if name not in own}
    wrapper.__signature__ = inspect.Signature(list(everything.values()))  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: parameter.annotation for name, parameter in everything.items()}
    return wrapper
