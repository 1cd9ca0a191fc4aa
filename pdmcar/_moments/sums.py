"""The sums that An, An1 and An2 need, from one pass over the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._moments.patterns import SLAB_ROWS, Patterns, n_words, pack
from pdmcar._progress import SILENT, Progress
from pdmcar._table.table import ALL, Reference, Table
from pdmcar._types import Bools, Floats, Ints, Rows, n_true

# A chunk should stay in the processor's cache, yet be long enough to hide Python's overhead.
_CHUNK_CELLS = 1 << 18
_LEAST_CHUNK_ROWS, _MOST_CHUNK_ROWS = 2048, 32_768
# BLAS spreads longer products over its threads, which gains nothing on so few columns, and which
# stalls whenever another program has a core.
_ROW_PIECE, _PIECE = 8192, 256
_MOST_PIECE_CELLS = 1000
# BLAS works on tiles of four rows, and is slower on what is left over than on a whole one.
_TILE = 4


@dataclass(frozen=True)
class Moments:
    """Sums over rows. x is a variable against `reference`, 0 at its holes; M is 1 at a hole."""

    n_rows: int
    owners: Ints
    reference: Reference
    powers: Floats  # Σ x_u^k for k = 0 (the values observed) to 4: 5 × variables
    products: Floats  # Σ x_u x_r
    sums_missing: Floats  # Σ x_u M_j: variables × columns
    squares_missing: Floats  # Σ x_u² M_j
    both_missing: Floats  # Σ M_j M_k
    patterns: Patterns
    complete: Floats  # the rows that lack nothing, then Σ x_u over them

    @classmethod
    def of_table(cls, table: Table, progress: Progress = SILENT) -> Moments:
        n, d, m = table.n_rows, len(table.owners), len(table.columns)
        # A dummy is its own square, so only the numbers are raised to higher powers.
        top = 2 * d - n_true(table.is_dummy)
        numbers: Rows = ALL if top == 2 * d else np.flatnonzero(~table.is_dummy)
        totals, higher, products = np.zeros(top), np.zeros((2, top - d)), np.zeros((d, d))
        with_holes = np.zeros((top, m))
        slabs, complete = [], np.zeros(d + 1)
        size = min(max(_CHUNK_CELLS // (d + 1), _LEAST_CHUNK_ROWS), _MOST_CHUNK_ROWS, max(n, 1))
        size -= size % _PIECE if _PIECE < size < n else 0
        buffer = np.empty((top + m + 1 + _TILE) * size)

        # Infinite values spoil the sums quietly here; the caller looks for their cause.
        with np.errstate(all="ignore"):
            for slab in progress.track(chunks(max(n, 1), SLAB_ROWS), "Reading rows"):
                keys = np.empty((table.length(slab), n_words(m)), dtype=np.int64)
                for rows in chunks(min(slab.stop, n), size, slab.start):
                    # The stack's rows: x, its squares, M, "lacks nothing", and rows of ones.
                    length = rows.stop - rows.start
                    stack = buffer[: (top + m + 1 + _TILE) * length].reshape(-1, length)
                    x, holes = table.read(rows, stack[:d])
                    plain = x[numbers]
                    squares = np.multiply(plain, plain, out=stack[d:top])
                    hit = np.flatnonzero(holes.any(axis=1))
                    lacking, end = holes[hit], top + len(hit)
                    whole = ~lacking.any(axis=0)
                    last = end + 2 + -(len(hit) + 2) % _TILE
                    stack[top:end], stack[end], stack[end + 1 : last] = lacking, whole, 1.0

                    crossed = _products(stack[:top], stack[top:last])
                    with_holes[:, hit] += crossed[:, : len(hit)]
                    totals += crossed[:, -1]
                    complete[0] += np.count_nonzero(whole)
                    complete[1:] += crossed[:d, len(hit)]
                    products += _products(x, x)
                    higher[0] += row_products(squares, plain)
                    higher[1] += row_products(squares, squares)
                    at = rows.start - slab.start
                    keys[at : at + length] = pack(holes)
                slabs.append(Patterns.of_keys(keys))

        patterns = Patterns.merge(*slabs)
        sums, squares, both = with_holes[:d], with_holes[:d].copy(), patterns.both_missing(m)
        squares[numbers] = with_holes[d:top]
        powers = np.empty((5, d))
        powers[0], powers[1:] = n - both.diagonal()[table.owners], totals[:d]
        powers[2, numbers], powers[3:, numbers] = totals[d:], higher
        return cls(
            n_rows=n,
            owners=table.owners,
            reference=table.reference,
            powers=powers,
            products=products,
            sums_missing=sums,
            squares_missing=squares,
            both_missing=both,
            patterns=patterns,
            complete=complete,
        )

    def merge(self, other: Moments) -> Moments:
        """The moments of both sets of rows, against the reference of the fuller one."""
        mine = (self.powers[0] >= other.powers[0], self.powers[2] > 0, other.powers[2] > 0)
        # A part in which the variable is constant knows nothing of its scale.
        keep = np.where(mine[1] == mine[2], mine[0], mine[1])
        reference = Reference(*np.where(keep, self.reference, other.reference))
        a, b = self._against(reference), other._against(reference)
        return Moments(
            a.n_rows + b.n_rows,
            a.owners,
            reference,
            a.powers + b.powers,
            a.products + b.products,
            a.sums_missing + b.sums_missing,
            a.squares_missing + b.squares_missing,
            a.both_missing + b.both_missing,
            a.patterns.merge(b.patterns),
            a.complete + b.complete,
        )

    def _against(self, reference: Reference) -> Moments:
        """The same sums for x' = a x + b, by the binomial theorem."""
        a, b = change_of_reference(self.reference, reference, self.powers[2] > 0)
        b = np.where(self.powers[0] > 0, b, 0.0)
        own = self.owners
        scaled = self.powers * a ** np.arange(5)[:, None]
        powers = np.array(
            [sum(comb(k, i) * scaled[i] * b ** (k - i) for i in range(k + 1)) for k in range(5)]
        )
        complete = np.r_[self.complete[0], a * self.complete[1:] + b * self.complete[0]]
        a, b = a[:, None], b[:, None]
        only_j_missing = self.both_missing.diagonal() - self.both_missing[own]
        sums = a * self.sums_missing
        squares = a * a * self.squares_missing + 2 * b * sums + b * b * only_j_missing
        shifted_by_other = (scaled[1][:, None] - sums[:, own]) * b.T
        both_observed = self.powers[0][:, None] - only_j_missing[:, own]
        products = (
            a * self.products * a.T
            + shifted_by_other
            + shifted_by_other.T
            + b * both_observed * b.T
        )
        return replace(
            self,
            reference=reference,
            powers=powers,
            products=products,
            sums_missing=sums + b * only_j_missing,
            squares_missing=squares,
            complete=complete,
        )


def change_of_reference(old: Reference, new: Reference, varies: Bools) -> tuple[Floats, Floats]:
    """(a, b) such that x against the new reference is a x + b."""
    return np.where(varies, old.scale, new.scale) / new.scale, (old.center - new.center) / new.scale


def _products(a: Floats, b: Floats) -> Floats:
    """a @ b.T; for a small result, as a sum over pieces that BLAS leaves on one thread."""
    if a.shape[1] % _PIECE or len(a) * len(b) > _MOST_PIECE_CELLS:
        return a @ b.T
    left = a.reshape(len(a), a.shape[1] // _PIECE, _PIECE).transpose(1, 0, 2)
    right = b.reshape(len(b), b.shape[1] // _PIECE, _PIECE).transpose(1, 2, 0)
    products: Floats = (left @ right).sum(axis=0)
    return products


def row_products(a: Floats, b: Floats) -> Floats:
    """Σ a b along each row, in pieces that BLAS leaves on one thread."""
    products = np.zeros(len(a))
    for k in chunks(a.shape[1], _ROW_PIECE):
        products += (a[:, None, k] @ b[:, k, None]).ravel()
    return products
