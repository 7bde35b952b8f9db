"""From the keyword arguments of a Python call to validated option records."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from edge.errors import InputError, first_problem
from edge.schema import Options


def value_type(field: FieldInfo) -> Any:
    """The field's type without `| None`. Mixed types are taken as text, for pydantic to convert."""
    annotation = field.annotation
    if get_origin(annotation) not in (Union, UnionType):
        return annotation
    choices = [choice for choice in get_args(annotation) if choice is not NoneType]
    return choices[0] if len(choices) == 1 else str


def repeats(field: FieldInfo) -> bool:
    return get_origin(value_type(field)) in (tuple, list)


def shaped_for(field: FieldInfo, value: Any) -> Any:
    """One value stands for a list of one, and a mapping for a list of `KEY=VALUE`."""
    if not repeats(field):
        return value
    if isinstance(value, Mapping):
        return [f"{key}={each}" for key, each in value.items()]
    return [value] if isinstance(value, str | Path | int | float) else value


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
        given = {name: shaped_for(fields[name], v) for name, v in keywords.items() if name in fields and v is not None}
        try:
            records.append(schema.model_validate(given))
        except ValidationError as error:
            key, reason = first_problem(error)
            name = key.partition(".")[0]
            raise InputError(f"{name}: {reason}; got {keywords[name]!r}." if name in given else f"{reason}.") from None
    return records
