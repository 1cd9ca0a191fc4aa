"""A strong dependence that too few runs, patches or clusters cannot tell from chance."""

from __future__ import annotations

import numpy as np

from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.closed import closed_search
from pdmcar._calibration.search.evidence import FAR_OUT
from pdmcar._calibration.search.scores import Scores
from pdmcar._findings.findings import Findings
from pdmcar._wording import name

STRONG = 0.3  # Cohen's medium correlation


def inconclusive(route: Route, pvalue: PValue, findings: Findings) -> str:
    """For a p-value that is not significant: the pair that independent rows would have shown."""
    sizes = np.nan_to_num(findings.sizes)
    if not route.allows_for_structure or sizes.max(initial=0.0) < STRONG:
        return ""
    sample = route.calibration.method.sample
    scores = pvalue.scores or Scores.of_sample(sample, np.zeros(len(sample.own), dtype=bool))
    sizes *= closed_search(scores).evidence.first(sizes.shape[1]).adjusted < FAR_OUT
    u, v = divmod(int(sizes.argmax()), sizes.shape[1])
    if sizes[u, v] < STRONG:
        return ""
    return (
        f"In these rows the missingness of {name(findings.indicators[v])} depends strongly on "
        f"{name(findings.variables[u].name)} (|r| = {sizes[u, v]:.2f}), but there are too few "
        f"{route.units} to tell that from chance. Either way, the rows that have the value are "
        f"not typical of the table."
    )
