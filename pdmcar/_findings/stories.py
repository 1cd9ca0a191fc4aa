"""From many significant pairs to a few causes, each told once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdmcar._calibration.search.scores import Scores
from pdmcar._findings.findings import Findings, Story
from pdmcar._findings.identifiers import first_values, in_order, is_clock, is_counted
from pdmcar._findings.predictors import Cause, Selection
from pdmcar._findings.profiles import Profile, by_position, condition, either, profile
from pdmcar._findings.rules import Screen
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats, n_true

_TOGETHER = 0.8  # the correlation of indicators that are named together
_SAME = 0.98  # the same for an exact rule, whose limit must hold for each of them
_ALIKE = 0.05  # the difference of two shares that one figure can stand for
# Past the stories that are shown, only a strong one is looked at, for being missing by design.
_MOST_SHOWN, _MOST_PROFILES, _MAYBE_DESIGNED = 5, 60, 0.2
_MOST_SCREENED, _MOST_TRIED = 24, 4  # columns that may hold a rule
_LEAST_SHARE = 0.4  # of a column's missing values that a rule holds in a sample; it needs half
_AS_GOOD = 0.97  # rules that are worth this share of the best one tie with it
_LEAST_OBSERVED = 10  # fewer values fall within some column's narrow band by chance


def with_stories(
    findings: Findings,
    sample: Sample,
    scores: Scores,
    inflation: Floats | None,
    table: Table | None,
    level: float,
) -> Findings:
    """The findings of a test that rejected at `level`, with their causes."""
    teller = _Teller(findings, sample, table, level)
    strength, significant = teller.strength, teller.significant
    dependent = significant.any(axis=0) | (findings.column_pvalues()[1] < level)
    order = np.argsort(-strength.max(axis=0), kind="stable")
    # A blank tick box is an answer, so what is really unknown comes first.
    chosen = sorted(order[dependent[order]].tolist(), key=findings.boxes.__contains__)
    selection = Selection(scores, findings.variables, inflation, findings.ids)
    stories: list[Story] = []
    causes = []
    for v in chosen or [int(order[0])]:
        row, rule = teller.add(v, stories, scores.indicators[v])
        if findings.is_id(row):
            row, rule = teller.strongest(v, ~teller.is_id), None
            if not significant[row, v] or findings.is_id(row):
                continue
        if chosen:
            correlation = findings.searched_correlation[:, v]
            cause = selection.cause(v, row, correlation, significant[:, v] & ~teller.is_id)
            # A line fits a step poorly, and other columns would be chosen only to make up for it.
            whole = rule is not None and rule.is_whole and not rule.also
            causes.append(Cause(v, cause.rows[:1], cause.r_squared[:1]) if whole else cause)
    return replace(findings, causes=causes, stories=stories)


class _Teller:
    """Chooses what to say of each indicator: an exact rule, a position, or the strongest pair."""

    def __init__(
        self, findings: Findings, sample: Sample, table: Table | None, level: float
    ) -> None:
        self._findings, self._sample, self._table = findings, sample, table
        self.strength = np.nan_to_num(findings.strength, nan=-np.inf)
        self.significant = findings.adjusted_pvalues() < level
        self.is_id = np.array([findings.is_id(u) for u in range(len(findings.variables))])
        self._correlation = findings.searched_correlation
        self._screen = table and Screen(table)
        self._n_profiles = 0
        plain = findings.variables[: len(sample.variables)]
        self._columns = np.array([variable.column for variable in plain])
        self._counted = [u for u, variable in enumerate(plain) if is_counted(variable.subject)]

    def add(self, v: int, stories: list[Story], alike: Floats) -> tuple[int, Profile | None]:
        """Add indicator v to a story, or start one. Return its row, and its story's profile."""
        u = self.strongest(v, np.ones_like(self.is_id))
        if self.is_id[u]:
            other = self.strongest(v, ~self.is_id)
            sizes = self._findings.sizes[:, v]
            u = other if self.significant[other, v] and sizes[other] >= _TOGETHER * sizes[u] else u
        for story in stories:
            exact = story.profile is not None and story.profile.n_ruled > 0
            follows = story.row == u or self.significant[story.row, v]
            if follows and alike[story.indicators[0]] >= (_SAME if exact else _TOGETHER):
                story.indicators.append(v)
                return (story.row if exact else u), story.profile
        found = None
        worth_a_look = len(stories) < _MOST_SHOWN or self._findings.sizes[u, v] >= _MAYBE_DESIGNED
        if self._table and worth_a_look and self._n_profiles < _MOST_PROFILES:
            self._n_profiles += 1
            u, found = self._best_told(self._table, u, v, len(stories) < _MOST_SHOWN)
        twin = next((s for s in stories if s.row == u and _say_the_same(s.profile, found)), None)
        if twin:
            twin.indicators.append(v)
        else:
            stories.append(Story(u, [v], found))
        return u, found

    def strongest(self, v: int, among: Bools) -> int:
        """The strongest row, or a curve or product of its variable that tells much more."""
        strength = np.where(among, self.strength[:, v], -np.inf)
        correlation, most = self._correlation[:, v], strength.max()
        tied = np.flatnonzero(strength >= most - 1e-6 * (1 + abs(most)))
        # Of two levels that tell the same, the one with more missing values reads better.
        best = int(tied[np.argmax(correlation[tied] > 0)])
        shapes = [
            u
            for u in np.flatnonzero(self.significant[:, v] & among).tolist()
            if best in self._findings.variables[u].factors
            and abs(correlation[u]) > 0.6 * abs(correlation[best])
        ]
        return max(shapes, key=lambda u: strength[u], default=best)

    def _best_told(self, table: Table, u: int, v: int, shown: bool) -> tuple[int, Profile | None]:
        """The exact rule that holds the most missing values, or else row u."""
        missing = table.missing(self._sample.indicators[v])
        tried = {k: self._profile(table, k, v) for k in self._candidates(u, v)}
        if not any(found.is_whole for found in tried.values()):
            tried.update(self._two_conditions(table, tried, v))
        most = max((found.worth for found in tried.values()), default=0)
        if most:
            # Of rules that tie, a plan's own terms beat an id, and that beats a measurement.
            # The year beats a dummy that was made from it.
            u = max(
                (k for k, found in tried.items() if found.worth >= _AS_GOOD * most),
                key=lambda k: (
                    tried[k].by_design and not self.is_id[k],
                    self.is_id[k],
                    tried[k].worth,
                    is_clock(self._findings.variables[k].subject),
                    k == u,
                ),
            )
        elif not shown and not self.is_id[u]:
            return u, None
        found = tried.get(u) or self._profile(table, u, v)
        if self.is_id[u]:
            if self._findings.variables[u].factors:
                return u, found
            if in_order(first_values(table, self._findings.variables[u].column)):
                return u, by_position(found, missing)
            return u, found._replace(by_design=False)
        if not found.by_design and self._findings.variables[u].kind == "number":
            # A measurement that rises with time is not blamed for a late start.
            place = by_position(found, missing)
            if place.worth > found.worth:
                return u, place
            if place.worth == found.worth > 0:  # unless the table is sorted by it
                return u, place._replace(where=f"{place.where} (where {found.where})")
        return u, found

    def _two_conditions(
        self, table: Table, tried: dict[int, Profile], v: int
    ) -> dict[int, Profile]:
        """A rule such as that of a question for women under 45, by the row of its first column."""
        plain = np.flatnonzero((self.significant[:, v] & ~self.is_id)[: len(self._columns)])
        plain = plain[np.argsort(-self.strength[plain, v], kind="stable")]
        rows = plain[np.sort(np.unique(self._columns[plain], return_index=True)[1])][:_MOST_TRIED]
        if len(rows) < 2 or v in self._findings.boxes:
            return {}
        for k in (k for k in tried if self._columns[k] in self._columns[rows]):
            others = rows[self._columns[rows] != self._columns[k]].tolist()
            if found := self._with_second(table, k, others, v):
                # The second condition's rows blur the first one's limit, so each gets to be second.
                u, both = found
                turned = self._with_second(table, u, [k], v)
                return {u: turned[1]} if turned and turned[1].worth > both.worth else {k: both}
        return {}

    def _with_second(
        self, table: Table, k: int, others: list[int], v: int
    ) -> tuple[int, Profile] | None:
        """The row of `others` that completes row k's condition, and the rule of the two."""
        variables, column = self._findings.variables, self._sample.indicators[v]
        known = condition(table, variables[k], int(self._sample.variables[k]), column)
        if known is None or self._is_censored(k, v):
            return None
        rows, missing = np.flatnonzero(known.seen & ~known.holds), table.missing(column)
        if min(n_true(missing[rows]), n_true(~missing[rows])) < _LEAST_OBSERVED:
            return None
        rest = table.take(rows)
        for u in others:
            if not rest.missing(int(self._columns[u])).all():
                second = self._profile(rest, u, v)
                if known.is_completed_by(second, missing):
                    first = self._profile(table, k, v)
                    return u, either(first, known, second, variables[u].subject, missing)
        return None

    def _candidates(self, u: int, v: int) -> list[int]:
        """The rows whose columns may hold a rule, one for each column."""
        assert self._screen
        strength = self.strength[: len(self._columns), v]
        order = np.argsort(-strength, kind="stable")
        rows = order[np.sort(np.unique(self._columns[order], return_index=True)[1])].tolist()
        rows = [u] * (u < len(strength)) + rows[:_MOST_SCREENED] + self._counted[:_MOST_SCREENED]
        few = self._sample.n - self._sample.n_missing[v] < _LEAST_OBSERVED
        by_column: dict[int, int] = {}
        for k in rows:
            if strength[k] > -np.inf and (self.significant[k, v] or not few):
                by_column.setdefault(int(self._columns[k]), k)
        shares = self._screen.shares(self._sample.indicators[v], list(by_column))
        least = max(_LEAST_SHARE, _AS_GOOD * shares.max(initial=0))
        good = [k for k, share in zip(by_column.values(), shares, strict=True) if share >= least]
        # Many columns may rise with the year, and they must not crowd it out.
        return sorted(good, key=lambda k: not self._may_be_planned(k))[:_MOST_TRIED]

    def _may_be_planned(self, u: int) -> bool:
        assert self._table
        variable = self._findings.variables[u]
        if variable.kind != "number":
            return True
        values = first_values(self._table, variable.column)
        return u in self._counted or bool((np.floor(values) == values).all())

    def _profile(self, table: Table, u: int, v: int) -> Profile:
        variable, sample = self._findings.variables[u], self._sample
        sources = sample.variables[list(variable.factors or (u,))].tolist()
        found = profile(table, variable, sources, sample.indicators[v], self._findings.rises(u, v))
        if self._is_censored(u, v) or v in self._findings.boxes:
            return found._replace(by_design=False)
        return found

    def _is_censored(self, u: int, v: int) -> bool:
        """Below a detection limit values exist, however exact the rule by another assay is."""
        variable = self._findings.variables[u]
        is_measured = variable.kind == "number" and not is_counted(variable.subject)
        is_limited = self._findings.indicators[v] in self._findings.censored
        return is_measured and is_limited and not self._sample.two_valued[u]


def _say_the_same(a: Profile | None, b: Profile | None) -> bool:
    """Whether both are the same exact rule, with like shares."""
    if a is None or b is None or not (a.n_ruled and b.n_ruled):
        return False
    return (a.where, a.by_design) == (b.where, b.by_design) and abs(a.outside - b.outside) < _ALIKE
