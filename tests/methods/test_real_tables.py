"""Where real tables depart from the paper."""

import numpy as np
import pandas as pd
import pytest

import pdmcar
from pdmcar._methods import little, omega
from tests import frames
from tests.tables import load

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")

TABLES = [
    "palmerpenguins/penguins",  # columns missing together
    "HSAUR/BtheB",  # monotone dropout
    "Stat2Data/Caterpillars",  # values beside their logarithms
    "Stat2Data/Hawks",  # blank text, and columns that are mostly missing
    "ggplot2/msleep",  # few rows, many levels
    "survival/cancer",
]


@pytest.mark.parametrize("method", ["An2", "An", "An1", "little"])
@pytest.mark.parametrize("name", [name for name in TABLES if "Hawks" not in name])
def test_every_method_answers(name, method):
    result = load(name).mcar.test(method)
    assert 0 < result.statistic < np.inf
    assert 0 <= result.pvalue <= 1
    assert result.df > 0


@pytest.mark.parametrize("name", [*TABLES, "wooldridge/mlb1", "asaur/hepatoCellular"])
def test_conjugate_gradients_give_the_dense_answer(name, monkeypatch):
    frame = load(name)
    monkeypatch.setattr(omega, "DENSE_ORDER", 10**4)
    dense = frame.mcar.test()
    monkeypatch.setattr(omega, "DENSE_ORDER", 0)
    monkeypatch.setattr(omega.Omega, "dense", None)
    frames.assert_same(frame.mcar.test(), dense, rel=1e-8)


def test_a_wide_frame_never_forms_omega(monkeypatch):
    monkeypatch.setattr(omega.Omega, "dense", None)
    result = frames.normal(4000, 60, 60).mcar.test()
    assert result.df == 60 * 59
    assert abs(result.statistic - result.df) < 4 * np.sqrt(2 * result.df)


def test_an_iteration_that_does_not_converge_is_unreliable(monkeypatch):
    frame = frames.normal(2000, correlation=0.5)
    assert frame.mcar.test().reliable
    assert frame.mcar.test("little").reliable
    monkeypatch.setattr(omega, "DENSE_ORDER", 0)
    monkeypatch.setattr(omega, "MAX_ITERATIONS", 2)
    monkeypatch.setattr(little, "MAX_CYCLES", 1)
    for method in ("An2", "little"):
        result = frame.mcar.test(method, calibration="asymptotic")
        assert not result.reliable
        assert result.notes[0].code == "not-converged"


@pytest.mark.parametrize(("method", "df"), [("An2", 1), ("An", 1), ("little", 1)])
def test_columns_never_observed_together(method, df):
    frame = frames.normal(200, 3, 0, correlation=0.8)
    frame.loc[:99, "x1"] = np.nan
    frame.loc[100:, "x2"] = np.nan
    expected = 200 * np.corrcoef(frame["x0"], frame["x1"].isna())[0, 1] ** 2
    result = frame.mcar.test(method)
    assert (result.statistic, result.df) == (pytest.approx(expected), df)


def test_contradictory_correlations_are_repaired_and_flagged():
    rng = np.random.default_rng(0)
    z, third = rng.standard_normal(300), np.arange(300) % 3
    frame = pd.DataFrame({"a": z, "b": z, "c": np.where(third == 1, -z, z)})
    frame = (frame + 0.1 * rng.standard_normal((300, 3))).mask(third[:, None] == np.arange(3))
    assert np.linalg.eigvalsh(frame.corr())[0] < -0.5
    result = frame.mcar.test(calibration="asymptotic")
    assert result.statistic > 0
    assert not result.reliable


def test_little_takes_ranks_where_columns_with_different_holes_are_collinear():
    frame = frames.normal(400, 3, 1)
    copy = frame["x0"].mask(np.arange(400) % 7 == 0)
    result = frame.assign(copy=copy).mcar.test("little")
    # Two patterns have rank 3 and two have rank 2, whether or not the copy is there.
    assert result.df == 3 + 3 + 2 + 2 - 3
    assert result.statistic < 40


@pytest.mark.parametrize(
    ("method", "limit"), [("An2", 500), ("An", 1000), ("An1", 50), ("little", 100)]
)
def test_too_wide_a_frame_is_refused_before_its_moments(method, limit, monkeypatch):
    monkeypatch.setattr("pdmcar._methods.moments.Moments.of_table", None)
    frame = frames.normal(60, limit + 3, limit + 1, rate=0.4)
    with pytest.raises(pdmcar.NotTestableError, match=f"at most {limit:,}. Test fewer columns"):
        frame.mcar.test(method)


@pytest.mark.parametrize(("method", "limit"), [("An", 1000), ("An1", 50)])
def test_a_frame_at_the_limit_is_tested(method, limit):
    frame = frames.normal(120, limit + 2, limit, rate=0.2)
    frame.iloc[:, 3:] *= 0  # constant columns count against the limit, but make few pairs
    assert frame.mcar.test(method, calibration="asymptotic").df > 0
