"""Whether clusters or a time that were not declared could account for a rejection.

A rejection is reliable only if it survives the real test under the likeliest keys and times.
`suspects.py` finds those, and the test is rerun on the rows that the profile has sampled. It is not
rerun where a pair is still far beyond chance after the largest design effect.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, Final

import numpy as np
import pandas as pd

from pdmcar._calibrate.inference import infer
from pdmcar._checks.suspects import Grouping, Pair, Suspect, keys, orders
from pdmcar._column import Column, RawColumn
from pdmcar._errors import NotTestableError
from pdmcar._explain import Tested
from pdmcar._notes import Note, NoteKind
from pdmcar._options import Testing
from pdmcar._resolve.resolving import Resolved, Resolver
from pdmcar._result.tables import Findings
from pdmcar._table.profile import Profile
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.timeline import Timeline
from pdmcar._types import Ints, n_true
from pdmcar._wording import listing

UNDECLARED_CLUSTERS: Final = NoteKind(
    "undeclared-clusters",
    "doubt",
    "The rejection does not clearly hold if the rows that share a key are taken as clusters.",
)
UNDECLARED_TIME: Final = NoteKind(
    "undeclared-time",
    "doubt",
    "The rejection does not clearly hold if the rows are taken as a series.",
)
IDENTICAL_ROWS: Final = NoteKind(
    "identical-rows", "doubt", "The rejection does not clearly hold if identical rows count as one."
)

Cell = tuple[int, int]  # a pair, as a row of the findings and an indicator


def undeclared_structure(tested: Tested) -> list[Note]:
    """The doubt of a rejection that goes under a key, a time, or the order of the rows."""
    test = tested.test
    if not tested.is_rejected or _allows_for_likeness(tested):
        return []
    if not (cells := strongest_pairs(tested.findings)):
        return []
    culprits = []
    for on_rows in test.on_rows():
        profile = profile_of(on_rows)
        if profile and (culprit := _Rejection(tested, on_rows, profile, cells).culprit()):
            # A column is a better remedy than the rows' order, and another excerpt may show one.
            if culprit.column is not None:
                return [_note(culprit, test)]
            culprits.append(culprit)
    return [_note(culprit, test) for culprit in culprits[:1]]


def _allows_for_likeness(tested: Tested) -> bool:
    """Whether the evidence holds for rows that are alike, or has a doubt of its own for them.

    Second tests, shifts and slides do, unless the times repeat and make no grid. A shift then moves
    rows from series to series, and if nothing tells those apart, so does a step back in time.
    """
    test, inference = tested.test, tested.inference
    is_ragged = is_interleaved = False
    timeline = test.table.timeline if test.table else None
    if timeline and timeline.timed and timeline.times is not None and timeline.width == 1:
        steps = np.diff(timeline.arrange(timeline.times))
        is_ragged, is_interleaved = bool(np.any(steps <= 0)), bool(np.all(steps >= 0))
    seconds = (found for found in inference.dependences if found.pvalue < tested.alpha)
    if any(not (found.is_start and is_ragged and is_interleaved) for found in seconds):
        return True
    is_ordered = inference.unit in ("runs", "patches") or bool(test.problem.dependence)
    return is_ordered and not is_ragged


def profile_of(test: Resolved) -> Profile | None:
    """That of a test whose rows, or an excerpt of them, are in memory."""
    if not isinstance(test.source, MemorySource):
        return None
    return test.design.profile or Profile(test.source)


def strongest_pairs(findings: Findings) -> list[Cell]:
    """The strongest of all, that of another indicator, and that of another column's values."""
    u, v = findings.ranking()
    columns = np.array([variable.column for variable in findings.variables], dtype=np.intp)[u]
    firsts = (np.sort(np.unique(x, return_index=True)[1])[:2] for x in (v, columns))
    return [(int(u[k]), int(v[k])) for k in np.union1d(*firsts)]


class _Rejection:
    """A rejected test, on a sample of the rows of `test`. Those are all rows, or an excerpt.

    `cells` are its strongest few pairs.
    """

    def __init__(
        self, tested: Tested, test: Resolved, profile: Profile, cells: Sequence[Cell]
    ) -> None:
        self._test, self._findings, self._alpha = test, tested.findings, tested.alpha
        self._cells, self._sample = cells, test.method.sample
        # It takes about a hundred missing values to show how they lie.
        wanted = 100 * self._sample.n / self._n_rarer(cells[0][1])
        self._profile = profile = profile.with_rows(min(wanted, profile.n_rows / 10, 100_000))
        self._rows = np.arange(profile.n_rows) if isinstance(profile.rows, slice) else profile.rows
        self._has_all_rows = len(self._rows) >= self._sample.moments.n_rows

    def culprit(self) -> Grouping | None:
        """A grouping under which the rejection goes."""
        groupings = self._groupings()
        first, *others = self._cells
        # On some of the rows a retest has less power, so there a design effect settles more.
        far = self._alpha / 1000
        threats = self._threats(first, groupings, far if self._has_all_rows else self._alpha / 2)
        if not threats:
            return None
        for cell in others:
            if self._pvalue(cell) < far and not self._threats(cell, groupings, far):
                return None
        return next((under for under in _likeliest(threats) if not self._survives(under)), None)

    def _groupings(self) -> list[Grouping]:
        profile, timeline = self._profile, self._test.source.header.timeline
        lacking = profile.tested[self._sample.indicators[self._cells[0][1]]]
        found = keys(profile, lacking.missing)
        if not (self._test.problem.is_clustered or self._test.problem.dependence):
            places = self._rows
            if timeline.order is not None:
                places = np.argsort(timeline.order, kind="stable")[places]
            found += orders(profile, places, is_timed=timeline.timed)
        # A sort by the column whose gaps are the evidence has put them all at one end.
        if n_true(np.diff(lacking.missing)) == 1 and lacking.is_sorted:
            found = [grouping for grouping in found if grouping.kind != "row order"]
        # Declaring that column would only leave its incomplete rows out.
        return [g for g in found if g.column is None or lacking.label not in g.column.labels]

    def _threats(self, cell: Cell, groupings: Sequence[Grouping], level: float) -> list[Suspect]:
        """The suspects after whose design effect a pair is not significant at `level`."""
        variables, table = self._findings.variables, self._test.problem.table
        assert table is not None
        rows, clusters = self._profile.rows, self._test.problem.clusters
        variable = variables[self._plain(cell[0])]
        features = table.columns[variable.column].take(rows).features
        numbers = (x for feature in features for x in feature.numbers())
        values = next(x.values for x in numbers if x.variables(variable.column) == [variable])
        seen = ~table.missing(variable.column, rows)
        if not seen.any():
            return []
        missing = table.missing(self._sample.indicators[cell[1]], rows)
        share = self._test.sampled * len(self._rows) / self._profile.n_rows
        pair = Pair(self._profile, values, seen, missing, share)
        suspects = pair.suspects(groupings, None if clusters is None else clusters[rows])
        return [suspect for suspect in suspects if self._pvalue(cell, suspect) >= level]

    def _pvalue(self, cell: Cell, suspect: Suspect | None = None) -> float:
        """Bonferroni's p-value of a pair's z over the root of a design effect, by Student's t.

        The degrees of freedom count the groups, or fewer if the missing values, or the rows of a
        label's level, would fill fewer.
        """
        from scipy.special import stdtr  # slow to import

        u, sample = self._plain(cell[0]), self._sample
        n, n_rare = float(sample.n_observed[u]), self._n_rarer(cell[1])
        if self._findings.variables[u].kind == "level":
            n_rare = min(n_rare, n * min(abs(sample.mean_in_units[u] - np.array([0, 1]))))
        effect, n_groups = (suspect.design_effect, suspect.n_groups) if suspect else (1.0, n)
        z = self._findings.searched_correlation[cell] * math.sqrt(n / effect)
        df = max(min(n_groups - 2, n_rare / effect), 1.0)
        return 2 * float(stdtr(df, -abs(z))) * self._findings.searched_correlation.size

    def _survives(self, under: Grouping) -> bool:
        """Whether the real test rejects the sampled rows too, once it is told of a grouping."""
        sample, positions = self._sample, list(range(len(self._profile.tested)))
        # Half of the level is left for the false alarms that rouse no suspicion.
        level = self._alpha / 2
        # Past this size a retest would take longer than the test. The strongest pairs then stand
        # in for all, and since they were picked, they must meet a stricter level.
        work = len(self._rows) * len(sample.variables) * (sample.q + 2)
        if not self._has_all_rows or work > 500_000:
            variables = (self._findings.variables[self._plain(u)] for u, _ in self._cells)
            picked = {x.column for x in variables} | {sample.indicators[v] for _, v in self._cells}
            positions, level = [j for j in positions if j in picked], level / 5
        level = max(level, 0.002)
        n_resamples = max(math.ceil(1 / level), 199)
        return _retest(self._test, self._rows, positions, under, n_resamples) < level

    def _plain(self, u: int) -> int:
        """A curve or a product is judged by its first factor."""
        return (*self._findings.variables[u].factors, u)[0]

    def _n_rarer(self, v: int) -> float:
        """The number of an indicator's missing values, or of its observed ones if that is less."""
        n_missing = float(self._sample.n_missing[v])
        return max(min(n_missing, self._sample.n - n_missing), 1.0)


def _likeliest(suspects: Sequence[Suspect]) -> list[Grouping]:
    """Up to two of those that have half of the largest design effect or more, on a log scale.

    Plain keys and dates go before other numbers and the order of the rows. Blocks of time and
    groups such as months tell the same, so a key must tell half as much again as a date.
    """

    def rank(suspect: Suspect) -> tuple[int, float]:
        column, effect = suspect.grouping.column, round(math.log(suspect.design_effect), 6)
        if suspect.grouping.order is None:
            return int(suspect.grouping.may_measure), -effect
        if column is None:
            return 2, -effect
        if column.is_dated:
            return 0, -effect - math.log(1.5)
        return 3 if column.is_id else 1, -effect

    largest = max(suspect.design_effect for suspect in suspects)
    strong = sorted((s for s in suspects if s.design_effect**2 >= largest), key=rank)
    first, *others = (suspect.grouping.for_retest for suspect in strong)
    return [first, *(grouping for grouping in others if not _are_same(grouping, first))][:2]


def _are_same(a: Grouping, b: Grouping) -> bool:
    """If the rows are in the order of a time, for one, the two are one grouping."""
    if a.order is None or b.order is None:
        return a.order is b.order and a.column is b.column
    return np.array_equal(a.order, b.order)


def _retest(
    test: Resolved, rows: Ints, positions: Sequence[int], under: Grouping, n_resamples: int
) -> float:
    """The p-value of some rows and columns under a grouping, or 1 if they cannot be tested."""
    assert test.table is not None
    columns = [test.table.columns[j] for j in positions]
    roles: dict[str, list[RawColumn]] = {}
    if under.order is None:
        # Clusters are exchanged row by row, which keeps their runs only if those are in order.
        order = np.argsort(under.visits.codes, kind="stable") if under.visits else slice(None)
        rows, roles["cluster"] = rows[order], [RawColumn("cluster", under.scales[0][order])]
    else:
        rows = rows[under.order]
        # A series' time is none of its variables.
        spent = [label for of in (under.column, under.unit) if of for label in of.labels]
        columns = [column for column in columns if column.label not in spent]
        if under.column and under.column.is_dated:
            roles["time"] = [RawColumn("time", np.arange(len(rows)))]
    calibration: Any = "auto" if roles else "shift"
    if test.design.given_columns:
        roles["given"] = list(_as_raw(test.design.given_columns, rows, "given"))
    named: dict[str, Any] = {role: [x.label for x in of] for role, of in roles.items()}
    method: Any = test.options.method if test.method.shapes else "An2"
    options = Testing(method, calibration, n_resamples, progress=False, **named)
    timeline = Timeline(len(rows), timed=False)
    raw = RawTable(list(_as_raw(columns, rows, "tested")), timeline, roles=roles)
    try:
        again = Resolver(MemorySource(raw, test.source.max_levels + 1), options).read()
        again.ready()
    except NotTestableError:
        return 1.0
    return infer(again.problem).pvalue


def _as_raw(columns: Sequence[Column], rows: Ints, role: str) -> Iterator[RawColumn]:
    """Columns that were read, as plain numbers and categories that leave nothing to guess."""
    for j, column in enumerate(whole.take(rows) for whole in columns):
        holes = column.missing(len(rows))
        for k, x in enumerate(column.features or [Column.of_numbers(None, np.zeros(len(rows)))]):
            if x.is_label:
                levels = pd.Index([f"level {code}" for code in range(len(x.levels) + 1)])
                array: Any = pd.Categorical.from_codes(np.where(holes, -1, x.codes), levels)
            else:
                array = np.where(holes, np.nan, x.values.astype(float))
            yield RawColumn(f"{role} {j}.{k}", array)


def _note(culprit: Grouping, test: Resolved) -> Note:
    if culprit.kind == "identical rows":
        return IDENTICAL_ROWS(
            "Many rows are identical in their tested values, which could account for the evidence. "
            "If they are copies of one record, keep one of each, as drop_duplicates() does."
        )
    column, options = culprit.column, dict[str, Any]()
    if column is None:
        options["calibration"] = "shift"
    else:
        options["cluster" if culprit.kind == "key" else "time"] = column.option
        if culprit.visits:
            options["time"] = culprit.visits.option
        if test.options.calibration != "auto":
            options["calibration"] = "auto"
    if not test.method.resamples:
        options["method"] = "An2"
    call = " and ".join(f"{keyword}={value!r}" for keyword, value in options.items())
    are_alike = "are alike, which could account for the evidence"
    if column is None:
        text = (
            f"Neighbouring rows {are_alike}. If they are a time series in this order, pass {call}. "
            f"If another column holds their time or their groups, pass it as time or cluster."
        )
        return UNDECLARED_TIME(text, options=options)
    quoted = listing(column.labels)
    if culprit.kind == "key":
        text = f"Rows with the same {quoted} {are_alike}. If they belong together, pass {call}."
        return UNDECLARED_CLUSTERS(text, column.labels, options)
    text = f"Rows that are close in {quoted} {are_alike}. If that is their time, pass {call}."
    return UNDECLARED_TIME(text, column.labels, options)
