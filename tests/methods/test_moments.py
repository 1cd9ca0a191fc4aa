"""Moments do not depend on how the rows were cut."""

from collections import Counter
from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdmcar._methods import METHODS
from pdmcar._methods.moments import unpack
from pdmcar._methods.sample import Sample
from pdmcar._read.options import Reading
from pdmcar._resolve.scan import Scan
from tests import frames


def scan(frame):
    return Scan.of_table(frame.mcar._source(Reading()).table, METHODS["little"])


@given(st.lists(st.integers(0, 200), max_size=5), st.sampled_from(["An2", "An1", "little"]))
def test_merged_parts_equal_the_whole(cuts, method):
    frame = frames.normal(200, correlation=0.4).sort_values("x4") * [1, 1e-60, 1, 5, 1] + [
        1e6,
        0,
        0,
        3,
        0,
    ]
    edges = [0, *sorted(cuts), 200]
    merged = reduce(Scan.merge, (scan(frame.iloc[a:b]) for a, b in pairwise(edges)))
    sample = Sample.of(merged.moments)
    statistic = METHODS[method](sample, merged.pattern_sums).statistic
    expected = frame.mcar.test(method)
    assert (statistic.value, statistic.df) == (pytest.approx(expected.statistic, 1e-7), expected.df)
    whole = Sample.of(scan(frame).moments)
    np.testing.assert_allclose(sample.non_normality, whole.non_normality, atol=1e-7)
    center, scale = merged.moments.reference
    squares = (((frame.dropna() - center) / scale) ** 2).sum()
    np.testing.assert_allclose(merged.moments.complete_squares, squares, rtol=1e-7)


def test_a_table_of_many_chunks_has_the_sums_of_pandas():
    frame = frames.normal(300_001, correlation=0.4) + 3
    moments = scan(frame).moments
    sample = Sample.of(moments)
    np.testing.assert_allclose(sample.mean_in_units, frame.mean())
    np.testing.assert_allclose(sample.correlations, frame.corr())
    np.testing.assert_allclose(sample.excess_kurtosis, frame.kurt(), atol=1e-4)
    assert sorted(moments.patterns.counts) == sorted(frame.isna().value_counts())
    complete = frame.dropna() - moments.reference.center
    np.testing.assert_allclose(moments.complete, [len(complete), *complete.sum()])
    np.testing.assert_allclose(moments.complete_squares, (complete**2).sum())


@pytest.mark.parametrize("width", [3, 20, 56, 57, 130])
def test_patterns_of_any_width(width):
    frame = frames.normal(300, width, width, rate=1 / width)
    patterns = scan(frame.iloc[:, :100]).moments.patterns
    found = dict(zip(map(tuple, patterns.holes(min(width, 100))), patterns.counts, strict=True))
    assert found == Counter(map(tuple, frame.iloc[:, :100].isna().to_numpy()))
    assert frame.mcar.patterns().to_dict() == frame.mcar.indicators().value_counts().to_dict()


@pytest.mark.parametrize("gap", [1.0, 1e-2, 1e-7])
def test_pattern_sums_keep_a_small_difference_between_columns(gap):
    frame = frames.normal(3000)
    frame["x1"] = frame["x0"] + gap * frame["x1"]
    found = scan(frame).pattern_sums
    assert len(found.factors) < 100
    # x1 - x0, from the factors of values that were read against their centres
    center = found.reference.center
    difference = found.factors @ [-1, 1, 0, 0, 0, center[1] - center[0]]
    expected = ((frame["x1"] - frame["x0"]) ** 2).sum()
    assert difference @ difference == pytest.approx(expected, rel=1e-7, abs=0)
    assert not found.factors[:, :-1][unpack(found.keys, found.owners)].any()
