"""The closed form for many clusters, and the test of a cluster's size."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import pdmcar
from pdmcar._calibrate.closed import ClusterSums
from tests import structured
from tests.panels import by_size


def _clustered(rng, count=300, cause=0.0):
    number = np.repeat(np.arange(count), rng.integers(2, 8, count))
    x, y, tendency = rng.normal(size=(3, len(number))) + rng.normal(size=(3, count))[:, number]
    return pd.DataFrame({"id": number, "x": x, "y": np.where(tendency + cause * x > 1, np.nan, y)})


def test_the_sums_are_the_literal_ones_and_merge():
    rng = np.random.default_rng(0)
    x, m, share = rng.normal(size=(40, 3)), rng.normal(size=(2, 40)), rng.random((3, 2))
    number = rng.permutation(np.arange(40) % 8)
    s = np.array([x[number == c].T @ m.T[number == c] for c in range(8)])
    s -= share * np.array([x[number == c].sum(axis=0) for c in range(8)])[:, :, None]
    first, second = (
        ClusterSums.of(x[rows], m[:, rows], share, number[rows] % 4, 3)
        for rows in (number < 4, number >= 4)
    )
    merged = first.merge(second)
    np.testing.assert_allclose(merged.powers, [(s**k).sum(axis=0) for k in (1, 2, 4)])
    np.testing.assert_allclose(merged.crossed, np.einsum("cuv,crv->vur", s, s))


def test_the_pvalue_is_near_that_of_statsmodels_cluster_robust_regression():
    frame = _clustered(np.random.default_rng(0), 2000, cause=0.05)
    result = frame.mcar.test(cluster="id")
    fit = sm.OLS(frame["y"].isna() * 1.0, sm.add_constant(frame["x"].rank())).fit(
        cov_type="cluster", cov_kwds={"groups": frame["id"]}
    )
    assert (result.n_resamples, result.reliable) == (0, True)
    z = stats.norm.isf(result.pairs.loc[lambda t: t["variable"] == "x", "pvalue"].item() / 2)
    assert z == pytest.approx(abs(fit.tvalues["x"]), rel=0.08)


@pytest.mark.parametrize("method", ["An2", "An", "omnibus"])
def test_many_clusters_need_no_resamples(method):
    rng = np.random.default_rng(1)
    result = _clustered(rng, cause=0.4).mcar.test(method, cluster="id")
    assert result.pvalue < 1e-4
    assert result.n_resamples == 0
    assert "cluster-robust" in result.basis
    assert _clustered(rng, 60).mcar.test(method, cluster="id", rng=0).n_resamples > 0


def test_dropout_by_the_previous_value_is_found_in_closed_form():
    frame = structured.dropout(np.random.default_rng(0), 0.8, people=400)
    result = frame.mcar.test(cluster="id", time="visit")
    assert (result.n_resamples, result.predictors["variable"].iloc[0]) == (0, "previous score")


def test_a_few_clusters_that_are_missing_whole_are_seldom_rejected():
    rng, pvalues = np.random.default_rng(2), []
    for _ in range(60):
        frame = _clustered(rng, 200).assign(
            y=1.0, x=lambda f: f["id"] % 10 == 0, z=lambda f: f["x"]
        )
        frame["y"] = np.where(frame["id"].isin(rng.choice(200, 6)), np.nan, rng.random(len(frame)))
        pvalues.append(frame.mcar.test(cluster="id", n_resamples=99, rng=rng).pvalue)
    assert np.count_nonzero(np.array(pvalues) <= 0.05) <= 9  # the 99.9th percentile at a true 5%


def test_a_cause_that_shows_in_a_few_clusters_is_left_to_the_exchanges():
    rng = np.random.default_rng(3)
    frame = _clustered(rng)
    frame[["y", "a", "b", "c"]] = rng.normal(size=(len(frame), 4))
    highest = frame.nlargest(40, "x").drop_duplicates("id").index[:7]
    frame.loc[highest, "y"] = np.nan
    result = frame.mcar.test(cluster="id", rng=0)
    assert result.pvalue < 0.01
    assert result.n_resamples > 0


def test_a_giant_cluster_keeps_the_exchanges():
    frame = _clustered(np.random.default_rng(4), 600)
    frame["id"] = frame["id"].clip(upper=250)
    assert frame.mcar.test(cluster="id", rng=0).n_resamples > 0


@pytest.mark.parametrize("count", [60, 400])
def test_missingness_that_follows_a_clusters_size_is_found(count):
    frame = by_size(np.random.default_rng(0), count, cause=True)
    with pytest.raises(pdmcar.MCARError, match="more often in clusters of more than 20 rows"):
        frame.mcar.check(cluster="id", rng=0)


def test_a_few_missing_values_in_large_clusters_are_no_evidence():
    """Nearly all rows are in large clusters, so that is where rare missing values fall."""
    rng = np.random.default_rng(0)
    number = np.repeat(np.arange(200), np.where(np.arange(200) < 100, 1, 200))
    frame = pd.DataFrame({"id": number, "x": rng.random(len(number)), "y": rng.random(len(number))})
    frame.loc[rng.choice(np.flatnonzero(number >= 100), 60), "y"] = np.nan
    assert "clusters of" not in frame.mcar.test(cluster="id", rng=0).summary()
