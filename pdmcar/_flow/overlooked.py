"""What a test left out, where that could overturn a pass."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pdmcar._calibration.search.closed import pair_tails
from pdmcar._checks.inconclusive import STRONG
from pdmcar._flow.preparing import Prepared
from pdmcar._table.ranks import quick_ranks
from pdmcar._table.source import MemorySource
from pdmcar._tails import chi2_tail
from pdmcar._types import Array, Bools, Floats, Ints, Rows
from pdmcar._wording import count, listing

# Among so many rows a label shows its hold on the missingness, whatever the table's size.
_SAMPLE = 20_000
_LEVEL = 0.001


def overlooked(test: Prepared) -> list[str]:
    return _empty_rows(test) + _unread_labels(test) + _drift(test)


def _empty_rows(test: Prepared) -> list[str]:
    """Whole rows that are missing cannot be tested, and may be most of what is."""
    sample = test.method.whole
    empty = sample.moments.n_rows - sample.n
    incomplete = int(sample.counts[sample.holes.any(axis=1)].sum())
    if empty <= incomplete or any(note.code == "outside" for note in test.source.notes):
        return []
    return [
        f"Most incomplete rows have no value at all ({empty:,} of {empty + incomplete:,}), so "
        f"nothing shows why they are missing."
    ]


def _drift(test: Prepared) -> list[str]:
    """A series' time is no variable, so gaps that gather at one end go unseen among the values."""
    table, sample = test.table, test.method.whole
    if table is None or not table.timeline.timed or test.design.adjustment:
        return []
    if (clock := table.timeline.clock) is None:
        return []
    rows = np.arange(0, table.n_rows, table.n_rows // _SAMPLE | 1)
    times = clock[rows // (table.n_rows // len(clock))]
    rows, times = rows[~pd.isna(times)], times[~pd.isna(times)].view(np.int64)
    if len(rows) < 2 or not np.ptp(times):
        return []
    ranks = quick_ranks((times - times.min()).astype(float), np.zeros(len(rows), dtype=bool))
    ranks = (ranks - ranks.mean()) / ranks.std()
    tested, found = sample.indicators[sample.tested], []
    for j in tested:
        missing = table.missing(j, rows)
        if 0 < (rate := missing.mean()) < 1:
            found.append((ranks @ missing / len(rows) / np.sqrt(rate * (1 - rate)), j))
    r, j = max(found, key=lambda one: abs(one[0]), default=(0.0, 0))
    if abs(r) < STRONG or chi2_tail(len(rows) * r**2, 1) * len(tested) > _LEVEL:
        return []
    return [
        f"{table.columns[j].label!r} is missing more often {'late' if r > 0 else 'early'} in the "
        f"series (|r| = {abs(r):.2f} with time). The test does not count that, as one long outage "
        f"looks the same, but the rows that have the value do not stand for the whole period."
    ]


def _unread_labels(test: Prepared) -> list[str]:
    """Columns whose values were left out, though rows that share one lack the same things."""
    source, sample = test.source, test.method.whole
    if not isinstance(source, MemorySource) or test.design.cluster:
        return []
    table, told = source.table, []
    unread = [j for j, column in enumerate(table.columns) if not column.features]
    tested = sample.indicators[sample.tested]
    if not unread:
        return []
    rows: Rows = slice(None)
    if table.n_rows > _SAMPLE:
        # Stretches of rows, since those that share a label often stand together.
        starts = np.linspace(0, table.n_rows - 100, _SAMPLE // 100).astype(np.intp)
        rows = (starts[:, None] + np.arange(100)).ravel()
    for j in unread:
        seen, others = ~table.missing(j, rows), tested[tested != j]
        codes = _codes(source.header.columns[j].array[rows][seen])
        if codes is None or not len(others):
            continue
        holes = np.array([table.missing(v, rows) for v in others])
        terms = holes.astype(float)
        if test.design.adjustment:
            whole = np.array([table.missing(v) for v in others], dtype=float)
            terms = test.design.adjustment.residuals(whole, table.missing(j))[:, rows]
        tails = _alike_within(codes, terms[:, seen], holes[:, seen])
        if (found := others[tails < np.log(_LEVEL / len(others) / len(unread))]).size:
            label, levels = table.columns[j].label, _codes(source.header.columns[j].array)
            assert levels is not None
            told.append(
                f"The missingness of {listing(table.columns[v].label for v in found)} depends on "
                f"{label!r}, whose {count(int(levels.max()) + 1, 'value')} were left out of the "
                f"test. If they are labels, raise max_levels above that. If they mark rows that "
                f"belong together, pass cluster={label!r}."
            )
    return told


def _codes(values: Array) -> Ints | None:
    try:
        return pd.factorize(values)[0]
    except (TypeError, NotImplementedError):  # lists and the like have no hash
        return None


def _alike_within(codes: Ints, terms: Floats, holes: Bools) -> Floats:
    """log p of U = Σ g_i g_k over the pairs of rows that share a label, for each centred g.

    For independent rows U has mean 0 and variance (pairs) Var(g)². It is skewed as a χ² with one
    degree of freedom for each label, or as a count of coincidences if missing values are rare.
    """
    sizes = np.bincount(codes).astype(float)
    pairs = sizes * (sizes - 1) / 2
    tails = np.zeros(len(terms))
    for k, (g, missing) in enumerate(zip(terms, holes, strict=True)):
        if not pairs.any() or missing.all() or not missing.any() or not g.var():
            continue
        g = g - g.mean()
        sd = np.sqrt(pairs.sum()) * g.var()
        z = (np.square(np.bincount(codes, g)).sum() - g @ g) / 2 / sd
        gamma = np.sqrt(8 * pairs.max() / pairs.sum()) + np.abs(g).max() ** 2 / sd
        tails[k] = pair_tails(np.array([[max(z, 0.0)]]), np.array([[gamma]]))[0, 0]
    return tails
