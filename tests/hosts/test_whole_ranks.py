"""Ranks on partitions are those of the whole column, however the rows are sorted and cut."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import pdmcar.dask
import pdmcar.polars  # noqa: F401
from tests.frames import assert_same

N = 27_000


@pytest.fixture(autouse=True)
def _in_batches(monkeypatch, never_gathered):
    monkeypatch.setattr("pdmcar.polars._BATCH_CELLS", N)


@pytest.fixture(scope="module")
def frame():
    """Sorted by a skewed column, with ties, labels, dates and a column that is nearly all 0."""
    rng = np.random.default_rng(0)
    days = pd.to_timedelta(rng.geometric(0.2, N), "D") + pd.Timedelta(1_234_567, "ns")
    return pd.DataFrame(
        {
            "x": np.sort(np.exp(4 * rng.normal(size=N))),
            "y": rng.normal(size=N),
            "z": np.where(rng.random(N) < 0.1, np.nan, rng.normal(size=N)),
            "three": rng.integers(0, 3, N),
            "rare": rng.exponential(size=N) * (rng.random(N) < 0.01),
            "day": pd.Timestamp("2020-01-01") + days,
            "label": pd.array(rng.choice(list("abc"), N), dtype="string"),
        }
    )


def lacking(frame, where, more=0.1):
    chance = 0.1 + more * np.asarray(where)
    return frame.assign(y=frame["y"].mask(np.random.default_rng(1).random(N) < chance))


def hosts(frame):
    arrays = {name: ("row", values.to_numpy()) for name, values in frame.items()}
    return (
        dd.from_pandas(frame, 9),
        pl.from_pandas(frame).lazy(),
        xr.Dataset(arrays).chunk(row=N // 7),
    )


def test_a_skewed_cause_that_sorts_the_rows(frame):
    frame = lacking(frame, np.arange(N) < N // 3, 0.03)
    expected = frame.mcar.test()
    assert frame.mcar.test(calibration="asymptotic").pvalue > 0.01 > 1e-5 > expected.pvalue
    for data in hosts(frame):
        result = data.mcar.test()
        assert np.log(result.pvalue) == pytest.approx(np.log(expected.pvalue), rel=0.05)
        assert result.pairs.loc[0, "variable"] == "x"


@pytest.mark.parametrize("transform", ["rank", "bins"])
def test_transforms(frame, transform):
    frame = lacking(frame, 0)
    expected = frame.mcar.test(transform=transform)
    for data in hosts(frame):
        assert_same(data.mcar.test(transform=transform), expected, rel=1e-7)


@pytest.mark.parametrize("transform", ["rank", "bins"])
def test_transforms_with_more_values_than_a_sketch_holds(frame, transform, monkeypatch):
    monkeypatch.setattr("pdmcar._table.ranks._FINEST_SIZE", 2048)
    frame = lacking(frame, 0)
    found = dd.from_pandas(frame, 9).mcar.covariances("z", transform=transform)
    # If a share s of the rows is in the wrong quartile, z is off by about the root of 16 s / 3.
    most = 0.01 if transform == "rank" else 3 * (16 / 3 * 2 / 2048) ** 0.5
    expected = frame.mcar.covariances("z", transform=transform)
    pd.testing.assert_frame_equal(found, expected, atol=most)


@pytest.mark.parametrize("cause", ["curve of z", "z * three"])
def test_omnibus_finds_what_it_finds_in_memory(frame, cause):
    z = frame["z"].fillna(0)
    frame = lacking(frame, z.abs() > 1 if "curve" in cause else z * (frame["three"] - 1) > 0, 0.04)
    expected = frame.mcar.test("omnibus")
    for data in hosts(frame):
        result = data.mcar.test("omnibus")
        assert result.pairs.loc[0, "variable"] == cause
        assert result.statistic == pytest.approx(expected.statistic, rel=0.05)


def test_merged_sums_give_the_scores_of_the_rows(frame):
    """With so few distinct values that the ranks are nearly exact on both sides."""
    rounded = frame.assign(x=np.log(frame["x"])).round({"x": 0, "y": 1, "z": 1, "rare": 0})
    frame = lacking(rounded, 0)
    merged, expected = (
        data.mcar.test("omnibus").pairs.set_index(["variable", "indicator"])["z"].sort_index()
        for data in (dd.from_pandas(frame, 9), frame)
    )
    assert len(expected) > 40
    pd.testing.assert_series_equal(merged, expected, atol=0.1)


def test_omnibus_reads_the_commonest_of_many_labels(frame):
    shop = np.random.default_rng(2).zipf(1.5, N)
    frame = lacking(frame, shop == 3).assign(shop=pd.array([f"s{k}" for k in shop], "string"))
    result, expected = dd.from_pandas(frame, 9).mcar.test("omnibus"), frame.mcar.test("omnibus")
    assert result.pairs.loc[0, "variable"] == "shop=s3"
    assert set(result.pairs["variable"]) == set(expected.pairs["variable"])


@pytest.mark.parametrize(
    "options", [{}, {"method": "omnibus"}, {"transform": "rank"}, {"transform": "square"}]
)
def test_each_group_has_its_own_ranks(frame, options):
    frame = frame.assign(x=frame["x"] * 300 ** frame["three"])
    frame = lacking(frame, (np.arange(N) < N // 3) & (frame["three"] == 1), 0.04)
    table = dd.from_pandas(frame, 9).mcar.test_by("three", **options)
    expected = frame.mcar.test_by("three", **options)
    assert expected["pvalue"].idxmin() == 1
    np.testing.assert_allclose(np.log(table["pvalue"]), np.log(expected["pvalue"]), 0.05, 0.15)
