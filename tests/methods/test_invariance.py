"""Properties that hold for every frame."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdmcar
from tests import frames
from tests.frames import assert_same, assert_same_but_for_the_draws, assert_same_statistic

methods = st.sampled_from(["An2", "An", "An1", "little"])
seeds = st.integers(0, 10_000)


def tolerance(method):
    return 1e-5 if method == "little" else 1e-7


@st.composite
def mixed_frames(draw):
    """Whole numbers, a skewed column and labels, with holes that may be shared or nested."""
    rng = np.random.default_rng(draw(seeds))
    n = draw(st.integers(120, 250))
    frame = (frames.normal(n, 4, 0, correlation=0.5, rng=rng) * 20).round()
    frame["x1"] = np.exp(frame["x1"] / 20).round(0)
    frame["label"] = rng.choice(list("abc"), n).astype(object)
    holes = rng.random((3, n)) < 0.15
    holes[1] = draw(st.sampled_from([holes[1], holes[0], holes[0] | holes[1]]))
    for column, mask in zip(["x2", "x3", "label"], holes, strict=True):
        frame[column] = frame[column].mask(mask)
    return frame


@given(mixed_frames(), methods, seeds)
def test_order_of_rows_and_columns(frame, method, seed):
    shuffled = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    assert_same_but_for_the_draws(
        shuffled.mcar.test(method), frame.mcar.test(method), tolerance(method)
    )


@given(
    mixed_frames(),
    methods,
    st.sampled_from(["float32", "Int64", "Float64", "double[pyarrow]", "Sparse[float]", "object"]),
    st.sampled_from(["category", "string", "string[pyarrow]", "object"]),
)
def test_dtype(frame, method, numbers, labels):
    other = frame.astype(dict.fromkeys(frame.columns[:4], numbers) | {"label": labels})
    assert_same(other.mcar.test(method), frame.mcar.test(method), tolerance(method))


@given(
    mixed_frames(), methods, st.sampled_from([1e-6, -3.0, 1e12, 1e-150, 1e150]), st.integers(0, 3)
)
@pytest.mark.filterwarnings("ignore:.*may be a code:pdmcar.MCARWarning")
def test_unit(frame, method, factor, j):
    scaled = frame.assign(**{f"x{j}": frame[f"x{j}"] * factor})
    assert_same_but_for_the_draws(
        scaled.mcar.test(method), frame.mcar.test(method), tolerance(method)
    )


@given(mixed_frames(), st.sampled_from(["An2", "An", "little"]), st.integers(0, 3))
def test_origin(frame, method, j):
    moved = frame.assign(**{f"x{j}": frame[f"x{j}"] + 1e9})
    assert_same(moved.mcar.test(method), frame.mcar.test(method), tolerance(method))


@given(mixed_frames(), methods, st.permutations(["north", "Ω", "zebra"]))
def test_names_of_levels(frame, method, names):
    renamed = frame.assign(label=frame["label"].map(dict(zip("abc", names, strict=True))))
    # The order of the levels settles ties among the filled values, and so the draws.
    found, expected = renamed.mcar.test(method), frame.mcar.test(method)
    assert_same_but_for_the_draws(found, expected, tolerance(method))


@given(mixed_frames(), st.sampled_from(["An2", "An", "little"]))
def test_a_total_beside_its_parts_adds_no_df(frame, method):
    result, plain = (
        frame.assign(total=frame.x0 + frame.x1).mcar.test(method),
        frame.mcar.test(method),
    )
    assert result.df == plain.df
    if method != "An2":
        # The search has one more variable to look at, so its p-value may differ.
        assert_same_statistic(result, plain, tolerance(method))


cells = st.sampled_from([np.nan, np.nan, 0.0, 1.0, 2.0, 1e6])


@given(
    st.integers(2, 5).flatmap(
        lambda d: st.lists(st.lists(cells, min_size=d, max_size=d), max_size=14)
    ),
    st.sampled_from(["asymptotic", "auto"]),
)
def test_degenerate_tables_give_a_result_or_a_refusal(rows, calibration):
    for method in ("An2", "An", "An1", "little"):
        try:
            result = pd.DataFrame(rows).mcar.test(method, calibration=calibration, rng=0)
        except pdmcar.NotTestableError:
            continue
        assert 0 <= result.statistic < np.inf
        assert 0 <= result.pvalue <= 1
        assert result.summary()
