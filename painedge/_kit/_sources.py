"""Which of painedge's modules make up the runtime, found by reading their imports."""

import ast
import sys
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("edge", "firmware_params", "trainer", "hil_sim", "painedge")


def runtime_sources(entry_points: Iterable[str], libraries: Collection[str]) -> dict[str, bytes]:
    """All of `edge`, the entry points, and whatever of ours they import as they load.

    An import inside a function is followed only to a module of `painedge` that loads with `libraries` alone.
    """
    allowed = {*libraries, *sys.stdlib_module_names}

    @cache
    def loads(module: str) -> bool:
        return all(loads(each) if _path(each) else each.partition(".")[0] in allowed for each in _imports(module)[0])

    runtime = [".".join(path.relative_to(_ROOT).with_suffix("").parts) for path in (_ROOT / "edge").rglob("[!.]*.py")]
    wanted, found = [*entry_points, *(name.removesuffix(".__init__") for name in runtime)], {}
    while wanted:
        if (module := wanted.pop()) not in found and (path := _path(module)):
            found[module] = path
            at_once, later = _imports(module)
            wanted += [*at_once, module.rpartition(".")[0]]
            wanted += [each for each in later if each.startswith("painedge") and _path(each) and loads(each)]
    return {path.relative_to(_ROOT).as_posix(): path.read_bytes() for path in sorted(found.values())}


def _path(module: str) -> Path | None:
    """None unless it is a module of ours."""
    stem = _ROOT.joinpath(*module.split("."))
    paths = (stem / "__init__.py", stem.with_suffix(".py")) if module.partition(".")[0] in _PACKAGES else ()
    return next((path for path in paths if path.is_file()), None)


@cache
def _imports(module: str) -> tuple[list[str], list[str]]:
    """What it imports as it loads, and what its functions do. What only a type checker imports is in neither."""
    at_once: list[str] = []
    later: list[str] = []
    for statement in ast.parse((_path(module) or Path()).read_bytes()).body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            at_once += _named(statement)
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            later += (name for node in ast.walk(statement) for name in _named(node))
    return at_once, later


def _named(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield node.module
        # Modules are named in lower case; on a disk that ignores case, the class `Model` would pass for `model.py`.
        yield from (
            name for alias in node.names if alias.name.islower() and _path(name := f"{node.module}.{alias.name}")
        )
