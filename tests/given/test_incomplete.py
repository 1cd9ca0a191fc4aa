"""A given column that has missing values of its own."""

import numpy as np
import pandas as pd
import pytest

import pdmcar


def survey(n=1500, refusals=0.0):
    """Only those who work are asked whether they commute, and only commuters how far."""
    rng = np.random.default_rng(0)
    age, works, commutes = rng.normal(50, 15, n), rng.random(n) < 0.3, rng.random(n) < 0.5
    refuses = rng.random(n) < np.where(~works & (age > 60), 0.1 + refusals, 0.1)
    return pd.DataFrame(
        {
            "age": age,
            "works": works,
            "commutes": pd.Series(np.where(commutes, "yes", "no")).where(works),
            "distance": np.where(works & commutes, rng.exponential(size=n), np.nan),
            "income": np.where(refuses, np.nan, rng.normal(size=n)),
        }
    )


def test_not_asked_is_one_more_level():
    frame, given = survey(refusals=0.5), ["works", "commutes"]
    result = frame.mcar.test(given=given)
    by_hand = frame.fillna({"commutes": "not asked"}).mcar.test(given=given)
    assert result.n_obs == len(frame)
    assert result.pvalue == pytest.approx(by_hand.pvalue, rel=1e-6, abs=0)
    assert result.pvalue < 1e-10
    assert ("not-asked", ("commutes",)) in [(note.code, note.columns) for note in result.notes]


def test_not_asked_can_be_the_condition_of_a_further_rule():
    result = survey(refusals=0.5).mcar.test(given=["distance", "commutes", "works"])
    assert result.n_obs == 1500
    assert result.pvalue < 1e-10


def test_a_range_of_a_number_is_a_rule():
    frame = survey()[["age", "income"]].assign(x=np.random.default_rng(1).normal(size=1500))
    frame["pension"] = np.cos(np.arange(1500))
    frame["pension"] = frame["pension"].where(frame["age"] > 65)
    assert frame.mcar.test(given=["age", "pension"]).n_obs == 1500


@pytest.mark.filterwarnings("error")
def test_a_check_that_keeps_its_rows_passes_quietly():
    frame = survey()
    assert frame.mcar.check(given=["works", "commutes"]) is frame


def with_unknown_values(every):
    frame = survey()
    unknown = frame.index[frame["works"]][::every]
    frame.loc[unknown, "commutes"] = None
    return frame, unknown


@pytest.mark.parametrize(("every", "code"), [(10, "rows-left-out"), (3, "many-rows-left-out")])
def test_unknown_values_cost_their_rows_and_are_told(every, code):
    frame, unknown = with_unknown_values(every)
    result = frame.mcar.test(given=["works", "commutes"])
    assert result.n_obs == 1500 - len(unknown)
    assert result.pvalue == frame.drop(unknown).mcar.test(given=["works", "commutes"]).pvalue
    (note,) = (note for note in result.notes if note.code == code)
    assert note.columns == ("commutes",)
    assert f"{len(unknown)} rows of 1,500" in note


@pytest.mark.filterwarnings("error")
def test_a_check_warns_of_the_rows_left_out_only_if_they_are_many():
    with_unknown_values(100)[0].mcar.check(given=["works", "commutes"])
    frame, unknown = with_unknown_values(3)
    with pytest.warns(pdmcar.MCARWarning, match=f"{len(unknown)} rows of 1,500"):
        frame.mcar.check(given=["works", "commutes"])


def test_values_missing_at_random_are_no_rule():
    frame = survey()
    assert frame.mcar.test(given=["age", "works", "income"]).n_obs == frame["income"].count()


def test_missing_values_that_crowd_together_are_seldom_taken_for_a_rule():
    """Three in four are missing in one range, so long unbroken runs occur there by chance."""
    frame = survey(refusals=0.65)
    kept = frame.mcar.test(given=["age", "works", "income"]).n_obs - frame["income"].count()
    assert kept < 0.1 * frame["income"].isna().sum()
