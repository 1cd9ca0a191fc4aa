import numpy as np
import pandas as pd
import pytest

import pdmcar
from tests import frames
from tests.frames import assert_same, assert_same_but_for_the_draws, assert_same_statistic


@pytest.mark.parametrize(
    ("transform", "by_hand"),
    [
        ("rank", lambda d: d.rank()),
        ("square", lambda d: d.join(((d - d.mean()) ** 2).add_suffix("_squared"))),
    ],
)
@pytest.mark.parametrize("method", ["An2", "An", "little"])
def test_named_transforms_equal_their_definitions(airquality, transform, by_hand, method):
    expected = by_hand(airquality).mcar.test(method)
    # Rounding settles ties among the filled values, so a few of the permutations may differ.
    for change in (transform, by_hand):
        found = airquality.mcar.test(method, transform=change)
        assert_same_but_for_the_draws(found, expected, rel=1e-6)


def test_bins_are_quartiles():
    frame = frames.normal(400, 3, 0)
    frame.loc[:39, "x2"] = np.nan
    assert_same(frame.mcar.test(transform="bins"), frame.apply(pd.qcut, q=4).mcar.test())


@pytest.mark.parametrize(
    ("transform", "low", "high"), [(None, 0, 20), ("square", 45, 50), ("bins", 45, 50)]
)
def test_holes_at_both_extremes(transform, low, high):
    rng = np.random.default_rng(0)
    found = sum(
        frames.holes_at_extremes(rng).mcar.test(transform=transform).pvalue < 0.05
        for _ in range(50)
    )
    assert low <= found <= high


@pytest.mark.parametrize("calibration", ["asymptotic", "permutation", "shift", "auto"])
@pytest.mark.parametrize("transform", ["square", "bins", np.abs])
def test_transforms_in_checks(calibration, transform):
    with pytest.raises(pdmcar.MCARError, match=r"x2 is missing .* where x0"):
        frames.holes_at_extremes(np.random.default_rng(0)).mcar.check(
            calibration=calibration, transform=transform
        )


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda d: d.fillna(0), ValueError, "changed those of column 'Ozone' in 37 rows"),
        (lambda d: d.where(d > 5), ValueError, "leave the missing values"),
        (lambda d: d.dropna(), ValueError, "keep every row"),
        (lambda d: d.sort_values("Wind"), ValueError, "in their order"),
        (lambda d: d.drop(columns="Ozone"), ValueError, "dropped the incomplete column 'Ozone'"),
        (lambda d: d.assign(p=d["Ozone"] * d["Solar.R"]), ValueError, "new column 'p'"),
        (lambda d: d.to_numpy(), TypeError, "must return a DataFrame"),
    ],
)
def test_a_function_may_not_move_the_holes(airquality, function, error, message):
    with pytest.raises(error, match=message):
        airquality.mcar.test(transform=function)


def test_a_function_sees_the_index_and_need_not_keep_it():
    frame = frames.series(200)

    def with_hour(d):
        return d.assign(hour=d.index.hour).reset_index(drop=True)

    assert_same_statistic(frame.mcar.test(transform=with_hour), with_hour(frame).mcar.test())


def test_a_function_gets_a_copy_with_the_declared_holes(airquality):
    def spoil(frame):
        assert frame["Ozone"].isna().sum() == 37
        frame.iloc[:, 2] *= 2
        return frame

    coded = airquality.fillna(-999)
    assert_same(coded.mcar.test(transform=spoil, missing_values=[-999]), airquality.mcar.test())
    pd.testing.assert_frame_equal(coded, airquality.fillna(-999))
