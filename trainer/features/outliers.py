"""The outlier rule of Shirvalkar et al. 2023: three or more bands beyond three scaled MADs."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from edge.arrays import Bools, Floats
from trainer._median import median

MAD_TO_SD = 1.4826
LIMIT_MADS = 3.0
LIMIT_BANDS = 3


def outliers(features: Floats, channels: Sequence[str], reference: Bools | None = None) -> Bools:
    """Rows in which any one channel breaks the rule. Medians and MADs come from the `reference` rows alone."""
    known = features if reference is None else features[reference]
    centre = median(known)
    mad = MAD_TO_SD * median(np.abs(known - centre))
    beyond = (np.abs(features - centre) > LIMIT_MADS * mad) & (mad > 0)
    return np.asarray((beyond @ _same_channel(tuple(channels)) >= LIMIT_BANDS).any(axis=1))


@lru_cache(maxsize=1)  # every fold asks
def _same_channel(channels: tuple[str, ...]) -> Floats:
    return (np.array(channels)[:, None] == np.unique(channels)).astype(float)
