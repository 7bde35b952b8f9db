"""Every public name, parameter and flag of the last release still works."""

import inspect
import json
import pkgutil

import pytest
import typer

from painedge.app import build_app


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


def test_every_released_function_and_class_takes_its_released_arguments(released):
    problems = {}
    for name, parameters in json.loads((released / "python.json").read_text()).items():
        try:
            thing = pkgutil.resolve_name(name)
        except (ImportError, AttributeError) as error:
            problems[name] = str(error)
            continue
        is_record = hasattr(thing, "model_fields") and parameters == ["data="]  # its fields are flags, tested below
        if parameters and not is_record and (problem := broken_call(thing, parameters)):
            problems[name] = problem
    assert not problems


@pytest.mark.parametrize(
    "changed", [lambda a: 0, lambda b, a=0: 0, lambda a, b: 0, lambda a, new=0, b=0: 0, lambda a, b=0, *, new: 0]
)
def test_a_break_is_noticed(changed):
    assert broken_call(changed, ["a", "b="])
    assert not broken_call(lambda a, b=0, new=0: 0, ["a", "b="])


def test_every_released_flag_is_accepted(released):
    def flags(command, path):
        for parameter in command.params:
            yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
        for name, inner in getattr(command, "commands", {}).items():
            yield from flags(inner, f"{path} {name}")

    now = set(flags(typer.main.get_command(build_app()), "painedge"))
    assert not set(json.loads((released / "flags.json").read_text())) - now
