"""What a pass rules out."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import pdmcar
import pdmcar.dask
from tests import frames, structured
from tests.promises.test_pickles import FORMATS, opened
from tests.result.reading import printed, told

REASSURING = "no reason against dropping"


def literal_bound(frame):
    """With the larger of the variance under MCAR and the sum of squared influences."""
    x, complete = pd.get_dummies(frame).astype(float), frame.notna().all(axis=1)
    kept = x[complete]
    influence = ((kept - kept.mean()) / len(kept)).sub((x - x.mean()) / x.count(), fill_value=0)
    variance = np.maximum(1 / len(kept) - 1 / x.count(), (influence**2).sum() / x.var(ddof=0))
    return (abs(kept.mean() - x.mean()) / x.std() + stats.norm.ppf(0.95) * variance**0.5).max()


def test_a_long_tail_among_the_dropped_rows_widens_the_margin():
    frame = frames.mar().assign(x0=lambda d: np.exp(2 * d["x0"]))[["x0", "y"]]
    shift, under_mcar = frame.mcar.impact().loc["x0", "shift"], 1 / frame["y"].count() - 1 / 400
    bound = frame.mcar.test().shift_bound
    assert bound == pytest.approx(literal_bound(frame))
    assert bound > abs(shift) + 2 * under_mcar**0.5


@pytest.mark.parametrize(
    "options", [{}, {"method": "An"}, {"method": "little"}, {"transform": "bins"}, {"given": "x0"}]
)
def test_it_is_the_largest_shift_and_its_margin(options):
    frame = frames.mar().assign(label=np.resize(list("abc"), 400))
    assert frame.mcar.test(**options).shift_bound == pytest.approx(literal_bound(frame))


@pytest.mark.parametrize("options", [{}, {"transform": "square"}])
def test_partitions_give_the_same(options):
    frame = frames.normal(30_000, 2, 0, correlation=0.5).assign(row=np.arange(30_000))
    frame["x1"] = frame["x1"].mask(frame["row"] % 10 < 2 + (frame["x0"] > 0))
    result, expected = dd.from_pandas(frame, 3).mcar.test(**options), frame.mcar.test(**options)
    assert result.shift_bound == pytest.approx(expected.shift_bound)
    assert expected.shift_bound == pytest.approx(literal_bound(frame.drop(columns="row")))
    assert expected.auxiliaries.to_numpy().tolist() == [["x1", "x0", "both"]]
    pd.testing.assert_frame_equal(result.auxiliaries, expected.auxiliaries)


def test_no_complete_row_and_no_incomplete_one():
    assert np.isnan(frames.normal().assign(empty=np.nan).mcar.test().shift_bound)
    assert frames.normal(incomplete=0).mcar.test().shift_bound == 0


def clustered(rng, count, size):
    unit = np.repeat(np.arange(count), size)
    lacks = rng.random(len(unit)) < rng.beta(1, 2, count)[unit]
    x = rng.normal(size=count)[unit] + 0.3 * rng.normal(size=len(unit))
    return pd.DataFrame({"unit": unit, "x": x, "y": np.where(lacks, np.nan, x * x)})


@pytest.mark.parametrize(("count", "size"), [(300, 10), (300, 600)], ids=["all rows", "a sample"])
def test_clusters_get_the_margin_of_statsmodels(count, size):
    frame = clustered(np.random.default_rng(0), count, size)
    # The shift is a slope in a stack of all the rows and the complete ones.
    stack = pd.concat([frame.assign(kept=0.0), frame.dropna().assign(kept=1.0)])
    fit = sm.OLS(stack["x"] / frame["x"].std(), sm.add_constant(stack["kept"])).fit(
        cov_type="cluster", cov_kwds={"groups": stack["unit"]}
    )
    bound = frame.mcar.test(cluster="unit", n_resamples=19).shift_bound
    assert bound - abs(fit.params["kept"]) == pytest.approx(1.645 * fit.bse["kept"], rel=0.08)


def test_series_and_maps_get_a_wider_margin():
    series = frames.series(30_000, phi=0.95)
    alone = literal_bound(series)
    assert series.mcar.test(calibration="asymptotic").shift_bound > alone + 0.01
    assert dd.from_pandas(series, 3).mcar.test().shift_bound > alone + 0.01
    scene = structured.cloudy_map(np.random.default_rng(0), 4)
    bound = scene.mcar.test(n_resamples=19).shift_bound
    assert bound > literal_bound(scene.to_dataframe()) + 0.05


@pytest.mark.parametrize("n", [8, 60, 2000])
def test_only_a_small_bound_reassures(n):
    frame = frames.normal(n, 3, 0)
    result = frame.assign(x2=frame["x2"].mask(frame.index % 4 == 0)).mcar.test()
    assert result.pvalue > 0.05
    assert (REASSURING in printed(result)) == (result.shift_bound <= 0.1) == (n == 2000)
    assert ("cannot tell" in printed(result)) == (result.shift_bound > 0.1)
    rounded_up = f"{np.ceil(100 * result.shift_bound) / 100:.2f} SD"
    assert rounded_up in told(result)
    assert rounded_up in result.report()


def test_it_is_stored_and_earlier_formats_have_none():
    result = pdmcar.example_frame().mcar.test()
    again = pickle.loads(pickle.dumps(result))
    assert (again.shift_bound, again.summary()) == (result.shift_bound, result.summary())
    pd.testing.assert_frame_equal(again.auxiliaries, result.auxiliaries)
    for version in {"0.1", "0.2"} & set(FORMATS):
        for old in opened(version).values():
            if isinstance(old, pdmcar.MCARResult):
                assert np.isnan(old.shift_bound)
                assert old.auxiliaries.shape == (0, 3)
                assert REASSURING not in old.summary()


def test_the_bound_names_the_columns_that_it_does_not_cover():
    frame = frames.normal(1200, 2, 1).assign(unit=np.arange(1200) // 4, visit=np.arange(1200) % 4)
    result = frame.mcar.test(cluster="unit", time="visit")
    assert "SD, not counting unit and visit" in told(result)
    assert "SD, not counting unit and visit" in result.report()
