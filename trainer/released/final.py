"""Now `trainer.chronic.final`."""

from trainer.chronic.final import check_single_precision, feature_matrix, feature_names, fit_final
