"""The outlier rule of Shirvalkar et al. 2023: three or more bands beyond three scaled MADs."""

from collections.abc import Sequence

import numpy as np

from edge.arrays import Bools, Floats

MAD_TO_SD = 1.4826
LIMIT_MADS = 3.0
LIMIT_BANDS = 3


def outliers(features: Floats, channels: Sequence[str], reference: Bools | None = None) -> Bools:
    """Rows in which any one channel breaks the rule. Medians and MADs come from the `reference` rows alone."""
    known = features if reference is None else features[reference]
    median = np.median(known, axis=0)
    mad = MAD_TO_SD * np.median(np.abs(known - median), axis=0)
    beyond = (np.abs(features - median) > LIMIT_MADS * mad) & (mad > 0)
    same_channel = np.array(channels)[:, None] == np.unique(channels)
    return ((beyond @ same_channel.astype(float)) >= LIMIT_BANDS).any(axis=1)
