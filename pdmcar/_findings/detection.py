"""Signs of a detection limit: that it is the low values which go unmeasured.

No test sees the missing values themselves, so these signs earn a note and leave the p-value alone.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pdmcar._column import Column
from pdmcar._findings.identifiers import first_values
from pdmcar._findings.values import one_value
from pdmcar._moments.sample import Sample
from pdmcar._moments.sums import Moments
from pdmcar._table.ranks import exact_ranks
from pdmcar._table.table import Layout, Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Bools, Floats, Ints
from pdmcar._wording import name, words

_FEW_VALUES = 12  # rating scales have no more, and are no measurements
_ALIKE = 3.0  # on one scale, means are within so many SDs, or SDs within this factor
_SAME_THING = 0.3  # the least correlation of two columns that measure much the same
_CLEAR = 3.0  # the z of a pair that is not chance
_SOFT = 0.5  # a limit that varies, or skewed values, leave this much of a sharp limit's effect
_LEAST_FEATURES = 8  # fewer cannot be in order beyond chance
_NESTED = 0.9  # this share of later values is missing too, after a dropout
_SMOOTH = 0.95  # the correlation of a trend with its previous value
_MOST_CELLS, _LEAST_ROWS = 1 << 15, 512  # of a sample, since a limit shows in few rows
_LEAST_FOR_FLOOR = 50  # fewer values do not show the shape of their lower end


def detection_limit(
    layout: Layout, sample: Sample, table: Table | None, ids: Sequence[int]
) -> tuple[str, list[Hashable]]:
    """The note and the columns that it is about; both are empty if there is no sign."""
    variables = [layout.variables[u] for u in sample.variables]
    is_number = np.array([v.kind == "number" and v.column not in ids for v in variables], bool)
    numbers = np.flatnonzero(is_number & ~sample.two_valued)
    if len(numbers) < 2 or sample.complete[numbers].all():
        return "", []

    def values(k: int) -> Array | None:
        return None if table is None else first_values(table, variables[k].column)

    def are_measured(some: Ints) -> bool:
        """Judged by a few of the columns, and by all their values together if those are few."""
        read = [x for k in some[:: len(some) // 8 + 1] if (x := values(k)) is not None]
        return len(some) > 0 and (not read or len(np.unique(np.concatenate(read))) > _FEW_VALUES)

    def named(some: Sequence[int] | Ints) -> str:
        return words([name(variables[k].subject) for k in some], most=4)

    low = _missing_where_low(sample, numbers)
    found: Ints = numbers[_weak_rows(sample, numbers, low)]
    if table is not None and not len(found):
        found = _weak_rows_of_logarithms(sample, numbers, table)
    if are_measured(found):
        sign = f"{named(found)} are missing most in the rows whose other values are low"
    elif _weak_columns(sample, numbers) and are_measured(numbers):
        found, sign = numbers, "the columns with the lowest means lack the most values"
    else:
        read = ((k, values(k)) for k in numbers[low.any(axis=0)])
        floors = {k: x for k, x in read if x is not None and _has_floor(x)}
        if not floors:
            return "", []
        found, (k, x) = np.array(list(floors)), next(iter(floors.items()))
        sign = (
            f"{named([k])} stops abruptly at {one_value(float(np.min(x)), 'number')}, and is "
            f"missing where related columns suggest a low value"
        )
        sign += f". Likewise {named(list(floors)[1:])}" if len(floors) > 1 else ""
    note = (
        f"This looks like a detection limit: {sign}. If so, the missing values are the low ones, "
        f"and imputing under MAR, like dropping them, would put the values too high. Treat them as "
        f"left-censored."
    )
    return note, [variables[k].subject for k in found]


def _missing_where_low(sample: Sample, numbers: Ints) -> Bools:
    """Whether each number (row) shows that another (column) is missing where that would be low.

    If the lowest share p of a normal y is missing, then a column whose correlation with y is r has
    one of -r φ(Φ⁻¹(p)) / √(p (1 - p)) with its being missing.
    """
    from scipy.special import ndtri  # slow to import

    own, n = sample.own[numbers], sample.n_observed[numbers, None]
    squares = np.where(sample.indicator_squares > 0, sample.indicator_squares, np.inf)
    z = np.c_[sample.scores / np.sqrt(squares), np.zeros(len(squares))][np.ix_(numbers, own)]
    r = sample.correlations[np.ix_(numbers, numbers)]
    p = sample.both_missing.diagonal()[own].clip(min=1) / sample.n
    expected = r * np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi * p * (1 - p))
    low: Bools = (r >= _SAME_THING) & (-z >= np.maximum(_CLEAR, _SOFT * expected * np.sqrt(n)))
    return low


def _weak_rows(sample: Sample, numbers: Ints, low: Bools) -> Bools:
    """Columns on one scale, each missing where the other is low. Dropout works one way only."""
    mean, sd = sample.mean_in_units[numbers], sample.sd_in_units[numbers]
    one_scale = np.abs(mean[:, None] - mean) <= _ALIKE * np.minimum.outer(sd, sd)
    mutual = low & low.T & one_scale
    # Among many columns a few such pairs are chance, or a quirk of those columns.
    incomplete = np.count_nonzero(~sample.complete[numbers])
    found = np.asarray(mutual.any(axis=0))
    return found & (2 * np.count_nonzero(found) >= incomplete)


def _weak_rows_of_logarithms(sample: Sample, numbers: Ints, table: Table) -> Ints:
    """Raw intensities are so skewed that their correlations show little."""
    numbers = numbers[~sample.complete[numbers]]
    if np.count_nonzero(sample.heavy_tailed[numbers]) < max(len(numbers) / 2, 2):
        return numbers[:0]
    rows = slice(None, None, table.n_rows // max(_MOST_CELLS // len(numbers), _LEAST_ROWS) | 1)
    columns = []
    for u in sample.variables[numbers].tolist():
        j = int(sample.moments.owners[u])
        x, holes = table.columns[j], table.missing(j, rows)
        assert x.is_number
        values = np.ones(len(holes))
        values[~holes] = x.origin + x.unit * x.values[rows][~holes].astype(float)
        if values.min() <= 0:
            return numbers[:0]
        columns.append(Column.of_numbers(x.name, np.log(values), holes=holes))
    logs = Sample.of(Moments.of_table(Table(columns, Timeline(len(holes), timed=False))))
    each = np.arange(len(logs.variables))
    return numbers[logs.variables[_weak_rows(logs, each, _missing_where_low(logs, each))]]


def _weak_columns(sample: Sample, numbers: Ints) -> bool:
    """Spearman's test of the columns' means against their shares missing, at 0.5% on one side."""
    own = sample.own[numbers]
    lacking = sample.both_missing.diagonal()[own]
    mean, sd = sample.mean_in_units[numbers], sample.sd_in_units[numbers]
    if np.count_nonzero(lacking) < _LEAST_FEATURES or np.ptp(lacking) == 0 or np.ptp(mean) == 0:
        return False
    # Logarithms of intensities have like SDs, and intensities have like SDs for their size.
    if not (_are_alike(sd) or ((mean > 0).all() and _are_alike(sd / mean))):
        return False
    order = own[np.argsort(lacking, kind="stable")]
    both = sample.both_missing[order[:-1], order[1:]].sum()
    if both >= _NESTED * sample.both_missing.diagonal()[order[:-1]].sum() > 0:
        return False
    from scipy.special import stdtrit  # slow to import

    rho, df = np.corrcoef(_ranks(mean), _ranks(lacking))[0, 1], len(numbers) - 2
    t = stdtrit(df, 0.995)
    return bool(rho < -t / np.sqrt(t * t + df))


def _ranks(values: Floats) -> Floats:
    return exact_ranks(values, np.zeros(len(values), dtype=bool))


def _are_alike(spreads: Floats) -> bool:
    lower, upper = np.quantile(spreads, [0.25, 0.75])
    return bool(upper <= _ALIKE * lower)


def _has_floor(values: Array) -> bool:
    """Whether positive measurements have a tail above, and are cut off well above zero below."""
    if len(values) < _LEAST_FOR_FLOOR or np.mean(values % 1 == 0) > 0.5:
        return False
    # A series that grows has its least value where the record starts.
    if values.min() <= 0 or np.corrcoef(values[1:], values[:-1])[0, 1] > _SMOOTH:
        return False
    # On the scale of logarithms, since skewed values crowd towards zero without any limit.
    least, tenth, median, ninth, most = np.log(np.quantile(values, [0, 0.1, 0.5, 0.9, 1]))
    return bool(tenth - least < (median - tenth) / 2 and 2 * (tenth - least) < most - ninth)
