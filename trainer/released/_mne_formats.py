"""These gave a file's trials end to end, as `read_recordings` does."""

from pathlib import Path

from trainer.readers import mne_formats
from trainer.readers.channels import end_to_end
from trainer.readers.options import ReadOptions
from trainer.recording import Recording


def read_eeglab(path: Path, options: ReadOptions) -> list[Recording]:
    return end_to_end(mne_formats.eeglab_recordings(path, options))


def read_fif(path: Path, options: ReadOptions) -> list[Recording]:
    return end_to_end(mne_formats.fif_recordings(path, options))
