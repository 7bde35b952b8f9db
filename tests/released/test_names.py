"""The public surface loses nothing that was released, and gains nothing that is not declared."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import pytest

from tests.released import listing

MANUAL = [Path(__file__).parents[2] / "README.md", *(Path(__file__).parents[2] / "docs").glob("*.md")]


def broken_call(thing, released_parameters):
    """Why a call that the release accepted would now fail, or None. A trailing `=` marks an optional parameter."""
    if not released_parameters and not callable(thing):
        return None
    now = inspect.signature(thing).parameters
    names = [name.rstrip("=") for name in released_parameters]
    if lost := [name for name in names if name not in now]:
        return f"lost {lost}"
    if [name for name in now if name in names] != names:
        return "reordered its parameters"
    positional = [name for name, each in now.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    if any(name in names and names.index(name) != place for place, name in enumerate(positional)):
        return "gained a parameter ahead of a released one"
    required = {
        name
        for name, each in now.items()
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    return f"now requires {required - set(released_parameters)}" if required - set(released_parameters) else None


def broken_record(record, released_fields):
    now = listing.parameters(record)
    if lost := {name.rstrip("=") for name in released_fields} - {name.rstrip("=") for name in now}:
        return f"lost {lost}"
    required = {name for name in now if not name.endswith("=")} - set(released_fields)
    return f"now requires {required}" if required else None


def problems(names):
    for name, parameters in names:
        try:
            thing = pkgutil.resolve_name(name)
        except (ImportError, AttributeError) as error:
            yield f"{name}: {error}"
            continue
        judge = broken_record if inspect.isclass(thing) and hasattr(thing, "model_fields") else broken_call
        if parameters and parameters != ["data="] and (problem := judge(thing, parameters)):
            yield f"{name}: {problem}"


@pytest.mark.parametrize("file", ["released.txt", "documented.txt"])
def test_no_declared_name_or_parameter_is_missing(file):
    assert list(problems(listing.declared_names(file))) == []


@pytest.mark.parametrize(("module", "name"), [("edge.decoder", "MAX_STEPS_PER_FRAME"), ("edge.stream", "Signal")])
def test_a_moved_name_is_still_listed(module, name):
    starred = {}
    exec(f"from {module} import *", starred)
    assert name in starred and name in dir(pkgutil.resolve_name(module))


def test_no_name_is_public_unless_it_is_declared():
    """Move a new name to a private module, or document it and add its line to surface/documented.txt."""
    assert listing.undeclared_names() == []


def test_a_name_is_declared_only_if_the_manual_has_it():
    words = {word for page in MANUAL for word in re.findall(r"\w+", page.read_text(encoding="utf-8"))}
    assert [
        name for name, _ in listing.declared_names("documented.txt") if re.split("[:.]", name)[-1] not in words
    ] == []


def test_the_flags_are_those_declared():
    """`python -m tests.released.listing` declares new ones."""
    now, declared = set(listing.flags()), set(listing.declared("flags.txt"))
    assert {"missing": declared - now, "undeclared": now - declared} == {"missing": set(), "undeclared": set()}


def test_the_lists_that_each_release_published_still_hold(released):
    assert list(problems(json.loads((released / "python.json").read_text()).items())) == []
    published = {flag for flag in json.loads((released / "flags.json").read_text()) if " -" in flag}
    assert published - set(listing.flags()) == set()


@pytest.mark.parametrize(
    "changed", [lambda a: 0, lambda b, a=0: 0, lambda a, b: 0, lambda a, new=0, b=0: 0, lambda a, b=0, *, new: 0]
)
def test_a_break_is_noticed(changed):
    assert broken_call(changed, ["a", "b="])
    assert not broken_call(lambda a, b=0, new=0: 0, ["a", "b="])


def test_a_missing_name_or_field_is_noticed():
    gone = [("edge.policy:Nothing", []), ("edge.policy:Policy", ["speed="]), ("edge.manifest:PainClasses", ["target"])]
    assert len(list(problems(gone))) == 3
