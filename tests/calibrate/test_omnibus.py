import numpy as np
import pandas as pd
import pytest

import pdmcar
from tests import frames, structured
from tests.calibrate.test_search import holds_size, rejected, results


def words(result):
    return " ".join(result.summary().split())


def by_rule(rule, n=3000):
    rng = np.random.default_rng(0)
    frame = frames.normal(n, 4, 1).set_axis(["dose", "weight", "y", "z"], axis=1)
    chance = np.where(rule(frame["dose"], frame["weight"]), 0.5, 0.1)
    return np.exp(frame.assign(y=frame["y"].mask(rng.random(n) < chance)))


@pytest.mark.parametrize(
    ("rule", "sentence"),
    [
        (lambda a, b: a.abs() > 1.1, "where dose is very low or very high"),
        (lambda a, b: a.abs() < 0.4, "where dose is between 0."),
        (lambda a, b: (a > 0) & (b > 0), "where dose and weight are both high,"),
        (lambda a, b: a * b > 0, "where dose and weight are both high or both low,"),
        (lambda a, b: a > 0, "y is missing more often where dose is high: mean"),
    ],
)
def test_findings_name_the_shape(rule, sentence):
    result = by_rule(rule).mcar.test("omnibus")
    assert sentence in words(result)
    assert set(result.predictors["variable"]) <= {"dose", "weight"}


def test_size():
    found = results(lambda rng: structured.by_shape(rng, "toss", skewed=True), 25, method="omnibus")
    assert holds_size(rejected(found), 25)


def test_yuans_example_is_invisible_to_an2_which_points_here():
    frame = structured.yuan(np.random.default_rng(0))
    assert frame.mcar.test("omnibus").pvalue < 1e-20
    assert "method='omnibus'" in words(frames.normal().mcar.test())
    assert "omnibus'" not in words(frames.normal().mcar.test("omnibus"))


def test_more_columns_than_rows():
    result = structured.wide(np.random.default_rng(0), d=520).mcar.test("omnibus")
    assert result.predictors.iloc[0, :2].tolist() == [1, 0]
    with pytest.raises(pdmcar.NotTestableError, match="method='omnibus'"):
        structured.wide(np.random.default_rng(0), d=520).mcar.test()


def test_the_commonest_of_too_many_labels_count():
    rng = np.random.default_rng(0)
    shop = pd.Series(rng.zipf(1.4, 2000)).map("shop {}".format)
    frame = frames.normal(2000, 2, 0).assign(shop=shop)
    frame["x1"] = frame["x1"].mask(rng.random(2000) < np.where(shop == "shop 2", 0.5, 0.1))
    assert "where shop is shop 2" in words(frame.mcar.test("omnibus"))


def test_it_works_wherever_an2_does():
    frame = by_rule(lambda a, b: a.abs() > 1.1, 600).assign(id=np.arange(600) // 5)
    for options in ({"given": "weight"}, {"cluster": "id"}, {"calibration": "shift"}):
        with pytest.raises(pdmcar.MCARError) as error:
            frame.mcar.check(method="omnibus", **options)
        assert error.value.result.pairs["variable"].iloc[0] == "curve of dose"
    assert (frame.mcar.test_by(frame["id"] % 2, "omnibus")["pvalue"] < 0.01).all()
    table = pdmcar.simulation.study(
        mechanism="mar_1_to_x", n=300, methods=["omnibus", "little"], n_replications=5, rng=0
    )
    assert table["rejection_rate"].tolist() == [1, 1]
    with pytest.raises(ValueError, match="has no χ² limit"):
        frame.mcar.test("omnibus", calibration="asymptotic")
