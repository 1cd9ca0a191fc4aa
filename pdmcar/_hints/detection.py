"""Signs of a detection limit: that it is the low values which go unmeasured.

No test sees the missing values themselves, so these signs earn a note and leave the p-value alone.
There are three: columns on one scale are each missing where the others are low; the columns with
the lowest means lack the most; or a column stops at a floor, and is missing where it would be low.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdmcar._column import Column
from pdmcar._explain import Tested, as_read, plain_sample
from pdmcar._methods.moments import Moments
from pdmcar._methods.sample import Sample
from pdmcar._notes import Note, NoteKind
from pdmcar._result.formats import one_value
from pdmcar._table.ranks import exact_ranks
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Bools, Floats, Ints, n_true
from pdmcar._wording import names

DETECTION_LIMIT = NoteKind(
    "detection-limit", "info", "The low values seem to be the missing ones, as below a limit."
)
_ALIKE = 3.0  # on one scale, means are within so many SDs, and SDs within this factor


def detection_limit(tested: Tested) -> list[Note]:
    """The note on the first sign that shows."""
    if tested.findings.column_tests is None:  # nothing was tested, or only a p-value is wanted
        return []
    (layout, sample), table = plain_sample(tested.test), as_read(tested.test)
    variables, ids = [layout.variables[u] for u in sample.variables], tested.findings.ids
    is_number = np.array([x.kind == "number" and x.subject not in ids for x in variables], bool)
    numbers = np.flatnonzero(is_number & ~sample.two_valued)
    if len(numbers) < 2 or sample.complete[numbers].all():
        return []

    def note(sign: str, found: Sequence[int] | Ints) -> list[Note]:
        text = (
            f"This looks like a detection limit: {sign}. If so, the missing values are the low "
            f"ones, and imputing under MAR, like dropping them, would put the values too high. "
            f"Treat them as left-censored."
        )
        return [DETECTION_LIMIT(text, [variables[k].subject for k in found])]

    low = _missing_where_low(sample, numbers)
    found: Ints = numbers[_low_together(sample, numbers, low)]
    if table is not None and not len(found):
        found = _low_together_in_logarithms(sample, numbers, table)
    if _are_measured(sample, found, table):
        subjects = names(variables[k].subject for k in found)
        return note(f"{subjects} are missing most in the rows whose other values are low", found)
    if _lowest_lack_most(sample, numbers) and _are_measured(sample, numbers, table):
        return note("the columns with the lowest means lack the most values", numbers)
    if table is None:
        return []
    values = {k: _first_values(table, variables[k].column) for k in numbers[low.any(axis=0)]}
    if not (floored := [k for k in values if _has_floor(values[k])]):
        return []
    first, *others = (variables[k].subject for k in floored)
    sign = (
        f"{names([first])} stops abruptly near {one_value(values[floored[0]].min(), 'number')}, "
        f"and is missing where related columns suggest a low value"
    )
    return note(f"{sign}. Likewise {names(others)}" if others else sign, floored)


def _first_values(table: Table, j: int, n_rows: int = 2048) -> Floats:
    column = table.columns[j]
    values = column.values[:n_rows][~table.missing(j, slice(n_rows))]
    return np.asarray(column.origin + column.unit * values.astype(float))


def _are_measured(sample: Sample, numbers: Ints, table: Table | None) -> bool:
    """Rating scales are no measurements, and a few such columns have 12 values at most."""
    if table is None or not len(numbers):
        return len(numbers) > 0
    columns = sample.moments.owners[sample.variables[numbers[:: len(numbers) // 8 + 1]]]
    return len(np.unique(np.concatenate([_first_values(table, j) for j in columns]))) > 12


def _missing_where_low(sample: Sample, numbers: Ints) -> Bools:
    """Whether each number (row) shows that another (column) is missing where that would be low.

    If the lowest share p of a normal y is missing, then a column whose correlation with y is r has
    one of -r φ(Φ⁻¹(p)) / √(p (1 - p)) with its being missing. A limit that varies, or skewed
    values, leave half of that. The two must measure much the same, with r ≥ 0.3, and z must be 3.
    """
    from scipy.special import ndtri  # slow to import

    own, n = sample.own[numbers], sample.n_observed[numbers, None]
    squares = np.where(sample.indicator_squares > 0, sample.indicator_squares, np.inf)
    z = np.c_[sample.scores / np.sqrt(squares), np.zeros(len(squares))][np.ix_(numbers, own)]
    r = sample.correlations[np.ix_(numbers, numbers)]
    p = sample.both_missing.diagonal()[own].clip(min=1) / sample.n
    expected = r * np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi * p * (1 - p))
    low: Bools = (r >= 0.3) & (-z >= np.maximum(3, expected / 2 * np.sqrt(n)))
    return low


def _low_together(sample: Sample, numbers: Ints, low: Bools) -> Bools:
    """Columns on one scale, each missing where the other is low. Dropout works one way only."""
    mean, sd = sample.mean_in_units[numbers], sample.sd_in_units[numbers]
    on_one_scale = np.abs(mean[:, None] - mean) <= _ALIKE * np.minimum.outer(sd, sd)
    found = np.asarray((low & low.T & on_one_scale).any(axis=0))
    # Among many columns a few such pairs are chance, or a quirk of those columns.
    return found if 2 * n_true(found) >= n_true(~sample.complete[numbers]) else np.zeros_like(found)


def _low_together_in_logarithms(sample: Sample, numbers: Ints, table: Table) -> Ints:
    """Raw intensities are so skewed that their correlations show little."""
    numbers = numbers[~sample.complete[numbers]]
    if n_true(sample.heavy_tailed[numbers]) < max(len(numbers) / 2, 2):
        return numbers[:0]
    # A limit shows in few rows.
    rows = slice(None, None, table.n_rows // max(2**15 // len(numbers), 512) | 1)
    columns = []
    for j in sample.moments.owners[sample.variables[numbers]].tolist():
        x, holes = table.columns[j], table.missing(j, rows)
        values = np.ones(len(holes))
        values[~holes] = x.origin + x.unit * x.values[rows][~holes].astype(float)
        if values.min() <= 0:
            return numbers[:0]
        columns.append(Column.of_numbers(x.label, np.log(values), holes=holes))
    logs = Sample.of(Moments.of_table(Table(columns, Timeline(len(holes), timed=False))))
    each = np.arange(len(logs.variables))
    return numbers[logs.variables[_low_together(logs, each, _missing_where_low(logs, each))]]


def _lowest_lack_most(sample: Sample, numbers: Ints) -> bool:
    """Spearman's test of the columns' means against their shares missing, at 0.5% on one side."""
    own = sample.own[numbers]
    lacking = sample.both_missing.diagonal()[own]
    mean, sd = sample.mean_in_units[numbers], sample.sd_in_units[numbers]
    # Fewer than eight columns cannot be in order beyond chance.
    if n_true(lacking) < 8 or np.ptp(lacking) == 0 or np.ptp(mean) == 0:
        return False
    # Logarithms of intensities have like SDs, and intensities have like SDs for their size.
    if not (_are_alike(sd) or ((mean > 0).all() and _are_alike(sd / mean))):
        return False
    # After a dropout, nine in ten of the later values are missing too.
    order = own[np.argsort(lacking, kind="stable")]
    both = sample.both_missing[order[:-1], order[1:]].sum()
    if both >= 0.9 * sample.both_missing.diagonal()[order[:-1]].sum() > 0:
        return False
    from scipy.special import stdtrit  # slow to import

    ranks = [exact_ranks(x, np.zeros(len(x), dtype=bool)) for x in (mean, lacking)]
    df = len(numbers) - 2
    t = stdtrit(df, 0.995)
    return bool(np.corrcoef(ranks[0], ranks[1])[0, 1] < -t / np.sqrt(t * t + df))


def _are_alike(spreads: Floats) -> bool:
    lower, upper = np.quantile(spreads, [0.25, 0.75])
    return bool(upper <= _ALIKE * lower)


def _has_floor(values: Floats) -> bool:
    """Whether positive measurements have a tail above, and are cut off well above zero below."""
    # Fewer than 50 values do not show the shape of their lower end.
    if len(values) < 50 or values.min() <= 0 or np.mean(values % 1 == 0) > 0.5:
        return False
    # A series that grows has its least value where the record starts.
    if not (np.ptp(values[1:]) and np.ptp(values[:-1])):
        return False
    if np.corrcoef(values[1:], values[:-1])[0, 1] > 0.95:
        return False
    # On the scale of logarithms, since skewed values crowd towards zero without any limit.
    least, tenth, median, ninth, most = np.log(np.quantile(values, [0, 0.1, 0.5, 0.9, 1]))
    return bool(tenth - least < (median - tenth) / 2 and 2 * (tenth - least) < most - ninth)
