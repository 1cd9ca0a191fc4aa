"""Given labels are adjusted for in full, up to a stated limit."""

import numpy as np
import pandas as pd
import pytest

import pdmcar
from pdmcar._column import Column
from pdmcar._given import regression
from pdmcar._given.adjustment import Adjustment
from tests import frames, shared_rules


def as_labels(name, codes):
    return Column.of_labels(name, codes, [str(k) for k in range(codes.max() + 1)])


def crossed(rng, n=3000):
    """Both x and y's missingness follow h, which has 300 levels, and g, which has 20."""
    g, h = rng.integers(20, size=n), rng.integers(300, size=n)
    s = (rng.random(20)[g] + rng.random(300)[h]) / 2
    y = np.where(rng.random(n) < s, np.nan, rng.normal(size=n))
    frame = pd.DataFrame({"g": g, "h": h, "x": s + 0.1 * rng.normal(size=n), "y": y})
    return frame.astype({"g": "category", "h": "category"})


@pytest.mark.parametrize("most_factorised", [600, 0], ids=["factorised", "iterated"])
def test_residuals_are_those_of_least_squares_on_all_dummies(monkeypatch, most_factorised):
    monkeypatch.setattr(regression, "MAX_FACTORISED", most_factorised)
    rng, n = np.random.default_rng(0), 400
    codes = [rng.integers(levels, size=n) for levels in (25, 90, 40)]
    x, holes = rng.normal(size=n), rng.random(n) < 0.2
    dummies = np.hstack([np.eye(c.max() + 1)[c] for c in codes])[~holes]
    expected = x[~holes] - dummies @ np.linalg.lstsq(dummies, x[~holes], rcond=1e-10)[0]
    adjustment = Adjustment([as_labels(str(k), c) for k, c in enumerate(codes)])
    left = adjustment.residuals(x[None], holes)[0]
    np.testing.assert_allclose(left[~holes], expected, atol=1e-6)
    assert not left[holes].any()
    assert not adjustment.doubts()


def test_the_order_of_the_labels_does_not_matter():
    frame = crossed(np.random.default_rng(0))
    assert frame.mcar.test(given="g", exclude="h").pvalue < 1e-6
    first, second = (frame.mcar.test(given=list(order)) for order in ("gh", "hg"))
    assert first.pvalue == second.pvalue > 0.01
    assert first.statistic == second.statistic
    assert first.reliable


@pytest.mark.parametrize("numbered", [False, True])
def test_a_level_for_each_family(numbered):
    rng = np.random.default_rng(0)
    frame, given = shared_rules.in_families(rng, numbered=numbered)
    assert frame.mcar.test(given="age", exclude="family").pvalue < 1e-6
    assert frame.mcar.test(**given).pvalue > 0.01
    frame, given = shared_rules.in_families(rng, cause=1.0, numbered=numbered)
    assert frame.mcar.test(**given).pvalue < 0.001


def test_a_regression_that_does_not_converge_is_unreliable(monkeypatch):
    monkeypatch.setattr(regression, "MAX_FACTORISED", 0)
    monkeypatch.setattr(regression, "MAX_STEPS", 1)
    result = crossed(np.random.default_rng(0)).mcar.test(given=["g", "h"])
    assert not result.reliable
    assert result.notes[0].code == "not-converged"


def test_too_many_levels_are_refused():
    rng = np.random.default_rng(0)
    given = {f"l{j}": pd.Categorical(rng.integers(100, size=400)) for j in range(4)}
    frame = frames.normal(400).assign(**given)
    with pytest.raises(pdmcar.NotTestableError, match=r"at most 0\.75 levels for each row"):
        frame.mcar.test(given=list(given))
    assert frame.mcar.test(given=["l0", "l1"], exclude=["l2", "l3"]).n_obs == 400


def test_too_many_columns_are_refused():
    frame = frames.normal(200, 54)
    with pytest.raises(pdmcar.NotTestableError, match="at most 50 columns, not 51"):
        frame.mcar.test(given=list(frame)[:51])


@pytest.mark.parametrize("other", ["number", "label"])
def test_a_rule_that_differs_from_level_to_level(other):
    """Each country has its own age of pension, or its own trades that have one."""

    def alarms(seed, cause):
        rng, n = np.random.default_rng(seed), 2000
        country, k, e = rng.integers(30, size=n), rng.integers(30, size=n), rng.normal(size=n)
        s = k >= rng.integers(5, 25, 30)[country]
        frame = pd.DataFrame({"country": pd.Categorical(country), "k": k, "x": s + 0.3 * e})
        if other == "label":
            frame["k"] = pd.Categorical(k)
        holes = rng.random(n) < 1 / (1 + np.exp(2.2 - 2.6 * s - cause * e))
        frame["y"] = np.where(holes, np.nan, rng.normal(size=n))
        return frame.mcar.test(given=["country", "k"]).pvalue < 0.05

    assert sum(alarms(seed, 0) for seed in range(10)) <= 2
    assert all(alarms(seed, 0.6) for seed in range(2))
