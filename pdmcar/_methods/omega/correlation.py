"""The estimate of C, the covariance of the variables, on the scale of correlations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pdmcar._moments.sample import Sample
from pdmcar._types import Floats, Ints

# An eigenvalue of a correlation matrix below this is an exact linear relation. Rounding error
# stays well under it, even for float32 data or an origin of 1e9.
EXACT = 1e-10

Blocks = list[tuple[int, Ints]]  # as `Sample.blocks`


@dataclass(frozen=True)
class Correlation:
    """C in a basis without the exact relations among variables that share their holes."""

    basis: Floats  # variables × directions, orthonormal
    block: Ints  # each direction's block, ascending
    matrix: Floats  # directions × directions, positive definite
    smallest_eigenvalue: float  # before any repair
    noise: float  # the size of eigenvalue that pairwise estimates cannot tell from 0

    @classmethod
    def of_sample(cls, sample: Sample) -> Correlation:
        """Pairwise correlations, repaired where they contradict each other."""
        noise = float(np.mean(1 / sample.n_observed) - 1 / sample.n)
        return cls.repaired(sample.correlations, sample.blocks, noise)

    @classmethod
    def repaired(cls, correlation: Floats, blocks: Blocks, noise: float) -> Correlation:
        basis, block = _block_basis(correlation, blocks)
        matrix = basis.T @ correlation @ basis
        if len(blocks) == 1:
            # All variables have the same rows, so nothing is pairwise about the estimate.
            return cls(basis, block, matrix, float(matrix.diagonal().min()), 0.0)
        values, vectors = np.linalg.eigh(matrix)
        floor = max(noise, EXACT)
        if values[0] < floor:
            root = basis @ vectors * np.sqrt(np.maximum(np.abs(values), floor))
            root = basis.T @ (root / np.linalg.norm(root, axis=1, keepdims=True))
            matrix = root @ root.T
        return cls(basis, block, matrix, float(values[0]), noise)

    @cached_property
    def slices(self) -> list[slice]:
        """The directions of each block."""
        edges = np.searchsorted(self.block, np.arange(self.block[-1] + 2)).tolist()
        return [slice(*edge) for edge in pairwise(edges)]

    @cached_property
    def whitened(self) -> tuple[Floats, Floats]:
        """Weights (variables × directions) that make each block's C the identity; the new C."""
        weights = np.diag(self.matrix.diagonal() ** -0.5)
        for part in self.slices:
            if part.stop - part.start > 1:
                values, vectors = np.linalg.eigh(self.matrix[part, part])
                weights[part, part] = vectors / np.sqrt(np.maximum(values, EXACT / 100))
        return self.basis @ weights, weights.T @ self.matrix @ weights


def _block_basis(correlation: Floats, blocks: Blocks) -> tuple[Floats, Ints]:
    basis = np.zeros(correlation.shape)
    block: list[int] = []
    for b, (_, members) in enumerate(blocks):
        if len(members) == 1:
            basis[members[0], len(block)] = 1.0
            block.append(b)
            continue
        values, vectors = np.linalg.eigh(correlation[members][:, members])
        vectors = vectors[:, values > EXACT]
        basis[members, len(block) : len(block) + vectors.shape[1]] = vectors
        block += [b] * vectors.shape[1]
    return basis[:, : len(block)], np.array(block)
