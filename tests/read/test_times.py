"""A time that is split over several columns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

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
