"""The search behind calibration="auto". Its long Monte Carlo runs are in tests/benchmarks."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pdmcar
from pdmcar._calibrate.closed import pair_tails
from pdmcar._calibrate.independent import log_upper_tail
from pdmcar._calibrate.scores import shrunk_squares
from pdmcar._table.ranks import exact_ranks, quick_ranks
from tests import frames, planted, structured
from tests.tables import load


def results(make, replications, **options):
    rng = np.random.default_rng(0)
    return [make(rng).mcar.test(rng=rng, n_resamples=199, **options) for _ in range(replications)]


def rejected(found):
    return sum(result.pvalue <= 0.05 for result in found)


def holds_size(count, replications):
    return stats.binomtest(count, replications, 0.05, "greater").pvalue > 0.001


@pytest.fixture(scope="module")
def hawks():
    return planted.without_many_levels(load("Stat2Data/Hawks")).iloc[:, :9].drop(columns="Sex")


def test_a_normal_z_is_left_alone_and_a_poisson_one_gets_its_deviance():
    assert shrunk_squares(np.array(3.0), np.array(0.0)) == pytest.approx(9, rel=2e-3)
    count, mean = 4, 0.25
    z, gamma = np.array((count - mean) / mean**0.5), np.array(mean**-0.5)
    assert shrunk_squares(z, gamma) == pytest.approx(2 * (count * math.log(count / mean) - 3.75))


@pytest.mark.parametrize("mean", [0.001, 0.1, 1, 30])
def test_closed_tails_are_no_smaller_than_a_poisson_counts(mean):
    counts = np.arange(math.ceil(mean + 2 * mean**0.5), 3 * mean + 12)[:, None]
    tails = pair_tails((counts - mean) / mean**0.5, np.full(counts.shape, mean**-0.5))
    assert (tails >= stats.poisson.logsf(counts - 1, mean)).all()


@given(st.lists(st.integers(-20, 20), min_size=6, max_size=11), st.integers(1, 4), st.randoms())
def test_the_exact_bound_is_a_bound(values, k, random):
    x = np.array(values, dtype=float)
    drawn = np.isin(np.arange(len(x)), random.sample(range(len(x)), k))
    sums = np.array([sum(rows) for rows in itertools.combinations(x, k)])
    assert log_upper_tail(x, drawn) >= math.log(np.mean(sums >= x[drawn].sum())) - 1e-9


def test_the_bound_for_a_label_is_fishers_test():
    x, drawn = np.repeat([1.0, 0, 1, 0], [9, 3, 5, 40]), np.arange(57) < 12
    expected = stats.fisher_exact([[9, 3], [5, 40]], "greater").pvalue
    assert math.exp(log_upper_tail(x, drawn)) == pytest.approx(expected)


def test_quick_ranks_are_nearly_the_true_ones():
    rng = np.random.default_rng(0)
    values, holes = 1e9 - rng.lognormal(0, 3, 100_000), rng.random(100_000) < 0.1
    true = (stats.rankdata(values[~holes]) - 0.5) / (~holes).sum()
    np.testing.assert_allclose(exact_ranks(values, holes)[~holes], true)
    np.testing.assert_allclose(quick_ranks(values, holes)[~holes], true, atol=0.02)


def test_size_and_power_on_a_real_table(hawks):
    null = results(lambda rng: planted.null(hawks, rng), 60)
    assert holds_size(rejected(null), 60)
    assert all(result.reliable for result in null if result.pvalue > 0.05)
    assert rejected(results(lambda rng: planted.with_causes(hawks, rng), 20)) >= 16


def test_size_and_power_in_closed_form(hawks):
    null = results(lambda rng: planted.null(hawks, rng, 6000), 60)
    assert {result.n_resamples for result in null} == {0}
    assert holds_size(rejected(null), 60)
    assert rejected(results(lambda rng: planted.with_causes(hawks, rng, n=6000), 20)) >= 15


@pytest.mark.parametrize("method", ["An2", "An", "little", "omnibus"])
def test_no_finding_stands_beside_no_evidence(hawks, method):
    for result in results(lambda rng: planted.with_causes(hawks, rng, z=3), 8, method=method):
        for table in (result.pairs, result.per_column):
            assert (table["pvalue_adjusted"] >= result.pvalue).all()
            assert (table["pvalue_adjusted"] >= table["pvalue"]).all()


def test_the_papers_pvalue_stays_where_it_holds():
    for frame in (frames.normal(), frames.mar()):
        assert frame.mcar.test() == frame.mcar.test(calibration="asymptotic")


def test_one_pair_among_many_is_found_and_named():
    frame = structured.one_strong_pair(np.random.default_rng(0), z=7)
    plain, result = frame.mcar.test(calibration="asymptotic"), frame.mcar.test()
    assert plain.pvalue > 0.01 > 1e-4 > result.pvalue
    assert (result.statistic, result.df) == (plain.statistic, plain.df)
    assert result.pairs.loc[0, ["variable", "indicator"]].tolist() == [0, 1]
    assert "stands far out" in result.notes[0]


def test_missingness_at_a_few_outliers_is_found():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1.5, 2000)
    y = np.where((rng.random(2000) < 0.02) | (x > np.sort(x)[-13]), np.nan, rng.normal(size=2000))
    assert pd.DataFrame({"x": x, "y": y}).mcar.test().pvalue < 0.01


def test_overwhelming_evidence_is_an_exact_bound():
    frame = load("openintro/gdp_countries")
    result = frame.mcar.test()
    assert (result.basis, result.pvalue_is_bound, result.n_resamples) == ("exact bound", True, 0)
    assert 0 < result.pvalue < 1e-30
    with pytest.raises(pdmcar.MCARError, match="p <= "):
        frame.mcar.check()


def test_the_floor_prints_as_a_bound():
    result = frames.mar().mcar.test(calibration="permutation")
    assert "<= 0.0005" in repr(result)
    assert result.basis == "1,999 permutations"
    assert not frames.normal().mcar.test(calibration="permutation").pvalue_is_bound


def test_the_same_table_gives_the_same_pvalue():
    frame = frames.normal(30)
    assert len({frame.mcar.test().pvalue for _ in range(3)}) == 1
    assert len({frame.mcar.test(rng=None).pvalue for _ in range(8)}) > 1


def test_min_effect_judges_what_was_found():
    rng = np.random.default_rng(0)
    frame = frames.normal(100_000, 5, 0)
    frame["x1"] = frame["x1"].mask(rng.random(100_000) < 0.1 + 0.02 * np.tanh(frame["x0"]))
    frame.loc[40:, ["x3", "x4"]] = np.nan
    result = frame.mcar.test()
    assert result.effect_found == pytest.approx(abs(frame["x0"].corr(frame["x1"].isna())))
    assert result.effect_size > 0.1
    assert frame.mcar.check(min_effect=0.1) is frame
    with pytest.raises(pdmcar.MCARError):
        frame.mcar.check(min_effect=0.03)


def test_an_outlier_does_not_hide_an_effect_from_min_effect():
    frame = frames.mar(8000)
    frame.loc[0, "x0"] = 1e6
    assert frame.mcar.test().effect_size < 0.1
    with pytest.raises(pdmcar.MCARError, match="x0 is high"):
        frame.mcar.check(min_effect=0.2)


def test_closed_form_where_columns_nearly_always_go_missing_together():
    table = planted.without_many_levels(load("Stat2Data/Caterpillars"))
    assert holds_size(rejected(results(lambda rng: planted.null(table, rng, 6000), 150)), 150)


def test_quick_ranks_keep_apart_values_of_very_different_sizes():
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=50_000) * rng.choice([1, 1e9], 50_000, p=[0.4, 0.6])
    none = np.zeros(50_000, dtype=bool)
    np.testing.assert_allclose(quick_ranks(values, none), exact_ranks(values, none), atol=0.04)
