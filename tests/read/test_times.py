"""Times keep their wall clock in every type, and may be split over several columns."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import pdmcar.dask
import pdmcar.polars  # noqa: F401
from tests import frames

UNITS = ["year", "month", "day", "hour"]


@pytest.fixture(scope="module")
def series():
    frame = frames.series(900)
    return frame.set_axis(pd.date_range("2023-12-10", periods=900, freq="2h", name="when"))


def split(series):
    parts = {unit: getattr(series.index, unit) for unit in UNITS}
    return series.assign(**parts).reset_index(drop=True)


def test_the_parts_of_a_time_mean_what_the_whole_means(series):
    expected = series.reset_index().mcar.test(time="when")
    assert (expected.time, expected.calibration) == ("when", "shift")
    frame = split(series).sample(frac=1, random_state=0)
    for data in (frame, frame.set_index(UNITS), pl.from_pandas(frame)):
        result = data.mcar.test(time=UNITS)
        assert (result.time, result.pvalue) == (tuple(UNITS), expected.pvalue)


def test_a_list_of_one_column_is_reported_as_that_column(series):
    assert series.reset_index().mcar.test(time=["when"]).time == "when"


@pytest.mark.parametrize(
    ("time", "better"),
    [
        (["month", "day", "year", "hour"], UNITS),
        (["year", "day", "month", "hour"], UNITS),
        (UNITS[::-1], UNITS),
        (["hour", "day", "year", "month"], UNITS),
    ],
)
def test_parts_in_a_wrong_order_are_refused_with_the_right_one(series, time, better):
    with pytest.raises(ValueError, match="coarsest") as refusal:
        split(series).mcar.test(time=time)
    assert f"time={better}" in str(refusal.value)


def test_blocks_and_trials_are_not_mistaken_for_days_and_months():
    place = np.arange(200)
    frame = frames.normal(200).assign(block=place // 10 + 1, trial=place % 10 + 1)
    for data in (frame, frame.sample(frac=1, random_state=0)):
        assert data.mcar.test(time=["block", "trial"]).time == ("block", "trial")


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days.astype(str),
        lambda days: days.strftime("%d %b %Y %H:%M %z"),
        lambda days: pd.Series(list(days.to_pydatetime()), dtype=object),
        lambda days: pd.Categorical(days),
        lambda days: pd.Categorical(days.astype(str)),
    ],
    ids=["ISO text", "other text", "objects", "categories", "categories of text"],
)
@pytest.mark.parametrize(("n", "options"), [(500, {}), (500, {"time": "t"}), (6000, {})])
def test_dates_keep_their_weekday_in_every_type(spell, n, options):
    days = pd.date_range("2001", periods=n, tz="Europe/Berlin")
    rng = np.random.default_rng(0)
    lost = rng.random(n) < np.where(days.day_of_week == 0, 0.7, 0.05)
    frame = frames.normal(n, 3, 0).assign(t=spell(days), y=np.where(lost, np.nan, rng.random(n)))
    assert "on Mondays" in " ".join(frame.mcar.test(n_resamples=19, **options).summary().split())


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/Lima"])
@pytest.mark.parametrize("end", ["9999-12-31T23:59:59.999999", "0001-01-01", pd.Timestamp.max])
def test_an_open_ended_date_is_a_date_like_any_other(zone, end):
    end = end.to_datetime64() if isinstance(end, pd.Timestamp) else np.datetime64(end, "us")
    days = pd.date_range("2020", periods=300).to_numpy().astype(end.dtype)
    naive = pd.DatetimeIndex(np.r_[days[:-1], end])
    expected = frames.normal().assign(t=naive).mcar.test()
    frame = frames.normal().assign(t=naive.tz_localize("UTC").tz_convert(zone))
    frames.assert_same_statistic(frame.mcar.test(), expected)
    declared = pd.Timestamp(end).tz_localize(None if zone == "UTC" else "UTC")
    assert frame.mcar.indicators(missing_values=[declared])["t"].tolist() == [1] * 299 + [0]


def test_text_with_offsets_keeps_its_weekday_on_partitions():
    days = pd.date_range("1980", periods=21_000, tz="Asia/Tokyo")
    rng = np.random.default_rng(0)
    lost = rng.random(len(days)) < np.where(days.day_of_week == 0, 0.5, 0.05)
    frame = frames.normal(len(days), 3, 0).assign(t=days.astype(str))
    frame["x2"] = frame["x2"].mask(lost)
    assert "on Mondays" in " ".join(dd.from_pandas(frame, 3).mcar.test().summary().split())
