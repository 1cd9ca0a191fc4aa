"""From many significant pairs to a few causes, and the columns that predict the missing values."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdmcar._calibrate.closed import pair_tails
from pdmcar._calibrate.scores import Scores
from pdmcar._column import Column
from pdmcar._methods.sample import Sample
from pdmcar._numerics import chi2_tail
from pdmcar._result import rules
from pdmcar._result.rules import Bins, Rates, RuleSearch
from pdmcar._result.tables import Cause, Finding, Findings
from pdmcar._table.table import Layout, Table
from pdmcar._types import Bools, Floats, n_true

_MOST_SHOWN = 5  # findings in a summary


class Describer:
    """Says what each indicator's missingness follows: an exact rule, or else the strongest pair.

    `table` has the tested values of all rows, or of a sample. Without it, only pairs are told.
    """

    def __init__(
        self, findings: Findings, sample: Sample, table: Table | None, level: float
    ) -> None:
        self._findings, self._sample, self._table = findings, sample, table
        self._strength = np.nan_to_num(findings.strength, nan=-np.inf).round(8)
        self._significant = findings.adjusted < level
        self._is_id = np.array([findings.is_id(u) for u in range(len(findings.variables))])
        self._level = level
        self._n_sampled = 0
        if table is not None and table.n_rows < sample.moments.n_rows:
            self._n_sampled = table.n_rows
        ids = [findings.variables[u].column for u in np.flatnonzero(self._is_id).tolist()]
        self._search = table and RuleSearch(table, ids, is_sample=bool(self._n_sampled))

    def described(self, scores: Scores, inflation: Floats | None, *, is_adjusted: bool) -> Findings:
        """The findings with their causes, and with what is told of them."""
        found = self._findings
        dependent = self._significant.any(axis=0) | (found.column_pvalues[1] < self._level)
        order = np.argsort(-self._strength.max(axis=0), kind="stable")
        told: list[Finding] = []
        starts = []
        for v in order[dependent[order]].tolist() or [int(order[0])]:
            u = self._first_row(v)
            finding = self._joined(told, u, v)
            if finding is None:
                finding = self._finding(u, v, place=len(told), is_adjusted=is_adjusted)
                told.append(finding)
            rule = finding.rates if finding.rates and finding.rates.is_rule else None
            if rule and self._strength[finding.row, v] > -np.inf:
                u = finding.row
            if self._is_id[u]:
                u, rule = self._strongest(v, ~self._is_id), None
                if self._is_id[u] or not self._significant[u, v]:
                    continue
            # A line fits a step poorly, and other columns would be chosen only to make up for it.
            is_explained = rule is not None and rule.is_whole and len(rule.columns) < 2
            if dependent[v]:
                starts.append(_Start(v, u, max_steps=1 if is_explained else 50))
        causes = Causes(found, scores, inflation, starts, self._significant & ~self._is_id[:, None])
        return replace(found, causes=causes, told=told)

    def _first_row(self, v: int) -> int:
        """The strongest row, unless that is an id and a measurement is nearly as strong."""
        u, other = self._strongest(v, np.ones_like(self._is_id)), self._strongest(v, ~self._is_id)
        sizes = self._findings.sizes[:, v]
        is_close = self._significant[other, v] and sizes[other] >= 0.8 * sizes[u]
        return other if self._is_id[u] and is_close else u

    def _strongest(self, v: int, among: Bools) -> int:
        """The strongest row, or a curve or product of its variable that tells much more."""
        strength = np.where(among, self._strength[:, v], -np.inf)
        correlation, most = self._findings.searched_correlation[:, v], strength.max()
        tied = np.flatnonzero(strength >= most - 1e-6 * (1 + abs(most)))
        # Of two levels that tell the same, the one with more missing values reads better.
        best = int(tied[np.argmax(correlation[tied] > 0)])
        shapes = [
            u
            for u in np.flatnonzero(self._significant[:, v] & among).tolist()
            if best in self._findings.variables[u].factors
            and abs(correlation[u]) > 0.6 * abs(correlation[best])
        ]
        return max(shapes, key=lambda u: strength[u], default=best)

    def _joined(self, told: list[Finding], u: int, v: int) -> Finding | None:
        """The earlier finding that indicator v is added to, if it goes missing with any."""
        both, n = self._sample.both_missing, self._sample.n
        for finding in told:
            w = finding.indicators[0]
            if both[v, v] == both[v, w] == both[w, w]:
                finding.indicators.append(v)
                return finding
            spread = both[v, v] * (n - both[v, v]) * both[w, w] * (n - both[w, w])
            correlation = (n * both[v, w] - both[v, v] * both[w, w]) / spread**0.5
            # A rule's limit must hold for each of its columns.
            least = 0.98 if finding.rates and finding.rates.is_rule else 0.8
            if correlation >= least and (finding.row == u or self._significant[finding.row, v]):
                finding.followers.append(v)
                return finding
        return None

    def _finding(self, u: int, v: int, place: int, *, is_adjusted: bool) -> Finding:
        """Past the findings that are shown, only strong ones are looked at for a rule."""
        is_shown = place < _MOST_SHOWN
        is_strong = place < 30 and self._findings.sizes[u, v] >= 0.2
        if self._table is None or not (is_shown or is_strong):
            return Finding(u, [v], [])
        missing = self._table.missing(self._sample.indicators[v])
        if self._n_sampled and n_true(missing) < 50:  # too few for rates worth telling
            return Finding(u, [v], [])
        row, rates = self._rule(u, v, missing)
        # Once columns are given, rates that leave missing values unexplained may be their proxy.
        if is_adjusted and not (rates and rates.is_whole):
            row, rates = u, None
        elif rates is None:
            rates = self._rates(u, v, missing)
        return Finding(row, [v], [], rates and rates._replace(n_sampled=self._n_sampled))

    def _rule(self, u: int, v: int, missing: Bools, most: int = 20) -> tuple[int, Rates | None]:
        """The best rule on the columns with the strongest evidence, and its row."""
        assert self._search
        variables, strength = self._findings.variables, self._strength[:, v]
        rows: dict[int, int] = {}
        for k in [u, *np.argsort(-strength, kind="stable").tolist()]:
            if len(rows) == most or strength[k] == -np.inf:
                break
            if variables[k].kind not in ("rank", "square", "curve", "product"):
                rows.setdefault(variables[k].column, k)
        if (found := self._search.find(missing, list(rows))) is None:
            return u, None
        column, rates = found
        return rows.get(column, u), rates

    def _rates(self, u: int, v: int, missing: Bools) -> Rates | None:
        factors, seen = self._factors(u)
        if not seen.any():
            return None
        match self._findings.variables[u].kind:
            case "curve":
                return rules.rates_of_curve(factors[0], seen, missing)
            case "product":
                return rules.rates_of_product(factors, seen, missing)
            case "rank" | "square":
                return None
        return rules.rates_by_value(factors[0], seen, missing, rises=self._findings.rises(u, v))

    def _factors(self, u: int) -> tuple[list[Column], Bools]:
        """The one or two variables behind a row, and where they are observed."""
        assert self._table
        rows = list(self._findings.variables[u].factors or (u,))
        read = [self._table.values(k) for k in self._sample.variables[rows].tolist()]
        return [x for x, _ in read], ~np.any([holes for _, holes in read], axis=0)

    def bins(self, finding: Finding) -> Bins:
        """The counts across a finding's variable, for a plot."""
        assert self._table
        factors, seen = self._factors(finding.row)
        column = self._table.columns[self._findings.variables[finding.row].column]
        if len(factors) == 1 and factors[0].level is not None:
            factors = [x for x in column.features if x.name == factors[0].name][:1]
        missing = self._table.missing(self._sample.indicators[finding.indicators[0]])
        return rules.binned(factors, seen, missing)


class _Start(NamedTuple):
    """Where the choice of an indicator's causes begins, and how far it may go."""

    indicator: int
    row: int
    max_steps: int


class Causes(Sequence[Cause]):
    """Forward selection of the variables that explain each indicator, from correlations alone.

    It is made when first asked for, since a verdict and a check do not need it. `inflation` is that
    of each score's spread, where rows are alike. Of the curves and products, only those that are
    `significant` may be chosen.
    """

    def __init__(
        self,
        findings: Findings,
        scores: Scores,
        inflation: Floats | None,
        starts: Sequence[_Start],
        significant: Bools,
    ) -> None:
        self._findings, self._starts, self._significant = findings, starts, significant
        self._scores = replace(scores, by_column=None)  # which would keep the patterns of rows
        self._d = d = len(scores.correlation)
        self._columns = np.array([variable.column for variable in findings.variables[:d]])
        self._is_id = np.array([findings.is_id(u) for u in range(d)])
        self._root_n = np.sqrt(np.maximum(scores.n_observed[:d] - 1, 1))
        self._inflation = np.ones((d, scores.z.shape[1])) if inflation is None else inflation[:d]
        self._chosen: dict[_Start, Cause] = {}

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, place: Any) -> Any:
        start = self._starts[place]
        if start not in self._chosen:
            self._chosen[start] = self._cause(*start)
        return self._chosen[start]

    def _cause(self, v: int, first: int, max_steps: int) -> Cause:
        d, variables = self._d, self._findings.variables
        correlation = self._findings.searched_correlation[:, v]
        shapes = sorted(
            (d + np.flatnonzero(self._significant[d:, v])).tolist(),
            key=lambda u: -round(abs(float(correlation[u])), 8),
        )
        rows, explained = [first], list[float]()
        chosen, beside = np.zeros(d, dtype=bool), 0.0
        while True:
            for u in variables[rows[-1]].factors or (rows[-1],):
                chosen |= self._columns == self._columns[u]
            # A curve or a product is nearly uncorrelated with the ranks, so its share adds on.
            beside += float(correlation[rows[-1]] ** 2) if rows[-1] >= d else 0.0
            linear, best = self._step(v, chosen)
            explained.append(max([min(linear + beside, 1.0), *explained]))
            if best is None:
                best = next(
                    (u for u in shapes if not chosen[list(variables[u].factors)].any()), None
                )
            if best is None or len(rows) == max_steps or explained[-1] > 0.95:
                return Cause(v, rows, explained)
            rows.append(best)

    def _step(self, v: int, chosen: Bools) -> tuple[float, int | None]:
        """The R² of the chosen variables, and the one that adds most to it, if any does.

        With C their correlations and r those with the indicator, R² = r′ C⁻¹ r. Another variable
        must add 2% to it, and its partial correlation must be significant at 2.5% among all.
        """
        scores, root_n, d = self._scores, self._root_n, self._d
        r, is_paired = scores.z[:d, v] / root_n, scores.sd[:d, v] > 0
        used = chosen & is_paired
        across = scores.correlation[used].astype(float)
        # Correlations over different rows need not be positive definite.
        values, vectors = np.linalg.eigh(across[:, used])
        inverse = (vectors / np.where(values > 0.01, values, np.inf)) @ vectors.T
        slopes, explained = inverse @ across, float(r[used] @ inverse @ r[used])
        left, free = r - r[used] @ slopes, 1 - (slopes * across).sum(axis=0)
        # Two variables are not seen in just the same rows, so their noise cancels only in part.
        noise = across * scores.overlap[used] / np.outer(root_n[used], root_n)
        variance = root_n**-2.0 + (slopes * (noise[:, used] @ slopes - 2 * noise)).sum(axis=0)
        is_open = is_paired & ~chosen & ~self._is_id & (free > 0.01) & (variance > 0)
        is_open &= left**2 >= 0.02 * explained * free
        if not is_open.any():
            return explained, None
        inflation = self._inflation[is_open, v]
        z = left[is_open] / np.sqrt(variance[is_open]) / inflation
        tails = pair_tails(z[:, None], (scores.gamma[:d][is_open, v] * inflation)[:, None]).ravel()
        if tails.min() > np.log(0.025 / d):
            return explained, None
        tied = tails <= tails.min() * (1 - 1e-5)
        return explained, int(np.flatnonzero(is_open)[tied.argmax()])


def correlates(
    layout: Layout, sample: Sample, incomplete: Sequence[int], ids: Sequence[int]
) -> list[list[Hashable] | None]:
    """For each incomplete column, the others that predict its values, strongest first.

    It is None for a column whose values do not vary. A predictor has a correlation of at least
    0.1, which is significant at 1% among all columns, and is there in a tenth of the rows to be
    filled in. A label counts as a whole: with π a level's share, Σ (1 - π) r² is its squared
    correlation ratio, and n times that is χ² with one degree of freedom less than it has levels.
    """
    owners = sample.moments.owners
    constant = set(owners.tolist()) - set(owners[sample.variables].tolist())
    found: dict[int, list[Hashable] | None] = dict.fromkeys(constant)
    if len(sample.variables):
        columns, starts = np.unique(owners[sample.variables], return_index=True)
        weights = np.where(layout.is_number[sample.variables], 1.0, 1 - sample.mean_in_units)
        weights *= [layout.variables[u].kind != "square" for u in sample.variables]
        squared = sample.correlations**2 * np.outer(weights, weights)
        squared = np.add.reduceat(np.add.reduceat(squared, starts), starts, axis=1)
        df = np.add.reduceat(weights, starts).round().clip(min=1)

        both = sample.moments.both_missing[np.ix_(columns, columns)]
        lacking = both.diagonal()[:, None]
        n_together = sample.moments.n_rows - lacking - lacking.T + both
        to_fill = lacking - (sample.moments.n_rows - sample.n)
        is_id = np.isin(columns, ids)
        useful = (lacking - both >= np.maximum(0.1 * to_fill, 1)) & (squared >= 0.1**2)
        useful[is_id] = useful[:, is_id] = False
        a, b = np.nonzero(useful)
        pvalues = chi2_tail(n_together[a, b] * squared[a, b], df[a] * df[b])
        useful[a, b] = pvalues < 0.01 / len(columns)
        for k in np.flatnonzero(useful.any(axis=1)).tolist():
            others = np.flatnonzero(useful[k])
            best = others[np.argsort(-squared[k, others].round(9), kind="stable")]
            found[int(columns[k])] = [layout.labels[j] for j in columns[best].tolist()]
    return [found.get(j, []) for j in incomplete]
