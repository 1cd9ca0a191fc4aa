"""What the inference returns: codes, positions and numbers. `_result/basis.py` has the words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple, TypeAlias

import numpy as np

from pdmcar._calibrate.evidence import Evidence
from pdmcar._calibrate.moves import Unit
from pdmcar._calibrate.scores import Scores
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Array, Floats, Ints


@dataclass(frozen=True)
class Inference:
    """A p-value, and a true account of where it comes from."""

    pvalue: float
    # What it is the p-value of: the method's own statistic, that statistic's sum over blocks of
    # variables, the search of each pair and column, or the second test that `decisive` is from.
    subject: Literal["statistic", "blocks", "search", "second"] = "statistic"
    # What it is a tail of: χ², permutation cumulants, cluster-robust sums, a bound, or resamples.
    tail: Literal["chi2", "closed", "robust", "bound", "resamples"] = "chi2"
    unit: Unit = "rows"  # what the route took to be independent
    share: float = 1.0  # of the level, by which the p-value has already been divided
    n_resamples: int = 0
    least: float = 0.0  # the smallest p-value that could have come out
    is_bound: bool = False
    doubts: Sequence[Doubt] = ()
    overturned: float | None = None  # a rejection's p-value before the confirmation under `given`

    # Of the search, if there was one.
    strength: float = 0.0  # -log of its least Bonferroni p-value
    evidence: Evidence | None = None
    scores: Scores | None = None
    inflation: Floats | None = None  # of each score's spread, by rows that are alike

    # Of the second tests.
    dependences: Sequence[Dependence] = ()
    decisive: Dependence | None = None

    @property
    def calibration(self) -> str:
        """The route, as `MCARResult.calibration` reports it."""
        if self.tail == "chi2":
            return "asymptotic"
        return "shift" if self.unit in ("runs", "patches") else "permutation"


# Second tests, for causes that a route cannot see

Kind: TypeAlias = Literal[
    "search",
    "calendar",
    "cluster size",
    "kind of row",
    "start at value",
    "start after value",
    "start at change",
]

STARTS: Final[tuple[Kind, ...]] = ("start at value", "start after value", "start at change")
SIGNIFICANT: Final = 0.05


class Dependence(NamedTuple):
    """What a second test found of one indicator.

    The meaning of `numbers` goes by its kind:

    - calendar: the window's first and last phase, its number of phases, and that of the cycle
    - cluster size: the most rows that the smaller clusters have
    - kind of row: the key's values with just one row of a kind, all its values, and 1 for that kind
    - starts: the share of the steps that lie beyond the cut
    """

    kind: Kind
    indicator: int
    pvalue: float  # adjusted for all that its test looked at
    size: float = 0.0  # as a correlation
    rates: tuple[float, float] = (np.nan, np.nan)  # where it is higher, and elsewhere
    numbers: tuple[float, ...] = ()
    variable: int = -1  # of the table for a start, and the key's column for a kind of row
    rises: bool = True  # whether the rate is higher at high values, or in large clusters
    cycle: str = ""  # of the calendar

    @property
    def is_start(self) -> bool:
        return self.kind in STARTS


class SecondTest(NamedTuple):
    """A test beside the route's, with a `share` of the level on top of that one's.

    `run` may leave out whatever has a p-value above `share * heeded_below`. Weaker findings bear
    on no usual verdict, and would only take the place of the route's own p-value.
    """

    share: float
    run: Callable[[], list[Dependence]]
    heeded_below: float = SIGNIFICANT


def contrast(
    events: float, rows: float, all_events: float, all_rows: float
) -> tuple[tuple[float, float], float]:
    """The rates on some rows and on the others, and their phi coefficient."""
    inside, outside = events / rows, (all_events - events) / (all_rows - rows)
    spread = rows * (all_rows - rows) / (all_events * (all_rows - all_events))
    return (float(inside), float(outside)), float(abs(inside - outside) * spread**0.5)


class SumsByKey(NamedTuple):
    """Sums by a whole number, such as an hour or a cluster's size, that merge across partitions."""

    keys: Ints  # distinct, and rising
    counts: Floats
    sums: Array  # quantities × keys

    @classmethod
    def of(cls, keys: Ints, values: Array, counts: Floats | None = None) -> SumsByKey:
        """From quantities × items."""
        if np.any(keys[1:] < keys[:-1]):
            order = np.argsort(keys, kind="stable")
            keys, values = keys[order], values.take(order, axis=1)
            counts = None if counts is None else counts[order]
        starts = np.flatnonzero(np.r_[len(keys) > 0, keys[1:] != keys[:-1]])
        if len(starts) == len(keys):
            return cls(keys, np.ones(len(keys)) if counts is None else counts, values)
        if values.dtype == bool:  # counting is several times quicker than casting to floats
            ends = np.r_[starts, len(keys)]
            sums = np.array(
                [np.diff(np.flatnonzero(row).searchsorted(ends)) for row in values], float
            )
        else:
            sums = np.add.reduceat(values, starts, axis=1, dtype=float)
        if counts is None:
            return cls(keys[starts], np.diff(starts, append=len(keys)).astype(float), sums)
        return cls(keys[starts], np.add.reduceat(counts, starts), sums)

    def merge(self, other: SumsByKey) -> SumsByKey:
        keys, counts, sums = (np.concatenate(both, -1) for both in zip(self, other, strict=True))
        return SumsByKey.of(keys, sums, counts)
