"""The shared numerical routines against NumPy, pandas, SciPy, statsmodels and brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pdmcar import _numerics as num

SEEDS = range(8)


def regression(seed, n=300, k=4):
    rng = np.random.default_rng(seed)
    X = np.vstack([np.ones(n), rng.normal(size=(k - 1, n))])
    return rng, X, rng.normal(size=k) @ X + rng.normal(size=n), rng.uniform(0.2, 3, n)


@pytest.mark.parametrize("seed", SEEDS)
def test_groups_agree_with_pandas(seed):
    rng = np.random.default_rng(seed)
    codes, x = rng.choice([0, 1, 3, 7], 60).astype(np.int8), rng.normal(size=(3, 60))
    seen = (rng.random(60) < 0.7) & (codes != 3)
    groups, frame = num.Groups(codes, 10), pd.DataFrame(x.T)
    by = frame.groupby(codes)
    np.testing.assert_allclose(groups.sum(x).T, by.sum().reindex(range(10), fill_value=0))
    np.testing.assert_allclose(groups.mean(x[0]), by.mean()[0].reindex(range(10), fill_value=0))
    np.testing.assert_allclose(groups.demean(x).T, frame - by.transform("mean"), atol=1e-12)
    frame[~seen] = np.nan
    centred = (frame - frame.groupby(codes).transform("mean")).fillna(0)
    np.testing.assert_allclose(groups.demean(frame.to_numpy().T, where=seen).T, centred, atol=1e-12)
    assert groups.df_within == 60 - by.ngroups
    assert [rows.tolist() for rows in groups.rows()] == [
        np.flatnonzero(codes == g).tolist() for g in range(10)
    ]
    other = rng.integers(100, size=60).astype(np.int8)
    crossed = frame.groupby([codes, other], sort=False).ngroup()
    assert groups.crossed(other).codes.tolist() == crossed.tolist()


def test_groups_of_nothing():
    assert num.Groups(np.zeros(0, int)).sum(np.zeros(0)).shape == (0,)
    assert num.Groups(np.arange(3)).demean(np.zeros((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("seed", SEEDS)
def test_least_squares_agrees_with_statsmodels(seed):
    rng, X, y, w = regression(seed)
    np.testing.assert_allclose(num.least_squares(X, y), sm.OLS(y, X.T).fit().params)
    both = num.least_squares(X, np.array([y, 2 * y]), weights=w)
    np.testing.assert_allclose(both[:, 1], 2 * sm.WLS(y, X.T, w).fit().params)
    # A ridge is least squares with one more row for each term.
    ridge = np.array([0.0, 5, 50, 500])
    longer = sm.OLS(np.r_[y, np.zeros(4)], np.vstack([X.T, np.diag(ridge**0.5)])).fit()
    np.testing.assert_allclose(num.least_squares(X, y, ridge=ridge), longer.params)
    codes = rng.integers(9, size=len(y))
    dummies = sm.OLS(y, np.hstack([X[1:].T, np.eye(9)[codes]])).fit()
    repeated = np.vstack([X, X[1] - X[2]])
    np.testing.assert_allclose(
        num.residualize(y, repeated, num.Groups(codes)), dummies.resid, atol=1e-9
    )


def test_sums_in_single_precision_keep_five_digits():
    _, X, y, w = regression(0, n=200_000)
    single = X.astype(np.float32)
    np.testing.assert_allclose(num.gram(single, w) / len(y), X * w @ X.T / len(y), atol=1e-5)
    np.testing.assert_allclose(num.cross(single, y, w) / len(y), X * w @ y / len(y), atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_logistic_fit_agrees_with_statsmodels(seed):
    _, X, index, w = regression(seed)
    y = index > np.quantile(index, 0.8)
    fit = num.fit_logistic(X, y, weights=w)
    expected = sm.GLM(y.astype(float), X.T, sm.families.Binomial(), freq_weights=w).fit()
    assert fit.converged
    np.testing.assert_allclose(fit.coefficients, expected.params, atol=1e-6)
    np.testing.assert_allclose(np.linalg.inv(fit.hessian), expected.cov_params(), atol=1e-3)
    assert num.logistic_loss(fit.coefficients @ X, y, w) == pytest.approx(-expected.llf)


def test_separation_is_told_with_its_direction_and_a_ridge_ends_it():
    _, X, _, _ = regression(0)
    y = X[2] > 0.3
    fit = num.fit_logistic(X, y)
    assert not fit.converged
    assert np.abs(fit.last_step).argmax() == 2
    shrunk = num.fit_logistic(X, y, ridge=1.0)
    assert shrunk.converged
    score = X @ (y - num.expit(shrunk.coefficients @ X))
    np.testing.assert_allclose(score, shrunk.coefficients, atol=1e-6)


def test_newton_reaches_a_poisson_fit_from_a_start_that_full_steps_overshoot():
    rng, X, _, _ = regression(1, k=2)
    y = rng.poisson(np.exp(4 + X[1]))

    def loss(beta, index):
        return np.inf if index.max() > 50 else float(np.exp(index).sum() - y @ index)

    def derivatives(beta, index):
        return X @ (np.exp(index) - y), num.gram(X, np.exp(index))

    fit = num.newton(X, np.zeros(2), loss, derivatives)
    expected = sm.GLM(y, X.T, sm.families.Poisson()).fit()
    np.testing.assert_allclose(fit.coefficients, expected.params, atol=1e-7)
    assert not num.newton(X, np.zeros(2), loss, derivatives, give_up=lambda b: b[0] > 1).converged


@pytest.mark.parametrize("seed", SEEDS)
def test_the_best_cut_is_that_of_brute_force_in_any_order_of_the_rows(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(9, size=80), rng.normal(size=80)
    rise = [stats.ttest_ind(y[x > t], y[x <= t]).statistic for t in range(8)]
    for order in (np.arange(80), np.argsort(y)):
        assert num.best_cut(x[order], y[order]) == np.argmax(np.abs(rise))
        assert num.best_cut(x[order], y[order], higher="above") == np.argmax(rise)
        assert num.best_cut(x[order], y[order], higher="below") == np.argmin(rise)


def test_equal_cuts_give_the_lowest_and_empty_groups_none():
    assert num.best_cut(np.arange(3), np.array([0.1, 0.7, 0.1])) == 0
    assert num.best_cut(np.ones(5), np.arange(5)) is None
    assert num.best_split(np.array([0, 4, 0, 4, 0]), np.array([0, 1, 0, 3, 0])) == 1


def test_tails_agree_with_scipy_and_statsmodels():
    np.testing.assert_allclose(
        num.chi2_tail([3.0, 40, 1], [2, 9, 0])[:2], stats.chi2.sf([3, 40], [2, 9])
    )
    assert num.chi2_tail(1.0, 0) == 1
    pvalues = np.array([0.01, 0.04, np.nan, 0.01, 0.5, 0.04])
    adjusted = num.holm(pvalues)
    assert np.isnan(adjusted[2])
    expected = multipletests(np.delete(pvalues, 2), method="holm")[1]
    np.testing.assert_allclose(np.delete(adjusted, 2), expected)
