"""A decoder's constants as C, with the function that checks every one of them against a checksum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_params.c_text import c_comment, c_list

_MASK = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Table:
    """A static array of whole numbers, `bits` wide. `values` is flat, or has rows that `labels` may name.

    If `ctype` is a struct, each row is one of them, and all its members are `bits` wide.
    """

    name: str
    ctype: str
    values: ArrayLike | Sequence[Sequence[int]]
    bits: int = 32
    comment: str = ""
    labels: Sequence[str] = ()

    @property
    def rows(self) -> list[list[int]]:
        values: Any = self.values
        rows = values if len(values) and np.ndim(values[0]) else [values]
        return [[int(value) for value in row] for row in rows]

    @property
    def words(self) -> list[int]:
        return [value % 2**self.bits for row in self.rows for value in row]

    def text(self) -> str:
        is_struct, lines = not self.ctype.endswith("_t"), []
        for index, row in enumerate(self.rows):
            line = f"    {{{', '.join(map(_literal, row))}}}," if is_struct else f"{c_list(map(_literal, row))},"
            lines.append(line + (f" /* {c_comment(self.labels[index])} */" if self.labels else ""))
        comment = f"/* {c_comment(self.comment)} */\n" if self.comment else ""
        return f"{comment}static const {self.ctype} {self.name}[] = {{\n" + "\n".join(lines) + "\n};\n"


Fields = Mapping[str, int | Table | None]
"""Every member of a struct by its path, such as `model.bias`. A pointer is a table, or None for null."""


def mix(checksum: int, word: int) -> int:
    """C's `pe_mix`."""
    return ((word & _MASK) ^ (checksum << 13 & _MASK | checksum >> 19)) * 0x9E3779B1 & _MASK


def checksum_of(fields: Fields) -> int:
    checksum = 0
    for value in fields.values():
        for word in value.words if isinstance(value, Table) else () if value is None else (int(value),):
            checksum = mix(checksum, word)
    return checksum


def constants_text(ctype: str, structs: Mapping[str, Fields], marks: Sequence[str]) -> str:
    """The structs by their names, each with its `is_intact`, after the tables that they point to.

    `marks` are bytes of value 1 that other files define. `is_intact` reads them, so it links with those files alone.
    """
    tables = {value.name: value for each in structs.values() for value in each.values() if isinstance(value, Table)}
    parts = ["/* If one of these is undefined, its kernel is missing or comes from another export. */"]
    parts += ["".join(f"extern const uint8_t {mark};\n" for mark in marks)]
    parts += [table.text() for table in tables.values()]
    for name, fields in structs.items():
        parts += ["\n".join(_checker(ctype, name, fields, marks)), "\n".join(_initialiser(ctype, name, fields))]
    return "\n".join(parts)


def _checker(ctype: str, name: str, fields: Fields, marks: Sequence[str]) -> Iterator[str]:
    """The tables' addresses and sizes are in the code, so a damaged pointer or size is never followed."""
    yield f"static bool {name}_intact(void)\n{{"
    yield f"    const volatile {ctype} *params = &{name};\n    uint32_t sum = 0;\n"
    for path, value in fields.items():
        if isinstance(value, Table):
            yield f"    sum = pe_mix_{value.bits}(sum, {value.name}, {len(value.words)});"
        elif value is not None:
            yield f"    sum = pe_mix(sum, (uint32_t)params->{path});"
    pointers = {path: value for path, value in fields.items() if value is None or isinstance(value, Table)}
    conditions = [f"sum == UINT32_C(0x{checksum_of(fields):08X})", *(f"{mark} == 1" for mark in marks)]
    conditions += [f"params->{path} == {_value(value)}" for path, value in pointers.items()]
    yield "    return " + " &&\n           ".join(conditions) + ";\n}\n"


def _initialiser(ctype: str, name: str, fields: Fields) -> Iterator[str]:
    yield f"const {ctype} {name} = {{"
    yield from (f"    .head.{member} = {name}_intact," for member in ("is_intact", "is_intact_again"))
    yield from (f"    .{path} = {_value(value)}," for path, value in fields.items())
    yield "};\n"


def _value(value: int | Table | None) -> str:
    return "NULL" if value is None else value.name if isinstance(value, Table) else _literal(int(value))


def _literal(value: int) -> str:
    return "INT32_MIN" if value == -(2**31) else f"{value}u" if value >= 2**31 else str(value)
