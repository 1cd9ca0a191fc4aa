"""The quadratic form of An2 and An, as a function of resampled scores."""

import numpy as np

from pdmcar._methods.omega.correlation import Correlation
from pdmcar._methods.omega.indicators import BlockIndicators
from pdmcar._methods.omega.matrix import Omega
from pdmcar._types import Floats

# Ω is used for weights up to this order. Past it, a resample would cost more than it gains.
_WEIGHTED_ORDER = 600
_LEAST_EIGENVALUE = 0.1


class Form:
    """T' Ω⁻¹ T with C from the completed rows, so that one factorisation serves every resample."""

    def __init__(self, indicators: BlockIndicators, x: Floats) -> None:
        sample, mean = indicators.sample, x.mean(axis=0)
        products = x.T @ x - len(x) * np.outer(mean, mean)
        self._scale = products.diagonal()[:, None] ** -0.5 * np.sqrt(len(x))
        correlation = products * self._scale * self._scale.T / len(x)
        self._omega = omega = Omega(indicators, Correlation.repaired(correlation, sample, 0.0))
        small = omega.is_small and omega.df <= min(_WEIGHTED_ORDER, 2 * sample.n)
        self.blockwise = not (small or omega.is_identity)
        self._factor = None
        if small and not omega.is_identity:
            # Filling blurs near-exact relations between blocks. Shrinking towards the identity
            # keeps the directions in which it does from taking over the statistic.
            least = min(omega.smallest_eigenvalue_bound, _LEAST_EIGENVALUE)
            shrink = (_LEAST_EIGENVALUE - least) / (1 - least)
            shrunk = (1 - shrink) * omega.dense() + shrink * np.eye(omega.df)
            self._factor = np.linalg.inv(np.linalg.cholesky(shrunk))

    def likeness(self) -> Floats:
        """The weights of each block's variables that correlate most with the other blocks."""
        omega = self._omega
        best = np.ones(len(omega.c))
        for part in omega.correlation.slices:
            if part.stop - part.start > 1 and not omega.is_identity:
                best[part] = np.linalg.eigh(omega.c[part] @ omega.c[part].T)[1][:, -1]
        weights: Floats = self._scale[:, 0] * (omega.weights @ best)
        return weights

    def __call__(self, scores: Floats) -> Floats:
        t = self._omega.coordinates(scores * self._scale).T
        if self._factor is not None:
            t = self._factor @ t
        forms: Floats = np.einsum("ij,ij->j", t, t)
        return forms
