"""What dropping the incomplete rows does to each mean."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdmcar
import pdmcar.dask
from tests import frames


@given(
    st.integers(0, 99), st.sampled_from([None, "x4", ["x2", "x3"], []]), st.sampled_from([0, 1e9])
)
def test_it_equals_dropna_and_mean(seed, subset, origin):
    frame = frames.normal(60, rate=0.3, rng=seed) + origin
    table, kept = frame.mcar.impact(subset), frame.dropna(subset=subset)
    expected = pd.DataFrame(
        {
            "mean_available": frame.mean(),
            "mean_complete": kept.mean(),
            "shift": (kept.mean() - frame.mean()) / frame.std(),
            "n_available": frame.count(),
            "n_complete": kept.count(),
        }
    )
    pd.testing.assert_frame_equal(table, expected.loc[table.index], atol=1e-5, check_names=False)
    assert table["shift"].abs().round(9).is_monotonic_decreasing


def test_every_host_has_it():
    frame = pdmcar.example_frame().astype({"region": "string"})
    expected = frame.mcar.impact()
    assert (
        expected.loc["region=north", "mean_complete"]
        == (frame.dropna()["region"] == "north").mean()
    )
    pd.testing.assert_frame_equal(dd.from_pandas(frame, 7).mcar.impact(), expected)
    numbers = frame[["age", "income"]]
    found = numbers.to_xarray().mcar.impact("income")
    np.testing.assert_allclose(found["shift"], numbers.mcar.impact("income")["shift"])


def test_no_row_left():
    frame = frames.normal().assign(empty=np.nan)
    assert frame.mcar.impact()["mean_complete"].isna().all()
    assert "keeps none of the 300 rows" in repr(frame.mcar.test())


@pytest.mark.parametrize("options", [{}, {"transform": "rank"}, {"given": "owner"}])
def test_the_summary_has_its_gist(options):
    frame = pdmcar.example_frame()
    shift = frame.mcar.impact().loc["age", "shift"]
    sentence = (
        f"keeps {len(frame.dropna())} of 500 rows (66%), and moves the mean of age by {shift:.2f}"
    )
    assert sentence in " ".join(frame.mcar.test(**options).summary().split())
