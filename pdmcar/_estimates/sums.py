"""Sums over the rows of a tall matrix, in double precision whatever its own."""

from __future__ import annotations

import numpy as np

from pdmcar._chunks import chunks
from pdmcar._types import Array, Floats

# So many cells stay in the processor's cache, and single precision sums them to six digits.
_CELLS = 1 << 17


def pieces(matrix: Floats) -> list[slice]:
    """Of a matrix of features × rows, ranges of rows that are quick to work on."""
    return chunks(matrix.shape[1], max(_CELLS // max(len(matrix), 1), 1024))


def total(matrix: Floats, weights: Array) -> Floats:
    """Σ_i w_i f_i, where f_i is column i of the matrix."""
    sums = np.zeros(len(matrix))
    for rows in pieces(matrix):
        sums += matrix[:, rows] @ weights[rows].astype(matrix.dtype, copy=False)
    return sums


def cross(left: Floats, right: Floats, weights: Array) -> Floats:
    """Σ_i w_i l_i r_i′."""
    sums = np.zeros((len(left), len(right)))
    for rows in pieces(left):
        sums += left[:, rows] @ np.multiply(right[:, rows], weights[rows], dtype=left.dtype).T
    return sums


def gram(matrix: Floats, weights: Array) -> Floats:
    """Σ_i w_i f_i f_i′, for weights that are not negative."""
    sums = np.zeros((len(matrix), len(matrix)))
    for rows in pieces(matrix):
        scaled = matrix[:, rows] * np.sqrt(weights[rows], dtype=matrix.dtype)
        sums += scaled @ scaled.T
    return sums


def combined(coefficients: Floats, matrix: Floats) -> Floats:
    """b′ f_i for each row, without a copy of the matrix in another precision."""
    return coefficients.T.astype(matrix.dtype) @ matrix
