"""Why weights may not make the complete rows stand for the whole table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from pdmcar._estimates.features import Block
from pdmcar._estimates.step import Step
from pdmcar._estimates.weights import Weighting
from pdmcar._findings.values import one_value, percent
from pdmcar._types import Bools, Ints
from pdmcar._wording import columns, count, listing, name

# How seldom MCAR may leave a level or a range without a complete row, for that to be a sign.
_CHANCE = 0.01
# Weights are too uneven if this share of the complete rows carries half of them.
_FEW = 0.05
# Sandwich standard errors are too small on fewer rows of equal weight than this.
LEAST_EFFECTIVE = 20

_NARROW = (
    "Weights cannot stand in for them. If they are missing by design, leave them out and speak of "
    "the other rows only."
)


def doubts_of(weighting: Weighting, clusters: Ints | None = None) -> list[str]:
    """Sentences, each with its cause."""
    if not weighting.steps:
        return []
    # A cluster may go missing whole, so its rows count as one.
    unit = 1.0 if clusters is None else float(np.bincount(clusters)[clusters].mean())
    found = [_blind(weighting), _unlike(weighting, unit), _uneven(weighting)]
    return [sentence for sentence in found if sentence]


def remarks_on(weighting: Weighting, labels: Sequence[Hashable]) -> list[str]:
    """What the weights leave out, though that is no reason to doubt them."""
    remarks = []
    if weighting.ids:
        remarks.append(
            f"Not balanced, for holding ids: {columns([labels[j] for j in weighting.ids])}."
        )
    balanced = weighting.balanced
    crowded = [b.label for b in weighting.crowded_out if b.label not in balanced]
    if crowded:
        remarks.append(
            f"Related to the missingness, but too many to balance beside the stronger ones: "
            f"{columns(list(dict.fromkeys(crowded)), 5)}."
        )
    if (blind := _n_blind(weighting)) and not _blind(weighting):
        remarks.append(
            f"Taken to be like all others, for having no value to weight by: {count(blind, 'row')}."
        )
    return remarks


def _n_blind(weighting: Weighting) -> int:
    blind = (step for step in weighting.steps if len(step.tilt.coefficients) == 1)
    return sum(step.terms.n_rows - step.n_kept for step in blind)


def _blind(weighting: Weighting) -> str:
    blind, dropped = _n_blind(weighting), weighting.n_rows - weighting.n_complete
    if 2 * blind <= dropped:
        return ""
    which = "the" if blind == dropped else f"{blind:,} of the"
    return (
        f"There is nothing to weight by in {which} {count(dropped, 'dropped row')}: no usable "
        f"column is observed both there and in the complete rows. Add columns that are known for "
        f"every row."
    )


def _unlike(weighting: Weighting, unit: float) -> str:
    # So many rows that differ by one standard deviation move a mean by one standard error.
    many = math.sqrt(weighting.n_rows * unit)
    blocks = weighting.features.blocks
    gaps = [(block, _gap(block, weighting.n_complete, unit)) for block in blocks]
    sizes = [int(block.counts[cells].sum()) for block, cells in gaps]
    if max(sizes, default=0) >= many:
        where = _where(*gaps[int(np.argmax(sizes))], weighting)
        return (
            f"There is no overlap: {count(max(sizes), 'dropped row')} resemble no complete one, "
            f"as no row is complete where {where}. {_NARROW}"
        )
    if sum(_separated(step, unit) for step in weighting.steps) >= many:
        beyond = sum(step.n_beyond for step in weighting.steps)
        return (
            f"There is no overlap: {count(beyond, 'dropped row')} resemble no complete one, in "
            f"the combination of their values. {_NARROW} test() shows what sets them apart."
        )
    return ""


def _separated(step: Step, unit: float) -> float:
    """The dropped rows that lie beyond all kept ones, if they are more than chance would leave.

    Under MCAR, the m rows of highest odds are all dropped with chance (share dropped)ᵐ. Each
    fitted coefficient can buy about one more such row.
    """
    beyond = max(step.n_beyond / unit - len(step.tilt.coefficients), 0)
    return beyond * unit if (1 - step.n_kept / step.terms.n_rows) ** beyond < _CHANCE else 0.0


def _gap(block: Block, n_complete: int, unit: float) -> Bools:
    """The cells of the levels, or of the longest range, that chance cannot have left incomplete."""
    complete = np.bincount(block.cells[:n_complete], minlength=len(block.counts))
    is_empty = (complete == 0) & (np.arange(len(complete)) > 0)
    share = 1 - complete[1:].sum() / block.counts[1:].sum()
    # Neighbouring empty cells of a number are one run.
    is_label = block.values.is_label
    run = np.arange(len(complete)) if is_label else np.cumsum(~is_empty)
    sizes = np.bincount(run, block.counts * is_empty)
    is_sign = share ** (sizes / unit) * np.count_nonzero(block.counts[1:]) < _CHANCE
    return np.asarray(is_empty & is_sign[run] & (is_label or run == sizes.argmax()))


def _where(block: Block, cells: Bools, weighting: Weighting) -> str:
    x = block.values
    if x.is_label:
        levels = [x.levels[k - 1] for k in np.flatnonzero(cells).tolist()]
        return f"{name(x.name)} is {'one of ' * (len(levels) > 1)}{listing(levels)}"
    values = x.values[weighting.order[cells[block.cells]]]
    low, high = (
        one_value(x.origin + x.unit * float(v), x.kind) for v in (min(values), max(values))
    )
    return f"{name(x.name)} is {low if low == high else f'from {low} to {high}'}"


def _uneven(weighting: Weighting) -> str:
    n, effective = weighting.n_complete, weighting.n_effective
    if effective > n / 2:
        return ""
    shares = np.cumsum(np.sort(weighting.weights)[::-1]) / weighting.weights.sum()
    few = int(np.searchsorted(shares, 0.5)) + 1
    if few > _FEW * n and effective >= max(LEAST_EFFECTIVE, 2 * _FEW * n):
        return ""
    return (
        f"A few rows carry most of the weight: {few:,} of the {n:,} complete ones hold "
        f"{percent(shares[few - 1])} of it, and all together count as {effective:,.0f} of equal "
        f"weight. Narrow the question to rows like the complete ones, or use multiple imputation."
    )
