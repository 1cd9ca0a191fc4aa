"""Gaps that follow the calendar are found in partitions, wherever the table keeps its dates."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import pdmcar.dask
import pdmcar.polars

pytestmark = pytest.mark.filterwarnings("ignore:.*holds dates as text")

FORMS = {
    "dates": lambda t: {"t": t},
    "some unknown": lambda t: {"t": t.where(np.arange(len(t)) % 50 > 0)},
    "a zone": lambda t: {"t": t.tz_localize("Asia/Tokyo")},
    "text": lambda t: {"t": t.astype(str)},
    "digits": lambda t: {"t": t.year * 10_000 + t.month * 100 + t.day},
    "split": lambda t: {"year": t.year, "month": t.month, "day": t.day, "hour": t.hour},
    "named months": lambda t: {"year": t.year, "month": t.month_name(), "day": t.day},
}


@pytest.fixture(autouse=True)
def _in_parts(monkeypatch):
    monkeypatch.setattr("pdmcar.polars._BATCH_CELLS", 40_000)


def readings(form, n=24_000, more=0.2):
    rng, t = np.random.default_rng(0), pd.date_range("2020", periods=n, freq="h")
    y = np.where(rng.random(n) < 0.1 + more * (t.day_of_week > 4), np.nan, rng.normal(size=n))
    return pd.DataFrame({**FORMS[form](t), "x": rng.normal(size=n), "y": y})


def hosts(frame):
    return dd.from_pandas(frame, 5), pl.from_pandas(frame).lazy()


@pytest.mark.parametrize("form", FORMS)
def test_weekends(form):
    frame = readings(form)
    expected = frame.mcar.test()
    assert expected.pvalue < 1e-10
    for data in hosts(frame):
        result = data.mcar.test()
        assert np.log(result.pvalue) == pytest.approx(np.log(expected.pvalue))
        assert "from Saturday to Sunday" in str(result)


def test_few_rows_in_which_chi2_finds_nothing():
    frame = readings("dates", n=5000)
    assert frame.mcar.test(calibration="asymptotic").pvalue > 0.05
    for data in hosts(frame):
        with pytest.raises(pdmcar.MCARError, match="Saturday to Sunday"):
            data.mcar.check()


def test_groups_under_a_transform():
    frame = pd.concat([readings("dates", 12_000, k / 5).assign(g=k) for k in (0, 1)])
    frame = frame.sample(frac=1, random_state=0, ignore_index=True)
    expected = frame.mcar.test_by("g", transform="rank")["pvalue"].to_numpy()
    assert expected[0] > 0.05 > 1e-10 > expected[1]
    for data in hosts(frame):
        found = data.mcar.test_by("g", transform="rank")["pvalue"].to_numpy()
        assert np.log(found) == pytest.approx(np.log(expected), rel=0.05, abs=0.15)


def test_a_partition_without_dates_or_without_rows():
    frame = readings("dates")
    frame.loc[:999, "t"] = pd.NaT
    parts = frame[:1000], frame[:0], frame[1000:]
    result = dd.from_map(parts.__getitem__, range(3), meta=frame[:0]).mcar.test()
    assert np.log(result.pvalue) == pytest.approx(np.log(frame.mcar.test().pvalue))
