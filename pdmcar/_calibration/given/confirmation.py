"""The step that the p-value of any route goes through when columns are given.

Splines and strata leave a remainder where a variable x and an indicator M follow the same step or
interaction of the given columns, and that looks like a further cause. So a small p-value is
computed again by the same route, from refined residuals x̃, and the larger of the two is reported.

Each score Σ x̃ M then has the variance Σ x̃² Var(M | given), as in Shah and Peters' generalised
covariance measure. A route that moves rows assumes that both factors vary independently.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdmcar._calibration.arrays import Block
from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.given.refined import LEAST_Z, Refined
from pdmcar._calibration.given.trees import MOST_ROWS
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import closed_search
from pdmcar._calibration.search.features import Features
from pdmcar._calibration.search.scores import Scores
from pdmcar._design.adjustment import Adjustment
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Floats, Ints
from pdmcar._wording import count

# A p-value above this is no evidence at any usual level, and a larger one would tell no more.
_OF_INTEREST = 0.25
# A score's spread is corrected if it is off by more than this factor, which chance seldom gives.
_LEAST_CORRECTION = 1.05
# Where a rule is too intricate for the trees, they leave up to this share of its z.
_LEAST_SURVIVING = 0.4
# docs/given.md has the false alarms on either side of this limit.
LEAST_ROWS_PER_NUMBER = 30


def confirmed(test: Calibration, first: PValue, choose: Callable[[Calibration], Route]) -> PValue:
    """`choose` gives a route that searches the features of the test that it is handed."""
    adjustment = test.features.adjustment if test.features else None
    if adjustment is None:
        return first
    doubts = _doubts(adjustment)
    # In a tall table the second look takes seconds, so it is kept for what could be a rejection.
    wanted = test.level if adjustment.n > MOST_ROWS else max(test.level, _OF_INTEREST)
    if first.value > wanted or (adjustment.is_exact and test.move is None):
        return first._replace(doubts=doubts)
    again = _Again.of(test, adjustment)
    if not again.differs:
        return first._replace(doubts=doubts)
    second = choose(again).pvalue()
    larger = max(second, first, key=lambda pvalue: pvalue.value)
    if first.evidence is None:  # the p-value of a statistic, which has no pairs
        larger = first._replace(value=larger.value, is_bound=larger.is_bound)
    else:
        larger = second._replace(value=larger.value, is_bound=larger.is_bound)
    if larger.value <= test.level:
        doubts += _mostly_gone(test, again.scores)
    remarks = [_OVERTURNED.format(first.value)] * (first.value <= test.level < larger.value)
    return larger._replace(doubts=doubts, remarks=remarks)


_OVERTURNED = (
    "The first adjustment gave p = {:.2g}, but a variable follows the given columns in the same "
    "way as the missingness. The p-values are those of a finer adjustment that allows for this. "
    "The statistic, the covariances and their z are still those of the first."
)


@dataclass
class _RefinedFeatures(Features):
    """On their way to the search, the blocks leave the variances of their scores here."""

    keeps_blocks: bool = False  # a move asks for them twice, and holds them all anyway
    variances: dict[int, Floats] = field(default_factory=dict)  # by indicator

    def blocks(self) -> Iterator[Block]:
        return iter(self._kept) if self.keeps_blocks else self._watched()

    @cached_property
    def _kept(self) -> list[Block]:
        return list(self._watched())

    def _watched(self) -> Iterator[Block]:
        assert isinstance(self.adjustment, Refined)
        for block in super().blocks():
            squares = np.square(block.x, dtype=np.float32)
            for v, indicator in self.adjustment.indicators.items():
                variances = self.variances.setdefault(v, np.zeros(self.families.n_features))
                variances[block.members] = squares @ indicator.variance
            yield block


class _Again(Calibration):
    """The same test on refined features."""

    features: _RefinedFeatures
    _first: Calibration

    @classmethod
    def of(cls, test: Calibration, adjustment: Adjustment) -> _Again:
        assert test.features is not None
        table, sample = test.features.table, test.features.sample
        missing = {int(v): table.missing(sample.indicators[v]) for v in _suspects(test.scores)}
        features = _RefinedFeatures(
            **_fields(test.features) | {"adjustment": Refined(adjustment, missing)},
            keeps_blocks=test.move is not None,
        )
        again = cls(**_fields(test) | {"features": features})
        again._first = test
        return again

    @property
    def differs(self) -> bool:
        assert isinstance(self.features.adjustment, Refined)
        corrected = (self._excess > 1) & (np.abs(self._uncorrected.z) > LEAST_Z)
        return self.features.adjustment.has_changed or bool(corrected.any())

    @cached_property
    def scores(self) -> Scores:
        return replace(self._uncorrected, z=self._uncorrected.z / self._excess)

    @cached_property
    def _uncorrected(self) -> Scores:
        assert self.features.adjustment is not None
        if self.features.adjustment.is_exact:
            return self._first.scores
        return Scores.of_features(self.features, self.method.progress)

    @cached_property
    def _excess(self) -> Floats:
        """Each score's standard deviation over the one that the route would take it to have."""
        scores = self._uncorrected
        true, assumed = scores.sd.astype(float), scores.sd
        for v, variances in self.features.variances.items():
            true[:, v] = np.maximum(true[:, v], np.sqrt(variances))
        if self.move is not None:
            sample = self.method.sample
            share = sample.n_missing / sample.n
            assumed = np.sqrt(scores.n_observed[:, None] * share * (1 - share))
            assumed[: len(sample.variables)] = np.sqrt(sample.indicator_squares)
        excess = true / np.where(assumed > 0, assumed, np.inf)
        return np.where(excess > _LEAST_CORRECTION, excess, 1.0)


def _fields(instance: Calibration | Features) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in fields(instance)}


def _suspects(scores: Scores) -> Ints:
    """The indicators that a small p-value could be due to."""
    pvalues = closed_search(scores).evidence.column_adjusted
    return np.flatnonzero(pvalues <= max(_OF_INTEREST, min(pvalues.min(), 0.99)))


def _mostly_gone(test: Calibration, second: Scores) -> list[Doubt]:
    """If the strongest pair that is left lost most of its z, the rest may be a remainder too."""
    u, v = np.unravel_index(np.abs(second.z).argmax(), second.z.shape)
    if abs(second.z[u, v]) >= _LEAST_SURVIVING * abs(test.scores.z[u, v]):
        return []
    cause = (
        "the missingness of {column} and another column follow the given columns so intricately "
        "that most of their dependence went with a finer adjustment, and the rest may be the same"
    )
    remedy = "If you know the rule that they follow, make it a column and give that."
    return [Doubt(cause, column=int(test.method.sample.indicators[v]), remedy=remedy)]


def _doubts(adjustment: Adjustment) -> list[Doubt]:
    doubts, numbers = [], len(adjustment.ranks)
    if numbers > 1 and adjustment.n < LEAST_ROWS_PER_NUMBER * numbers:
        cause = (
            f"{count(adjustment.n, 'row')} are too few to learn how {numbers} given numbers act "
            f"together: that takes {LEAST_ROWS_PER_NUMBER} rows for each"
        )
        doubts.append(Doubt(cause, remedy="Give fewer columns."))
    if not adjustment.converged:
        cause = "the given labels overlap too thinly for their effects to be told apart"
        doubts.append(Doubt(cause, remedy="Give fewer labels, or merge their rare levels."))
    return doubts
