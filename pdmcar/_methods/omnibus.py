"""The omnibus test: the search alone, over ranks, labels, curves and products."""

from pdmcar._methods.limits import MOST_COLUMNS, Limit
from pdmcar._methods.method import Method, Statistic


class Omnibus(Method):
    """-2 log of the least rough p-value that the search finds, which is on the scale of χ²₂."""

    name = "omnibus"
    limit = Limit(incomplete=MOST_COLUMNS, variables=2 * MOST_COLUMNS, pairs=2 * MOST_COLUMNS**2)
    resamples = True
    searches_shapes = True

    def compute(self) -> Statistic:
        raise NotImplementedError("The statistic is the search's own: ask `reported`.")

    def reported(self, strength: float) -> Statistic:
        return Statistic(max(2 * strength, 0.0), 2)
