"""Now `trainer.chronic.problem`."""

from trainer.chronic.problem import (
    MAX_FEATURES,
    MAX_ROWS,
    MIN_IDENTIFY_CLIPS,
    OUTLIER,
    Problem,
    choose_learner,
    class_rule,
    matching_columns,
    pose,
)
from trainer.models.lda import lda_settings
