"""Aleksić's first test, An, which the paper restates in its Section 1."""

from functools import cached_property

import numpy as np

from pdmcar._methods.an2 import An2
from pdmcar._methods.limits import Limit
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Layout
from pdmcar._wording import columns


class An(An2):
    """An2 on the complete variables alone, where Ω is the Kronecker product Cov X ⊗ Cov R."""

    name = "An"
    limit = Limit(incomplete=1000, variables=2500, pairs=1_000_000, wider="omnibus")

    @cached_property
    def sample(self) -> Sample:
        return self.whole.only(self.whole.complete)

    def notes(self, layout: Layout) -> list[str]:
        whole = self.whole
        if whole.complete.all():
            return []
        unused = np.unique(whole.moments.owners[whole.variables[~whole.complete]])
        return [
            f"Method 'An' left out the values of the incomplete "
            f"{columns([layout.labels[j] for j in unused])}; method 'An2' uses them."
        ]

    def why_no_pairs(self) -> str:
        if not len(self.whole.variables):
            return super().why_no_pairs()
        return (
            "Method 'An' needs a complete column with usable values, and there is none. "
            "Method 'An2' uses the incomplete columns too."
        )
