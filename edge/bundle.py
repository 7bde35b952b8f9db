"""Bundles on disk: a folder with a manifest and the files that it vouches for."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from edge.errors import InputError, first_problem
from edge.files._atomic import as_bytes, new_folder, write_files
from edge.files._ownership import MANIFEST
from edge.manifest import FORMAT_VERSION, BaseManifest

UNSAVED = Path("<unsaved bundle>")
MAX_FILE_BYTES = 512 * 2**20
_PLAIN_NAME = re.compile(r"\w[\w.-]*")
_REMEDY = "Copy the bundle again from its source, or train it again."

M = TypeVar("M", bound=BaseManifest)


@dataclass(frozen=True)
class Bundle:
    """A bundle whose checksums have been verified. Its files are held as they were when verified.

    `derived` files, such as the report, can be made again and carry no checksum.
    """

    path: Path
    document: dict[str, Any] = field(repr=False)
    files: Mapping[str, bytes] = field(repr=False)
    derived: Mapping[str, bytes | str] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(
        cls, manifest: BaseManifest, files: Mapping[str, bytes], derived: Mapping[str, bytes | str] | None = None
    ) -> "Bundle":
        """A bundle in memory, which `save` writes."""
        document = manifest.model_dump(mode="json")
        document["files"] = {name: sha256(content) for name, content in sorted(files.items())}
        return cls(UNSAVED, document, dict(files), dict(derived or {}))

    def save(self, path: Path, force: bool = False) -> "Bundle":
        """Write the folder `path`, whole or not at all, and return the bundle as it stands there."""
        with new_folder(path, MANIFEST, force) as draft:
            write_files(draft, self.contents())
        return replace(self, path=path)

    def contents(self) -> dict[str, bytes]:
        """Every file that `save` writes, by name."""
        text = json.dumps(self.document | {"checksum": _checksum(self.document)}, indent=1, allow_nan=False) + "\n"
        everything = {**self.files, **self.derived, MANIFEST: text}
        return {name: as_bytes(each) for name, each in everything.items()}

    @classmethod
    def load(cls, path: "str | Path | Bundle") -> "Bundle":
        if isinstance(path, Bundle):
            return path
        folder = Path(path)
        if folder.name == MANIFEST:
            folder = folder.parent
        if not (folder / MANIFEST).is_file():
            problem = f"it has no {MANIFEST}" if folder.exists() else "it does not exist"
            raise InputError(f"{folder} is not a bundle: {problem}. Give the folder that training wrote to --out.")
        document = _read_manifest(folder / MANIFEST)
        files = {name: _read_checked(folder, name, digest) for name, digest in document["files"].items()}
        return cls(folder, document, files)

    @property
    def kind(self) -> str:
        return str(self.document.get("kind"))

    @property
    def id(self) -> str:
        """Eight hex digits that tell this bundle from any other. They cover all but the graphs, which carry them."""
        files = {name: digest for name, digest in self.document.get("files", {}).items() if not name.endswith(".onnx")}
        return _checksum(self.document | {"files": files})[:8]

    def manifest(self, schema: type[M]) -> M:
        """The manifest as the kind of bundle that the caller needs."""
        wanted = schema.model_fields["kind"].default
        if self.kind != wanted:
            raise InputError(f"{self.path} is a bundle of kind '{self.kind}'; this needs one of kind '{wanted}'.")
        try:
            return schema.model_validate(self.document)
        except ValidationError as error:
            key, reason = first_problem(error)
            raise InputError(f"{self.path / MANIFEST} is damaged at '{key}': {reason}. {_REMEDY}") from None

    def file(self, name: str) -> bytes:
        if name not in self.files:
            raise InputError(f"{self.path} holds no {name}. {_REMEDY}")
        return self.files[name]


def write_bundle(
    path: Path,
    manifest: BaseManifest,
    files: Mapping[str, bytes],
    force: bool = False,
    derived: Mapping[str, bytes | str] | None = None,
) -> Bundle:
    """Write a bundle atomically."""
    return Bundle.of(manifest, files, derived).save(path, force)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(document: Mapping[str, Any]) -> str:
    """Covers the values and not their layout, so that a change of line endings does no harm."""
    return sha256(json.dumps(document, sort_keys=True).encode())


def _read_limited(path: Path) -> bytes:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than a bundle's limit of {MAX_FILE_BYTES >> 20} MiB a file. {_REMEDY}")
    return path.read_bytes()


def _read_manifest(path: Path) -> dict[str, Any]:
    content = _read_limited(path)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is not valid JSON ({error}). {_REMEDY}") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} is damaged, or not painedge's: it has no whole 'format_version'. {_REMEDY}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this painedge reads ({FORMAT_VERSION}). Upgrade painedge."
        )
    if document.pop("checksum", None) != _checksum(document) or not isinstance(document.get("files"), dict):
        raise InputError(f"{path} is damaged or was edited: its checksum does not match. {_REMEDY}")
    return document


def _read_checked(folder: Path, name: str, digest: str) -> bytes:
    if not _PLAIN_NAME.fullmatch(name):
        raise InputError(f"{folder / MANIFEST} is damaged: {name!r} is not a plain file name. {_REMEDY}")
    if not (folder / name).is_file():
        raise InputError(f"{folder / name} is missing from the bundle. {_REMEDY}")
    content = _read_limited(folder / name)
    if sha256(content) != digest:
        raise InputError(f"{folder / name} is damaged: its checksum does not match the manifest's. {_REMEDY}")
    return content
