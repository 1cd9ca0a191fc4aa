"""What came just before a gap, and the nulls that a time must not turn into evidence."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pdmcar
from pdmcar._calibrate.starts import _normal_scores, _variance_ratio
from tests import panels, series
from tests.calibrate.test_search import holds_size, rejected, results


def told(result):
    return " ".join(str(result).split())


def rain(rng, n=730):
    return series.out_after_highs(series.rainfall(rng, n), rng)


@pytest.mark.parametrize(
    ("make", "finding"),
    [
        (rain, "y starts to go missing more often just after x0 is high"),
        (series.out_at_spikes_on_a_trend, "y starts to go missing more often when x0 rises"),
        (lambda rng: series.out_at_falls(series.random_walk(rng), rng), "when x0 falls"),
        (series.trips_after_its_own_high, "x0 starts to go missing more often just after x0 is"),
        (series.few_outages_at_highs, "starts to go missing more often"),
    ],
)
def test_a_cause_before_a_gap_fails_the_check_and_is_named(make, finding):
    with pytest.raises(pdmcar.MCARError) as error:
        make(np.random.default_rng(0)).mcar.check(0.05, n_resamples=199)
    assert finding in told(error.value.result)
    assert error.value.result.reliable


def test_the_rates_are_those_of_the_steps_at_risk():
    rng = np.random.default_rng(0)
    frame = series.rainfall(rng).assign(state=rng.choice(["off", "on", "test"], 730))
    after_test = frame["state"].shift() == "test"
    frame = series.with_gaps(frame, rng.random(730) < np.where(after_test, 0.5, 0.1), rng, length=3)
    missing = frame["y"].isna()
    rates = missing[~missing.shift(fill_value=True)].groupby(after_test).mean()
    expected = f"just after state is test: {rates[True]:.0%} against {rates[False]:.0%}"
    assert expected in told(frame.mcar.test(n_resamples=199))


@pytest.mark.parametrize(
    "options", [{"method": "An"}, {"method": "omnibus"}, {"given": "x1"}, {"given": ["x1", "x2"]}]
)
def test_it_is_found_under_other_options_and_in_any_order_of_rows(options):
    frame = rain(np.random.default_rng(1)).reset_index()
    result = frame.mcar.test(time="when", n_resamples=199, **options)
    assert "just after x0 is high" in told(result)
    shuffled = frame.sample(frac=1, random_state=0)
    assert shuffled.mcar.test(time="when", n_resamples=199, **options).pvalue < 0.01


@pytest.mark.parametrize("people", [60, 400, 5000])
def test_a_visit_that_is_missed_after_a_high_score_is_found(people):
    """Under exchanges, in closed form, and from a part of the people."""
    rng = np.random.default_rng(0)
    frame = panels.missed_after_a_high(panels.visits(rng, people), "id", "visit", "score", rng)
    result = frame.mcar.test(cluster="id", time="visit", exclude="date", n_resamples=199)
    assert result.pvalue < 0.001
    assert "z starts to go missing more often just after score is high" in told(result)


def test_a_few_gaps_in_a_tall_series_are_found_in_memory_and_in_partitions():
    rng = np.random.default_rng(0)
    when = pd.date_range("2020", periods=100_000, freq="min")
    frame = pd.DataFrame(rng.normal(size=(len(when), 2)), when, ["x", "z"])
    frame = series.with_gaps(frame, frame["x"].shift() > 3.4, rng)
    for data in (frame, dd.from_pandas(frame, 5)):
        assert "just after x is high" in told(pdmcar.mcar_test(data))


def test_parallel_series_have_their_own_previous_steps():
    rng = np.random.default_rng(0)
    frame = pd.concat({k: rain(rng, 200) for k in range(5)}, names=["station"])
    for data in (frame, frame.to_xarray(), frame.iloc[7:]):
        assert "just after x0 is high" in told(data.mcar.test(n_resamples=199))


def test_whole_rows_that_go_missing_after_high_values_fail_the_check():
    frame = series.trips_after_its_own_high(np.random.default_rng(0))
    with pytest.raises(pdmcar.MCARError, match="just after x0 is high"):
        frame.mask(frame["x0"].isna(), axis=0).mcar.check()


def test_a_cause_that_a_pair_shows_as_well_is_told_once():
    rng = np.random.default_rng(0)
    frame = series.rainfall(rng)
    frame = series.with_gaps(frame, rng.random(730) < 0.2 * stats.norm.cdf(3 * frame["x1"]), rng)
    result = frame.mcar.test()
    assert result.predictors["variable"].tolist() == ["x1"]
    assert "starts to go" not in told(result)


def following_a_corner(rng):
    """Both x0 and the gaps follow a corner of two given columns, which no spline fits."""
    frame = series.rainfall(rng, 600)
    corner = (frame["x1"] > 0) & (frame["x2"] > 0)
    starts = rng.random(600) < np.where(corner, 0.5, 0.03)
    return series.with_gaps(frame.assign(x0=corner + 0.2 * frame["x3"]), starts, rng)


@pytest.mark.parametrize(
    ("make", "options", "runs"),
    [
        (lambda rng: series.flaky(series.random_walk(rng, 400), rng), {}, 30),
        (lambda rng: series.in_bursts("storms", rng), {"time": "t"}, 50),
        (following_a_corner, {"given": ["x1", "x2"]}, 10),
        (lambda rng: panels.random_dropout(rng, 200), {"cluster": "id", "time": "date"}, 10),
        (panels.absent_at_random, {"cluster": "unit", "time": "year"}, 10),
    ],
)
def test_awkward_nulls_are_seldom_rejected(make, options, runs):
    assert holds_size(rejected(results(make, runs, **options)), runs)


def test_the_place_of_a_visit_is_allowed_for_but_hides_no_cause():
    rng = np.random.default_rng(0)
    frame = panels.random_dropout(rng, 300)
    frame["y"] = frame["y"].mask((frame["score"] > 1) & (rng.random(len(frame)) < 0.5))
    assert frame.mcar.test(cluster="id", time="date").predictors["variable"].tolist() == ["score"]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([np.nan, -1.0, 0.0, 0.5, 2.0, 7.0]), min_size=2, max_size=20))
def test_normal_scores_are_those_of_scipys_mid_ranks(values):
    x = np.array([values, values[::-1]])
    ranks = stats.rankdata(x, axis=1, nan_policy="omit") - 0.5
    expected = stats.norm.ppf(ranks / max(np.count_nonzero(~np.isnan(values)), 1))
    np.testing.assert_allclose(_normal_scores(x), expected, atol=0.02)


def test_bartletts_ratio_is_the_mean_square_of_the_scores_under_all_shifts():
    x, g = np.random.default_rng(0).normal(size=(2, 12, 5)).cumsum(axis=1)
    scores = [np.sum(np.roll(x, shift, (0, 1)) * g) for shift in np.ndindex(x.shape)]
    expected = np.mean(np.square(scores)) / (np.sum(x * x) * np.mean(g * g))
    assert _variance_ratio(np.array([x, g, np.ones_like(x)])) == pytest.approx(expected)


@pytest.mark.parametrize("index", ["day", ["person", "day"]])
def test_a_time_index_shows_the_starts_beside_declared_clusters(index):
    def visits(rng, after_high):
        x, y = rng.normal(size=(2, 80, 6))
        lost = rng.random((80, 6)) < np.where(np.roll(x, 1, axis=1) > 1, after_high, 0.1)
        days = pd.date_range("2020", periods=6, freq="W")
        frame = pd.DataFrame({"person": np.repeat(range(80), 6), "day": np.tile(days, 80)})
        frame = frame.assign(x=x.ravel(), y=np.where(lost, np.nan, y).ravel())
        return frame.sample(frac=1, random_state=0).set_index(index)

    def pvalue(rng, after_high):
        return visits(rng, after_high).mcar.test(cluster="person", n_resamples=99).pvalue

    rng = np.random.default_rng(0)
    assert pvalue(rng, 0.8) < 0.001
    assert sum(pvalue(rng, 0.1) < 0.05 for _ in range(20)) <= stats.binom.ppf(0.995, 20, 0.05)
