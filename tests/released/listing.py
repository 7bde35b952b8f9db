"""The public surface as it is now, and as `surface/` declares it.

`python -m tests.released.listing` adds today's flags, and prints the Python names that are not declared. New JSON
keys are added by running the tests with `PAINEDGE_DECLARE=1`.
"""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

import typer

from painedge.app import build_app

SURFACE = Path(__file__).with_name("surface")
PACKAGES = ("edge", "firmware_params", "trainer", "hil_sim", "painedge")


def declared(name):
    lines = (SURFACE / name).read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def declare(name, lines):
    """Lines are only ever added, since each is a promise."""
    path = SURFACE / name
    path.parent.mkdir(exist_ok=True)
    kept = declared(name) if path.exists() else []
    path.write_text("".join(f"{line}\n" for line in sorted({*kept, *lines})), encoding="utf-8")


def declared_names(name):
    """Each name with its parameters, from lines such as `edge.bundle:Bundle.save self path force=`."""
    return [(words[0], words[1:]) for words in map(str.split, declared(name))]


def parameters(thing):
    """A trailing `=` marks an optional one. A record's are its fields, which are keywords in any order."""
    if fields := inspect.isclass(thing) and getattr(thing, "model_fields", None):
        return [name + "=" * (not field.is_required()) for name, field in fields.items()]
    try:
        found = inspect.signature(thing).parameters.values() if callable(thing) else ()
    except (TypeError, ValueError):
        return []
    named = (each for each in found if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
    return [each.name + "=" * (each.default is not each.empty) for each in named]


def _defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((each.id, node) for each in getattr(target, "elts", [target]) if isinstance(each, ast.Name))


def _public_modules():
    for package in PACKAGES:
        root = Path(importlib.import_module(package).__file__).parent
        for path in sorted(root.rglob("*.py")):
            parts = [part for part in path.relative_to(root.parent).with_suffix("").parts if part != "__init__"]
            if not any(part.startswith("_") for part in parts):
                yield ".".join(parts), ast.parse(path.read_bytes())


def public_names():
    """What a module without an underscore defines or lists in `__all__`, and the methods of its classes."""
    for module, tree in _public_modules():
        for name, node in _defined(tree.body):
            if name == "__all__":
                yield from (f"{module}:{each}" for each in ast.literal_eval(node.value) if not each.startswith("_"))
            elif not name.startswith("_") and name != "log":
                yield f"{module}:{name}"
                methods = (each for each in node.body if isinstance(each, ast.FunctionDef)) if _is_class(node) else ()
                yield from (f"{module}:{name}.{each.name}" for each in methods if not each.name.startswith("_"))


def _is_class(node):
    return isinstance(node, ast.ClassDef)


def line_of(name):
    return " ".join([name, *parameters(pkgutil.resolve_name(name))])


def flags(command=None, path="painedge"):
    command = command or typer.main.get_command(build_app())
    for parameter in command.params:
        yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def undeclared_names():
    known = {name for file in ("released.txt", "documented.txt") for name, _ in declared_names(file)}
    return sorted(set(public_names()) - known)


if __name__ == "__main__":
    declare("flags.txt", flags())
    print(*map(line_of, undeclared_names()), sep="\n")
