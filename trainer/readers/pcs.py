"""Activa PC+S: samples in a `.txt`, settings in an `.xml`. Built from code that reads them; no real file was seen."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from edge.errors import InputError
from trainer.readers.channels import microvolts_per
from trainer.readers.formats import companion
from trainer.readers.number_rows import number_rows
from trainer.readers.options import ReadOptions
from trainer.recording import Recording
from trainer.tables.files import find_delimiter
from trainer.tables.text import read_text
from trainer.tables.times import readings

MAX_XML_BYTES = 4 * 2**20

_TIME_DOMAIN_COLUMNS = (0, 2)


def _settings(path: Path) -> Any:
    # .NET programs often declare UTF-16 and write UTF-8, so the bytes decide and the declaration goes.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", read_text(path, MAX_XML_BYTES))
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"{path} is not plain, valid XML ({str(error)[:100]}). Export it again.") from None


def _field(root: Any, *tags: str) -> str:
    """Wherever it lies, since the root and the namespace vary between files."""
    for tag in tags:
        root = None if root is None else next((each for each in root.iter() if each.tag.endswith(tag)), None)
    return "" if root is None else (root.text or "").strip()


def read_pcs(path: Path, options: ReadOptions) -> list[Recording]:
    beside = companion(path, ".xml") or companion(path.with_stem(path.stem.removesuffix("_raw")), ".xml")
    root = _settings(beside) if beside else None
    rate = re.search(r"\d+(\.\d+)?", _field(root, "TDSampleRate"))
    sfreq = options.sfreq or (float(rate[0]) if rate else None)
    if sfreq is None:
        problem = f"{beside} has no TDSampleRate" if beside else f"{path} has no .xml file beside it"
        raise InputError(f"{problem}, so the sampling rate is unknown. Restore it, or give --sfreq.")
    text = read_text(path)
    delimiter = find_delimiter(text)
    rows = number_rows(path, text, delimiter if delimiter in text[:1000] else None)
    if rows.shape[1] < 3:
        raise InputError(
            f"{path} has {rows.shape[1]} columns, but PC+S signal is in the first and third. Export it again."
        )
    columns = {}
    for column in _TIME_DOMAIN_COLUMNS:
        kind, *contacts = (
            _field(root, "SenseChannelConfig", f"Channel{column + 1}", tag)
            for tag in ("ChannelType", "PlusInput", "MinusInput")
        )
        if not re.search("(?i)pow|off|disabled|none", kind):
            pair = "-".join(re.sub(r"^(?=\d)|\W", lambda odd: "" if odd[0] else "E", each[:12]) for each in contacts)
            columns[f"ch{column + 1}" + f"_{pair}" * all(contacts)] = column
    if not columns:
        raise InputError(f"{path} holds only power channels. Record channel 1 or 3 in the time domain.")
    start = None
    if stamp := _field(root, "INSTimeStamp"):
        try:
            start = readings(stamp)["dmy" if re.match(r"\d\d?\.", stamp) else "mdy"]  # dots put the day first
        except (KeyError, ValueError):
            raise InputError(
                f"{beside}: INSTimeStamp '{stamp[:40]}' is not month/day/year and a time. Correct it."
            ) from None
    data_uv = np.ascontiguousarray(rows[:, list(columns.values())].T) * (microvolts_per(options.units or "mV") or 1)
    simulated = _field(root, "Simulated") == "true"
    return [
        Recording(data_uv, sfreq, tuple(columns), "pcs", start, simulated=simulated, device={"channel_index": columns})
    ]
