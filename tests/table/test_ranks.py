"""Distinct values by counting, against NumPy's sorting."""

import numpy as np
import pytest

from pdmcar._table.ranks import distinct_values


@pytest.mark.parametrize(
    "change",
    [
        lambda k: k,
        lambda k: k.astype(np.int8),
        lambda k: (k + 128).astype(np.uint8),
        lambda k: k.astype(np.float32),
        lambda k: k * 3.0,
        lambda k: k / 2,
        lambda k: k * 1000,
        lambda k: k + 2**60,
        lambda k: np.where(k == 5, np.inf, k),
        lambda k: k > 0,
        lambda k: k[:0],
    ],
)
def test_distinct_values_are_numpys(change):
    values = change(np.random.default_rng(0).integers(-128, 128, 3000))
    found, expected = distinct_values(values), np.unique(values, return_inverse=True)
    assert found[0].dtype == values.dtype
    np.testing.assert_equal(found, expected)
