"""The omnibus test: the search alone, over ranks, labels, curves and products."""

import numpy as np

from pdmcar._methods.limits import MOST_COLUMNS, Limit
from pdmcar._methods.method import Method, Statistic
from pdmcar._table.source import Source
from pdmcar._types import Floats, Ints


class Omnibus(Method):
    """-2 log of the least Bonferroni p-value that the search finds, on the scale of χ²₂."""

    name = "omnibus"
    limit = Limit(incomplete=MOST_COLUMNS, variables=2 * MOST_COLUMNS, pairs=2 * MOST_COLUMNS**2)
    resamples = True
    shapes = ("curves", "products")

    @classmethod
    def has_limit(cls) -> bool:
        return False

    @classmethod
    def read(cls, source: Source) -> None:
        source.read_commonest()

    def compute(self) -> Statistic:
        """What it is when the search finds nothing. `reported` gives it its value."""
        return Statistic(0.0, 2)

    def reported(self, strength: float) -> Statistic:
        return self.statistic._replace(value=max(2 * strength, 0.0))

    def column_tests(self, strength: Floats | None) -> tuple[Floats, Ints]:
        assert strength is not None
        return np.maximum(2 * strength, 0.0), np.where(self.sample.tested, self.statistic.df, 0)
