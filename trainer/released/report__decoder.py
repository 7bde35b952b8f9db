"""Now `trainer.chronic.report`."""

from trainer.chronic.report import MAX_MAP_ROWS, REPORT, TONES, decoder_page, render, validation_values, weight_grid
