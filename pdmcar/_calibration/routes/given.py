"""The route for independent rows whose variables are adjusted for given columns."""

from __future__ import annotations

from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import closed_search


class GivenColumns(Route):
    """The search of the residuals, with the permutation tails within strata in closed form."""

    name = "Given columns"

    def applies(self) -> bool:
        return self.calibration.is_adjusted

    def pvalue(self) -> PValue:
        scores = self.calibration.scores
        return PValue.of_search(closed_search(scores), scores)
