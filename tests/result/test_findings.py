"""Predictors, auxiliaries, and findings that tell each cause once and only as it was seen."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import pdmcar
from tests import frames, structured
from tests.result.reading import printed, told, unless
from tests.tables import load

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def people(rng, n=800):
    columns = {"age": rng.integers(18, 85, n), "sex": rng.choice(["F", "M"], n)}
    return pd.DataFrame(columns | {"bmi": rng.normal(27, 4, n), "answer": rng.normal(size=n)})


# Predictors and auxiliaries


def test_the_cause_is_named_and_its_proxies_are_not(rng):
    found = [structured.among_proxies(rng).mcar.test(n_resamples=199) for _ in range(30)]
    named = [r.predictors.query("indicator == 'y'")["variable"].tolist() for r in found]
    assert sum(names[0] == "x0" for names in named) >= 27
    assert sum(len(names) > 1 for names in named) <= 4


def test_r_squared_is_that_of_least_squares(rng):
    frame = frames.normal(4000, 5, 0, correlation=0.5, rng=1)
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


@pytest.mark.parametrize("options", [{}, {"transform": "rank"}, {"method": "An"}])
def test_auxiliaries_predict_the_missingness_or_the_values(options, rng):
    frame = frames.normal(3000, 4, 0).set_axis(["cause", "both", "proxy", "noise"], axis=1)
    frame["site"] = rng.choice(list("abcdefgh"), 3000)
    y = frame["both"] + frame["proxy"] + (frame["site"] < "e") + rng.normal(size=3000)
    frame["y"] = y.mask(rng.random(3000) < expit(-1 + frame["cause"] + frame["both"] / 2))
    # It is never there when y is wanted.
    result = frame.assign(twice=2 * frame["y"]).mcar.test(**options)
    table = result.auxiliaries.query("column == 'y'").set_index("variable")["predicts"].to_dict()
    assert table == {"cause": "missingness", "both": "both", "proxy": "values", "site": "values"}
    assert set(result.predictors["variable"]) == {"cause", "both"}


@pytest.mark.parametrize("predicts", ["missingness", "values"])
def test_auxiliaries_are_not_cut_short(predicts, rng):
    frame = frames.normal(20_000, 18, 0, rng=1)
    total, noise = frame.sum(axis=1) / 18**0.5, rng.normal(size=20_000)
    if predicts == "values":
        result = frame.assign(y=(total + noise / 2).mask(frame.index % 3 == 0)).mcar.test()
    else:
        result = frame.assign(y=unless(rng.random(20_000) < expit(total), rng)).mcar.test()
    assert result.auxiliaries["predicts"].tolist() == [predicts] * 18
    assert len(result.predictors) <= 5


def test_a_pass_has_auxiliaries_too_and_given_columns_are_among_them():
    frame = frames.normal(2000, 3, 1, correlation=0.5)
    assert set(frame.mcar.test().auxiliaries["predicts"]) == {"values"}
    table = frame.mcar.test(given="x0").auxiliaries
    assert table.to_numpy().tolist() == [["x2", "x0", "both"], ["x2", "x1", "values"]]


@pytest.mark.parametrize("values", [np.arange(1700, 2000), np.arange(300) % 70])
def test_years_and_measurements_are_causes_whatever_their_name(values, rng):
    frame = frames.normal(300, 2, 0).assign(y=unless(values > np.quantile(values, 0.8), rng))
    assert frame.assign(id=values).mcar.test().predictors["variable"].tolist() == ["id"]


# Rules


@pytest.mark.parametrize("n", [2000, 60_000])
@pytest.mark.parametrize(
    ("skipped", "state"),
    [
        (lambda age: age < 18, "17 or less"),
        (lambda age: age >= 65, "65 or more"),
        (lambda age: (age < 20) | (age > 59), "outside 20 to 59"),
        (lambda age: (age >= 3) & (age < 18), "between 3 and 17"),
    ],
)
def test_an_exact_rule_beats_its_proxies(skipped, state, n, rng):
    age = rng.integers(0, 80, n)
    rule = skipped(age)
    frame = pd.DataFrame({"proxy": rule & (rng.random(n) < 0.9), "y": unless(rule, rng)})
    result = frame.assign(height=np.minimum(age, 18) + rng.normal(size=n), age=age).mcar.test()
    assert f"y is missing in 100% of rows where age is {state}, and 0%" in printed(result)
    assert ("in a sample of" in printed(result)) == (n > 2000)
    assert result.predictors["variable"].tolist() == ["age"]


@given(st.integers(0, 999), st.floats(0.6, 1), st.floats(0, 0.2), st.sampled_from([0, 0.2]))
def test_the_rates_that_are_told_are_the_literal_ones(seed, inside, outside, unseen):
    rng = np.random.default_rng(seed)
    kind = pd.Series(rng.choice(list("abc"), 600))
    y = pd.Series(unless(rng.random(600) < np.where(kind == "b", inside, outside), rng))
    kind = kind.mask(rng.random(600) < unseen)
    text = told(pd.DataFrame({"kind": kind, "y": y}).mcar.test(calibration="asymptotic"))
    claim = r"y is missing in ([\d.]+)% of rows where kind is b, and ([\d.]+)% (elsewhere|of the)"
    *rates, rest = re.search(claim, text).groups()
    literal = [y[rows].isna().mean() for rows in (kind == "b", kind.isin(["a", "c"]))]
    assert [float(rate) / 100 for rate in rates] == pytest.approx(literal, abs=0.0051)
    assert (rest == "elsewhere") == (unseen == 0)


@pytest.mark.parametrize(
    ("convert", "sentence"),
    [
        (lambda high: 1e9 - high, "100% of rows where c is 999999999, and 0% elsewhere"),
        (lambda high: np.where(high, "north", "south"), "100% of rows where c is north, and 0%"),
        (lambda high: 3e-9 * high, "where c is 3e-09,"),
        (lambda high: high * pd.Timedelta("9D"), "where c is 9 days,"),
        (lambda high: pd.Timestamp("2020-01-01") + high * pd.Timedelta("9D"), "c is 2020-01-10,"),
    ],
)
def test_a_rule_is_in_the_datas_units(convert, sentence):
    frame = frames.mar()[["x1", "y"]]
    assert sentence in told(frame.assign(c=convert(frame["y"].isna().astype(int))).mcar.test())


def test_a_late_start_is_not_blamed_on_what_rises_with_time(rng):
    year = np.arange(1900, 2020)
    rising = {f"x{k}": np.cumsum(rng.random(120)) for k in range(6)}
    frame = pd.DataFrame({**rising, "year": year, "y": unless(year < 1958, rng)})
    assert "where year is 1957 or less" in printed(frame.mcar.test())
    noisy = frame[["y"]].assign(x=year + 3.3 * (-1) ** year)
    assert "y is missing in 100% of the first 58 rows, and" in printed(noisy.mcar.test())


def test_each_limit_is_told_for_its_own_column(rng):
    age = rng.integers(0, 80, 2000)
    frame = pd.DataFrame({"age": age, "a": unless(age < 18, rng), "b": unless(age < 20, rng)})
    text = printed(frame.mcar.test())
    assert "a is missing in 100% of rows where age is 17 or less" in text
    assert "b is missing in 100% of rows where age is 19 or less" in text


def test_one_figure_stands_for_several_columns_only_if_it_is_true_of_each():
    frame = frames.mar(2000)
    frame = frame.assign(twin=frame["y"] ** 3, near=np.sin(frame["y"]).mask(frame.index < 30))
    text = told(frame.mcar.test())
    assert "y and twin are missing more often where x0 is high" in text
    assert "Nearly the same rows lack near." in text


@pytest.mark.parametrize("oldest", [30, 44, 69])
def test_a_question_behind_two_conditions(oldest, rng):
    frame = people(rng)
    frame["answer"] = frame["answer"].where((frame["sex"] == "F") & (frame["age"] <= oldest))
    result = frame.mcar.test()
    for part in ("sex is M", f"age is {oldest + 1} or more", "and 0% elsewhere"):
        assert part in printed(result)
    assert {"age", "sex"} <= set(result.predictors["variable"])


def test_two_strong_causes_are_no_rule(rng):
    frame = people(rng)
    lacks = rng.logistic(size=800) < (frame["age"] - 45) / 8 + 3 * (frame["sex"] == "M")
    assert ", or where" not in told(frame.assign(answer=frame["answer"].mask(lacks)).mcar.test())


def test_a_rule_on_many_labels_names_its_commonest(rng):
    labels = ["own", *(f"owner {k}" for k in range(7)), "rent", *(f"guest {k}" for k in range(9))]
    weights = np.where(np.isin(labels, ["own", "rent"]), 30, 1)
    home = pd.Series(rng.choice(labels, 3000, p=weights / weights.sum()))
    frame = pd.DataFrame({"home": home, "loan": unless(~home.str.startswith("own"), rng)})
    assert "100% of rows where home is rent, guest" in printed(frame.mcar.test())


def test_the_calendar_gives_way_to_the_rule_that_it_echoes(rng):
    hours = pd.date_range("2020", periods=24 * 90, freq="h")
    heat = 20 - 6 * np.cos(np.pi * hours.hour.to_numpy() / 12) + rng.normal(0, 4, len(hours))
    result = pd.DataFrame({"heat": heat, "y": unless(heat > 28, rng)}, hours).mcar.test()
    assert "100% of rows where heat is 28" in printed(result)
    assert ":00" not in told(result)


@pytest.mark.parametrize(
    ("name", "sentence"),
    [
        ("survival/pbc", "missing in 100% of the last 106 rows"),
        ("Stat2Data/Hawks", "missing in 99% of rows where Species is RT, and 1% elsewhere"),
        ("Stat2Data/Political", "rests on only 4 rows"),
        ("wooldridge/murder", "where year is 90 or less"),
        ("mosaicData/HELPrct", "dayslink, linkstatus and link are missing in 8% of rows where"),
    ],
)
def test_real_tables(name, sentence):
    result = load(name).mcar.test(n_resamples=199)
    assert sentence in told(result)
    if name == "survival/pbc":
        assert "id" not in {*result.predictors["variable"], *result.auxiliaries["variable"]}
        assert "mean of id" not in told(result)


# Means


def test_the_means_of_a_finding_hide_no_digit():
    frame = frames.mar()
    lacking, having = frame.groupby(frame["y"].notna())["x0"].mean()
    text = told(frame.assign(x0=frame["x0"] + 1e9).mcar.test())
    assert f"mean {lacking + 1e9:,.2f} against {having + 1e9:,.2f}" in text
    days = pd.Timestamp("2020") + pd.to_timedelta(frame["x0"] * 100, "D")
    assert "x0 is late: mean 2020-0" in told(frame.assign(x0=days).mcar.test())


def test_a_figure_under_given_says_that_it_is_adjusted():
    result = pdmcar.example_frame().mcar.test(given="hours")
    for text in (printed(result), told(result), result.report()):
        figures = re.findall(r"\|r\| = [\d.]+|correlation[\w ]+missingness", text)
        assert figures
        assert all(f"{figure}, adjusted for hours" in text for figure in figures)
        assert "mean 65" not in text


def test_a_long_label_is_shortened(rng):
    answer = np.resize(["a" * 40_000, "b", "c"], 300)
    frame = pd.DataFrame({"s": answer, "y": unless((np.arange(300) % 6 == 0), rng)})
    assert len(frame.mcar.test().summary()) < 2500
