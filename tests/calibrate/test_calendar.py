"""Gaps that follow a clock, whatever form the time has, and gaps that drift or are shared."""

import numpy as np
import pandas as pd
import pytest

import pdmcar
from pdmcar._calibrate.calendar import sums_by_hour
from tests.calibrate.test_search import holds_size
from tests.series import seasonal

HOURS = np.arange(720)
WHEN = pd.Series(pd.date_range("2015-03-02", periods=720, freq="h"))


def logger(missing, rng=None, **times):
    frame = seasonal(rng or np.random.default_rng(0), len(missing)).reset_index(drop=True)
    return frame.assign(x3=frame["x3"].mask(np.asarray(missing)), **times)


def told(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("shuffled", [False, True])
def test_nights_are_found_in_a_column_of_dates_that_was_not_declared(shuffled):
    frame = logger(HOURS % 24 < 6, when=WHEN.mask(HOURS == 100))
    frame = frame.sample(frac=1, random_state=0) if shuffled else frame
    result = frame.mcar.test()
    assert result.pvalue < 1e-6
    assert "x3 is missing more often from 0:00 to 6:00: 100% against 0%" in told(result)


def test_dates_that_are_left_out_of_the_test_have_no_calendar():
    frame = logger(HOURS % 24 < 6, when=WHEN)
    assert "0:00" not in told(frame.mcar.test(exclude="when"))


@pytest.mark.parametrize(
    "times",
    [
        {"t": HOURS + 5},
        {"t": 1_600_000_000 + 3600 * HOURS},
        {"t": (HOURS / 24).round(3)},
        {"t": WHEN - WHEN[0]},
        {"day": HOURS // 24 + 100, "hour": HOURS % 24},
    ],
)
def test_nights_are_found_where_the_times_are_no_dates(times):
    result = logger(HOURS % 24 < 6, **times).mcar.test(time=list(times))
    assert result.pvalue < 1e-6
    assert "in the same 6 of every 24 steps: 100% against 0%" in told(result)


def test_nights_are_found_in_an_index_of_durations():
    frame = logger(HOURS % 24 < 6).set_index(WHEN - WHEN[0])
    assert "in the same 6 of every 24 steps" in told(
        frame.sample(frac=1, random_state=0).mcar.test()
    )


def test_days_of_the_week_are_not_named_without_a_year():
    days = pd.date_range("1973", periods=365)
    frame = logger(days.day_of_week > 4, month=days.month, day=days.day)
    assert "in the same 2 of every 7 days" in told(frame.mcar.test(time=["month", "day"]))


def test_random_gaps_follow_no_cycle_of_steps():
    rng = np.random.default_rng(0)
    for _ in range(40):
        missing = np.repeat(rng.random(740) < 0.2, rng.geometric(0.2, 740))[:720]
        result = logger(missing, rng, t=HOURS).mcar.test(time="t", n_resamples=19)
        assert "of every" not in told(result)


def test_rows_in_no_order_are_summed_as_sorted_ones_are():
    rng = np.random.default_rng(0)
    clock = WHEN.to_numpy()[rng.integers(720, size=1000)]
    values, order = rng.random((2, 1000)) < 0.3, np.argsort(clock)
    both = sums_by_hour(clock, values), sums_by_hour(clock[order], values[:, order])
    for counted, added in zip(*both, strict=True):
        np.testing.assert_array_equal(counted, added)


def test_a_check_warns_of_gaps_at_one_end_of_a_series():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(720, 2)), WHEN, ["x", "y"])
    r = np.corrcoef(HOURS, HOURS >= 400)[0, 1]
    with pytest.warns(pdmcar.MCARWarning, match=rf"late in the series \(\|r\| = {r:.2f}"):
        frame.assign(y=frame["y"].mask(HOURS >= 400)).mcar.check()


def test_a_strong_dependence_on_the_sizes_of_a_few_clusters_is_inconclusive():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(12), np.arange(10, 34, 2))
    x, y = rng.normal(size=(2, len(cluster)))
    frame = pd.DataFrame({"id": cluster, "x": x, "y": np.where(cluster < 4, np.nan, y)})
    result = frame.mcar.test(cluster="id")
    assert not result.reliable
    assert "inconclusive" in [note.code for note in result.notes]


def test_a_check_warns_of_too_few_nights():
    with pytest.warns(pdmcar.MCARWarning, match="inconclusive"):
        logger(HOURS[:120] % 24 < 6).set_index(WHEN[:120]).mcar.check()


@pytest.mark.parametrize("users", [12, 160])
def test_weekends_that_all_clusters_share_depend_on_nothing_but_time(users):
    rng, (user, day) = np.random.default_rng(0), np.divmod(np.arange(users * 120), 120)
    pvalues = []
    for _ in range(10):
        x, y = rng.normal(size=(2, len(day))) + (day % 7 > 4)
        missing = rng.random(len(day)) < np.where(day % 7 > 4, 0.4, 0.1)
        frame = pd.DataFrame({"user": user, "day": day, "x": x, "y": np.where(missing, np.nan, y)})
        pvalues.append(frame.mcar.test(cluster="user", time="day", n_resamples=99).pvalue)
    assert holds_size(sum(p <= 0.05 for p in pvalues), 10)


@pytest.mark.parametrize("form", ["%d-%b-%y", "%m/%d/%y", "%d.%m.%y %H:%M"])
def test_absent_days_are_added_to_dates_with_short_years(form):
    days = pd.date_range("2011-01-03", periods=300).strftime(form)
    frame = logger(np.zeros(300, dtype=bool), day=days).drop(index=[40, 41, 200])
    assert frame.mcar.add_absent_rows("day")["day"].tolist() == days.tolist()


def test_a_calendar_s_verdict_is_not_doubted_for_rows_that_are_alike():
    days = pd.date_range("2015", periods=730)
    frame = logger(days.day_of_week > 4, day=days)
    assert frame.mcar.test().reliable
    assert frame.mcar.test(time="day").reliable


def test_counts_that_rise_within_a_date_are_not_its_hours():
    rng = np.random.default_rng(0)
    nights = np.sort(rng.geometric(0.4, (60, 12)), axis=1).ravel()
    frame = logger(HOURS // 12 % 7 > 4, day=WHEN[0] + pd.to_timedelta(HOURS // 12, "D"))
    late = frame.assign(x3=frame["x2"].mask(nights > 2), nights=nights)
    assert ":00" not in told(late.mcar.test())
