"""Why the weights, or the estimates under them, may not be trusted; and what they leave out."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._notes import Note, NoteKind
from pdmcar._numerics import Groups
from pdmcar._result.formats import one_value, percent
from pdmcar._types import Bools, Floats, Ints, n_true
from pdmcar._weights.features import Block
from pdmcar._weights.model import Model, has_two_values
from pdmcar._weights.step import Step
from pdmcar._weights.study import Study
from pdmcar._weights.terms import CLUSTERS
from pdmcar._weights.visits import PanelWeighting
from pdmcar._weights.weighting import Weighting
from pdmcar._wording import columns, count, listing, name

NO_OVERLAP = NoteKind("no-overlap", "doubt", "Some dropped rows resemble no complete one.")
UNEVEN = NoteKind("uneven-weights", "doubt", "A few rows carry most of the weight.")
NOTHING_KNOWN = NoteKind(
    "nothing-to-weight-by", "doubt", "No usable column is observed in most of the dropped rows."
)
TOO_FEW = NoteKind(
    "too-few-for-errors",
    "doubt",
    "The complete rows, clusters or events are too few for a robust standard error.",
)
UNTESTED_TERM = NoteKind(
    "untested-term", "info", "The term of a rare label rests on too few rows to be tested."
)
NOT_BALANCED = NoteKind(
    "not-balanced", "info", "Ids, derived columns, surplus columns or some rows are not balanced."
)

# How seldom MCAR may leave a level or a range without a complete row, for that to be a sign.
_CHANCE = 0.01
# Sandwich standard errors are too small on fewer rows of equal weight than this.
_LEAST_ROWS = 20


def doubts_of_weights(study: Study, weighting: Weighting | PanelWeighting) -> list[Note]:
    found = (
        _nothing_known(study, weighting),
        _no_overlap(study, weighting),
        _uneven(study, weighting),
    )
    return [note for note in found if note]


def balanced(study: Study, weighting: Weighting | PanelWeighting) -> list[Hashable]:
    """The labels of the columns that some step balances, in the table's order."""
    found = {j for _, part in weighting.parts for step in part.steps for j in step.terms.columns}
    labels = [weighting.columns[j].label for j in sorted(found) if j in weighting.columns]
    if CLUSTERS in found:
        labels += [column.label for column in study.roles.cluster]
    return list(dict.fromkeys(labels))


def remarks_on_weights(study: Study, weighting: Weighting | PanelWeighting) -> Iterator[Note]:
    """What the weights leave out, though that is no reason to doubt them."""
    if weighting.parts and (ids := study.labels(study.ids)):
        yield NOT_BALANCED(f"Not balanced, for holding ids: {columns(ids)}.", ids)
    if weighting.parts and (derived := study.labels(study.derived)):
        text = "Not balanced, for being computed from the values of an incomplete column"
        yield NOT_BALANCED(f"{text}: {columns(derived)}.", derived)
    terms = [step.terms for _, part in weighting.parts for step in part.steps]
    crowded = {j for one in terms for j in one.crowded_out}.difference(*(t.columns for t in terms))
    if labels := [weighting.columns[j].label for j in sorted(crowded) if j in weighting.columns]:
        text = "Related to the missingness, but too many to balance beside the stronger ones"
        yield NOT_BALANCED(f"{text}: {columns(labels, 5)}.", labels)
    blind, dropped = _n_blind(weighting)
    if 0 < 2 * blind <= dropped:
        text = "Taken to be like all others, for having no value to weight by"
        yield NOT_BALANCED(f"{text}: {count(blind, 'row')}.")


def _n_blind(weighting: Weighting | PanelWeighting) -> tuple[int, int]:
    """The rows that are dropped by steps without any term, and those dropped by all steps."""
    steps = [step for _, part in weighting.parts for step in part.steps]
    sizes = [(step.terms.n_rows - step.n_kept, bool(step.terms.columns)) for step in steps]
    return sum(n for n, has_terms in sizes if not has_terms), sum(n for n, _ in sizes)


def _nothing_known(study: Study, weighting: Weighting | PanelWeighting) -> Note | None:
    blind, dropped = _n_blind(weighting)
    if not study.missing:
        blind = dropped = study.n_blank
    if 2 * blind <= dropped:
        return None
    which = "the" if blind == dropped else f"{blind:,} of the"
    return NOTHING_KNOWN(
        f"There is nothing to weight by in {which} {count(dropped, 'dropped row')}: no usable "
        f"column is observed both there and in the complete rows. Add columns that are known for "
        f"every row."
    )


def _uneven(
    study: Study, weighting: Weighting | PanelWeighting, *, few: float = 0.05
) -> Note | None:
    """Whether `few` of the rows carry half of the weight, apart from any sample weights."""
    n = weighting.n_complete
    factors = weighting.weights / study.sample_weights[weighting.order[:n]]
    effective = effective_size(factors)
    if effective > n / 2:
        return None
    shares = np.cumsum(np.sort(factors)[::-1]) / factors.sum()
    heavy = int(np.searchsorted(shares, 0.5)) + 1
    if heavy > few * n and effective >= max(_LEAST_ROWS, 2 * few * n):
        return None
    return UNEVEN(
        f"A few rows carry most of the weight: {heavy:,} of the {n:,} complete ones hold "
        f"{percent(shares[heavy - 1])} of it, and all together count as {effective:,.0f} of equal "
        f"weight. Narrow the question to rows like the complete ones, or use multiple imputation."
    )


def effective_size(weights: Floats) -> float:
    """Kish's (Σ w)² / Σ w²: as many rows of equal weight would give as precise a mean."""
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / (weights @ weights))


# Overlap


class _Gap(NamedTuple):
    """Dropped rows whose values of one column no complete row has."""

    column: Column
    rows: Ints


def _no_overlap(study: Study, weighting: Weighting | PanelWeighting) -> Note | None:
    # So many rows that differ by one standard deviation move a mean by one standard error.
    many, parts = math.sqrt(study.n_rows), weighting.parts
    gaps: dict[int, list[Ints]] = {}
    beyond = 0
    for rows, part in parts:
        # Under time a part has one row of each person.
        clusters = None if study.clusters is None or study.visits else study.clusters[rows]
        for block in part.features.blocks:
            found = _gap(block, part.n_complete, clusters, _CHANCE / len(parts))
            gaps.setdefault(block.column, []).append(rows[found])
        beyond += sum(_separated(step, clusters) for step in part.steps)
    candidates = [
        _Gap(weighting.columns[j], np.concatenate(found))
        for j, found in gaps.items()
        if j in weighting.columns
    ]
    gap = max([*candidates, *_empty_visits(study, weighting)], key=_size, default=None)

    narrow = (
        "Weights cannot stand in for them. If they are missing by design, leave them out and speak "
        "of the other rows only."
    )
    if gap and _size(gap) >= many:
        label, where = gap.column.label, _where(gap)
        if study.times is not None and gap.column is not study.times.numbers:
            where += f" and {_where(_Gap(study.times.numbers, gap.rows))}"
        text = (
            f"There is no overlap: {count(_size(gap), 'dropped row')} resemble no complete one, "
            f"as no row is complete where {where}. {narrow}"
        )
        if label not in study.source.labels or label in study.labels(study.analysed):
            return NO_OVERLAP(text, [label])
        excluded = [*(column.label for column in study.source.header.others), label]
        text += f" If that column only records the missingness, pass exclude={excluded!r}."
        # Only a column that marks nearly all of the dropped rows is likely to be such a record.
        is_flag = _size(gap) > 0.9 * (study.n_rows - weighting.n_complete)
        return NO_OVERLAP(text, [label], {"exclude": excluded} if is_flag else None)
    if beyond >= many:
        return NO_OVERLAP(
            f"There is no overlap: {count(beyond, 'dropped row')} or more resemble no complete "
            f"one, in the combination of their values. {narrow} test() shows what sets them "
            f"apart, and exclude= leaves out a column that only records the missingness."
        )
    return None


def _size(gap: _Gap) -> int:
    return len(gap.rows)


def _gap(block: Block, n_complete: int, clusters: Ints | None, level: float) -> Ints:
    """The rows of the levels, or of the longest range, that chance cannot have left incomplete."""
    complete = np.bincount(block.cells[:n_complete], minlength=len(block.counts))
    is_empty = (complete == 0) & (np.arange(len(complete)) > 0)
    if not block.counts[is_empty].any():
        return np.arange(0)
    # Neighbouring empty cells of a number are one run.
    run = np.arange(len(complete)) if block.is_label else np.cumsum(~is_empty)
    sizes = np.bincount(run, np.where(is_empty, block.counts, 0))
    seen = np.flatnonzero(block.cells)
    run_of_row = np.where(is_empty, run, -1)[block.cells[seen]]
    clusters = None if clusters is None else clusters[seen]
    least = math.log(level / np.count_nonzero(block.counts[1:]))
    found = [np.arange(0)]
    for one in np.flatnonzero(sizes) if block.is_label else [sizes.argmax()]:
        rows = np.flatnonzero(run_of_row == one)
        if _log_chance(rows, seen >= n_complete, clusters) < least:
            found.append(seen[rows])
    return np.concatenate(found)


def _separated(step: Step, clusters: Ints | None) -> int:
    """The dropped rows that lie beyond all kept ones, if they are more than chance would leave.

    Each fitted coefficient can buy about one more such row, or cluster.
    """
    units = len(step.beyond if clusters is None else np.unique(clusters[step.beyond]))
    if units <= step.terms.width + 1:
        return 0
    free = 1 - (step.terms.width + 1) / units
    is_dropped = np.arange(step.terms.n_rows) >= step.n_kept
    is_sign = free * _log_chance(step.beyond, is_dropped, clusters) < math.log(_CHANCE)
    return round(free * len(step.beyond)) if is_sign else 0


def _log_chance(rows: Ints, is_dropped: Bools, clusters: Ints | None) -> float:
    """The log of the chance that all these rows are dropped, if their values play no part.

    Each cluster has a rate of its own, which is drawn from the clusters' shares of dropped rows. So
    k rows of one cluster are all dropped with the mean of those shares to the power k.
    """
    if clusters is None:
        return len(rows) * math.log(is_dropped.mean())
    groups = Groups(clusters[: len(is_dropped)])
    shares = groups.mean(is_dropped)[groups.sizes > 0]
    sizes, repeats = np.unique(np.bincount(groups.codes[rows]), return_counts=True)
    chances = np.array([np.mean(shares**k) for k in sizes])
    return float(repeats @ np.log(chances.clip(min=1e-300)))


def _empty_visits(study: Study, weighting: Weighting | PanelWeighting) -> list[_Gap]:
    """The visits at which no row is complete, and which therefore have no part."""
    if study.visits is None or study.times is None:
        return []
    numbers = study.visits.numbers
    is_seen = np.isin(numbers, numbers[weighting.order[: weighting.n_complete]])
    return [_Gap(study.times.numbers, np.flatnonzero(~is_seen))]


def _where(gap: _Gap) -> str:
    x, values = gap.column, gap.column.values[gap.rows]
    if x.is_label:
        levels = [x.levels[k] for k in np.unique(values).tolist()]
        return f"{name(x.name)} is {'one of ' if len(levels) > 1 else ''}{listing(levels)}"
    ends = values.min(), values.max()
    low, high = (one_value(x.origin + x.unit * float(end), x.kind) for end in ends)
    return f"{name(x.name)} is {low if low == high else f'from {low} to {high}'}"


# The standard errors


def too_few(
    model: Model, clusters: Ints | None, *, least_events: int = 5, least_clusters: int = 15
) -> list[Note]:
    """`clusters` are those of the complete rows.

    A normal approximation needs `least_events` of the rarer value for each estimate. Below
    `least_clusters`, sandwich intervals are too short even with Student's quantile.
    """
    usual = n_true(model.y == model.y[0])
    rarer, k = min(usual, len(model.y) - usual), len(model.names)
    if model.has_two_values and rarer < least_events * k:
        text = (
            f"The rarer value of the outcome is in only {count(rarer, 'complete row')}, and "
            f"standard errors need {least_events} for each estimate."
        )
        return [TOO_FEW(text if k == 1 else f"{text} Use fewer than these {k} terms.")]
    n, least, units = len(model.y), _LEAST_ROWS, "complete rows"
    if clusters is not None:
        n, least, units = n_true(np.bincount(clusters)), least_clusters, "clusters"
    text = f"Robust standard errors need at least {least} {units}, and these data have {n}."
    return [TOO_FEW(text)] if n < least else []


def untested_terms(model: Model, testable: Bools, *, is_clustered: bool) -> list[Note]:
    """A rare label spoils only its own term, but a far outlier pulls the whole fit."""
    if testable.all():
        return []
    slopes = range(int(model.has_intercept), len(testable))
    spoilt = [u for u in slopes if not testable[u]]
    is_local = len(spoilt) < len(slopes) and all(has_two_values(model.x[u]) for u in spoilt)
    terms = [term for term, ok in zip(model.names, testable, strict=True) if not ok]
    text = (
        f"Not tested, for resting on too few {'clusters' if is_clustered else 'complete rows'} to "
        f"have a standard error that can be trusted: {listing(terms)}. Rare labels and far "
        f"outliers in a predictor do that."
    )
    return [(UNTESTED_TERM if is_local else TOO_FEW)(text)]
