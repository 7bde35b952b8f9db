"""Every model that `--model` names. A new one is a module with a `Family`, and one line here."""

import pkgutil
from typing import Any

MODELS = {
    "lda": "trainer.models.lda:LDA",
    "lssm": "trainer.models.lssm:LSSM",
    "lasso": "trainer.models.lasso:LASSO",
    "ridge": "trainer.models.ridge:RIDGE",
    "logistic": "trainer.models.classifiers:LOGISTIC",
    "forest": "trainer.models.classifiers:FOREST",
    "boosting": "trainer.models.classifiers:BOOSTING",
    "mlp": "trainer.models.classifiers:MLP",
}


def registered(name: str) -> Any:
    """The `Family` of that name. It is imported only now, so that `--help` need not load scikit-learn."""
    return pkgutil.resolve_name(MODELS[name])
