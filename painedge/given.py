"""From what a Python caller holds to the DATA and options that the commands pass on."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.schema import Options
from painedge.settings import from_keywords
from trainer.data.options import DataOptions

HELD = ("ratings", "times", "names")  # keywords that carry data, and are no command's flag


def as_path(given: Any) -> Any:
    """A path with `~` expanded, as the shell does for a command. Anything else is left as it is."""
    return Path(os.path.expanduser(given)) if isinstance(given, str | os.PathLike) else given  # noqa: PTH111


def data_and_options(
    data: Any,
    keywords: Mapping[str, Any],
    columns: Sequence[str] = (),
    more: Sequence[type[Options]] = (),
    record: type[DataOptions] = DataOptions,
) -> tuple[Any, ...]:
    """DATA, its options as a `record`, and one of each of `more`. `columns` names an array's features."""
    import numpy as np

    from trainer.data.memory import in_memory

    rest: dict[str, Any] = {"cache": False} | dict(keywords)  # a call writes nothing unless it is asked to
    ratings, times, names = (rest.pop(name, None) for name in HELD)
    data, rest["reports"] = as_path(data), as_path(rest.get("reports"))
    diary = None if isinstance(rest["reports"], Path) else rest.pop("reports")
    target = rest.get("target")
    is_names = isinstance(target, list | tuple) and len({n for n in target if isinstance(n, str)}) == len(target)
    if hasattr(target, "__len__") and not (is_names or isinstance(target, str)):
        raise InputError("`target` is the name of one column, or a list. Give the ratings themselves as `ratings=`.")
    if isinstance(data, list | tuple) and all(isinstance(row, list | tuple | np.ndarray) for row in data):
        with suppress(ValueError):  # rows of unequal length are refused below
            data = np.array(data)
    if isinstance(data, np.ndarray) and data.ndim == 2 and rest.get("sfreq"):
        data = data[None]  # features have no rate, so this is one clip
    if ratings is not None and not rest.get("target"):
        rest["target"] = "rating"
    if names is None and columns and isinstance(data, np.ndarray) and data.ndim == 2:
        if data.shape[1] != len(columns):
            raise InputError(
                f"The array is shaped {data.shape}, and the model takes {len(columns)} features. Give "
                f"(rows, {len(columns)}); or the columns' `names`; or, if this is one clip of signal, its `sfreq`."
            )
        names = columns
    options, *records = from_keywords(rest, record, *more)
    names = None if names is None else list(names)
    held = in_memory(data, options.target, ratings, times, names, options.sfreq, diary, options.units)
    return held, options, *records
