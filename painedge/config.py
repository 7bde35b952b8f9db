"""The per-patient TOML file. Each key is the name of an option: at the top for every command, in a section for one."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.files._toml_file import read_toml

CONFIG_VERSION = 2  # version 1 had no sections
_ALSO_READS = {"cohort": ("train",)}


@dataclass(frozen=True)
class Config:
    """Settings by option name. Tables such as `[regions]` have become lists of `KEY=VALUE`."""

    path: Path
    shared: dict[str, Any]
    sections: dict[str, dict[str, Any]]

    @classmethod
    def read(cls, path: Path, known: Collection[str], commands: Mapping[str, Collection[str]]) -> "Config":
        """`known` keys may stand at the top. `commands` gives the keys of each section, such as `onset.train`."""
        document = read_toml(path)
        version = document.pop("version", CONFIG_VERSION)
        if str(version) not in map(str, range(1, CONFIG_VERSION + 1)):
            raise InputError(f"{path} has version {version!r}; this painedge reads {CONFIG_VERSION}. Upgrade painedge.")
        sections: dict[str, dict[str, Any]] = {}

        def read_table(table: dict[str, Any], section: str) -> dict[str, Any]:
            settings = {}
            for key, value in table.items():
                name = key.strip().lower().replace("-", "_")
                inner = f"{section}.{name}".lstrip(".").replace(" ", ".")
                if name in settings or inner in sections:
                    raise InputError(f"{path}: key '{key}' is given twice, in two spellings. Keep one.")
                if isinstance(value, dict) and inner in commands:
                    sections[inner] = read_table(value, inner)
                elif name in (commands[section] if section else known):
                    settings[name] = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
                else:
                    raise _unknown(path, key, name, section, isinstance(value, dict), known, commands)
            return settings

        return cls(path, read_table(document, ""), sections)

    def section(self, command: str) -> dict[str, Any]:
        """What the sections say to this command: `[onset]`, and over it `[onset.train]`."""
        names = (*_ALSO_READS.get(command, ()), command.partition(".")[0], command)
        return {key: value for name in names for key, value in self.sections.get(name, {}).items()}


def _unknown(
    path: Path,
    key: str,
    name: str,
    section: str,
    is_table: bool,
    known: Collection[str],
    commands: Mapping[str, Collection[str]],
) -> InputError:
    allowed = commands[section] if section else [*known, *(commands if is_table else ())]
    if owners := [f"[{command}]" for command, keys in commands.items() if name in keys]:
        remedy = f"It belongs under {' or '.join(owners[:3])}" + (
            ", or above the first section." * (name in known) or "."
        )
    elif close := difflib.get_close_matches(name, allowed, n=1):
        remedy = f"Did you mean '{close[0]}'?"
    else:
        remedy = f"Keys are the options of `painedge {section.replace('.', ' ') or 'train'} --help-all`."
    return InputError(f"{path}: unknown key '{key}'{f' in [{section}]' if section else ''}. {remedy}")


def read_config(path: Path, known: Collection[str]) -> dict[str, Any]:
    """The settings of a file that has no sections."""
    return Config.read(path, known, {}).shared
