"""The usual table of complete against incomplete rows, which both reports have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._column import Variable
from pdmcar._result.document import Block, Grid, Paragraph
from pdmcar._result.formats import mean_and_sd, percent
from pdmcar._types import Bools, Floats

_CAPTION = (
    "Figures are mean (SD) or n (%) of the observed values, whose number stands beside them. The "
    "standardised mean difference (SMD) is the complete rows' mean less the incomplete rows', over "
    "the pooled standard deviation √((s₁² + s₂²) / 2), where s² is p (1 − p) for a share p."
)
_NONE = "–"


class Described(NamedTuple):
    """One group of rows, by variable. A level's mean is its share."""

    n: Floats  # the values that are observed
    mean: Floats
    sd: Floats  # dividing by n - 1; NaN if it is not known


def comparison_table(
    variables: Sequence[Variable],
    complete: Described,
    incomplete: Described,
    n_complete: int,
    n_incomplete: int,
    *,
    pooled: Floats | float = np.nan,
) -> list[Block]:
    """The table and its caption. The two counts are of rows.

    `pooled` stands in where a group has no standard deviation, as in results of format 0.3.
    """
    header = [
        "Variable",
        f"Complete (n = {n_complete:,})",
        "Values",
        f"Incomplete (n = {n_incomplete:,})",
        "Values",
        "SMD",
    ]
    is_share = np.array([variable.kind in ("level", "quartile") for variable in variables], bool)
    differences = _standardised_differences(complete, incomplete, is_share, pooled)
    rows = []
    for u, variable in enumerate(variables):
        cells = [str(variable.name)]
        for n, mean, sd in (complete, incomplete):
            if not n[u]:
                figure = _NONE
            elif is_share[u]:
                hits = round(n[u] * mean[u])
                figure = f"{hits:,} ({percent(hits / n[u])})"
            else:
                figure = mean_and_sd(mean[u], sd[u], variable.kind)
            cells += [figure, f"{n[u]:,.0f}"]
        rows.append([*cells, _NONE if np.isnan(differences[u]) else f"{differences[u]:z.2f}"])
    return [Grid(header, rows), Paragraph(_CAPTION)] if rows else []


def _standardised_differences(
    a: Described, b: Described, is_share: Bools, otherwise: Floats | float
) -> Floats:
    """(mean_a - mean_b) / √((s_a² + s_b²) / 2), or NaN where a group lacks values or none vary."""
    spreads = []
    for group in (a, b):
        share = group.mean.clip(0, 1)
        spreads.append(np.where(is_share, np.sqrt(share * (1 - share)), group.sd) / 2**0.5)
    pooled = np.hypot(*spreads)
    pooled = np.where(np.isnan(pooled), otherwise, pooled)
    # A spread this small beside the difference is the rounding error of none.
    known = (a.n > 0) & (b.n > 0) & (pooled > 1e-6 * np.abs(a.mean - b.mean))
    return (a.mean - b.mean) / np.where(known, pooled, np.nan)
