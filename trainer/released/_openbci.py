"""The OpenBCI GUI's text is now one of the layouts in `trainer.readers._exports`."""

from pathlib import Path

from trainer.readers.delimited import read_delimited
from trainer.readers.options import ReadOptions
from trainer.recording import Recording


def read_openbci(path: Path, options: ReadOptions) -> list[Recording]:
    return read_delimited(path, options)
