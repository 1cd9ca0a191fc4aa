"""The quadratic form of An2 and An, as a statistic of resampled scores."""

from collections.abc import Sequence

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._methods.omega.matrix import Omega
from pdmcar._types import Floats

# Released p-values depend on both of these. Ω gives the weights up to this order; past it, a
# resample would cost more than it gains.
_WEIGHTED_ORDER = 600
# Filling blurs near-exact relations between blocks. Shrinking Ω towards the identity until no
# eigenvalue is below this keeps the directions in which it does from taking over the statistic.
_LEAST_EIGENVALUE = 0.1


class QuadraticForm:
    """T' Ω⁻¹ T with C from the completed rows, so that one factorisation serves every resample.

    If `centred`, T is taken less its mean over the first batch of resamples.
    """

    def __init__(self, omega: Omega, centred: bool) -> None:
        self._omega, self._centred = omega, centred
        self._factor: Floats | None = None
        self.blockwise = False  # whether the weights leave out the dependence between blocks

    def prepare(self, arrays: Arrays) -> tuple[Arrays, int]:
        self._scale, correlation = arrays.completed
        self._omega = omega = Omega(self._omega.indicators, correlation)
        small = omega.is_small and omega.df <= min(_WEIGHTED_ORDER, 2 * omega.indicators.sample.n)
        self.blockwise = not (small or omega.is_identity)
        if small and not omega.is_identity:
            least = min(omega.smallest_eigenvalue_bound, _LEAST_EIGENVALUE)
            shrink = (_LEAST_EIGENVALUE - least) / (1 - least)
            shrunk = (1 - shrink) * omega.dense() + shrink * np.eye(omega.df)
            self._factor = np.linalg.inv(np.linalg.cholesky(shrunk))
        return arrays, int(self._centred)

    def fit(self, pilot: Sequence[Floats]) -> float:
        self._centre = pilot[0].mean(axis=0) if pilot else np.zeros(1)
        return float(self(self._omega.indicators.sample.scores[None])[0])

    def __call__(self, scores: Floats) -> Floats:
        t = self._omega.coordinates((scores - self._centre) * self._scale[:, None]).T
        if self._factor is not None:
            t = self._factor @ t
        forms: Floats = np.einsum("ij,ij->j", t, t)
        return forms
