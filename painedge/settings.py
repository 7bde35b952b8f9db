"""From flags, keyword arguments and a TOML file to validated option records."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from edge._keywords import from_keywords as from_keywords  # released names
from edge._keywords import repeats as repeats
from edge._keywords import shaped_for
from edge._keywords import value_type as value_type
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


def every_record() -> list[type[Options]]:
    """The option records that have been imported."""
    schemas = [Options]
    for schema in schemas:
        schemas.extend(schema.__subclasses__())
    return schemas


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
                values[name] = shaped_for(field, value)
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
                other.model_validate({name: shaped_for(field, value)})
            except ValidationError as error:
                if any(problem["loc"][:1] == (name,) for problem in error.errors()):
                    continue
            return True
    return False
