"""These gave a file's trials end to end, as `read_recordings` does."""

from pathlib import Path

from trainer.readers import arrays
from trainer.readers.channels import end_to_end
from trainer.readers.options import ReadOptions
from trainer.recording import Recording


def read_numpy(path: Path, options: ReadOptions) -> list[Recording]:
    return end_to_end(arrays.numpy_recordings(path, options))


def read_mat(path: Path, options: ReadOptions) -> list[Recording]:
    return end_to_end(arrays.mat_recordings(path, options))
