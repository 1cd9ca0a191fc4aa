"""An2's test of each incomplete column on its own."""

from __future__ import annotations

import numpy as np

from pdmcar._methods.omega.matrix import Omega
from pdmcar._progress import SILENT, Progress
from pdmcar._types import Floats, Ints


def column_tests(omega: Omega, progress: Progress = SILENT) -> tuple[Floats, Ints]:
    """An2's quadratic form on the pairs (·, v) alone, and its df, for each indicator v."""
    indicators, block = omega.indicators, omega.correlation.block
    sample = indicators.sample
    scores, varies = omega.weights.T @ sample.scores, indicators.varies[block]
    forms = np.zeros(sample.q)
    for v in progress.track(range(sample.q), "Testing columns"):
        used = varies[:, v]
        t, gram = scores[used, v], indicators.column_gram(v)
        if omega.is_identity:
            forms[v] = t @ t / gram[0, 0] if len(t) else 0.0
        elif len(t):
            covariance = omega.c[used][:, used] * gram[block[used]][:, block[used]]
            forms[v] = t @ np.linalg.solve(covariance, t)
    return np.maximum(forms, 0.0) * sample.n / (sample.n - 1), varies.sum(axis=0)
