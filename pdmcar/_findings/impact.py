"""What dropping the incomplete rows does to the means."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar._chunks import chunks
from pdmcar._column import Variable
from pdmcar._moments.sums import Moments, row_products
from pdmcar._table.table import Reference, Table, reject_infinity
from pdmcar._types import Bools, Floats, n_true

_CHUNK_ROWS = 32_768
_MOST_MOVED = 2
Z_95 = 1.6448536269514722  # the normal quantile of a one-sided bound


class Cost(NamedTuple):
    """The gist of `Means`, for a result to keep."""

    n_rows: int
    n_complete: int
    moved: list[Hashable]
    shifts: list[float]
    bound: float = math.nan  # on the largest shift, at 95%
    means: Means | None = None  # for the report; None in results of the formats 0.1 and 0.2
    missing: Sequence[tuple[Hashable, int]] = ()  # each incomplete column, and its missing values


class Means(NamedTuple):
    """By variable, in the data's units. A mean of nothing is 0 here."""

    variables: Sequence[Variable]
    n_rows: int
    n_complete: int
    n: Floats
    mean: Floats
    sd: Floats  # dividing by n
    n_kept: Floats
    mean_kept: Floats

    @classmethod
    def of_table(cls, subset: Sequence[int] | slice, table: Table) -> Means:
        d, n = len(table.owners), table.n_rows
        sums, n_complete = np.zeros((5, d)), 0
        size = min(_CHUNK_ROWS, max(n, 1), (1 << 21) // (d + 1) + 256)
        buffer, weights = np.empty((d, size)), np.ones((2, size))
        with np.errstate(all="ignore"):
            for rows in chunks(n, size):
                length = rows.stop - rows.start
                x, holes = table.read(rows, buffer[:, :length])
                weights[1, :length] = kept = ~np.asarray(holes[subset].any(axis=0))
                n_complete += n_true(kept)
                lacking = [n_true(column) for column in holes]
                sums[0] += length - np.array(lacking)[table.owners]
                # Products of two vectors are quicker than one of two such thin matrices.
                for row, other in ((1, weights[:1, :length]), (2, x), (4, weights[1:, :length])):
                    sums[row] += row_products(x, other)
                if not isinstance(subset, slice):
                    sums[3] -= np.count_nonzero(holes & kept, axis=1)[table.owners]
        if not np.isfinite(sums).all():
            reject_infinity(table)
        sums[3] += n_complete
        return cls._of_sums(table.layout.variables, n, int(n_complete), table.reference, sums)

    @classmethod
    def of_moments(cls, variables: Sequence[Variable], moments: Moments) -> Means:
        n_complete, kept = int(moments.complete[0]), moments.complete[1:]
        sums = np.vstack([moments.powers[:3], np.full(len(kept), n_complete), kept])
        return cls._of_sums(variables, moments.n_rows, n_complete, moments.reference, sums)

    @classmethod
    def _of_sums(
        cls, variables: Sequence[Variable], rows: int, complete: int, at: Reference, sums: Floats
    ) -> Means:
        n, total, squares, n_kept, kept = sums
        mean = total / np.maximum(n, 1)
        sd = at.scale * np.sqrt(np.maximum(squares / np.maximum(n, 1) - mean**2, 0.0))
        mean_kept = (at.center + at.scale * kept / np.maximum(n_kept, 1)) * (n_kept > 0)
        mean = (at.center + at.scale * mean) * (n > 0)
        return cls(variables, rows, complete, n, mean, sd, n_kept, mean_kept)

    def merge(self, other: Means) -> Means:
        n, n_kept = self.n + other.n, self.n_kept + other.n_kept
        w, w_kept = other.n / np.maximum(n, 1), other.n_kept / np.maximum(n_kept, 1)
        gap = other.mean - self.mean
        variance = (1 - w) * self.sd**2 + w * other.sd**2 + w * (1 - w) * gap**2
        return Means(
            variables=self.variables,
            n_rows=self.n_rows + other.n_rows,
            n_complete=self.n_complete + other.n_complete,
            n=n,
            mean=self.mean + w * gap,
            sd=np.sqrt(variance),
            n_kept=n_kept,
            mean_kept=self.mean_kept + w_kept * (other.mean_kept - self.mean_kept),
        )

    @property
    def shift(self) -> Floats:
        """In standard deviations; 0 for a constant, and NaN where no value is kept."""
        sd = self.sd * np.sqrt(self.n / np.maximum(self.n - 1, 1))
        shift = (self.mean_kept - self.mean) / np.where(sd > 0, sd, np.inf)
        return np.where(self.n_kept > 0, shift, np.nan)

    def to_frame(self) -> pd.DataFrame:
        names = [variable.name for variable in self.variables]
        table = pd.DataFrame(
            {
                "mean_available": np.where(self.n > 0, self.mean, np.nan),
                "mean_complete": np.where(self.n_kept > 0, self.mean_kept, np.nan),
                "shift": self.shift,
                "n_available": self.n.astype(np.int64),
                "n_complete": self.n_kept.astype(np.int64),
            },
            index=pd.Index(names, name="variable", tupleize_cols=False),
        )
        return table.iloc[np.argsort(-np.abs(self.shift).round(12), kind="stable")]

    @property
    def shift_variance(self) -> Floats:
        """For independent rows: 1 / n_kept - 1 / n, as for a sample without replacement."""
        variance = 1 / np.maximum(self.n_kept, 1) - 1 / np.maximum(self.n, 1)
        return np.where(self.sd > 0, variance, 0.0)

    def cost(self, measured: Bools, margin: Floats) -> Cost:
        """Of the `measured` variables, whose shifts may be `margin` larger than they appear.

        The bound is max |shift| + margin. It needs no correction for the number of variables,
        since it fails only if the bound of the one with the largest true shift does.
        """
        shift = np.nan_to_num(self.shift) * measured
        bound = (np.abs(shift) + margin).max(where=measured, initial=0.0)
        by_column: dict[int, int] = {}
        for u in np.argsort(-np.abs(shift).round(12), kind="stable").tolist():
            if len(by_column) < _MOST_MOVED and abs(shift[u]) >= 0.005:
                by_column.setdefault(self.variables[u].column, u)
        moved = list(by_column.values())
        names = [self.variables[u].name for u in moved]
        bound = float(bound) if self.n_complete else math.nan
        return Cost(self.n_rows, self.n_complete, names, shift[moved].tolist(), bound, self)
