"""Whose missingness depends on what: An2's pairs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmcar._moments.sample import Sample
from pdmcar._types import Floats


@dataclass(frozen=True)
class Pairs:
    """Matrices of variables × indicators, NaN where a pair is void. R is 1 where observed."""

    covariance: Floats
    correlation: Floats
    z: Floats
    mean_when_observed: Floats
    mean_when_missing: Floats
    z_kurtosis: Floats  # how far z is from normal under MCAR

    @classmethod
    def of(cls, sample: Sample) -> Pairs:
        """T_uv = Σ W_u R_v / (n - 1), and z = T_uv √(n / Ω_uv,uv)."""
        n, observed = sample.n, sample.n_observed[:, None]
        squares = np.where(sample.indicator_squares > 0, sample.indicator_squares, np.nan)
        lacking = np.where(sample.indicator_squares > 0, sample.n_lacking, np.nan)
        standard = -sample.scores / np.sqrt(squares)
        sums = 0.0 - sample.scores * sample.sd_in_units[:, None]
        mean = sample.mean_in_units[:, None]
        return cls(
            np.where(sample.own[:, None] == np.arange(sample.q), np.nan, sums / (n - 1)),
            np.clip(standard / np.sqrt(observed - 1), -1.0, 1.0),
            standard * np.sqrt(n / (n - 1)),
            mean + sums / (observed - lacking),
            mean - sums / lacking,
            sample.non_normality[:, None] * (1 / squares - 3 / observed),
        )

    def first(self, q: int) -> Pairs:
        """Of the first q indicators."""
        return Pairs(**{name: value[:, :q] for name, value in vars(self).items()})

    def with_shapes(self, correlation: Floats, n: int) -> Pairs:
        """With rows for curves and products, which have no means in the data's units."""
        none = np.broadcast_to(np.nan, correlation.shape)
        rows = {"correlation": correlation, "z": correlation * np.sqrt(n)}
        return Pairs(
            **{k: np.vstack([value, rows.get(k, none)]) for k, value in vars(self).items()}
        )

    @property
    def effect_size(self) -> float:
        return float(np.fmax.reduce(np.abs(self.correlation), axis=None, initial=0.0))
