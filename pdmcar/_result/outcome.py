"""The figures of a result, which its views put into words and pictures."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from pdmcar._findings.findings import Findings


@dataclass(frozen=True, repr=False)
class Outcome:
    statistic: float
    df: int
    pvalue: float
    method: str
    calibration: str
    n_resamples: int
    n_obs: int
    reliable: bool
    notes: tuple[str, ...]
    _findings: Findings = field(compare=False)

    @property
    def effect_size(self) -> float:
        """The largest absolute correlation of a variable with an indicator."""
        return self._findings.pairs.effect_size

    @property
    def pairs(self) -> pd.DataFrame:
        """Each variable against each other column's missingness, strongest evidence first."""
        return self._findings.pair_table()

    @property
    def per_column(self) -> pd.DataFrame:
        """A test of each incomplete column's missingness, strongest evidence first."""
        return self._findings.column_table()
