"""Sketches against SciPy's ranks of the whole column."""

from functools import reduce

import numpy as np
import pytest
from scipy.stats import rankdata

from pdmcar._table.ranks import Sketch

RNG = np.random.default_rng(0)
N = 50_000
COLUMNS = {
    "skewed": np.exp(4 * RNG.normal(size=N)),
    "far from 0": 1e12 + RNG.exponential(size=N),
    "mostly 0": RNG.normal(size=N) * (RNG.random(N) < 0.3),
    "two clumps": RNG.normal(size=N) + 1e9 * (RNG.random(N) < 0.4),
    "tiny": 1e-200 * RNG.random(N),
}


def merged(values, size, parts):
    return reduce(Sketch.merge, (Sketch.of(part, size) for part in np.array_split(values, parts)))


@pytest.mark.parametrize("arrange", [np.sort, np.asarray, lambda x: np.sort(x)[::-1]])
@pytest.mark.parametrize("name", COLUMNS)
def test_ranks_are_close_in_any_order(name, arrange):
    values = COLUMNS[name]
    sketch, true = merged(arrange(values), 1024, 200), (rankdata(values) - 0.5) / N
    assert len(sketch.values) <= 1024
    assert np.abs(sketch.ranks(values) - true).max() < 0.004
    assert np.abs(sketch.quick_ranks(values) - true).max() < 0.03


def test_few_distinct_values_are_ranked_exactly():
    values = np.round(COLUMNS["mostly 0"], 2)
    expected = (rankdata(values) - 0.5) / N
    np.testing.assert_allclose(merged(values, 1024, 7).ranks(values), expected, rtol=1e-12)


def test_empty_parts():
    assert merged(np.arange(2.0), 8, 5).ranks(np.arange(2.0)).tolist() == [0.25, 0.75]
    assert merged(np.arange(0.0), 8, 2).quick_ranks(np.ones(1)).tolist() == [0]
