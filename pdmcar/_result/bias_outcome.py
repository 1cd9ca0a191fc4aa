"""The figures of `bias`, which its views put into words and a picture."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from pdmcar._estimates.figures import Figures

_COLUMNS = ("complete", "se", "weighted", "se_weighted", "shift", "pvalue", "isni", "c")


@dataclass(frozen=True, repr=False, eq=False)
class BiasOutcome:
    """Stored results depend on these names. A new field needs a default."""

    n_obs: int
    n_complete: int
    reliable: bool
    notes: tuple[str, ...]
    _n_doubts: int  # how many of the first notes say why it is unreliable
    _terms: tuple[Hashable, ...]
    _figures: Figures
    _kind: str
    _subject: str  # the outcome in words, with the value whose share or odds are estimated
    _outcome: Hashable
    _has_two_values: bool
    _predictors: tuple[Hashable, ...]
    _incomplete: tuple[Hashable, ...]  # of the outcome and the predictors
    _cluster: tuple[Hashable, ...]
    _balanced: tuple[Hashable, ...]
    _n_effective: float

    @property
    def table(self) -> pd.DataFrame:
        """A row for each term: both estimates, the test of their difference, and the sensitivity.

        ``complete`` and ``se`` are of the complete rows, and ``weighted`` and ``se_weighted`` of
        the same rows under the weights. ``shift`` is ``(complete - weighted) / se``, and
        ``pvalue`` tests that it is 0. ``isni`` is how far the estimate would move if the log odds
        of being observed rose by 1 with each unit of the outcome. It moves by one ``se`` if they
        rise by ``c`` with each standard deviation, or from one of two values to the other.
        """
        index = pd.Index(list(self._terms), name="term", tupleize_cols=False)
        return pd.DataFrame({name: getattr(self._figures, name) for name in _COLUMNS}, index)
