"""Generated frames, and a comparison of results, that several tests and benchmarks use."""

import numpy as np
import pandas as pd
import pytest


def normal(n=300, d=5, incomplete=3, rate=0.1, correlation=0.0, rng=0):
    """MCAR holes in the last columns of equicorrelated normal values."""
    rng = np.random.default_rng(rng)
    x = rng.standard_normal((d, n))
    if correlation:
        x = np.sqrt(1 - correlation) * x + np.sqrt(correlation) * rng.standard_normal(n)
    for column in x[d - incomplete :]:
        column[rng.random(n) < rate] = np.nan
    return pd.DataFrame(x.T, columns=[f"x{j}" for j in range(d)])


def mar(n=400, rng=0):
    """y is missing more often where x0 is high."""
    rng = np.random.default_rng(rng)
    frame = normal(n, 3, 1, rng=rng)
    holes = rng.random(n) < np.where(frame["x0"] > 0.5, 0.5, 0.05)
    return frame.assign(y=np.where(holes, np.nan, rng.standard_normal(n)))


def holes_at_extremes(rng):
    """Holes at both ends of x0: 13% of 400 rows."""
    frame = normal(400, 3, 0, rng=rng)
    chance = np.where(frame["x0"].abs() > 1.15, 0.4, 0.04)
    return frame.assign(x2=frame["x2"].mask(rng.random(400) < chance))


def autoregressive(n, d, phi, rng, correlation=0.0):
    from scipy.signal import lfilter

    shocks = normal(n + 300, d, 0, correlation=correlation, rng=rng).to_numpy()
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[300:]


def outages(n, rng, rate=0.1, length=10):
    """Holes in runs of geometric length."""
    runs = rng.geometric([rate / (1 - rate) / length, 1 / length], size=(n, 2)).ravel()
    return np.repeat(np.tile([False, True], n), runs)[500 : 500 + n]


def series(n=1000, d=4, incomplete=2, phi=0.9, rng=0, correlation=0.0):
    """AR(1) values under a time index, with outages that are independent of them."""
    rng = np.random.default_rng(rng)
    x = autoregressive(n, d, phi, rng, correlation)
    for j in range(d - incomplete, d):
        x[outages(n, rng), j] = np.nan
    index = pd.date_range("2020-01-01", periods=n, freq="h", name="time")
    return pd.DataFrame(x, index, [f"x{j}" for j in range(d)])


def series_with_dependent_outages(n=1000, rng=0):
    """The last column goes out while the first is high."""
    frame = series(n, rng=rng)
    values = autoregressive(n, 1, 0.9, np.random.default_rng([rng, 1]))[:, 0]
    return frame.assign(x3=np.where(frame["x0"] > frame["x0"].quantile(0.9), np.nan, values))


def assert_same(result, expected, rel=1e-9):
    """The same statistic and the same verdict."""
    assert_same_statistic(result, expected, rel)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e3 * rel, abs=0)
    assert result.reliable == expected.reliable


def assert_same_statistic(result, expected, rel=1e-9):
    """For calls whose p-values differ by design, as when they draw other resamples."""
    assert result.df == expected.df
    assert result.n_obs == expected.n_obs
    assert result.statistic == pytest.approx(expected.statistic, rel=rel, abs=1e-9)


def assert_same_but_for_the_draws(result, expected, rel=1e-9):
    """For calls that draw other resamples, whose p-values differ by their Monte Carlo error."""
    if not (result.n_resamples and expected.n_resamples):
        return assert_same(result, expected, rel)
    assert_same_statistic(result, expected, rel)
    assert result.reliable == expected.reliable
    p = (result.pvalue + expected.pvalue) / 2
    variance = p * (1 - p) * (1 / result.n_resamples + 1 / expected.n_resamples)
    assert abs(result.pvalue - expected.pvalue) <= 5 * variance**0.5
