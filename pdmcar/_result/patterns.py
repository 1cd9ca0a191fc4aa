"""The patterns of holes, as users see them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._types import Bools, Ints


class PatternTable(NamedTuple):
    """The distinct patterns of the incomplete columns, most frequent first."""

    labels: pd.Index
    holes: Bools  # patterns × columns
    counts: Ints

    def to_series(self) -> pd.Series[int]:
        index: pd.Index = pd.Index([()] * len(self.counts), dtype=object, tupleize_cols=False)
        if len(self.labels):
            observed = (~self.holes).astype(np.int8).T
            levels = [np.array([0, 1], dtype=np.int8)] * len(observed)
            index = pd.MultiIndex(levels, list(observed), names=list(self.labels))  # type: ignore[arg-type]
        return pd.Series(self.counts, index=index, name="count").astype("int64")
