"""Keeping a job that trains many models from narrating each one."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_CHATTY = tuple(f"trainer.{name}" for name in ("data", "features", "validation", "chronic", "implant"))


@contextmanager
def warnings_only() -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, _CHATTY)}
    for logger in levels:
        logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
