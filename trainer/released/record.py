"""Now `trainer.chronic.record`."""

from trainer.chronic.record import RECORD, exclusions, training_record
