import numpy as np
import pandas as pd
import pytest

import pdmcar
from pdmcar.simulation import sample

FRAME = sample("normal", 100, 3, rng=0)


def holes(frame, *args, **options):
    return frame.mcar.ampute(*args, columns="x2", **options)["x2"].isna()


@pytest.mark.parametrize(
    ("n", "rate", "expected"), [(10, 0.25, 2), (10, 0.35, 4), (100, 0, 0), (7, 1, 7)]
)
@pytest.mark.parametrize(
    "options", [{}, {"mechanism": "mar_rank", "controls": "x1"}, {"mechanism": "mnar_censoring"}]
)
def test_the_count_rounds_half_to_even(n, rate, expected, options):
    assert holes(FRAME.head(n), rate=rate, **options).sum() == expected


@pytest.mark.parametrize(
    ("rate", "low", "high"), [(0.03, 0, 3), (0.06, 1, 5), (0.15, 1, 14), (0.3, 3, 27)]
)
def test_mar_1_to_x(rate, low, high):
    """At 0.15 the ideal is 1.5, and 1/14 is nearer to 1/9 than 2/13 is."""
    missing = holes(FRAME, "mar_1_to_x", rate, controls="x1")
    assert missing.groupby(FRAME["x1"] >= FRAME["x1"].median()).sum().tolist() == [low, high]


def test_mar_1_to_x_warns_when_its_ratio_is_out_of_reach():
    with pytest.warns(pdmcar.MCARWarning, match="too high"):
        missing = holes(FRAME, "mar_1_to_x", 0.8, controls="x1")
    assert missing.groupby(FRAME["x1"] >= FRAME["x1"].median()).sum().tolist() == [30, 50]


def test_mar_rank_weights_by_average_rank():
    frame = pd.DataFrame(0.0, range(4), range(3000)).assign(control=[7, 1, 7, 50])
    amputed = frame.mcar.ampute("mar_rank", 0.25, controls="control", rng=0)
    shares = amputed.drop(columns="control").isna().mean(axis=1)
    np.testing.assert_allclose(shares, [0.25, 0.1, 0.25, 0.4], atol=4 * np.sqrt(0.25 / 3000))


def test_censoring_takes_the_largest():
    missing = holes(FRAME, "mnar_censoring", 0.1)
    assert set(FRAME.index[missing]) == set(FRAME["x2"].nlargest(10).index)


@pytest.mark.parametrize("rho", [0, 0.2, 0.8, 1])
def test_algorithm_1_has_correlation_rho(rho):
    frame = sample("normal", 100_000, 2, rng=0).mcar.ampute(rate=0.2, columns="x1", rng=1)
    missing = holes(frame, "correlated", 0.2, controls="x1", rho=rho, rng=2)
    assert missing.corr(frame["x1"].isna()) == pytest.approx(rho, abs=4 / np.sqrt(100_000))
    assert missing.mean() == pytest.approx(0.2, abs=0.005)


def test_index_dtypes_and_other_cells_are_kept():
    frame = pdmcar.example_frame().dropna().assign(text="a", small=np.float32(1), big=2**62 + 1)
    frame.index = frame.index % 7
    amputed = frame.mcar.ampute(rate=0.25, rng=0)
    changed = {"age": "Int64", "owner": "boolean", "big": "Int64"}
    pd.testing.assert_frame_equal(amputed, frame.astype(changed).mask(amputed.isna().to_numpy()))
    assert (amputed.isna().sum() == len(frame) // 4).all()
    pd.testing.assert_frame_equal(amputed, frame.mcar.ampute(rate=0.25, rng=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 1.2}, "rate must be between 0 and 1"),
        ({"mechanism": "mar"}, "mechanism must be one of"),
        ({"mechanism": "mar_rank"}, "needs controls"),
        ({"controls": "age"}, "uses no controls"),
        ({"rho": 0.5}, "rho is for mechanism 'correlated'"),
        ({"x": 0}, "x must be a positive number"),
        ({"mechanism": "mar_rank", "controls": "income"}, "'income' is missing in 88 rows"),
        ({"mechanism": "mar_rank", "controls": "region"}, "'region' has dtype category"),
        ({"mechanism": "mar_rank", "controls": "same"}, "'same' is constant"),
        ({"mechanism": "mar_rank", "controls": "hours"}, "its own control"),
        ({"mechanism": "mar_rank", "controls": ["age", "owner"]}, "2 columns for 1 column"),
        ({"mechanism": "mar_1_to_x", "controls": "rare"}, "no value below its median"),
        ({"mechanism": "correlated", "controls": "income"}, "needs rho"),
        ({"mechanism": "correlated", "controls": "age", "rho": 0.5}, "no missing values to copy"),
    ],
)
def test_errors(options, message):
    frame = pdmcar.example_frame().assign(same=1, rare=np.arange(500) < 9)
    with pytest.raises(ValueError, match=message):
        frame.mcar.ampute(columns="hours", **options)
