"""What came just before a gap: its start, against every variable's value, last value and change.

A step is at risk if the column was observed one step before, and a gap starts if it is missing now.
Among the steps at risk, the score Σ x S compares the starts S with the normal scores x of a
feature. In a panel this is the usual test of random dropout.

The score's cumulants are those under permutations within strata: of the design's adjustment, and of
the time since the last step. Its variance is then widened by Bartlett's formula, to what it would
be if x were shifted against S in time and across the series. So gaps may come in flaky spells, and
at rates of each cluster's own. The tail is in closed form, so the test can join every route.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pdmcar._calibrate.closed import pair_tails
from pdmcar._calibrate.outcome import STARTS, Dependence, contrast
from pdmcar._calibrate.scores import Cumulants
from pdmcar._column import Column
from pdmcar._given.adjustment import Adjustment
from pdmcar._given.confirmation import Confirmation
from pdmcar._numerics import Groups, best_cut
from pdmcar._table.table import Table
from pdmcar._table.timeline import Timeline
from pdmcar._types import Array, Bools, Floats, Ints

# The test reads at most so many rows and values, so its cost does not grow with the table. That is
# enough for a correlation of 0.06. A longer series gives stretches of so many steps.
_MOST_ROWS, _MOST_VALUES, _STRETCH = 1 << 13, 1 << 20, 64
_LEAST_SERIES = 16  # that are kept, however long they are


@dataclass(frozen=True)
class Steps:
    """A bounded part of a timed table as steps × series. A panel's series are its clusters."""

    values: Floats  # variables × steps × series, NaN where missing
    missing: Bools  # columns × steps × series
    elapsed: Floats  # the time since the step before; NaN if there is none, or no row
    rows: Ints  # of the table

    @classmethod
    def of_table(cls, table: Table) -> Steps | None:
        """None unless the rows have a time. The part is chosen by the missing values alone."""
        timeline = table.timeline
        own = [j for j, column in enumerate(table.columns) if not column.auxiliary]
        d = int(np.searchsorted(table.owners, len(own)))
        if not (timeline.timed or timeline.times is not None) or not d:
            return None
        rows = _layout(timeline)
        if len(rows) < 2:
            return None
        steps: Ints = np.arange(len(rows))
        if rows.size > _most_rows(d):
            gaps = [missing for j in own if (missing := table.missing(j)).any()]
            gaps = [m.reshape(rows.shape) if timeline.order is None else m[rows] for m in gaps]
            steps, series = _part(gaps, rows.shape, _most_rows(d))
            rows = rows[np.ix_(steps, series)]
        z, holes = table.read(rows.ravel())
        center, scale = table.reference
        values = center[:d, None] + scale[:d, None] * z[:d]
        values[holes[table.owners[:d]] | (rows.ravel() < 0)] = np.nan
        elapsed = np.diff(timeline.times_of(rows), axis=0, prepend=np.nan)
        # Time goes back where series that were laid end to end meet.
        elapsed[(rows < 0) | (elapsed < 0)] = np.nan
        elapsed[1:][np.diff(steps) > 1] = np.nan
        missing = holes[own].reshape(-1, *rows.shape)
        return cls(values.reshape(d, *rows.shape), missing, elapsed, rows)

    def merge(self, other: Steps) -> Steps:
        """The steps of both partitions, and again a bounded part of those."""
        width = self.rows.shape[1]
        # Of many series each partition may have kept others, which must not pass for the same.
        if width != other.rows.shape[1] or width >= _LEAST_SERIES:
            return max(self, other, key=lambda steps: steps.rows.size)
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        values, missing, elapsed, rows = (np.concatenate(pair, axis=-2) for pair in both)
        steps, series = _part(list(missing), rows.shape, _most_rows(len(values)))
        elapsed[steps[np.diff(steps, prepend=-1) > 1]] = np.nan
        return Steps(*(a[..., steps[:, None], series] for a in (values, missing, elapsed, rows)))


def _most_rows(n_variables: int) -> int:
    return int(np.clip(_MOST_VALUES // n_variables, 16 * _STRETCH, _MOST_ROWS))


def _layout(timeline: Timeline) -> Ints:
    """The rows as steps × series, with -1 after a cluster's last one.

    A cluster counts up to four times the mean size, so that a long one cannot blow up the grid.
    """
    order = timeline.rows(np.arange(timeline.size))
    if timeline.clusters is None:
        return order.reshape(timeline.steps, timeline.width)
    sizes = np.bincount(timeline.clusters)
    step = np.arange(min(sizes.max(), math.ceil(4 * sizes.mean())))[:, None]
    return np.where(step < sizes, order.take(np.cumsum(sizes) - sizes + step, mode="clip"), -1)


def _part(gaps: list[Bools], shape: tuple[int, ...], most: int) -> tuple[Ints, Ints]:
    """The steps and series of about `most` cells that hold starts of all the columns' `gaps`."""
    n_steps, width = shape
    starts = [missing[1:] > missing[:-1] for missing in gaps]
    series: Ints = np.arange(width)
    if width > (n_series := max(most // n_steps, _LEAST_SERIES)):
        series = _covering([np.flatnonzero(s.any(axis=0)) for s in starts], width, n_series)
        starts = [s[:, series] for s in starts]
    firsts = np.arange(0, n_steps - 1, _STRETCH)
    bounds = firsts * len(series)
    stretches = [np.flatnonzero(np.logical_or.reduceat(s.ravel(), bounds)) for s in starts]
    chosen = _covering(stretches, len(firsts), math.ceil(most / len(series) / _STRETCH))
    steps = np.unique(firsts[chosen, None] + np.arange(_STRETCH + 1))
    return steps[steps < n_steps], series


def _covering(of_starts: Sequence[Ints], n_units: int, count: int) -> Ints:
    """About `count` evenly spread units. Up to half are among those `of_starts`, by column."""
    if n_units <= count:
        return np.arange(n_units)
    is_chosen = np.zeros(n_units, dtype=bool)
    wanted = [units for units in of_starts if len(units)]
    for units in wanted[:count]:
        is_chosen[_evenly(units, max(count // 2 // len(wanted), 1))] = True
    is_chosen[_evenly(np.flatnonzero(~is_chosen), count - int(is_chosen.sum()))] = True
    return np.flatnonzero(is_chosen)


def _evenly(units: Ints, count: int) -> Ints:
    return units[(2 * np.arange(count) + 1) * len(units) // max(2 * count, 1)]


def starts_test(
    steps: Steps, variables: Ints, columns: Ints, adjustment: Adjustment | None, level: float
) -> list[Dependence]:
    """Each indicator's strongest feature, if Bonferroni's p-value over all is below `level`.

    `variables` and `columns` are the table's. A column of -1 stands for an untested indicator.
    """
    shape, follows = steps.rows[1:].shape, ~np.isnan(steps.elapsed[1:]).ravel()
    missing = steps.missing[np.maximum(columns, 0)]
    before, now = (m.reshape(len(m), len(follows)) for m in (missing[:, :-1], missing[:, 1:]))
    at_risk = ~before & follows & (columns[:, None] >= 0)
    starts, variables = now & at_risk, variables[variables < len(steps.values)]
    if not (starts.any() and len(variables)):
        return []
    adjustment = _adjustment_of(steps, adjustment)
    strata = _strata(adjustment, len(follows))
    features = _features(steps.values[variables])
    rough = _rough_z(features, at_risk, starts, strata)
    n_tests, best = np.count_nonzero(~np.isnan(rough)), dict[int, Dependence]()
    for k, u, v in _candidates(rough):
        holes = np.isnan(features[k, u]) | ~at_risk[v]
        x = np.where(holes, 0.0, features[k, u])
        z, pvalue = _pair_test(x, starts[v], holes, adjustment, shape, level / n_tests)
        if pvalue * n_tests < (best[v].pvalue if v in best else level):
            found = Dependence(STARTS[k], v, pvalue * n_tests, variable=int(variables[u]))
            best[v] = _with_rates(found._replace(rises=z > 0), x[~holes], starts[v, ~holes])
    return list(best.values())


def _adjustment_of(steps: Steps, design: Adjustment | None) -> Adjustment | None:
    """For the steps after the first: the design's, and for the time since the step before.

    After a long wait both a new gap and a large change are likelier. Waits within a factor of √2
    count as equal, as months do.
    """
    rows, elapsed = steps.rows[1:].ravel(), steps.elapsed[1:].ravel()
    given = [] if design is None else [column.take(rows) for column in design.given]
    waits = elapsed[elapsed > 0]
    if len(waits):
        ratio = np.nan_to_num(elapsed / np.median(waits), nan=1.0).clip(2.0**-8, 2.0**16)
        codes = np.searchsorted(2 ** np.arange(-7.75, 16, 0.5), ratio)
        if np.ptp(codes):
            given.append(Column.of_labels(None, np.unique(codes, return_inverse=True)[1], ()))
    return Adjustment(given, design.unit if design else 1.0) if given else None


def _features(values: Floats) -> Floats:
    """Normal scores of the value, the last value and the change: 3 × variables × later steps."""
    d, _, width = values.shape
    values = values.reshape(d, -1)
    scores, changes = _normal_scores(values), values[:, width:] - values[:, :-width]
    # Equal changes must tie, though their last bits differ.
    largest = np.fmax.reduce(np.abs(changes), axis=1, initial=1e-300, keepdims=True)
    of_changes = _normal_scores(np.round(changes / largest, 9))
    return np.array([scores[:, width:], scores[:, :-width], of_changes])


def _normal_scores(x: Floats) -> Floats:
    """The normal quantiles of each row's mid-ranks, which weigh extremes more. NaN stays."""
    holes, places, quantiles = np.isnan(x), np.arange(x.shape[1]), _normal_quantiles()
    keys = np.where(holes, np.inf, x)
    order = keys.argsort(axis=1)  # equal values get one rank, so their order does not matter
    order += places.size * np.arange(len(x))[:, None]
    ordered = keys.take(order)
    is_first = np.c_[np.ones(len(x), dtype=bool), ordered[:, 1:] > ordered[:, :-1]]
    firsts = np.flatnonzero(is_first)
    ties, (row, first) = np.diff(firsts, append=x.size), np.divmod(firsts, places.size)
    ranks = (first + ties / 2) / np.maximum(places.size - holes.sum(axis=1), 1)[row]
    scores, cells = np.empty(x.size), (ranks * len(quantiles)).astype(np.intp)
    scores[order.ravel()] = quantiles.take(cells, mode="clip").repeat(ties)
    return np.where(holes, np.nan, scores.reshape(x.shape))


@cache
def _normal_quantiles(count: int = 1023) -> Floats:
    from scipy.special import ndtri  # slow to import

    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def _rough_z(features: Floats, at_risk: Bools, starts: Bools, strata: Groups) -> Floats:
    """Of all pairs at once, as if the steps were independent. NaN where a pair is void."""
    x = features.reshape(-1, features.shape[-1])
    seen = ~np.isnan(x)
    x, g = _centred(x, seen, strata), _centred(starts, at_risk, strata)
    spread = (np.einsum("ij,ij->i", x, x) / np.maximum(seen.sum(axis=1), 1))[:, None]
    # A column's own value is never seen at its starts, so such a pair has no start to weigh.
    squares, n_starts = seen @ (g * g).T, seen @ np.where(starts, g, 0.0).T
    is_live = (n_starts > 0) & (spread > 1e-9)
    z: Floats = x @ g.T / np.sqrt(np.where(is_live, spread * squares, np.nan))
    return z.reshape(*features.shape[:2], -1)


def _centred(x: Array, counts: Bools, strata: Groups) -> Floats:
    """Each row less its means by stratum over the steps that count for it, and 0 at the others."""
    x = np.where(counts, x, 0.0)
    if strata.n_groups == 1:
        x -= x.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    else:
        x -= (strata.sum(x) / np.maximum(strata.sum(counts), 1)).take(strata.codes, axis=1)
    return np.where(counts, x, 0.0)


def _candidates(
    rough: Floats, *, min_z: float = 2.5, per_kind: int = 4
) -> Iterator[tuple[int, int, int]]:
    """The kind, variable and indicator of the few pairs that are worth a test of their own.

    Slow features have the largest rough z by chance, so each kind has places of its own.
    """
    for k, z in enumerate(np.nan_to_num(np.abs(rough)).round(6)):
        for cell in np.argsort(-z, axis=None, kind="stable")[:per_kind].tolist():
            u, v = divmod(cell, z.shape[1])
            if z[u, v] > min_z:
                yield k, u, v


def _pair_test(
    x: Floats,
    starts: Bools,
    holes: Bools,
    adjustment: Adjustment | None,
    shape: tuple[int, ...],
    level: float,
) -> tuple[float, float]:
    """z and its p-value over the steps outside `holes`, confirmed as any rejection under given."""
    strata = _strata(adjustment, len(x))
    cumulants = Cumulants(starts[None].astype(float), strata.codes if adjustment else None)
    g = strata.demean(starts, where=~holes)

    def tested(left: Floats, confirmation: Confirmation | None = None) -> tuple[float, float]:
        z, gamma, sd = cumulants.scores(left, holes)
        if not sd.any():
            return 0.0, 1.0
        sides = np.array([left[0], g, ~holes]).reshape(3, *shape)
        widening = math.sqrt(max(_variance_ratio(sides), 1.0))
        if confirmation:
            widening *= max(confirmation.excess_sd(sd, np.array([left[0] @ left[0] + 1])).item(), 1)
        return z.item(), float(np.exp(pair_tails(z / widening, gamma * widening)).item())

    if adjustment is None:
        return tested(strata.demean(x[None], where=~holes))
    z, pvalue = tested(adjustment.residuals(x[None], holes))
    if adjustment.is_exact or pvalue > level:
        return z, pvalue
    confirmation = Confirmation(adjustment, {0: starts}, min_z=0.0)
    return z, max(pvalue, tested(confirmation.residuals([0], x[None], holes), confirmation)[1])


def _strata(adjustment: Adjustment | None, n: int) -> Groups:
    return adjustment.groups if adjustment else Groups(np.zeros(n, dtype=np.intp))


def _variance_ratio(sides: Floats) -> float:
    """Bartlett's Σ_k C_x(k) C_g(k) / N(k) over the circular lags k, divided by its first term.

    `sides` are x, g and the mask of the steps that count, each as steps × series. C(k) is a sum of
    products at lag k, and N(k) the number of its terms.
    """
    from scipy import fft  # slow to import

    shape = [fft.next_fast_len(size, real=True) for size in sides.shape[1:]]
    power = np.square(np.abs(fft.rfft2(sides, shape)))
    of_x, of_g, pairs = fft.irfft2(power, shape)
    terms = of_x * of_g / np.maximum(pairs, 1.0)
    return float(terms.sum() / terms[0, 0])


def _with_rates(found: Dependence, x: Array, starts: Bools) -> Dependence:
    """With the rates of starts on either side of the cut that parts them best."""
    side = x if found.rises else -x
    beyond = side > best_cut(side, starts, higher="above")
    rates, _ = contrast(starts[beyond].sum(), beyond.sum(), starts.sum(), len(starts))
    size = float(abs(np.corrcoef(x, starts)[0, 1]))
    return found._replace(size=size, rates=rates, numbers=(float(beyond.mean()),))
