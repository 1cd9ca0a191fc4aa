"""Whether clusters or time that were not declared could account for a rejection.

A rejection stands if one of its strongest pairs is still significant after its largest design
effect, over the keys, the times and the order of the rows. Otherwise it is in doubt. Where clusters
were declared, only the keys that hold them whole are left to try.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._calibration.moves.exchange import LEAST_CLUSTERS
from pdmcar._calibration.search.scores import Scores
from pdmcar._calibration.serial import MOST_SERIAL_INFLATION
from pdmcar._calibration.undeclared import Grouping, Pair, log_tail
from pdmcar._design.candidates import MOST_CANDIDATES, Candidate, scattered
from pdmcar._design.keys import may_be_key
from pdmcar._design.schedule import absent_times
from pdmcar._design.structure import Structure
from pdmcar._findings.findings import Findings
from pdmcar._flow.preparing import Prepared
from pdmcar._methods.doubts import Doubt
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table
from pdmcar._table.timeline import LEAST_STEPS
from pdmcar._types import Array, Bools, Floats, Ints, Rows, n_true
from pdmcar._wording import listing

# A sample of a tall table has so many rows, and so many missing values.
_SAMPLE, _SAMPLED_MISSING = 20_000, 600
# Blocks of time and groups such as months tell the same, so a key must tell this much more.
_KEY_OVER_TIME = 1.5
# Beside declared clusters, a key counts if its groups and its design effect are so much larger.
# The effect's estimate from ten groups is seldom off by more.
_COARSER = 2


class _Suspect(NamedTuple):
    """A grouping of the rows, and the option that allows for it."""

    grouping: Grouping
    option: str = ""  # "cluster" or "time"; none for the order of the rows
    column: Candidate | None = None


def undeclared(test: Prepared, findings: Findings, scores: Scores, level: float) -> list[Doubt]:
    """The doubts of a rejection at `level`."""
    table, sample, cells = test.calibration.table, test.method.sample, findings.strongest_pairs()
    if table is None or test.calibration.dependence or not isinstance(test.source, MemorySource):
        return []
    if not cells:
        return []
    missing = table.missing(sample.indicators[cells[0][1]])
    rarer = max(min(n_true(missing), n_true(~missing)), 1)
    rows = scattered(table.n_rows, max(_SAMPLE, _SAMPLED_MISSING * table.n_rows / rarer))
    structure = test.design.structure or Structure(test.source)
    clusters = test.calibration.clusters
    if clusters is None:
        suspects = _suspects(structure, table, rows, missing[rows])
    elif not (suspects := _coarser(structure, table, rows, missing[rows], clusters[rows])):
        return []
    # Declaring the column whose gaps are the evidence would only leave those rows out.
    lacking = table.columns[sample.indicators[cells[0][1]]].label
    suspects = [s for s in suspects if not s.column or lacking not in s.column.labels]
    if _sorts_the_rows(test.source.table, sample.indicators[cells[0][1]]):
        suspects = [s for s in suspects if s.column and s.column not in structure.counters]
    threshold = math.log(level / 2 / max(n_true(scores.sd), 1))

    def judged(row: int, v: int) -> Iterator[tuple[float, bool]]:
        """Each suspect's design effect on a pair, and whether the pair is significant after it."""
        u = (*findings.variables[row].factors, row)[0]
        z = findings.searched_correlation[row, v] * scores.n_observed[u] ** 0.5
        pair = _pair(table, sample.variables[u], sample.indicators[v], rows, test.sampled)
        own = [findings.variables[u].subject]
        for grouping, _, column in suspects:
            effect = pair.design_effect(grouping, column is not None and column.labels == own)
            yield effect, log_tail(z, scores.gamma[u, v], effect) < threshold

    first = list(judged(*cells[0]))
    allowed = 1 + MOST_SERIAL_INFLATION
    if clusters is not None:
        u = (*findings.variables[cells[0][0]].factors, cells[0][0])[0]
        pair = _pair(table, sample.variables[u], sample.indicators[cells[0][1]], rows, test.sampled)
        allowed = _COARSER * pair.design_effect(Grouping.of_key(clusters[rows]))
    if all(stands or effect <= allowed for effect, stands in first):
        return []
    culprit = _most_likely(suspects, [effect for effect, _ in first], structure)
    suspects.sort(key=lambda suspect: suspect is not culprit)
    if any(all(stands for _, stands in judged(*cell)) for cell in cells[1:]):
        return []
    return [_doubt(culprit, test)]


def _pair(table: Table, variable: int, column: int, rows: Rows, sampled: float) -> Pair:
    x, holes = table.values(variable)
    feature = table.columns[table.owners[variable]]
    levels = feature.codes[rows] if feature.is_label else None
    share = sampled * table.length(rows) / table.n_rows
    return Pair(x.values[rows], holes[rows], table.missing(column, rows), levels, share)


def _sorts_the_rows(table: Table, column: int) -> bool:
    """Whether a column's values are in order, which has put all its missing ones at one end."""
    missing, x = table.missing(column), table.columns[column]
    if not x.has_values or n_true(missing[1:] != missing[:-1]) > 1:
        return False
    values = (x.codes if x.is_label else x.values)[~missing]
    return bool(np.any(values[1:] > values[:-1]) != np.any(values[1:] < values[:-1]))


def _numbers(table: Table, rows: Rows) -> list[Array]:
    """The complete columns of numbers."""
    found = ((j, column) for j, column in enumerate(table.columns))
    numbers = (x for j, x in found if x.is_number and not table.missing(j, rows).any())
    return [x.values[rows] for x in itertools.islice(numbers, MOST_CANDIDATES)]


def _sorter(numbers: Sequence[Array]) -> Floats | None:
    """The ranks of the column with most values among those by which the rows are sorted."""
    best, most = None, 0
    for x in numbers:
        rises, falls = n_true(x[1:] > x[:-1]), n_true(x[1:] < x[:-1])
        if not (rises and falls) and rises + falls > most:
            best, most = x, rises + falls
    return None if best is None else quick_ranks(best, np.zeros(len(best), dtype=bool))


def _suspects(structure: Structure, table: Table, rows: Rows, missing: Bools) -> list[_Suspect]:
    order, panel, numbers = table.timeline.order, structure.panel(), _numbers(table, rows)
    places = np.arange(table.n_rows)[rows] if order is None else np.argsort(order)[rows]
    in_order = Grouping.of_order(places)._replace(is_series=table.timeline.timed)
    if order is None and not table.timeline.timed:
        in_order = in_order._replace(sorter=_sorter(numbers))
    is_stacked = panel and structure.sampled(panel.cluster).codes.max() + 1 < LEAST_CLUSTERS
    times = []
    for column in dict.fromkeys([*structure.dates, *structure.counters, *(panel or ())[1:]]):
        series = panel.cluster if panel and is_stacked and column is panel.time else None
        is_counter = column in structure.counters
        for grouping in _in_time(column, series, rows, table.n_rows, is_counter):
            times.append(_Suspect(grouping, "time", column))
    timed = [label for _, _, column in times if column for label in column.labels]
    keys = []
    for column in structure.discrete:
        if column.raw.label is not None and column.raw.label not in timed:
            some, is_cluster = column.at(rows), panel and not is_stacked and column is panel.cluster
            if is_cluster or may_be_key(some, missing, LEAST_CLUSTERS, numbers):
                keys.append((Grouping.of_key(some.codes), column))
    shared = [_Suspect(g._replace(level=g.level / len(keys)), "cluster", c) for g, c in keys]
    return [_Suspect(in_order), *times, *shared]


def _coarser(
    structure: Structure, table: Table, rows: Rows, missing: Bools, clusters: Ints
) -> list[_Suspect]:
    """The keys within which the declared clusters lie, as pupils do within schools."""
    one = np.empty(clusters.max() + 1, dtype=np.intp)
    one[clusters] = np.arange(len(clusters))
    n_clusters, numbers, keys = n_true(np.bincount(clusters)), _numbers(table, rows), []
    for column in structure.discrete:
        some = column.at(rows)
        is_coarser = some.codes.max() + 1 <= n_clusters / _COARSER
        if is_coarser and np.array_equal(some.codes, some.codes[one[clusters]]):
            is_key = may_be_key(some, missing, LEAST_CLUSTERS, numbers)
            keys += [column] if is_key and column.raw.label is not None else []
    groupings = (Grouping.of_key(column.at(rows).codes) for column in keys)
    return [
        _Suspect(grouping._replace(level=grouping.level / len(keys)), "cluster", column)
        for grouping, column in zip(groupings, keys, strict=True)
    ]


def _in_time(
    column: Candidate, series: Candidate | None, rows: Rows, n: int, is_counter: bool
) -> Iterator[Grouping]:
    """Blocks of time. `series` tells a few stacked series apart."""
    some = column.at(rows)
    n_times = some.codes.max() + 1
    if some.times is None or n_times < LEAST_STEPS or column.raw.label is None:
        return
    is_series = not is_counter and (series is not None or n_times == n_true(~some.holes))
    if is_series or not (some.is_dated or is_counter):
        times = column.at(np.flatnonzero(~column.holes)).times
        is_regular = times is not None and absent_times(times) is not None
        if not (is_regular or some.is_dated):
            return  # a duration or an amount
        is_series &= is_regular
    values = some.times.numbers.values.astype(float)
    low, middle, high = np.quantile(values[~some.holes], [0.1, 0.5, 0.9])
    places = (np.where(some.holes, middle, values) - low) / (high - low or 1.0) * 0.8 * n + 0.1 * n
    yield Grouping.of_order(places.clip(-(n**2), n**2))._replace(is_series=is_series)
    if series is not None:
        # Series that are interleaved in time fail one at a time.
        which = series.at(rows).codes
        stacked = (places.clip(0, n - 1) + n * which) / (which.max() + 1)
        yield Grouping.of_order(stacked)._replace(is_series=is_series)


def _most_likely(suspects: list[_Suspect], effects: list[float], structure: Structure) -> _Suspect:
    """Among those with half of the largest effect or more, on a log scale.

    Keys and times go first, then the order of the rows, and last a mere row number.
    """

    def weight(k: int) -> tuple[int, float]:
        _, option, column = suspects[k]
        if column is None:
            return 1, effects[k]
        if column in structure.counters and not column.is_named_time:
            return 0, effects[k]
        return 2, effects[k] * (_KEY_OVER_TIME if option == "time" else 1.0)

    strong = [k for k, effect in enumerate(effects) if effect**2 >= max(effects)]
    culprit, panel = suspects[max(strong, key=weight)], structure.panel()
    if culprit.column is None and panel:
        # The rows of a panel are no single series, so its own columns are the better remedy.
        named = (s for column in panel for s in suspects if s.column is column)
        return next(named, culprit)
    return culprit


def _doubt(culprit: _Suspect, test: Prepared) -> Doubt:
    _, option, column = culprit
    method = "" if test.method.resamples else "method='An2' and "
    if column is None:
        return Doubt(
            "neighbouring rows are alike, both in their values and in what they lack",
            remedy=f"If they are a time series in this order, pass {method}calibration='shift'. If "
            f"another column holds their time or their groups, pass time= or cluster= with it.",
        )
    call = f"{method}{option}={column.argument}"
    if test.options.calibration != "auto":
        call += " and calibration='auto'"
    quoted = listing(column.labels).replace("{", "{{").replace("}", "}}")
    if option == "cluster":
        cause = f"rows with the same {quoted} are alike, which could account for the evidence"
        return Doubt(cause, remedy=f"If they belong together, pass {call}.")
    cause = f"rows that are close in {quoted} are alike, which could account for the evidence"
    return Doubt(cause, remedy=f"If they are a time series, pass {call}.")
