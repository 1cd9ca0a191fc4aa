"""Predictors, and findings that tell each story once."""

import io

import numpy as np
import pandas as pd
import pytest

from tests import frames, structured
from tests.calibration.test_search import results
from tests.tables import load


def words(result):
    return " ".join(result.summary().split())


def test_the_cause_is_named_and_its_proxies_are_not():
    found = results(structured.among_proxies, 30)
    named = [r.predictors.query("indicator == 'y'")["variable"].tolist() for r in found]
    assert sum(names[0] == "x0" for names in named) >= 27
    assert sum(len(names) > 1 for names in named) <= 4


def test_r_squared_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    frame = frames.normal(4000, 5, 0, correlation=0.5)
    missing = rng.random(4000) < 0.4 + 0.15 * frame["x0"] - 0.1 * frame["x2"]
    table = frame.assign(x4=frame["x4"].mask(missing)).mcar.test().predictors
    assert table["variable"].tolist() == ["x0", "x2"]
    for k, r_squared in enumerate(table["r_squared"], 1):
        terms = frame[table["variable"][:k]].assign(one=1)
        residual = np.linalg.lstsq(terms, missing.astype(float), rcond=None)[1][0]
        assert r_squared == pytest.approx(1 - residual / 4000 / missing.var(ddof=0), rel=1e-3)


def test_no_evidence_has_no_predictors():
    table = frames.normal().mcar.test().predictors
    assert (len(table), table.columns.tolist()) == (0, ["indicator", "variable", "r_squared"])


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_hawks_has_a_few_stories():
    text = words(load("Stat2Data/Hawks").mcar.test())
    assert "missing in 99% of rows where Species is RT, and 1% elsewhere" in text
    assert "KeelFat, Crop and StandardTail look missing by design" in text
    assert "keeps 29 of 908 rows (3%)" in text


@pytest.mark.parametrize(
    ("rule", "state"),
    [
        (lambda d: d["area"] == 0, "area is 0"),
        (lambda d: d["age"] < 18, "age is 17 or less"),
        (lambda d: d["age"] >= 65, "age is 65 or more"),
        (lambda d: d["kind"].isin(["b", "d"]), "kind is b or d"),
    ],
)
def test_missing_by_design_is_not_to_be_imputed(rule, state):
    rng = np.random.default_rng(0)
    frame = frames.normal(500, 2, 0).assign(
        area=rng.integers(20, 60, 500) * (rng.random(500) < 0.1),
        age=rng.integers(5, 80, 500),
        kind=rng.choice(list("abcde"), 500),
    )
    text = words(frame.assign(x1=frame["x1"].mask(rule(frame))).mcar.test())
    assert f"x1 looks missing by design: missing in 100% of rows where {state}, and 0%" in text
    assert f"given={state.split()[0]!r}" in text
    assert "imputation" not in text


def test_the_means_of_a_finding_hide_no_digit():
    frame = frames.mar()
    lacking, having = frame.groupby(frame["y"].notna())["x0"].mean()
    text = words(frame.assign(x0=frame["x0"] + 1e9).mcar.test())
    assert f"mean {lacking + 1e9:,.2f} against {having + 1e9:,.2f}" in text
    days = pd.Timestamp("2020") + pd.to_timedelta(frame["x0"] * 100, "D")
    assert "x0 is late: mean 2020-0" in words(frame.assign(x0=days).mcar.test())


def test_dropping_is_never_called_harmless_when_few_rows_are_left():
    text = words(frames.normal(500, 12, 12, rate=0.2).mcar.test())
    assert "no reason against dropping" not in text
    assert "would leave only" in text


def test_columns_with_no_significant_pair_of_their_own_are_still_told_once():
    text = words(load("mosaicData/HELPrct").mcar.test())
    assert "dayslink, linkstatus and link are missing in 8% of rows where treat is no" in text
    assert "with the other variables" in text


def _people(n=800):
    rng = np.random.default_rng(0)
    columns = {"age": rng.integers(18, 85, n), "sex": rng.choice(["F", "M"], n)}
    return pd.DataFrame(columns | {"bmi": rng.normal(27, 4, n), "answer": rng.normal(size=n)})


@pytest.mark.parametrize("oldest", [30, 44, 69])
def test_a_question_behind_two_conditions_is_missing_by_design(oldest):
    frame = _people()
    frame["answer"] = frame["answer"].where((frame["sex"] == "F") & (frame["age"] <= oldest))
    result = frame.mcar.test()
    text = words(result)
    assert "by design" in text
    assert "sex is M" in text
    assert f"age is {oldest + 1} or more" in text
    assert "and 0% elsewhere" in text
    assert "imputation" not in text
    assert {"age", "sex"} <= set(result.predictors["variable"])
    given = eval(text.split("pass given=")[1].split("]")[0] + "]")
    assert "explained entirely" in words(frame.mcar.test(given=given))


def test_two_strong_causes_are_no_design():
    frame = _people()
    odds = (frame["age"] - 45) / 8 + 3 * (frame["sex"] == "M")
    lacks = np.random.default_rng(1).logistic(size=len(frame)) < odds
    assert ", or where" not in words(frame.assign(answer=frame["answer"].mask(lacks)).mcar.test())


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_the_year_beats_its_dummy():
    text = words(load("wooldridge/murder").mcar.test())
    assert "where year is 90 or less" in text
    assert "given='year'" in text


@pytest.mark.parametrize(
    ("label", "is_id"),
    [
        ("respondent_number", True),
        ("Number", True),
        ("caseid", True),
        ("income_per_person", False),
        ("amount_paid", False),
        ("price_index", False),
        ("cell_number", False),
    ],
)
def test_a_measurement_whose_name_ends_like_an_id_is_none(label, is_id):
    frame = _people()
    frame[label] = np.random.default_rng(1).choice(10**6, len(frame), replace=False)
    lacks = np.random.default_rng(2).random(len(frame)) < frame[label] / 2e6
    result = frame.assign(answer=frame["answer"].mask(lacks)).mcar.test()
    assert (label not in result.predictors["variable"].tolist()) == is_id


@pytest.mark.parametrize(("lowest", "is_lost"), [("None", True), ("Absent", False)])
def test_a_grade_that_read_csv_took_for_missing_is_named(lowest, is_lost):
    frame = _people()
    frame["rash"] = np.random.default_rng(1).choice([lowest, "Mild", "Severe", ""], len(frame))
    saved = frame.to_csv(index=False)
    printed = " ".join(repr(pd.read_csv(io.StringIO(saved)).mcar.test()).split())
    assert ("keep_default_na=False, na_values=['', 'NA']" in printed) == is_lost
    again = pd.read_csv(io.StringIO(saved), keep_default_na=False, na_values=["", "NA"])
    assert again["rash"].isna().equals(frame["rash"] == "")
    assert "keep_default_na" not in repr(again.mcar.test())
