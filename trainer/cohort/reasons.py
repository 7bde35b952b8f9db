"""Why a patient failed, in words that may go on a page that is passed around."""

import re
from collections.abc import Collection
from functools import cache
from pathlib import Path

_PACKAGES = ("edge", "firmware_params", "trainer", "painedge")
_WORD = re.compile(r"[^\W\d_]+")
_TOKEN = re.compile(r"(?P<before>[('\"`]*)(?P<core>.*?)(?P<after>[)'\"`.,:;?]*)")
_FILE_TYPE = re.compile(r".+\.([a-z]{3,4})")
_SMALL_NUMBER = re.compile(r"-?\d{1,3}(\.\d+)?%?")
HIDDEN = "…"
MAX_LENGTH = 600


def without_names(error: str, keep: Collection[str] = ()) -> str:
    """An error can quote a path, a column or a cell, and any of them can name a person.

    So only painedge's own words survive, with small numbers and the words in `keep`, such as the target's name.
    """
    text = " ".join(_screened(token, keep) for token in error[:MAX_LENGTH].split())
    text = re.sub(rf"(?:['\"]?{HIDDEN}['\"]?,? )+(?=['\"]?{HIDDEN}|a \.\w+ file)", "", text)
    return text.removeprefix(f"{HIDDEN}: ")


def _screened(token: str, keep: Collection[str]) -> str:
    parts = _TOKEN.fullmatch(token)
    assert parts is not None
    core = parts["core"]
    is_plain = not re.search(r"[\d/\\@]|\w\.\w", core) and set(_WORD.findall(core)) <= _vocabulary()
    is_quoted = "'" in parts["before"] or '"' in parts["before"]
    if core in keep or core in ("painedge.toml", "clips.csv", "diary.csv") or _SMALL_NUMBER.fullmatch(core):
        return token
    if is_plain and not is_quoted:
        return token
    file = _FILE_TYPE.fullmatch(core) if "@" not in core else None
    shown = f"a .{file[1]} file" if file and file[1] in _vocabulary() else HIDDEN
    return parts["before"] + shown + parts["after"]


@cache
def _vocabulary() -> frozenset[str]:
    """Every word of painedge's source, in its case."""
    root = Path(__file__).parents[2]
    sources = (path.read_text(encoding="utf-8") for name in _PACKAGES for path in (root / name).rglob("*.py"))
    return frozenset(word for source in sources for word in _WORD.findall(source))
