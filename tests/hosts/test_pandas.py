"""The accessor's methods other than `test`, and the options that all hosts share."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdmcar
from pdmcar import MCARError, MCARWarning, NotTestableError
from tests import frames
from tests.frames import assert_same


def test_indicators(airquality):
    airquality.index = airquality.index * 2
    expected = airquality[["Ozone", "Solar.R"]].notna().astype("int8")
    pd.testing.assert_frame_equal(airquality.mcar.indicators(), expected)
    assert airquality.dropna().mcar.indicators().shape == (111, 0)


def test_patterns_are_value_counts(airquality):
    expected = airquality[["Ozone", "Solar.R"]].notna().astype("int8").value_counts()
    pd.testing.assert_series_equal(airquality.mcar.patterns(), expected)
    assert airquality.dropna().mcar.patterns().tolist() == [111]


def test_covariances(airquality):
    observed = airquality["Ozone"].notna()
    covariance, correlation, z = map(
        airquality.mcar.covariances, ["covariance", "correlation", "z"]
    )
    assert covariance.loc["Wind", "Ozone"] == pytest.approx(airquality["Wind"].cov(observed))
    assert correlation.loc["Solar.R", "Ozone"] == pytest.approx(
        airquality["Solar.R"].corr(observed)
    )
    assert z.loc["Day", "Ozone"] == pytest.approx(airquality["Day"].corr(observed) * 153**0.5)
    assert covariance.index.tolist() == airquality.columns.tolist()
    np.testing.assert_array_equal(covariance.isna(), np.eye(6, 2, dtype=bool))


def test_a_level_is_a_row_of_the_covariances():
    covariances = pdmcar.example_frame().mcar.covariances()
    assert np.isnan(covariances.loc["region=north", "region"])
    assert covariances.filter(like="region=", axis=0)["income"].sum() == pytest.approx(0)


def test_the_accessor_keeps_no_state(airquality):
    accessor = airquality.mcar
    accessor.test()
    airquality["Wind"] = airquality["Wind"] ** 2
    assert accessor.test() == airquality.copy().mcar.test()


def test_mcar_test_takes_arrays(airquality):
    expected, x = airquality.mcar.test(), airquality.to_numpy()
    masked = np.ma.masked_array(np.nan_to_num(x).astype(float), np.isnan(x))
    for data in (airquality, x, masked, x.tolist(), airquality.to_xarray()):
        assert_same(pdmcar.mcar_test(data, "an2"), expected)
    with pytest.raises(ValueError, match="must be 2-D"):
        pdmcar.mcar_test(x[0])
    with pytest.raises(TypeError, match="not Series"):
        pdmcar.mcar_test(airquality["Ozone"])


def test_check_returns_the_frame_or_raises():
    healthy = frames.normal()
    assert healthy.mcar.check() is healthy
    with pytest.raises(
        MCARError, match=r"p = .*y is missing more often where x0 is high"
    ) as caught:
        frames.mar().query("x1 > -2").mcar.check().dropna()
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, ValueError)
    assert (str(error), error.result) == (str(caught.value), caught.value.result)


def test_check_fails_below_alpha_and_from_min_effect_up():
    frame = frames.normal(2000)
    result = frame.mcar.test()
    frame.mcar.check(result.pvalue)
    frame.mcar.check(result.pvalue * 1.01, min_effect=result.effect_size * 1.01)
    with pytest.raises(MCARError):
        frame.mcar.check(result.pvalue * 1.01, min_effect=result.effect_size)


def test_check_resamples_enough_for_its_alpha():
    with pytest.raises(MCARError) as caught:
        frames.mar().mcar.check(1e-4, calibration="permutation", n_resamples=99)
    assert caught.value.result.n_resamples > 10_000


def test_check_does_not_pass_a_series_too_short_to_fail():
    frame = frames.mar(80)
    frame["y"] = frame["x1"].where(frame["x0"] < 0.5) ** 2
    with pytest.raises(NotTestableError, match=r"79 shifts .* could not have failed"):
        frame.mcar.check(calibration="shift")


def test_on_untestable():
    frame = frames.mar()[["y"]]
    with pytest.raises(NotTestableError):
        frame.mcar.check()
    with pytest.warns(MCARWarning, match="check was skipped"):
        assert frame.mcar.check(on_untestable="warn") is frame
    assert frame.mcar.check(on_untestable="pass") is frame


def test_test_by():
    frame = pdmcar.example_frame().astype({"region": object})
    frame.loc[:1, "region"] = "tiny"
    table = frame.mcar.test_by("region", "An")
    assert table.columns.tolist() == [
        "statistic",
        "df",
        "pvalue",
        "pvalue_adjusted",
        "n_obs",
        "reliable",
        "note",
    ]
    assert table.index[:5].tolist() == ["east", "north", "south", "tiny", "west"]
    for key, row in table.drop("tiny").iterrows():
        group = frame[frame["region"].isna() if pd.isna(key) else frame["region"] == key]
        result = group.drop(columns="region").mcar.test("An")
        assert (row.pvalue, row.n_obs, row.reliable) == (result.pvalue, len(group), result.reliable)
    assert table.loc["tiny", ["statistic", "pvalue", "pvalue_adjusted"]].isna().all()
    assert "three rows" in table.loc["tiny", "note"]
    ordered = table.dropna().sort_values("pvalue")
    holm = np.minimum(np.maximum.accumulate(ordered["pvalue"] * [5, 4, 3, 2, 1]), 1)
    np.testing.assert_allclose(ordered["pvalue_adjusted"], holm)


def test_test_by_takes_what_groupby_takes():
    frame = pdmcar.example_frame()
    expected = frame.mcar.test_by("owner")["statistic"].tolist()
    rest = frame.drop(columns="owner")
    for data, by in [
        (frame, frame["owner"]),
        (frame, pd.Grouper(key="owner")),
        (frame.set_index("owner"), "owner"),
        (rest, frame["owner"].to_numpy()),
        (rest, lambda i: frame["owner"][i]),
    ]:
        assert data.mcar.test_by(by)["statistic"].tolist() == expected
    for by in (["owner", "region"], pd.Grouper(key="interviewed", freq="QS")):
        sizes = frame.groupby(by, dropna=False, observed=True).size()
        pd.testing.assert_series_equal(frame.mcar.test_by(by)["n_obs"], sizes, check_names=False)
    with pytest.raises(KeyError, match="Did you mean 'owner'"):
        frame.mcar.test_by("onwer")


def test_test_by_loses_no_row_with_a_missing_key():
    frame = pdmcar.example_frame()
    frame.loc[:29, "interviewed"] = pd.NaT
    table = frame.mcar.test_by(pd.Grouper(key="interviewed", freq="QS"))
    assert (table["n_obs"].sum(), table["n_obs"].iloc[-1]) == (500, 30)
    table = frame.mcar.test_by("region", missing_values={"region": ["west"]})
    assert table["n_obs"].iloc[-1] == (~frame["region"].isin(["east", "north", "south"])).sum()


def test_a_planted_dependence_comes_first():
    frame = frames.normal(1000, 20, 12).assign(x15=np.arange(1000.0) % 7)
    result = frame.mcar.ampute("mar_rank", 0.15, columns="x15", controls="x3", rng=0).mcar.test()
    assert result.pairs.loc[0, ["variable", "indicator"]].tolist() == ["x3", "x15"]
    assert result.per_column.index[0] == "x15"


def test_adjusted_pvalues_hold_their_level():
    results = [frames.normal(rng=seed).mcar.test() for seed in range(200)]
    for table in ("pairs", "per_column"):
        false = sum(getattr(r, table)["pvalue_adjusted"].min() < 0.05 for r in results)
        assert stats.binomtest(int(false), 200, 0.05, "greater").pvalue > 0.001


def test_import_is_light_and_missing_extras_are_named():
    script = """
import sys
sys.modules.update(matplotlib=None, dask=None)
import pdmcar
assert not {"scipy.stats", "tqdm"} & set(sys.modules)
for call in (pdmcar.example_frame().mcar.plot, lambda: __import__("pdmcar.dask")):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    output = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "'plot' extra" in output.stdout
    assert "'dask' extra" in output.stdout


def test_the_indicators_share_no_index_with_the_input():
    frame = frames.mar()
    frame.mcar.indicators().index.name = "renamed"
    assert frame.index.name is None


def test_groups_under_dates_as_column_labels():
    frame, key = frames.mar(), np.arange(400) % 2
    dated = frame.set_axis(pd.date_range("2000", periods=4), axis=1)
    assert dated.mcar.test_by(key)["pvalue"].equals(frame.mcar.test_by(key)["pvalue"])


def test_groups_under_columns_of_two_levels():
    frame = frames.mar().assign(key=np.arange(400) % 2)
    found = pd.concat({"a": frame}, axis=1).mcar.test_by([("a", "key")])
    assert found["pvalue"].tolist() == frame.mcar.test_by("key")["pvalue"].tolist()


@pytest.mark.parametrize("dtype", ["float16", "halffloat[pyarrow]"])
def test_a_key_of_float16(dtype):
    frame = frames.mar().assign(key=np.arange(400) % 2 / 2)
    half = frame.astype({"key": "float16"}).astype({"key": dtype})
    for by in ("key", half["key"]):
        assert (
            half.mcar.test_by(by)["pvalue"].to_dict()
            == frame.mcar.test_by("key")["pvalue"].to_dict()
        )
