"""Now with the models that they belong to."""

from trainer.models.family import Learner
from trainer.models.lasso import ALPHAS
from trainer.models.lda import SHRINKAGES
