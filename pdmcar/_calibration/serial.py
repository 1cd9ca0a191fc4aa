"""Whether neighbouring rows are so alike that they do not count as independent."""

import numpy as np

from pdmcar._methods.doubts import Doubt
from pdmcar._moments.lags import Lags
from pdmcar._moments.sample import Sample

# A variance that is 10% too large turns a size of 5% into 6%.
MOST_SERIAL_INFLATION = 0.1
_CAUSE = "both the values of {variable} and the missingness of {column} are serially dependent"


def serial_doubts(sample: Sample, lags: Lags) -> list[Doubt]:
    """By Bartlett's formula a pair's variance grows by the share 2 Σ_k ρ_u(k) ρ_v(k).

    These are the autocorrelations at lag k of the variable and of the indicator.
    """
    u, v = sample.variables, sample.indicators
    pairs = lags.value_pairs[u]
    values = lags.value_products[u, 1:] / np.maximum(pairs[:, 1:], 1)
    share = sample.n_missing[:, None] / sample.n
    repeats, counted = lags.hole_repeats[v, 1:], lags.hole_pairs[v, 1:]
    holes = (repeats - share * counted) / (np.maximum(counted, 1) * (1 - share))
    inflation = 2 * values @ holes.T
    if inflation.max() <= MOST_SERIAL_INFLATION:
        return []

    # Either side alone does no harm, so the sum must stand out from what it would then be.
    value_noise = 1 / np.maximum(lags.value_anchors[u], 1)
    hole_noise = (share / (1 - share))[:, 0] / np.maximum(lags.hole_anchors[v], 1)
    variance = 4 * np.maximum(
        np.outer((values**2).sum(axis=1), hole_noise), np.outer(value_noise, (holes**2).sum(axis=1))
    )
    real = sample.indicator_squares > 0
    # That is three standard errors, or more if one in ten sets of so many pairs would reach them.
    real &= inflation**2 > max(9.0, 2 * np.log(10 * real.size)) * variance
    inflation = np.where(real, inflation, 0.0)
    k, j = np.unravel_index(inflation.argmax(), inflation.shape)
    if inflation[k, j] <= MOST_SERIAL_INFLATION:
        return []
    return [Doubt(_CAUSE, int(u[k]), int(v[j]))]
