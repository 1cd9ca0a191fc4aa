"""Tail probabilities, and their adjustment for many tests."""

import numpy as np
from numpy.typing import ArrayLike

from pdmcar._types import Floats


def chi2_tail(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """P(χ²_df ≥ statistic); 1 where there is no degree of freedom."""
    # Imported here because it would add a tenth to the time of `import pdmcar`.
    from scipy.special import chdtrc

    df = np.asarray(df)
    return np.where(df > 0, chdtrc(np.maximum(df, 1), np.asarray(statistic)), 1.0)


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment. NaN stays NaN and is not counted as a test."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1.0)
