"""What may be by design is offered only where a group has no value, and row numbers are named."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests import frames
from tests.result.reading import note_of, printed, told, unless

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("rule", "gates"),
    [
        (lambda d: d["area"] == 0, "area"),
        (lambda d: d["age"] < 18, "age"),
        (lambda d: d["kind"].isin(["b", "d"]), "kind"),
        (lambda d: (d["kind"] == "a") | (d["age"] > 44), ["age", "kind"]),
    ],
)
def test_a_group_without_any_value_may_be_by_design(rule, gates, rng):
    frame = frames.normal(500, 2, 0).assign(
        area=rng.uniform(20, 60, 500) * (rng.random(500) < 0.1),
        age=rng.integers(5, 80, 500),
        kind=rng.choice(list("abcde"), 500),
    )
    frame["x1"] = frame["x1"].mask(rule(frame))
    note = note_of(frame.mcar.test(), "empty-group")
    assert (note.severity, note.columns, note.options) == ("info", ("x1",), {"given": gates})
    assert frame.mcar.test(**note.options).pvalue > 0.05


def test_a_steep_rate_and_a_failing_sensor_keep_their_warning_of_bias(rng):
    age, heat = rng.integers(20, 80, 3000), rng.normal(20, 8, 3000)
    for x, chance in [(age > 50, np.where(age > 50, 0.98, 0.1)), (heat, heat > 30)]:
        result = pd.DataFrame({"x": x, "y": unless(rng.random(3000) < chance, rng)}).mcar.test()
        assert note_of(result, "empty-group") is None
        assert "% of rows where x is" in printed(result)
        assert "can bias" in printed(result)


def test_the_offered_given_follows_a_chain_of_skips(rng):
    age, smoked = rng.integers(0, 80, 2000), rng.choice(["yes", "no"], 2000)
    frame = pd.DataFrame({"smoked": np.where(age < 16, None, smoked), "age": age})
    frame = frame.assign(packs=unless(frame["smoked"] != "yes", rng), z=rng.normal(size=2000))
    options = note_of(frame.mcar.test(), "empty-group").options
    assert sorted(options["given"]) == ["age", "smoked"]
    again = frame.mcar.test(**options)
    assert (again.n_obs, note_of(again, "empty-group")) == (2000, None)


def test_a_given_that_would_lose_rows_is_not_offered(rng):
    smokes = np.where(rng.random(1000) < 0.3, None, rng.choice(["yes", "no"], 1000))
    frame = frames.normal(1000, 2, 0).assign(smokes=smokes, packs=unless(smokes == "no", rng))
    assert note_of(frame.mcar.test(), "empty-group").options == {}


@pytest.mark.parametrize("options", [{}, {"transform": "bins"}, {"method": "omnibus"}])
@pytest.mark.parametrize("values", [np.arange(300), np.delete(np.arange(330), np.s_[::11])])
def test_a_verdict_that_rests_on_row_numbers_says_so(values, options, rng):
    frame = frames.normal(300, 2, 0).assign(y=unless(np.arange(300) >= 260, rng), n=values)
    result = frame.mcar.test(n_resamples=199, **options)
    assert "of the last 40 rows" in printed(result)
    assert result.predictors.empty
    assert note_of(result, "only-row-numbers").options == {"exclude": "n"}
    assert note_of(result, "empty-group") is None


@pytest.mark.parametrize("tick", ["Checked", 1.0, True])
def test_a_column_with_one_value_or_nothing_is_told_as_that(tick, rng):
    frame = frames.normal(600, 2, 0)
    frame["a"] = pd.Series([tick] * 600).where(rng.random(600) < expit(2 * frame["x0"]))
    result = frame.mcar.test()
    assert note_of(result, "one-value").columns == ("a",)
    assert "box" not in told(result)
    assert result.auxiliaries.empty
