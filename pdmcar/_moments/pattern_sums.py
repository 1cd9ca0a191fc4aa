"""Each pattern's own sums and cross-products, which Little's test needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._errors import NotTestableError
from pdmcar._moments.patterns import pack, sort_keys, unpack
from pdmcar._moments.sums import change_of_reference
from pdmcar._progress import SILENT, Progress
from pdmcar._table.table import Reference, Table
from pdmcar._types import Floats, Ints

_CHUNK_CELLS = 1 << 19
MOST_CELLS = 30_000_000
# Cross-products blur a direction of this relative variance in about its eleventh digit.
_LEAST_EIGENVALUE = 1e-5


@dataclass(frozen=True)
class PatternSums:
    """For each pattern, a short matrix F with F'F = Σ (x, 1)'(x, 1) over the pattern's rows.

    A rare pattern's F is its rows, and a common one's is square. That is never larger than the
    rows themselves, where a matrix of cross-products for every pattern would be.
    """

    keys: Ints  # the pattern of each row of `factors`, in order
    factors: Floats
    owners: Ints
    reference: Reference

    @classmethod
    def of_table(cls, table: Table, progress: Progress = SILENT) -> PatternSums:
        d = len(table.owners)
        parts: list[PatternSums] = []
        slabs = chunks(max(table.n_rows, 1), max(_CHUNK_CELLS // (d + 1), 8192))
        for rows in progress.track(slabs, "Summing patterns"):
            x = np.empty((d + 1, table.length(rows)))
            x[d] = 1.0
            _, holes = table.read(rows, out=x[:d])
            parts.append(cls(*_compress(pack(holes), x.T), table.owners, table.reference))
            # Merging only once the newer parts outweigh the first keeps the work linear.
            if sum(len(part.keys) for part in parts[1:]) > len(parts[0].keys):
                parts = [cls.merge(*parts, reference=table.reference)]
        return cls.merge(*parts, reference=table.reference)

    def merge(*parts: PatternSums, reference: Reference) -> PatternSums:
        if len(parts) == 1 and parts[0].reference is reference:
            return parts[0]
        keys, factors = _compress(
            np.concatenate([part.keys for part in parts]),
            np.concatenate([part._against(reference) for part in parts]),
        )
        if factors.size > MOST_CELLS:
            raise NotTestableError(
                f"Little's test keeps sums for every pattern of missingness, and this table's "
                f"need more than {MOST_CELLS:,} numbers. Use method='An2', or fewer columns."
            )
        return PatternSums(keys, factors, parts[0].owners, reference)

    def _against(self, reference: Reference) -> Floats:
        if reference is self.reference:
            return self.factors
        x, ones = self.factors[:, :-1], self.factors[:, -1:]
        a, b = change_of_reference(self.reference, reference, np.abs(x).sum(axis=0) > 0)
        return np.hstack([np.where(unpack(self.keys, self.owners), 0.0, a * x + b * ones), ones])


def _compress(keys: Ints, factors: Floats) -> tuple[Ints, Floats]:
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
    for k in np.flatnonzero(values[:, 0] < _LEAST_EIGENVALUE):
        roots[k] = np.linalg.qr(factors[k], mode="r")
    return roots
