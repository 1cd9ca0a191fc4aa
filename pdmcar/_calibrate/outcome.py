"""What the inference returns: codes, positions and numbers. `_result/basis.py` has the words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pdmcar._calibrate.evidence import Evidence
from pdmcar._calibrate.moves import Unit
from pdmcar._calibrate.scores import Scores
from pdmcar._calibrate.second import Dependence
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Floats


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
