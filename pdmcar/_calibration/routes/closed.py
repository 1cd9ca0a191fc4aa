"""The routes that search independent rows without drawing a resample."""

from __future__ import annotations

from functools import cached_property

from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.bound import exact_bound
from pdmcar._calibration.search.closed import closed_search

# A permutation costs about rows × features to draw, and features × indicators to judge. Past
# either of these, the default number of them takes seconds. Below them, permutations find 5 to 10
# points more causes than the closed form does.
MOST_PERMUTED_CELLS = 150_000
MOST_PERMUTED_PAIRS = 6000
# Each product has missing values of its own to fill, which costs more than permuting it.
MOST_PERMUTED_PRODUCTS = 66


class ClosedForm(Route):
    """The permutation tails from their cumulants, for tables too large to permute."""

    name = "Closed form"

    def applies(self) -> bool:
        test = self.calibration
        if test.is_tall:
            return True
        z, products = test.scores.z, test.scores.families.place("products")
        return (
            z.size > MOST_PERMUTED_PAIRS
            or len(z) * test.method.sample.n > MOST_PERMUTED_CELLS
            or products.stop - products.start > MOST_PERMUTED_PRODUCTS
        )

    def pvalue(self) -> PValue:
        test = self.calibration
        if test.is_tall and test.has_chi2:
            scores, found = test.search_of_moments
            return PValue.of_search(found, scores)
        return PValue.of_search(closed_search(test.scores), test.scores)


class ExactBound(Route):
    """Evidence so strong that a bound is below any p-value that permutations could give."""

    name = "Exact bound"

    def applies(self) -> bool:
        return self._bound < self.calibration.floor

    def pvalue(self) -> PValue:
        scores = self.calibration.scores
        searched = PValue.of_search(closed_search(scores), scores, "exact bound")
        return searched._replace(value=self._bound, is_bound=True)

    @cached_property
    def _bound(self) -> float:
        return exact_bound(self.calibration.scores, self.calibration.arrays)
