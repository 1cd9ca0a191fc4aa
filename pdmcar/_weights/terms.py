"""The terms of one step of the weighting, and the choice of them.

A step tells the first `n_kept` of its rows from the others, which lack its `own` column. Its terms
are the features of the chosen columns, and shapes that are made of those.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdmcar._numerics import chi2_tail, cross, least_squares, predict
from pdmcar._types import Floats, Ints, n_true
from pdmcar._weights.features import Block, Features, thinned
from pdmcar._weights.shapes import FOUND, Filled, Prediction, Products, Shape
from pdmcar._weights.tilt import RIDGE, Intercepts

# A column that lacks no more than this share counts as known, with its mean where it is missing.
# That leaves no more than this share of the bias that the column could remove.
NEARLY_KNOWN = 0.05
# Fewer observed values than this, among the kept or the dropped rows, tell nothing of them.
LEAST_SEEN = 5
# A step's work grows with the square of its terms.
MOST_TERMS = 200
# Stands for the declared clusters among the positions of columns.
CLUSTERS = -1


@dataclass(frozen=True)
class Terms:
    """The known columns' features, and then the shapes."""

    features: Features
    n_rows: int
    intercepts: Intercepts
    known: Sequence[Block] = ()
    shapes: Sequence[Shape] = ()
    absorbed: int | None = None  # the column whose levels have the intercepts, or `CLUSTERS`
    crowded_out: Sequence[int] = ()  # columns that are related to the missingness, but not balanced

    @property
    def width(self) -> int:
        return sum(part.width for part in (*self.known, *self.shapes))

    @property
    def columns(self) -> set[int]:
        """The positions of the columns that are balanced, if only through a prediction."""
        found = {column for part in (*self.known, *self.shapes) for column in part.columns}
        return found if self.absorbed is None else found | {self.absorbed}

    def matrix(self, rows: slice, *, most_double: int = 50_000) -> Floats:
        """Terms × these rows. In a step of over `most_double` rows, it is in single precision."""
        source = self.features.matrix[:, rows]
        dtype = np.float64 if self.n_rows <= most_double else np.float32
        matrix = np.empty((self.width, source.shape[1]), dtype=dtype)
        at = 0
        for part in (*self.known, *self.shapes):
            part.write(source, rows, matrix[at : at + part.width])
            at += part.width
        return matrix


def choose_terms(
    features: Features,
    own: int,
    n_kept: int,
    n_rows: int,
    *,
    analysed: Collection[int],
    most_terms: int,
    clusters: Ints | None,
    rows_per_term: int = 10,
) -> Terms:
    """The columns to balance, as far as the kept rows can bear them.

    First come those that the missingness is found to depend on, then the `analysed` ones, and then
    those closest to the values of `own`. Of the incomplete columns that are not found, only the
    closest is worth filling in. The known columns that find no room enter through one term, their
    linear prediction of `own`. With fewer than `rows_per_term` kept rows, a term would fit noise.
    """
    blocks = [block for block in features.blocks if block.column != own]
    sizes, sides = np.array([n_kept, n_rows - n_kept]), (slice(n_kept), slice(n_kept, n_rows))
    lacking = [n_true(block.holes[rows]) for block in blocks for rows in sides]
    seen = sizes - np.array(lacking, dtype=int).reshape(-1, 2)
    is_known = (seen >= (1 - NEARLY_KNOWN) * sizes).all(axis=1)
    usable = np.flatnonzero(is_known | (seen.min(axis=1) >= LEAST_SEEN)).tolist()
    budget = max(min(n_kept // rows_per_term, most_terms), 9)  # three numbers at the least

    imbalance = _imbalance(features, blocks, seen, n_kept, n_rows)
    n_features = sum(blocks[k].width for k in usable)
    chosen, found, shapes = usable, list[int](), list[Shape]()
    if n_features > budget or not is_known[usable].all():
        is_found = chi2_tail(imbalance, 1) * n_features < FOUND
        found = sorted((k for k in usable if is_found[k]), key=lambda k: -imbalance[k])
        closeness = _closeness(features, own, blocks, n_kept)
        rest = sorted((k for k in usable if not is_found[k]), key=lambda k: -closeness[k])
        spare = set([k for k in rest if not is_known[k]][1:])
        rest = [k for k in rest if k not in spare]
        rest.sort(key=lambda k: blocks[k].column not in analysed)
        # A cause is worth noisier weights.
        chosen = _within(blocks, found, [], min(3 * budget, MOST_TERMS))
        chosen = sorted(_within(blocks, rest, chosen, budget))
        predictors = sorted((k for k in usable if is_known[k]), key=lambda k: -closeness[k])
        if not set(predictors) <= set(chosen):
            shapes += _prediction(features, own, [blocks[k] for k in predictors], n_kept)

    known = [blocks[k] for k in chosen if is_known[k]]
    if incomplete := [blocks[k] for k in chosen if not is_known[k]]:
        shapes.append(_filled(features, incomplete, known, n_rows))
    named = {k: imbalance[k] for k in chosen if is_known[k] and blocks[k].column in analysed}
    shapes += _products(blocks, named, room=min(budget // 3, most_terms // 20 + 1))
    groupings = {j: codes for j, codes in features.groupings.items() if j != own}
    if clusters is not None:
        groupings[CLUSTERS] = clusters
    absorbed, intercepts = _absorbed(groupings, n_kept, n_rows)
    crowded_out = [blocks[k].column for k in found if k not in chosen]
    return Terms(features, n_rows, intercepts, known, shapes, absorbed, crowded_out)


def _within(blocks: Sequence[Block], wanted: list[int], chosen: list[int], room: int) -> list[int]:
    """The chosen blocks, and each of the wanted ones that still has room. The first always has."""
    chosen, width = list(chosen), sum(blocks[k].width for k in chosen)
    for k in wanted:
        if width + blocks[k].width <= room or not chosen:
            chosen.append(k)
            width += blocks[k].width
    return chosen


def _imbalance(
    features: Features, blocks: Sequence[Block], seen: Ints, n_kept: int, n_rows: int
) -> Floats:
    """Each block's largest z² of a difference between the kept and the dropped rows' means."""
    owner = np.full(len(features.matrix), len(blocks))
    for k, block in enumerate(blocks):
        owner[block.span] = k
    counts = np.vstack([np.maximum(seen, 1), [1, 1]])[owner].T
    sides = features.matrix[:, :n_kept], features.matrix[:, n_kept:n_rows]
    sums = np.array([cross(side, np.ones(side.shape[1], np.float32)) for side in sides])
    z2 = np.diff(sums / counts, axis=0)[0] ** 2 / (features.variances * (1 / counts).sum(axis=0))
    return _largest(z2, blocks)


def _closeness(
    features: Features, own: int, blocks: Sequence[Block], n_kept: int, *, sample: int = 10_000
) -> Floats:
    """Each block's largest correlation with `own`, in which a missing value counts as its mean."""
    block = features.block(own)
    if block is None:
        return np.zeros(len(blocks))
    rows = features.matrix[:, thinned(n_kept, sample)]
    rows = rows if rows.strides[1] == rows.itemsize else np.ascontiguousarray(rows)
    y = rows[block.span] - rows[block.span].mean(axis=1, keepdims=True)
    y /= np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-6)
    spread = np.sqrt(features.variances * rows.shape[1])
    return _largest(np.abs(rows @ y.T).max(axis=1) / spread, blocks)


def _largest(by_feature: Floats, blocks: Sequence[Block]) -> Floats:
    """Rounded, so that between equal columns their order decides, and not the last digits."""
    values = by_feature.tolist()
    return np.array([float(f"{max(values[block.span]):.3g}") for block in blocks])


def _prediction(
    features: Features, own: int, blocks: Sequence[Block], n_kept: int, *, sample: int = 20_000
) -> list[Shape]:
    """The linear prediction of `own` from the first of the blocks, if it has any.

    Balancing it removes the bias of many weak causes, of which none stands out (Hansen, 2008). The
    ridge is what it would be if the columns explained half of the variance, in equal parts.
    """
    block = features.block(own)
    if block is None:
        return []
    blocks = [blocks[k] for k in _within(blocks, list(range(len(blocks))), [], 2 * MOST_TERMS)]
    used, rows = [u for one in blocks for u in one.linear], thinned(n_kept, sample)
    X, y = features.matrix[used, rows], features.matrix[block.span.start, rows]
    if (holes := block.holes[rows]).any():
        X, y = X[:, ~holes], y[~holes]
    X -= X.mean(axis=1, keepdims=True)
    slopes = least_squares(X, y, ridge=len(used))
    sd = float(predict(slopes, X).std())
    return [Prediction(tuple(b.column for b in blocks), used, slopes / sd)] if sd > 1e-4 else []


def _filled(
    features: Features,
    blocks: Sequence[Block],
    known: Sequence[Block],
    n_rows: int,
    *,
    sample: int = 20_000,
) -> Filled:
    """Regress each incomplete column's features on the known ones, where it is observed."""
    used, rows = [u for block in known for u in block.features], thinned(n_rows, sample)
    values = features.matrix[:, rows].astype(float)
    X, ridge = np.vstack([np.ones(values.shape[1]), values[used]]), np.full(len(used) + 1, RIDGE)
    ridge[0] = 1e-9  # a sample may hold no observed row
    fits = [
        least_squares(X, values[block.span], weights=~block.holes[rows], ridge=ridge)
        for block in blocks
    ]
    return Filled(blocks, used, np.hstack(fits))


def _products(blocks: Sequence[Block], imbalance: Mapping[int, float], room: int) -> list[Shape]:
    """The products among the analysis's columns, of which its estimating equations are made.

    Missingness that follows a product nearly always follows its factors too. So where not all have
    room, those of the columns that are most out of balance come first.
    """
    shapes = list[Shape]()
    first = sorted(imbalance, key=lambda k: -imbalance[k])[: room + 1]
    pairs = itertools.combinations(sorted(first), 2)
    for i, j in sorted(pairs, key=lambda pair: -imbalance[pair[0]] * imbalance[pair[1]]):
        if (shape := Products(blocks[i], blocks[j])).width <= room:
            shapes.append(shape)
            room -= shape.width
    return shapes


def _absorbed(
    groupings: Mapping[int, Ints],
    n_kept: int,
    n_rows: int,
    *,
    least_size: int = 10,
    level: float = 0.01,
    most_unmatched: float = 0.1,
) -> tuple[int | None, Intercepts]:
    """The grouping whose shares of dropped rows differ most, by Pearson's χ², and its intercepts.

    Groups of under `least_size` rows share one intercept. A group with fewer than two kept rows
    cannot stand for its dropped ones, and no more than `most_unmatched` of those may be in such.
    """
    found: tuple[int | None, Intercepts] = None, Intercepts(n_kept)
    share, most_excess = 1 - n_kept / n_rows, 0.0
    for column, codes in groupings.items():
        codes = codes[:n_rows]
        codes = np.where(np.bincount(codes)[codes] < least_size, 1, codes + 2)
        sizes = np.bincount(codes)
        dropped = np.bincount(codes[n_kept:], minlength=len(sizes))
        pearson = ((dropped - share * sizes) ** 2 / np.maximum(sizes, 1)).sum()
        pearson, df = pearson / (share * (1 - share)), np.count_nonzero(sizes) - 1
        is_unmatched = sizes - dropped < 2
        is_feasible = dropped[is_unmatched].sum() <= most_unmatched * dropped.sum()
        if is_feasible and chi2_tail(pearson, df) < level and pearson - df > most_excess:
            found = column, Intercepts(n_kept, np.where(is_unmatched[codes], 0, codes))
            most_excess = pearson - df
    return found
