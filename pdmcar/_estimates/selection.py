"""Which columns one step of the weighting balances."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from pdmcar._estimates.features import Block, Features
from pdmcar._estimates.sums import total
from pdmcar._tails import chi2_tail
from pdmcar._types import Floats, Ints

# A column that is chosen for its imbalance makes the weights move an estimate, even under MCAR.
# This is the most that one kind of choice adds to the false alarms of that test.
FOUND = 0.003
# A column that lacks no more than this share counts as known, with its mean where it is missing.
# That leaves no more than this share of the bias that the column could remove.
_NEARLY_KNOWN = 0.05
# With fewer kept rows for each feature, the weights would fit noise.
_ROWS_PER_FEATURE = 10
_LEAST_FEATURES, _MOST_FEATURES = 9, 200
# Fewer observed values than this, among the kept or the dropped rows, tell nothing of them.
_LEAST_SEEN = 5
# So many rows give a correlation to 0.01.
_SAMPLE = 10_000


class Selection(NamedTuple):
    known: Sequence[Block]
    filled: Sequence[Block] = ()  # incomplete, and so predicted from the known where missing
    crowded_out: Sequence[Block] = ()  # related to the missingness, but one too many


def selected(
    features: Features, column: int, subset: Container[int], n_kept: int, n_rows: int
) -> Selection:
    """For the step that drops the rows from `n_kept` to `n_rows`, which lack `column`.

    First come the columns that the missingness is found to depend on, then those of the subset,
    and then those closest to the values of `column`, as far as the kept rows can bear them.
    Of the incomplete columns that are not found, only the closest is worth filling in.
    """
    blocks = [block for block in features.blocks if block.column != column]
    n_dropped = n_rows - n_kept
    lacking = np.array([_lacking(block, n_kept, n_rows) for block in blocks]).reshape(-1, 2)
    seen = np.array([n_kept, n_dropped]) - lacking
    is_known = (lacking <= _NEARLY_KNOWN * np.array([n_kept, n_dropped])).all(axis=1)
    usable = np.flatnonzero(is_known | (seen.min(axis=1) >= _LEAST_SEEN)).tolist()
    budget = int(np.clip(n_kept // _ROWS_PER_FEATURE, _LEAST_FEATURES, _MOST_FEATURES))
    if is_known[usable].all() and sum(blocks[k].width for k in usable) <= budget:
        return Selection([blocks[k] for k in usable])

    imbalance = _imbalance(features, [blocks[k] for k in usable], seen[usable], n_kept, n_rows)
    n_tests = sum(blocks[k].width for k in usable)
    is_found = chi2_tail(imbalance, 1) * n_tests < FOUND
    found = [usable[k] for k in np.argsort(-imbalance, kind="stable") if is_found[k]]
    closeness = _closeness(features, column, blocks, n_kept)
    rest = sorted(set(usable).difference(found), key=lambda k: -closeness[k])
    spare = [k for k in rest if not is_known[k]][1:]
    rest = sorted((k for k in rest if k not in spare), key=lambda k: blocks[k].column not in subset)

    chosen, width = list[int](), 0
    for k in [*found, *rest]:
        # A cause is worth noisier weights.
        room = min(3 * budget, _MOST_FEATURES) if k in found else budget
        if width + blocks[k].width <= room or not chosen:
            chosen.append(k)
            width += blocks[k].width
    return Selection(
        [blocks[k] for k in sorted(chosen) if is_known[k]],
        [blocks[k] for k in sorted(chosen) if not is_known[k]],
        [blocks[k] for k in found if k not in chosen],
    )


def _lacking(block: Block, n_kept: int, n_rows: int) -> tuple[int, int]:
    if block.holes is None:
        return 0, 0
    kept, dropped = block.holes[:n_kept], block.holes[n_kept:n_rows]
    return int(np.count_nonzero(kept)), int(np.count_nonzero(dropped))


def _imbalance(
    features: Features, blocks: Sequence[Block], seen: Ints, n_kept: int, n_rows: int
) -> Floats:
    """Each block's largest z² of a difference between the kept and the dropped rows' means."""
    kept, dropped = features.matrix[:, :n_kept], features.matrix[:, n_kept:n_rows]
    sums = [total(part, np.ones(part.shape[1], np.float32)) for part in (kept, dropped)]
    largest = []
    for block, counts in zip(blocks, np.maximum(seen, 1), strict=True):
        first, second = (side[block.span] / n for side, n in zip(sums, counts, strict=True))
        variance = features.variances[block.span] * (1 / counts).sum()
        largest.append(((first - second) ** 2 / variance).max())
    return np.array(largest)


def _closeness(features: Features, column: int, blocks: Sequence[Block], n_kept: int) -> Floats:
    """Each block's largest correlation with the column, in which a missing value counts as 0."""
    own = next((block for block in features.blocks if block.column == column), None)
    if own is None:
        return np.zeros(len(blocks))
    sample = features.matrix[:, : n_kept : n_kept // _SAMPLE + 1].astype(float)
    sample -= sample.mean(axis=1, keepdims=True)
    sample /= np.maximum(np.linalg.norm(sample, axis=1, keepdims=True), 1e-6)
    correlation = np.abs(sample @ sample[own.span].T).max(axis=1)
    return np.array([correlation[block.span].max() for block in blocks]).round(6)
