"""Notices and warnings, which go to standard error."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

_PACKAGES = ("edge", "firmware_params", "trainer", "hil_sim", "painedge")


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a run must outlive the reader of its log
            note(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def show_log() -> None:
    """Print the packages' notices (`info`) and warnings."""
    for logger in map(logging.getLogger, _PACKAGES):
        logger.handlers = [_StandardError()]
        logger.setLevel(logging.INFO)


@contextmanager
def showing_log() -> Iterator[None]:
    """`show_log` for one call from Python, unless the caller has set up logging. Notices say what was left out."""
    loggers = [logging.getLogger(package) for package in _PACKAGES]
    if any(logger.hasHandlers() or logger.level for logger in loggers):
        yield
        return
    try:
        show_log()
        yield
    finally:
        for logger in loggers:
            logger.handlers = []
            logger.setLevel(logging.NOTSET)


def printable(text: str) -> str:
    """Text from a user's file must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def note(text: str) -> None:
    _print(printable(text), sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    """If the reader has left, as `head` does, the command still does its work and ends with its own exit code."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        _discard(stream)


def _discard(stream: TextIO) -> None:
    """Later writes go nowhere, Python's own flush at exit among them."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
