"""The statistics against published values, identities, and the paper's own sums."""

import numpy as np
import pytest
from scipy import stats

import pdmcar
from tests import frames, literal

METHODS = ["An2", "An", "An1", "little"]


@pytest.mark.parametrize(
    ("method", "statistic", "tolerance", "df", "pvalue"),
    [
        ("An", 23.898461288286, 1e-12, 8, 0.0023833607369),  # D. G. Aleksić's R function
        ("little", 35.10613, 1e-5, 14, 0.00141778),  # mcar_test in R's naniar
        ("An2", 24.6210, 3e-6, 10, 0.006112),  # an independent prototype, to its printed digits
        ("An1", 24.4744, 3e-6, 10, 0.006436),
    ],
)
def test_airquality(airquality, method, statistic, tolerance, df, pvalue):
    result = airquality.mcar.test(method, calibration="asymptotic")
    assert result.statistic == pytest.approx(statistic, rel=tolerance)
    assert result.df == df
    assert result.pvalue == pytest.approx(pvalue, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_one_incomplete_column_gives_n_r_squared(method):
    frame = frames.mar().drop(columns="x2")
    design = np.column_stack([np.ones(len(frame)), frame[["x0", "x1"]]])
    indicator = frame["y"].notna().to_numpy(float)
    residual = np.linalg.lstsq(design, indicator, rcond=None)[1][0]
    result = frame.mcar.test(method)
    assert result.statistic == pytest.approx(len(frame) - residual / indicator.var(), rel=1e-7)
    assert result.df == 2


def small(seed):
    return frames.normal(40, 5, 3, rate=0.2, correlation=0.3, rng=seed).to_numpy() + np.arange(5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHODS)
def test_literal_sums(method, seed):
    x = small(seed)
    statistic, df = getattr(literal, method.lower())(x)
    result = pdmcar.mcar_test(x, method, calibration="asymptotic")
    assert result.statistic == pytest.approx(statistic, rel=1e-6 if method == "little" else 1e-9)
    assert result.df == df
    assert result.pvalue == pytest.approx(stats.chi2.sf(statistic, df), rel=1e-5)


def together(x):
    x[:, 3] = np.where(np.isnan(x[:, 4]), np.nan, np.nan_to_num(x[:, 3], nan=3.5))


def monotone(x):
    x[np.isnan(x[:, 2]), 3] = np.nan
    x[np.isnan(x[:, 3]), 4] = np.nan


@pytest.mark.parametrize("change", [together, monotone])
@pytest.mark.parametrize("method", ["An2", "An", "An1"])
def test_singular_omega_takes_its_rank(method, change):
    x = small(5)
    change(x)
    statistic, df = getattr(literal, method.lower())(x)
    result = pdmcar.mcar_test(x, method)
    assert (result.statistic, result.df) == (pytest.approx(statistic), df)
    assert method != "An2" or df < 2 * 3 + 3 * 2


def test_pairs_and_columns_against_literal_sums():
    x = small(0)
    result = pdmcar.mcar_test(x)
    pairs = result.pairs.set_index(["variable", "indicator"]).loc[literal.pairs(x)]
    t, omega = literal.t_and_omega(x, literal.pairs(x))
    np.testing.assert_allclose(pairs["covariance"], t)
    np.testing.assert_allclose(pairs["z"], t * np.sqrt(len(x) / omega.diagonal()))
    for (u, v), row in pairs.iterrows():
        seen, has = ~np.isnan(x[:, u]), ~np.isnan(x[:, v])
        assert row.correlation == pytest.approx(np.corrcoef(x[seen, u], has[seen])[0, 1])
        assert row.mean_when_observed == pytest.approx(x[seen & has, u].mean())
        assert row.mean_when_missing == pytest.approx(x[seen & ~has, u].mean())
    assert result.effect_size == pairs["correlation"].abs().max()
    for v, row in result.per_column.iterrows():
        assert (row.statistic, row.df) == pytest.approx(literal.an2(x, indicator=v))
        assert row.n_missing == np.isnan(x[:, v]).sum()


@pytest.mark.parametrize("method", METHODS)
def test_a_label_column_gives_pearsons_chi2(method):
    frame = pdmcar.example_frame().dropna(subset="region")[["region", "income"]]
    counts = stats.contingency.crosstab(frame["region"].astype(str), frame["income"].isna()).count
    pearson = stats.chi2_contingency(counts, correction=False)
    result = frame.mcar.test(method)
    assert (result.statistic, result.df) == (pytest.approx(pearson.statistic), pearson.dof)
