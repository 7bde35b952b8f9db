"""Now `trainer.tables.codes`."""

from trainer.tables.codes import off_scale
