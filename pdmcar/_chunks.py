"""Cutting long work into pieces."""

import numpy as np

from pdmcar._types import Ints


def chunks(length: int, size: int, start: int = 0) -> list[slice]:
    """Slices of at most ``size`` that cover ``range(start, length)``."""
    size = max(size, 1)
    return [slice(at, min(at + size, length)) for at in range(start, length, size)]


def rows_by_code(codes: Ints) -> list[Ints]:
    """The rows that have each code from 0 to the largest, in their order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
