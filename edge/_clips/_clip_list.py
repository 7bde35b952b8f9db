"""A study's folder: `clips/` and the list `clips.csv`, which is only ever added to.

People open the list in a spreadsheet, add columns and save it. A new row follows whatever form it then has.
"""

import codecs
import csv
import io
import re
from datetime import datetime
from itertools import count
from pathlib import Path

from edge.errors import InputError
from edge.files._appending import replace_file
from edge.files._atomic import check_folder

COLUMNS = ("file", "time", "nrs")
MAX_LIST_BYTES = 64 * 2**20
_UTF16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class ClipList:
    """Making one refuses a folder or a list that could not be added to."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / "clips.csv"
        check_folder(folder / "clips")
        self._read()

    def save_clip(self, content: bytes, start: datetime) -> Path:
        endings = (f"_{number}" if number > 1 else "" for number in count(1))
        paths = (self.folder / "clips" / f"{start:%Y-%m-%dT%H%M%S%z}{ending}.bdf" for ending in endings)
        path = next(path for path in paths if not path.exists())
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, content)
        return path

    def cells(self, clip: Path, start: datetime) -> dict[str, str]:
        return {"file": clip.relative_to(self.folder).as_posix(), "time": start.isoformat(timespec="seconds")}

    def add_row(self, clip: Path, start: datetime, rating: float) -> None:
        self._read()
        has_decimal_comma = self._delimiter == ";" and not any("." in row["nrs"] for row in self.rows)
        cells = self.cells(clip, start) | {"nrs": f"{rating:g}".replace(".", "," if has_decimal_comma else ".")}
        ending = re.search(r"\r\n|\r|\n|$", self._text)[0] or "\n"  # type: ignore[index]  # `$` always matches
        opening = "" if self._text.endswith(("\n", "\r")) else ending
        line = opening + self._delimiter.join(cells.get(name, "") for name in self._names) + ending
        replace_file(self.path, self._content + line.encode(self._encoding))
        self._read()

    def _read(self) -> None:
        if self.path.exists() and not (self.path.is_file() and self.path.stat().st_size <= MAX_LIST_BYTES):
            raise InputError(f"{self.path} is not a file of at most {MAX_LIST_BYTES >> 20} MiB. Choose another --out.")
        self._content = (self.path.read_bytes() if self.path.exists() else b"") or ",".join(COLUMNS).encode()
        self._encoding = _UTF16.get(self._content[:2], "utf-8")  # a new row is ASCII, so it suits any code page
        self._text = self._content.decode(self._encoding, "replace").removeprefix("\ufeff")
        for delimiter in ",;\t|":
            try:
                lines = list(csv.reader(io.StringIO(self._text, newline=""), delimiter=delimiter, strict=True))
            except csv.Error:
                continue
            for number, line in enumerate(lines, start=1):  # a title may stand above the header
                if set(COLUMNS) <= set(names := [name.strip().casefold() for name in line]):
                    rows = (dict(zip(names, [*row, *[""] * len(names)], strict=False)) for row in lines[number:])
                    self._delimiter, self._names = delimiter, names
                    self.rows = [row for row in rows if Path(row["file"]).suffix]  # and not a total, or units
                    return
        raise InputError(
            f"{self.path} is not a table with the columns {', '.join(COLUMNS)}, so no row can be added. Mend its "
            "header or its quotes, or choose another --out."
        )
