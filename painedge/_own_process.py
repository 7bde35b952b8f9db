"""What training may do to finish sooner when the process is the command's own, and not a program's or a notebook's."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from painedge import _is_command
from trainer._second_core import second_core

_FULL_COLLECTION_EVERY = 100  # of the middle generation's collections; Python's default is 10
_REUSED_BYTES = 2**24


@contextmanager
def hurrying() -> Iterator[None]:
    """Use a second core, and seldom search all of the libraries' objects for garbage."""
    if not _is_command:
        yield
        return
    # Once glibc has seen so large a block freed, it keeps smaller ones for reuse (mallopt(3), M_MMAP_THRESHOLD).
    # Until then, each temporary array is handed back to the system and faulted in again.
    bytes(_REUSED_BYTES)
    thresholds = gc.get_threshold()
    gc.set_threshold(*thresholds[:2], _FULL_COLLECTION_EVERY)
    try:
        with second_core():
            yield
    finally:
        gc.set_threshold(*thresholds)
