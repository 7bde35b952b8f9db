"""From flags, keyword arguments and a TOML file to validated option records."""

import difflib
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from edge.errors import InputError, first_problem
from edge.schema import Options
from painedge.config import Config

O = TypeVar("O", bound=Options)  # noqa: E741

# Keys that mean different things to different commands, and where each meaning belongs.
_AMBIGUOUS = {
    "band": "[train], [study], [paf] or [sensitivity]",
    "model": "[train], [study] or [sensitivity]",
    "duration": "[run], [paf] or [sensitivity]",
    "file": "[run], [hil] or [paf]",
}

log = logging.getLogger(__name__)


def value_type(field: FieldInfo) -> Any:
    """The field's type without `| None`. Mixed types are taken as text, for pydantic to convert."""
    annotation = field.annotation
    if get_origin(annotation) not in (Union, UnionType):
        return annotation
    choices = [choice for choice in get_args(annotation) if choice is not NoneType]
    return choices[0] if len(choices) == 1 else str


def repeats(field: FieldInfo) -> bool:
    return get_origin(value_type(field)) in (tuple, list)


def every_record() -> list[type[Options]]:
    """The option records that have been imported."""
    schemas = [Options]
    for schema in schemas:
        schemas.extend(schema.__subclasses__())
    return schemas


def _shaped(field: FieldInfo, value: Any) -> Any:
    """One value stands for a list of one, and a mapping for a list of `KEY=VALUE`."""
    if not repeats(field):
        return value
    if isinstance(value, Mapping):
        return [f"{key}={each}" for key, each in value.items()]
    return [value] if isinstance(value, str | Path | int | float) else value


def from_flags(
    schema: type[O],
    flags: Mapping[str, Any],
    config: Config | None = None,
    command: str = "train",
    defaults: Mapping[str, Any] | None = None,
) -> O:
    """A flag beats the command's section, which beats the top of the file, which beats `defaults`."""
    given = {name: flags[name] for name in schema.model_fields if flags.get(name) not in (None, [], ())}
    values, section = {}, config.section(command) if config else {}
    for name, value in (config.shared | section if config else {}).items():
        if config and name not in given and (field := schema.model_fields.get(name)):
            if value_type(field) is Path and isinstance(value, str):
                values[name] = config.path.parent / os.path.expanduser(value)  # noqa: PTH111
            else:
                values[name] = _shaped(field, value)
    doubtful = [name for name in values if name in _AMBIGUOUS and name not in section]
    try:
        options = schema.model_validate({**(defaults or {}), **values, **given})
    except ValidationError as error:
        key, reason = first_problem(error)
        name = key.partition(".")[0]
        if config and name in values:
            hint = f" If it is for another command, move it under {_AMBIGUOUS[name]}." if name in doubtful else ""
            raise InputError(f"{config.path}: key '{name}': {reason}; got {values[name]!r}.{hint}") from None
        got = f"; got {given[name]!r}" if name in given else ""
        place = f"--{name.replace('_', '-')}: " if name else ""
        raise InputError(f"{place}{reason}{got}.") from None
    for name in doubtful:
        if config and _suits_another(schema, name, config.shared[name]):
            log.warning(
                "%s: %s = %r is ambiguous: it means something else to other commands, and `%s` is using it. "
                "Move it under the section that it is meant for: %s.",
                *(config.path, name, config.shared[name], command.replace(".", " "), _AMBIGUOUS[name]),
            )
    return options


def _suits_another(schema: type[Options], name: str, value: Any) -> bool:
    """Whether a record that gives the key another meaning would take this value too."""
    for other in every_record():
        field = other.model_fields.get(name)
        if field and field.description != schema.model_fields[name].description:
            try:
                other.model_validate({name: _shaped(field, value)})
            except ValidationError as error:
                if any(problem["loc"][:1] == (name,) for problem in error.errors()):
                    continue
            return True
    return False


def from_keywords(keywords: Mapping[str, Any], *schemas: type[Options]) -> list[Any]:
    """One record of each schema, from the keyword arguments of a Python call. None means the default."""
    known = [name for schema in schemas for name in schema.model_fields]
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean '{close[0]}'?" if close else f"The options are: {', '.join(sorted(set(known)))}."
            raise InputError(f"Unknown option '{name}'. {remedy}")
    records = []
    for schema in schemas:
        fields = schema.model_fields
        given = {name: _shaped(fields[name], v) for name, v in keywords.items() if name in fields and v is not None}
        try:
            records.append(schema.model_validate(given))
        except ValidationError as error:
            key, reason = first_problem(error)
            name = key.partition(".")[0]
            raise InputError(f"{name}: {reason}; got {keywords[name]!r}." if name in given else f"{reason}.") from None
    return records
