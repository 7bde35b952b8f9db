"""Now `trainer.readers.brainflow`."""

from trainer.readers.brainflow import from_brainflow, is_brainflow
