"""Causes that a season, a trend or the calendar could hide from shifts."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pdmcar
from pdmcar._calibrate.calendar import _chernoff
from pdmcar._calibrate.outcome import SumsByKey
from pdmcar._calibrate.series import quick_changes
from pdmcar._table.timeline import Timeline
from tests import series, structured

QUICK = {"n_resamples": 399, "rng": 0}


@pytest.mark.parametrize("method", ["An2", "An", "omnibus"])
@pytest.mark.parametrize("make", [series.seasonal, series.trending])
def test_a_sensor_that_fails_at_one_extreme_is_found(make, method):
    rng = np.random.default_rng(0)
    result = series.out_at_extremes(make(rng), rng).mcar.test(method, **QUICK)
    assert result.pvalue < 0.01
    assert result.calibration == "shift"
    assert result.predictors["variable"].iloc[0] == "x0"


def test_it_is_found_by_a_time_column_in_xarray_and_given_another():
    rng = np.random.default_rng(1)
    frame = series.out_at_extremes(series.seasonal(rng, 730), rng, chance=0.6)
    shuffled = frame.reset_index().sample(frac=1, random_state=0)
    assert shuffled.mcar.test(time="when", **QUICK).pvalue < 0.01
    assert frame.to_xarray().mcar.test(**QUICK).pvalue < 0.01
    assert frame.mcar.test(given="x1", **QUICK).pvalue < 0.01


def test_random_outages_in_a_seasonal_series_are_seldom_rejected():
    rng = np.random.default_rng(2)
    tables = (series.out_at_random(series.seasonal(rng), rng, 10) for _ in range(60))
    pvalues = np.array([frame.mcar.test(n_resamples=99, rng=rng).pvalue for frame in tables])
    assert np.count_nonzero(pvalues <= 0.05) <= 9  # the 99.9th percentile at a true 5%


def test_quick_changes_are_less_a_mirrored_running_mean_and_the_filter_is_symmetric():
    x = np.random.default_rng(0).normal(size=(30, 1))
    padded = np.pad(x[:, 0], 4, "symmetric")
    literal = [x[t, 0] - padded[t : t + 9].mean() for t in range(30)]
    np.testing.assert_allclose(quick_changes(x, 9)[:, 0], literal)
    matrix = quick_changes(np.eye(30), 9)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("nights", "from 22:00 to 6:00"),
        ("one hour of the day", "from 3:00 to 4:00"),
        ("weekends", "from Saturday to Sunday"),
        ("Fridays", "on Fridays"),
        ("the first of the month", "on day 1 of the month"),
        ("Augusts", "in August"),
    ],
)
def test_gaps_that_follow_the_calendar_are_told_as_such(rule, words):
    frame = series.out_by_calendar(rule, np.random.default_rng(0))
    with pytest.raises(pdmcar.MCARError, match=f"y is missing more often {words}") as error:
        frame.mcar.check(min_effect=0.3, rng=0)
    assert error.value.result.reliable
    assert error.value.result.per_column.loc["y", "pvalue_adjusted"] < 0.01


def test_the_calendar_is_that_of_the_local_clock_on_every_host():
    frame = series.out_by_calendar("nights", np.random.default_rng(0))
    expected = frame.mcar.test(**QUICK).pvalue
    zoned = frame.tz_localize("Asia/Tokyo")
    assert "from 22:00 to 6:00" in str(zoned.mcar.test(**QUICK))
    assert "from 22:00 to 6:00" in str(zoned.reset_index().mcar.test(time="when", **QUICK))
    for same in (frame.to_period("h"), frame.iloc[::-1], frame.to_xarray()):
        assert same.mcar.test(**QUICK).pvalue == pytest.approx(expected)


def test_partitions_give_the_calendars_pvalue():
    when = pd.date_range("2020", periods=30_000, freq="h")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(len(when), 2)), when, ["x", "y"])
    frame["y"] = frame["y"].mask(np.random.default_rng(1).random(len(when)) < 0.1 + when.hour / 600)
    expected = frame.mcar.test().pvalue
    assert expected < 0.01
    assert pdmcar.mcar_test(dd.from_pandas(frame, 7)).pvalue == pytest.approx(expected)


def test_a_given_hour_accounts_for_the_calendar():
    frame = series.out_by_calendar("nights", np.random.default_rng(0), chance=0.5)
    result = frame.assign(hour=frame.index.hour).mcar.test(given="hour", **QUICK)
    assert "more often from" not in str(result)


def test_a_logger_that_records_nothing_at_night_fails_the_check():
    frame = series.out_by_calendar("nights", np.random.default_rng(0))
    frame = frame.mask(frame["y"].isna(), axis=0)
    assert "whole rows are missing by the hour of day" in frame.mcar.test().summary()
    with pytest.raises(pdmcar.MCARError, match="from 22:00 to 6:00"):
        frame.mcar.check()


def test_chernoffs_bound_is_above_the_enumerated_tail():
    values = np.random.default_rng(0).exponential(size=(5, 4))
    values -= values.mean(axis=1, keepdims=True)
    sums = np.array([sum(choice) for choice in itertools.product(*values)])
    for total in np.quantile(sums, [0.8, 0.99, 1.0]):
        tail = np.mean(sums >= total - 1e-12)
        assert tail <= _chernoff(values, total) <= 10 * tail


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(-3, 6), min_size=2, max_size=30), st.integers(1, 29))
def test_sums_by_key_merge_to_the_groupby_sums(keys, cut):
    keys, cut = np.array(keys), min(cut, len(keys) - 1)
    values = np.arange(len(keys), dtype=float)[None] ** 2
    merged = SumsByKey.of(keys[:cut], values[:, :cut]).merge(
        SumsByKey.of(keys[cut:], values[:, cut:])
    )
    expected = pd.Series(values[0]).groupby(keys).agg(["size", "sum"])
    assert merged.keys.tolist() == expected.index.tolist()
    np.testing.assert_allclose(np.c_[merged.counts, merged.sums[0]], expected)


def _one_gap(days):
    """A trend, and one gap near its top."""
    rng = np.random.default_rng(0)
    frame = series.trending(rng, days)
    place = np.arange(days) / days
    return frame.assign(x3=frame["x3"].mask((place > 0.6) & (place < 0.9)))


def test_a_strong_dependence_in_one_run_is_inconclusive_and_a_check_warns():
    result = _one_gap(400).mcar.test(**QUICK)
    assert result.pvalue > 0.05
    assert not result.reliable
    assert "cannot tell" in str(result)
    assert "no evidence" not in str(result)
    with pytest.warns(pdmcar.MCARWarning, match="too few runs"):
        _one_gap(400).mcar.check(rng=0)


def test_a_check_that_could_not_have_failed_does_not_pass_a_strong_dependence():
    with pytest.raises(pdmcar.NotTestableError, match="could not have failed"):
        _one_gap(90).mcar.check(rng=0)


def test_rows_taken_from_a_map_keep_their_cells():
    whole = Timeline(4, 5, timed=False, shape=(4, 5))
    half = whole.take(np.arange(10, 20))
    assert (half.grid, half.cells) == ((2, 5), None)
    assert half.take(np.array([0, 1, 6])).grid == (2, 2)
    assert half.take(np.array([0, 1, 6])).cells.tolist() == [0, 1, 3]


def test_a_map_is_slid_though_given_cells_are_missing():
    rng = np.random.default_rng(0)
    cloudy = structured.cloudy_map(rng, 5, size=40)
    cloudy["g"] = ("y", "x"), np.where(rng.random((40, 40)) < 0.01, np.nan, rng.random((40, 40)))
    assert "spatial shifts" in cloudy.mcar.test(given="g", **QUICK).basis


def test_each_time_of_a_stack_of_maps_is_slid():
    rng = np.random.default_rng(0)
    maps = [structured.cloudy_map(rng, 4, size=24) for _ in range(24)]
    stack = xr.concat(maps, pd.date_range("2020", periods=24, name="time"))
    table = stack.mcar.test_by("time", n_resamples=99, rng=0)
    assert (table["pvalue"] <= 0.05).sum() <= 6  # the 99.9th percentile at a true 5%
