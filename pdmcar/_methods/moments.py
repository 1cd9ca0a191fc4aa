"""The sums that the tests need, from one pass over the rows, and the patterns of missingness.

The sums of two sets of rows merge exactly, so a table may come in partitions.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from pdmcar._errors import NotTestableError
from pdmcar._numerics import chunks
from pdmcar._progress import SILENT, Progress
from pdmcar._table.table import ALL, Reference, Table
from pdmcar._types import Array, Bools, Floats, Ints, Rows, n_true

# The keys of so many rows are held at once before their patterns are counted.
_SLAB_ROWS = 1 << 18
# BLAS spreads products of more rows than this over its threads, which gains nothing on few
# columns, and which stalls whenever another program has a core.
_PIECE = 256
# A word of a pattern's key has seven bytes, since the eighth holds its sign.
_BITS = 56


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
    complete_squares: Floats  # Σ x_u² over those rows

    @classmethod
    def of_table(cls, table: Table, progress: Progress = SILENT) -> Moments:
        """The sums of a table, in chunks of rows that stay in the processor's cache."""
        n, m = table.n_rows, len(table.columns)
        sums, slabs = _RunningSums(table), []
        # Infinite values spoil the sums quietly here, and the caller looks for their cause.
        with np.errstate(all="ignore"):
            for slab in progress.track(chunks(max(n, 1), _SLAB_ROWS), "Reading rows"):
                keys = np.empty((table.length(slab), _n_words(m)), dtype=np.int64)
                for rows in chunks(min(slab.stop, n), sums.chunk_rows, slab.start):
                    keys[rows.start - slab.start : rows.stop - slab.start] = pack(sums.add(rows))
                slabs.append(Patterns.of_keys(keys))
        return sums.moments(Patterns.merge(*slabs))

    def merge(self, other: Moments) -> Moments:
        """The moments of both sets of rows, against the reference of the fuller one."""
        is_fuller = self.powers[0] >= other.powers[0]
        varies_here, varies_there = self.powers[2] > 0, other.powers[2] > 0
        # A part in which the variable is constant knows nothing of its scale.
        keep = np.where(varies_here == varies_there, is_fuller, varies_here)
        reference = Reference(*np.where(keep, self.reference, other.reference))
        a, b = self._against(reference), other._against(reference)
        return Moments(
            n_rows=a.n_rows + b.n_rows,
            owners=a.owners,
            reference=reference,
            powers=a.powers + b.powers,
            products=a.products + b.products,
            sums_missing=a.sums_missing + b.sums_missing,
            squares_missing=a.squares_missing + b.squares_missing,
            both_missing=a.both_missing + b.both_missing,
            patterns=a.patterns.merge(b.patterns),
            complete=a.complete + b.complete,
            complete_squares=a.complete_squares + b.complete_squares,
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
        count, total = self.complete[0], self.complete[1:]
        complete = np.r_[count, a * total + b * count]
        complete_squares = a * a * self.complete_squares + 2 * a * b * total + b * b * count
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
            complete_squares=complete_squares,
        )


def change_of_reference(old: Reference, new: Reference, varies: Bools) -> tuple[Floats, Floats]:
    """(a, b) such that x against the new reference is a x + b."""
    return np.where(varies, old.scale, new.scale) / new.scale, (old.center - new.center) / new.scale


class _RunningSums:
    """The sums of `Moments`, while chunks of rows are added.

    Nearly all come from one matrix product: of the values and their squares, with the indicators,
    a row that is 1 where nothing is missing, and a row of ones. A dummy is its own square, so only
    the numbers are raised to higher powers.
    """

    # BLAS works on tiles of four rows, and is slower on what is left over than on a whole one.
    _TILE = 4

    def __init__(self, table: Table) -> None:
        n, d, m = table.n_rows, len(table.owners), len(table.columns)
        n_numbers = d - n_true(table.is_dummy)
        self._table, self._d, self._top = table, d, d + n_numbers
        self._numbers: Rows = ALL if n_numbers == d else np.flatnonzero(~table.is_dummy)
        # A chunk should stay in the processor's cache, yet be long enough to hide Python's work.
        self.chunk_rows = min(max((1 << 18) // (d + 1), 2048), 32_768, max(n, 1))
        if _PIECE < self.chunk_rows < n:
            self.chunk_rows -= self.chunk_rows % _PIECE
        self._height = self._top + m + 1 + self._TILE
        self._buffer = np.empty(self._height * self.chunk_rows)

        # These three have the sums of x, and below them those of the numbers' squares.
        self._over_all, self._over_complete = np.zeros((2, self._top))
        self._over_missing = np.zeros((self._top, m))
        self._cubes, self._fourths = np.zeros((2, n_numbers))
        self._products = np.zeros((d, d))
        self._n_complete = 0

    def add(self, rows: slice) -> Bools:
        """Add some rows, and return their holes (columns, rows)."""
        d, top = self._d, self._top
        stack = self._buffer[: self._height * (rows.stop - rows.start)].reshape(self._height, -1)
        x, holes = self._table.read(rows, stack[:d])
        numbers = x[self._numbers]
        squares = np.multiply(numbers, numbers, out=stack[d:top])

        incomplete = np.flatnonzero(holes.any(axis=1))
        q, lacking = len(incomplete), holes[incomplete]
        is_complete = np.asarray(~lacking.any(axis=0))
        padding = -(q + 2) % self._TILE
        masks = stack[top : top + q + 2 + padding]
        masks[:q], masks[q], masks[q + 1 :] = lacking, is_complete, 1.0

        crossed = _products(masks, stack[:top]).T
        self._over_missing[:, incomplete] += crossed[:, :q]
        self._over_complete += crossed[:, q]
        self._over_all += crossed[:, -1]
        self._n_complete += n_true(is_complete)
        self._products += _products(x, x)
        self._cubes += row_products(squares, numbers)
        self._fourths += row_products(squares, squares)
        return holes

    def moments(self, patterns: Patterns) -> Moments:
        """The sums, once all rows have been added."""
        table, d = self._table, self._d
        both_missing = patterns.both_missing(len(table.columns))
        powers = np.empty((5, d))
        powers[0] = table.n_rows - both_missing.diagonal()[table.owners]
        powers[1:] = self._over_all[:d]
        powers[2:, self._numbers] = self._over_all[d:], self._cubes, self._fourths
        return Moments(
            n_rows=table.n_rows,
            owners=table.owners,
            reference=table.reference,
            powers=powers,
            products=self._products,
            sums_missing=self._over_missing[:d],
            squares_missing=self._of_squares(self._over_missing),
            both_missing=both_missing,
            patterns=patterns,
            complete=np.r_[self._n_complete, self._over_complete[:d]],
            complete_squares=self._of_squares(self._over_complete),
        )

    def _of_squares(self, sums: Floats) -> Floats:
        """The sums of every variable's square, the dummies' included."""
        squares = sums[: self._d].copy()
        squares[self._numbers] = sums[self._d :]
        return squares


def _products(a: Floats, b: Floats, *, max_cells: int = 1000) -> Floats:
    """The product a b′. Up to `max_cells`, it sums pieces that BLAS leaves on one thread."""
    if a.shape[1] % _PIECE or len(a) * len(b) > max_cells:
        return a @ b.T
    left = a.reshape(len(a), a.shape[1] // _PIECE, _PIECE).transpose(1, 0, 2)
    right = b.reshape(len(b), b.shape[1] // _PIECE, _PIECE).transpose(1, 2, 0)
    products: Floats = (left @ right).sum(axis=0)
    return products


def row_products(a: Floats, b: Floats) -> Floats:
    """Σ a b along each row, in pieces that BLAS leaves on one thread."""
    products = np.zeros(len(a))
    for k in chunks(a.shape[1], 8192):
        products += (a[:, None, k] @ b[:, k, None]).ravel()
    return products


@dataclass(frozen=True)
class Patterns:
    """The distinct patterns, in the order of their keys, and the number of rows of each."""

    keys: Ints
    counts: Ints

    @classmethod
    def of_keys(cls, keys: Ints) -> Patterns:
        """From each row's key. Small keys are counted, which is quicker than sorting them."""
        if keys.shape[1] > 1:
            order, starts = sort_keys(keys)
            return cls(keys[order[starts]], np.diff(starts, append=len(keys)))
        if keys.max(initial=0) < 4 * len(keys):
            counts = np.bincount(keys[:, 0])
            found = np.flatnonzero(counts)
            return cls(found[:, None], counts[found])
        found, counts = np.unique(keys[:, 0], return_counts=True)
        return cls(found[:, None], counts)

    @classmethod
    def of_table(cls, table: Table) -> Patterns:
        """From the holes alone, without reading a value."""
        slabs = chunks(max(table.n_rows, 1), min(_SLAB_ROWS, (1 << 26) // (len(table.columns) + 1)))
        return cls.merge(*(cls.of_keys(pack(table.holes(rows))) for rows in slabs))

    def merge(*parts: Patterns) -> Patterns:
        """The patterns of all the parts' rows together."""
        if len(parts) == 1:
            return parts[0]
        keys = np.concatenate([part.keys for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        order, starts = sort_keys(keys)
        return Patterns(keys[order[starts]], np.add.reduceat(counts[order], starts))

    def holes(self, n_columns: int) -> Bools:
        """Patterns × columns, true where the column is missing."""
        return unpack(self.keys, np.arange(n_columns))

    def both_missing(self, n_columns: int) -> Floats:
        """Σ M_j M_k: the rows that lack both of two columns."""
        both = np.zeros((n_columns, n_columns))
        hit = np.flatnonzero(unpack(np.bitwise_or.reduce(self.keys)[None], np.arange(n_columns)))
        both[hit[:, None], hit] = counted_products(unpack(self.keys, hit), self.counts)
        return both


def pack(holes: Bools) -> Ints:
    """Keys (rows × words) of holes (columns × rows), made a byte at a time."""
    keys = np.zeros((holes.shape[1], _n_words(len(holes))), dtype="<i8")
    bit_values = (1 << np.arange(8, dtype=np.uint8))[:, None]
    for k, part in enumerate(chunks(len(holes), 8)):
        if holes[part].any():
            bits = holes[part].view(np.uint8) * bit_values[: part.stop - part.start]
            keys.view(np.uint8)[:, k + k // 7] = bits.sum(axis=0, dtype=np.uint8)
    return keys


def unpack(keys: Ints, columns: Ints) -> Bools:
    """Holes (rows × columns) of keys, in the given columns."""
    holes = np.empty((len(keys), len(columns)), dtype=bool)
    for rows in chunks(len(keys), (1 << 18) // (len(columns) + 1)):
        holes[rows] = (keys[rows, columns // _BITS] >> (columns % _BITS)) & 1
    return holes


def sort_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The order that brings equal keys together, and where each run of them starts."""
    words: Array = keys.T
    if keys.max(initial=0) < 1 << 16:
        words = words.astype(np.uint16)  # NumPy sorts these by radix
    order = np.lexsort(words)
    ordered = keys[order]
    fresh = np.ones(len(keys), dtype=bool)
    fresh[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return order, np.flatnonzero(fresh)


def counted_products(holes: Bools, counts: Array) -> Floats:
    """Σ count × M M' over patterns × columns, exactly."""
    width = holes.shape[1]
    exact = np.float32 if counts.sum() < 2**24 else np.float64
    total: Floats = np.zeros((width, width), dtype=exact)
    for part in chunks(len(holes), max((1 << 16) // (width + 1), 512)):
        rows: Floats = holes[part].astype(exact)
        times: Floats = counts[part, None].astype(exact)
        # In a wide table patterns occur once, and a symmetric product is half the work.
        total += (rows * times if times.max() > 1 else rows).T @ rows
    return total.astype(float)


def _n_words(n_columns: int) -> int:
    return max(1, -(-n_columns // _BITS))


@dataclass(frozen=True)
class PatternSums:
    """For Little's test, each pattern's short matrix F with F'F = Σ (x, 1)'(x, 1) over its rows.

    A rare pattern's F is its rows, and a common one's is square. That is never larger than the
    rows themselves, where a matrix of cross-products for every pattern would be.
    """

    keys: Ints  # the pattern of each row of `factors`, in order
    factors: Floats
    owners: Ints
    reference: Reference

    @classmethod
    def of_table(cls, table: Table, progress: Progress = SILENT) -> PatternSums:
        """From a pass of their own over the rows."""
        d = len(table.owners)
        parts: list[PatternSums] = []
        slabs = chunks(max(table.n_rows, 1), max((1 << 19) // (d + 1), 8192))
        for rows in progress.track(slabs, "Summing patterns"):
            x = np.empty((d + 1, table.length(rows)))
            x[d] = 1.0
            _, holes = table.read(rows, out=x[:d])
            parts.append(cls(*_compress(pack(holes), x.T), table.owners, table.reference))
            # Merging only once the newer parts outweigh the first keeps the work linear.
            if sum(len(part.keys) for part in parts[1:]) > len(parts[0].keys):
                parts = [cls.merge(*parts, reference=table.reference)]
        return cls.merge(*parts, reference=table.reference)

    def merge(
        *parts: PatternSums, reference: Reference, max_cells: int = 30_000_000
    ) -> PatternSums:
        """The sums of all the parts' rows, if they fit into `max_cells` numbers."""
        if len(parts) == 1 and parts[0].reference is reference:
            return parts[0]
        keys, factors = _compress(
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part._against(reference) for part in parts]),
        )
        if factors.size > max_cells:
            raise NotTestableError(
                f"Little's test keeps sums for every pattern of missingness, and this table's "
                f"need more than {max_cells:,} numbers. Use method='An2', or fewer columns."
            )
        return PatternSums(keys, factors, parts[0].owners, reference)

    def _against(self, reference: Reference) -> Floats:
        if reference is self.reference:
            return self.factors
        x, ones = self.factors[:, :-1], self.factors[:, -1:]
        a, b = change_of_reference(self.reference, reference, np.abs(x).sum(axis=0) > 0)
        return np.hstack([np.where(unpack(self.keys, self.owners), 0.0, a * x + b * ones), ones])


def _compress(keys: Ints, factors: Floats) -> tuple[Ints, Floats]:
    """The rows in the order of their patterns, with a square F in place of each long run."""
    order, starts = sort_keys(keys)
    factors, width = factors[order], factors.shape[1]
    lengths = np.diff(starts, append=len(keys))
    long = lengths > 2 * width
    keep = np.repeat(~long, lengths)
    if long.any():
        heads = starts[long, None] + np.arange(width)
        runs = zip(starts[long], lengths[long], strict=True)
        factors[heads] = _square([factors[start : start + length] for start, length in runs])
        keep[heads] = True
    kept = np.flatnonzero(keep)
    return keys[order[kept]], factors[kept]


def _square(factors: list[Floats]) -> Floats:
    """For each tall F, a square one with the same F'F and the same columns of zeros.

    A root of F'F is several times quicker than QR, which is kept for nearly collinear columns.
    """
    products = np.array([f.T @ f for f in factors])
    diagonal = np.arange(products.shape[1])
    norms = np.sqrt(products[:, None, diagonal, diagonal])
    units = np.where(norms > 0, norms, 1.0)
    products /= units * units.transpose(0, 2, 1)
    products[:, diagonal, diagonal] = 1.0
    values, vectors = np.linalg.eigh(products)
    roots: Floats = np.sqrt(np.abs(values))[..., None] * vectors.transpose(0, 2, 1) * norms
    # Cross-products blur a direction of this relative variance in about its eleventh digit.
    for k in np.flatnonzero(values[:, 0] < 1e-5):
        roots[k] = np.linalg.qr(factors[k], mode="r")
    return roots
