"""Only the values of the given columns count, not how they are named, ordered or stored."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

GIVEN = ["a", "b", "count", "rating", "grade", "site", "shift"]


def table(seed, n=400):
    """Several given columns tie in their number of values, and x and y follow a step of them."""
    rng = np.random.default_rng(seed)
    a, b, e, y = rng.normal(size=(4, n))
    frame = pd.DataFrame({"a": a, "b": b, "count": rng.poisson(20, n)})
    frame["rating"], frame["grade"] = rng.integers(7, size=(2, n))
    frame["site"], frame["shift"] = rng.choice(list("pqrstuv"), (2, n))
    step = a + b > 0.5
    y[rng.random(n) < expit(-2 + 2.5 * step + 0.3 * e)] = np.nan
    return frame.assign(x=step + 0.3 * e, y=y)


def figures(result):
    return result.statistic, result.df, result.pvalue, result.reliable


@settings(max_examples=8)
@given(st.integers(0, 1000), st.permutations(GIVEN), st.permutations(GIVEN), st.permutations(GIVEN))
def test_names_and_order_of_the_columns_change_nothing(seed, names, in_table, in_call):
    frame, renaming = table(seed), dict(zip(GIVEN, names, strict=True))
    other = frame[[*in_table, "x", "y"]].rename(columns=renaming)
    assert figures(other.mcar.test(given=in_call)) == figures(frame.mcar.test(given=GIVEN))


def test_columns_with_the_same_values_in_other_rows_have_an_order_too():
    frame = table(0)
    frame[["a", "b"]] = frame[["a", "b"]].rank()
    first, second = (frame[["a", "b", "x", "y"]].mcar.test(given=list(c)) for c in ("ab", "ba"))
    assert figures(first) == figures(second)


@pytest.mark.parametrize("seed", range(3))
def test_units_and_the_order_of_the_rows_leave_the_statistic(seed):
    frame = table(seed)[["a", "b", "count", "site", "x", "y"]]
    other = frame.sample(frac=1, random_state=0).assign(a=lambda d: 1e6 * d["a"] + 1e9)
    first, second = (data.mcar.test(given=["a", "b", "count", "site"]) for data in (frame, other))
    assert second.statistic == pytest.approx(first.statistic, rel=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [["a"], ["rating"], ["count"], ["a", "b", "count", "rating"]])
def test_half_precision_is_any_other_float(columns):
    frame = table(0)[[*columns, "x", "y"]]
    frame = (frame * 300).astype("float16")
    double = frame.astype("float64")
    expected = figures(double.mcar.test(given=columns))
    assert figures(frame.mcar.test(given=columns)) == pytest.approx(expected, rel=1e-6)


def test_single_precision_is_adjusted_in_double():
    single = (table(0)[["a", "x", "y"]] + 1000).astype("float32")
    expected = single.astype("float64").mcar.test(given="a").statistic
    assert single.mcar.test(given="a").statistic == pytest.approx(expected, rel=1e-10)
