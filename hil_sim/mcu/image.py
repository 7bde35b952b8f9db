"""A linked program: what goes where in memory, and its symbols. Read from a 32-bit little-endian ELF file."""

import struct
from dataclasses import dataclass, field
from typing import Self

from hil_sim.mcu.cores import Core

_WRITABLE, _ALLOCATED = 1, 2
_SYMBOL_TABLE, _NO_BITS = 2, 8
_OBJECT, _FUNCTION = 1, 2


@dataclass(frozen=True)
class Section:
    """`content` is shorter than `size` where the rest starts as zeros."""

    address: int
    size: int
    content: bytes
    writable: bool


@dataclass(frozen=True)
class Image:
    """`symbols` holds addresses by name, and `sizes` the variables' bytes. `functions` is (address, name) in order."""

    core: Core
    sections: tuple[Section, ...]
    symbols: dict[str, int]
    functions: tuple[tuple[int, str], ...]
    sizes: dict[str, int] = field(default_factory=dict)

    @property
    def flash_bytes(self) -> int:
        """Code, constants and the first values of variables."""
        return sum(len(section.content) for section in self.sections)

    @property
    def static_ram_bytes(self) -> int:
        return sum(section.size for section in self.sections if section.writable)

    @classmethod
    def from_elf(cls, core: Core, elf: bytes) -> Self:
        (table_at,), (n_sections,) = struct.unpack_from("<I", elf, 32), struct.unpack_from("<H", elf, 48)
        headers = [struct.unpack_from("<4x6I", elf, table_at + 40 * index) for index in range(n_sections)]
        sections, symbols, functions, sizes = [], {}, [], {}
        for kind, flags, address, offset, size, linked in headers:
            content = b"" if kind == _NO_BITS else elf[offset : offset + size]
            if flags & _ALLOCATED and size:
                sections.append(Section(address, size, content, bool(flags & _WRITABLE)))
            elif kind == _SYMBOL_TABLE:
                names_at = headers[linked][3]
                for name_at, value, n_bytes, info in struct.iter_unpack("<IIIB3x", content):
                    name = elf[names_at + name_at : elf.index(0, names_at + name_at)].decode()
                    if info & 15 == _FUNCTION:
                        symbols[name] = value & ~1  # the low bit marks Thumb code
                        functions.append((symbols[name], name))
                    elif info & 15 == _OBJECT:
                        symbols[name], sizes[name] = value, n_bytes
        return cls(core, tuple(sections), symbols, tuple(sorted(functions)), sizes)
