"""Covariate-dependent missingness."""

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pytest
from pandera.errors import SchemaError
from scipy.special import expit

import pdmcar
from tests import frames, structured
from tests.given.runs import holds_size, rejected, results
from tests.tables import load


def curved(rng, n=500, cause=0.0):
    """Both x and the missingness bend with age and differ by site, so a line would not do."""
    age, noise, site = rng.normal(size=n), rng.normal(size=n), rng.integers(3, size=n)
    chance = expit(-2 + age**2 * (site > 0) + cause * noise)
    frame = pd.DataFrame({"age": age, "site": np.array(list("abc"))[site]})
    x = age**2 * (site > 0) + noise
    return frame.assign(x=x, y=np.where(rng.random(n) < chance, np.nan, rng.normal(size=n)))


@pytest.mark.parametrize(("n", "replications"), [(500, 100), (30_000, 15)])
def test_size(n, replications):
    assert rejected(results(lambda rng: curved(rng, n), 5, exclude="age")) == 5
    found = results(lambda rng: curved(rng, n), replications, given=["age", "site"])
    assert holds_size(rejected(found), replications)


def test_a_further_cause_is_found_on_every_host():
    frame = curved(np.random.default_rng(0), cause=1.0)
    result = frame.mcar.test(given=["age", "site"])
    assert result.null_hypothesis == "missingness depends on nothing but age and site"
    assert result.predictors["variable"].tolist() == ["x"]
    assert frame.to_xarray().mcar.test(given=["age", "site"]).pvalue == result.pvalue
    stored = pa.DataFrameSchema(checks=pa.Check.mcar(given=["age", "site"])).to_json()
    with pytest.raises(SchemaError, match="depends on more than age and site"):
        pa.DataFrameSchema.from_json(stored).validate(frame)
    alone = frame[frame["site"] == "b"].drop(columns="site").mcar.test(given="age")
    assert frame.mcar.test_by("site", given="age").loc["b", "pvalue"] == alone.pvalue


def test_one_label_adjusts_as_centring_within_it_does():
    frame = frames.mar().assign(site=np.arange(400) % 4)
    frame["x0"] += frame["site"]
    centred = frame.drop(columns="site") - frame.groupby("site").transform("mean")
    pd.testing.assert_frame_equal(frame.mcar.covariances(given="site"), centred.mcar.covariances())
    frames.assert_same_statistic(frame.mcar.test(given="site"), centred.mcar.test())


def test_a_date_adjusts_as_its_number_does():
    frame = curved(np.random.default_rng(0))
    dated = frame.assign(age=pd.Timestamp("2020") + pd.to_timedelta(frame["age"], "D"))
    assert dated.mcar.test(given="age").pvalue == pytest.approx(frame.mcar.test(given="age").pvalue)


def test_missingness_that_is_explained_entirely_passes():
    mroz = load("wooldridge/mroz")
    for given in ("inlf", "hours"):
        result = mroz.mcar.test(given=given)
        assert repr(result).startswith(
            f"MCAR test: the missingness is explained entirely by {given}"
        )
        assert mroz.mcar.check(given=given) is mroz
    other = mroz.assign(educ=mroz["educ"].mask(mroz["age"] > 50))
    with pytest.raises(pdmcar.MCARError) as raised:
        other.mcar.check(given="inlf")
    assert raised.value.result.predictors.iloc[0].tolist()[:2] == ["educ", "age"]


def test_a_pass_says_what_it_shows_and_points_to_bias():
    text = " ".join(frames.normal().mcar.test(given="x0").summary().split())
    assert "no proof of MAR" in text
    assert "bias(" in text


def test_with_clusters_and_with_time():
    def by_age(rng):
        frame = structured.dropout(rng).drop(columns="visit").assign(twin=lambda d: d["age"] ** 2)
        frame["twin"] += rng.normal(0, 300, len(frame))
        return frame.assign(
            score=frame["score"].mask(rng.random(900) < expit(frame["age"] / 5 - 11))
        )

    assert rejected(results(by_age, 5, cluster="id", exclude="age")) == 5
    assert holds_size(rejected(results(by_age, 40, cluster="id", given="age")), 40)
    series = frames.series_with_dependent_outages().reset_index()
    assert series.mcar.test(time="time", given="x1").pvalue < 0.05
    assert "x3" not in series.mcar.test(time="time", given="x0").predictors["indicator"].tolist()


def test_ids_cannot_be_given():
    with pytest.raises(pdmcar.NotTestableError, match="cluster="):
        frames.mar().assign(id=[f"p{k}" for k in range(400)]).mcar.test(given="id")
    with pytest.raises(KeyError, match="Did you mean 'x0'"):
        frames.mar().mcar.test(given="X0")


def test_a_given_value_of_each_cluster_does_not_hide_what_else_they_share():
    rng, school = np.random.default_rng(0), np.repeat(range(80), 20)
    size, wealth = rng.normal(size=(2, 80))[:, school]
    score = np.where(wealth > 0.5, np.nan, rng.normal(size=1600))
    frame = pd.DataFrame({"school": school, "size": size, "wealth": wealth, "score": score})
    with pytest.raises(pdmcar.MCARError, match="where wealth"):
        frame.mcar.check(cluster="school", given="size")
