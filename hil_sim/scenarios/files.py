"""Finding and reading scenario files."""

from collections.abc import Sequence
from importlib import resources
from itertools import chain
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edge.errors import InputError
from edge.files._toml_file import read_toml
from hil_sim.loop.subject import Subject
from hil_sim.scenarios.schema import VERSION, Fault, Scenario
from trainer.recording import find_channel

SUITE = (
    *("pain-episodes", "no-pain", "lost-packets", "repeated-packets", "corrupt-packets", "silent-board"),
    *("long-silence", "unplugged-board", "railed-lead", "flat-lead", "mains", "ecg", "movement", "gain-drift"),
    *("clock-skew", "stalled-consumer", "reset", "closed-loop", "bursts", "reordering", "stimulation", "wrong-signal"),
)
BUILT_IN = (*SUITE, "day")


def find_scenarios(wanted: Sequence[str], subject: Subject) -> list[Scenario]:
    """Each of `wanted` is a built-in name, `all` for the suite, a TOML file, or a folder of them."""
    scenarios = []
    for text in wanted:
        path, names = Path(text), [name.strip().lower().replace("_", "-") for name in text.split(",")]
        if set(names) <= {"all", *BUILT_IN}:
            for name in chain.from_iterable(SUITE if each == "all" else [each] for each in names):
                with resources.as_file(resources.files(__package__) / "built_in" / f"{name}.toml") as file:
                    scenarios.append(read_scenario(file, subject))
        elif files := [path] if path.is_file() else sorted(path.glob("*.toml")):
            scenarios += [read_scenario(file, subject) for file in files]
        else:
            raise InputError(
                f"--scenario: '{text}' is no TOML file, no folder of them, and not built in. "
                f"The built-in ones are: all, {', '.join(BUILT_IN)}."
            )
    return scenarios


def read_scenario(path: Path, subject: Subject) -> Scenario:
    document = _plain_keys(read_toml(path))
    version = document.pop("version", VERSION)
    if str(version) not in map(str, range(1, VERSION + 1)):
        raise InputError(f"{path} has version {version!r}; this painedge reads up to {VERSION}. Upgrade painedge.")
    if isinstance(recording := document.get("recording"), str):
        document["recording"] = path.parent / recording.replace("\\", "/")
    for fault in faults if isinstance(faults := document.get("faults"), list) else ():
        if isinstance(fault, dict) and isinstance(fault.get("file"), str):
            fault["file"] = path.parent / fault["file"].replace("\\", "/")
    try:
        scenario = Scenario.model_validate({"name": path.stem} | document, context={"window_s": subject.window_s})
    except ValidationError as error:
        raise InputError(f"{path}: {_explained(error)}. docs/hil.md lists the keys.") from None
    faults = [_numbered(f, subject.channels, f"{path}: fault {n}") for n, f in enumerate(scenario.faults, start=1)]
    return scenario.model_copy(update={"faults": tuple(faults)})


def _numbered(fault: Fault, channels: Sequence[str], place: str) -> Fault:
    """The fault with its channel as a number from 1."""
    if fault.channel is None:
        return fault
    row = find_channel(fault.channel, channels) if isinstance(fault.channel, str) else None
    if row is None and str(fault.channel).isdecimal():
        row = int(fault.channel) - 1
    if row is None or not 0 <= row < len(channels):
        raise InputError(
            f"{place} names the channel '{fault.channel}'. Give a number from 1, or one of: {', '.join(channels)}."
        )
    return fault.model_copy(update={"channel": row + 1})


def _plain_keys(value: Any, depth: int = 3) -> Any:
    """`Max-On` is `max_on`."""
    if depth and isinstance(value, dict):
        keys = [key.strip().lower().replace("-", "_") for key in value]
        if len(set(keys)) == len(keys):  # otherwise the odd spelling stays, and is refused by name
            return {key: _plain_keys(item, depth - 1) for key, item in zip(keys, value.values(), strict=True)}
    return [_plain_keys(item, depth - 1) for item in value] if depth and isinstance(value, list) else value


def _explained(error: ValidationError) -> str:
    """A mistyped key also shows as a missing one, so an unknown key is named first."""
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    parts = [str(part + 1) if isinstance(part, int) else part for part in problem["loc"] if "[" not in str(part)]
    place = " ".join(parts)
    if problem["type"] in ("extra_forbidden", "missing"):
        return f"the key '{place}' is {'missing' if problem['type'] == 'missing' else 'unknown'}"
    reason = problem["msg"].removeprefix("Value error, ")
    got = "" if isinstance(problem["input"], dict) else f"; got {str(problem['input'])[:80]}"
    return f"'{place}': {reason}{got}" if place else reason
