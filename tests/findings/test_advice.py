"""Stories and advice, as the owner of a table would read them."""

import ast
import dataclasses
import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests import frames
from tests.tables import load

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
LIMIT = "detection limit"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def printed(result):
    return " ".join(str(result).split())


def offered(result, keyword):
    """From the text with its line breaks, as it would be copied."""
    found = re.search(keyword + r"=(\[.*?\]|'.*?')", str(result), re.S)
    return found and ast.literal_eval(found[1])


def unless(missing, rng):
    return np.where(missing, np.nan, rng.normal(size=len(missing)))


@pytest.mark.parametrize("n", [2000, 40_000])
@pytest.mark.parametrize(
    ("skipped", "state"),
    [
        (lambda age: age < 18, "17 or less"),
        (lambda age: (age < 20) | (age > 59), "outside 20 to 59"),
        (lambda age: (age >= 3) & (age < 18), "between 3 and 17"),
    ],
)
def test_an_exact_rule_beats_its_proxies(skipped, state, n, rng):
    age = rng.integers(0, 80, n)
    rule = skipped(age)
    frame = pd.DataFrame({"proxy": rule & (rng.random(n) < 0.9), "y": unless(rule, rng)})
    result = frame.assign(height=np.minimum(age, 18) + rng.normal(size=n), age=age).mcar.test()
    assert f"by design: missing in 100% of rows where age is {state}, and 0%" in printed(result)
    assert result.predictors["variable"].tolist() == ["age"]


def test_a_late_start_is_not_blamed_on_what_rises_with_time(rng):
    year = np.arange(1900, 2020)
    rising = {f"x{k}": np.cumsum(rng.random(120)) for k in range(6)}
    frame = pd.DataFrame({**rising, "year": year, "y": unless(year < 1958, rng)})
    assert "where year is 1957 or less" in printed(frame.mcar.test())
    noisy = frame[["y"]].assign(x=year + 3 * rng.normal(size=120))
    assert "y is missing in 100% of the first 58 rows" in printed(noisy.mcar.test())


def test_each_limit_is_told_for_its_own_column(rng):
    age = rng.integers(0, 80, 2000)
    frame = pd.DataFrame({"age": age, "a": unless(age < 18, rng), "b": unless(age < 20, rng)})
    text = printed(frame.mcar.test())
    assert "a looks missing by design: missing in 100% of rows where age is 17 or less" in text
    assert "b looks missing by design: missing in 100% of rows where age is 19 or less" in text


def test_a_steep_rise_and_a_failing_sensor_are_not_design(rng):
    age, heat = rng.integers(20, 80, 3000), rng.normal(20, 8, 3000)
    steep = pd.DataFrame({"age": age, "y": unless(rng.random(3000) < expit((age - 55) / 3), rng)})
    sensor = pd.DataFrame({"heat": heat, "y": unless(heat > 30, rng)})
    for frame in (steep, sensor):
        assert "by design" not in printed(frame.mcar.test())
        assert "can bias estimates" in printed(frame.mcar.test())
    assert "100% of rows where heat is 30" in printed(sensor.mcar.test())


def test_a_skipped_question_leaves_the_warning_about_others(rng):
    frame = frames.mar(1000).assign(smokes=rng.random(1000) < 0.3)
    text = printed(frame.assign(packs=unless(~frame["smokes"], rng)).mcar.test())
    assert "If packs cannot have a value" in text
    assert "the rows that lack y can bias estimates" in text


def test_the_offered_given_works_as_printed(rng):
    first, second = "has ever smoked a whole cigarette or more", "age at the last birthday"
    age, smoked = rng.integers(0, 80, 2000), rng.choice(["yes", "no"], 2000)
    frame = pd.DataFrame({first: np.where(age < 16, None, smoked), second: age})
    frame = frame.assign(packs=unless(frame[first] != "yes", rng), z=rng.normal(size=2000))
    given = offered(frame.mcar.test(), "given")
    assert sorted(given) == [second, first]
    again = frame.mcar.test(given=given)
    assert (again.n_obs, offered(again, "given")) == (2000, None)


def test_a_given_that_would_lose_rows_is_not_offered(rng):
    smokes = np.where(rng.random(1000) < 0.3, None, rng.choice(["yes", "no"], 1000))
    frame = frames.normal(1000, 2, 0).assign(smokes=smokes, packs=unless(smokes == "no", rng))
    assert "by design" in printed(frame.mcar.test())
    assert offered(frame.mcar.test(), "given") is None


def test_the_trial_that_added_106_patients():
    result = load("survival/pbc").mcar.test()
    assert "missing in 100% of the last 106 rows" in printed(result)
    assert "id" not in {*result.predictors["variable"], *result.auxiliaries["variable"]}
    assert "mean of id" not in printed(result)


@pytest.mark.parametrize("options", [{}, {"transform": "bins"}, {"method": "omnibus"}])
@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("Unnamed: 0", np.arange(300)),
        ("X", np.delete(np.arange(330), np.s_[::11])),
        ("PatientID", 1000 + 7 * np.arange(300)),
        ("subject", np.arange(300) // 2),
    ],
)
def test_a_verdict_that_rests_on_an_id_says_so(label, values, options, rng):
    frame = frames.normal(300, 2, 0).assign(y=unless(np.arange(300) >= 260, rng))
    result = frame.assign(**{label: values}).mcar.test(**options)
    assert "of the last 40 rows" in printed(result)
    assert result.predictors.empty
    assert "exclude=" + repr(label) in " ".join(result.summary().split())


@pytest.mark.parametrize(
    ("label", "values"),
    [("season", np.arange(1700, 2000)), ("day", np.arange(300)), ("lipid", np.arange(300) % 70)],
)
def test_years_and_measurements_are_no_ids(label, values, rng):
    frame = frames.normal(300, 2, 0).assign(y=unless(values > np.quantile(values, 0.8), rng))
    assert frame.assign(**{label: values}).mcar.test().predictors["variable"].tolist() == [label]


@pytest.mark.parametrize("tick", ["Checked", 1.0, True])
@pytest.mark.parametrize("slope", [0, 2])
def test_tick_boxes_are_not_to_be_imputed(tick, slope, rng):
    frame = frames.normal(600, 2, 0)
    for box in "abc":
        frame[box] = pd.Series([tick] * 600).where(rng.random(600) < expit(slope * frame["x0"]))
    result = frame.mcar.test()
    assert "a, b and c hold one value or nothing" in printed(result)
    assert "imput" not in result.summary()
    assert result.auxiliaries.empty


def proteins(rng, limited=True):
    """Features in rows, samples in columns."""
    signal = rng.normal(22, 2, (400, 1)) + rng.normal(0, 0.8, (400, 8))
    weak = signal < rng.normal(20.5, 0.7, signal.shape)
    return pd.DataFrame(signal).mask(weak if limited else rng.random(signal.shape) < 0.2)


@pytest.mark.parametrize("change", [pd.DataFrame, np.exp2, np.transpose, lambda d: 2**d.T])
def test_a_detection_limit_is_named(change, rng):
    def result(limited):
        return change(proteins(rng, limited).iloc[:120]).mcar.test(n_resamples=99)

    found = result(True)
    assert any(LIMIT in note and "too high" in note for note in found.notes)
    assert not re.search("nothing to fill in|no reason against|Consider multiple", printed(found))
    assert LIMIT not in result(False).summary()


def test_one_assay_that_stops_at_its_limit(rng):
    a, b = frames.normal(600, 2, 0, correlation=0.7).to_numpy().T
    frame = pd.DataFrame({"zinc": 80 + 10 * a, "lead": np.exp(b)})
    assert "lead stops abruptly at 0.5" in printed(frame.where(frame >= 0.5).mcar.test())
    by_zinc = frame.assign(lead=frame["lead"].mask(rng.random(600) < expit(-1 - 2 * a)))
    assert LIMIT not in by_zinc.mcar.test().summary()


def test_dropout_after_low_scores_is_no_detection_limit(rng):
    scores = frames.normal(500, 10, 0, correlation=0.6) - 0.3 * np.arange(10)
    left = (rng.random(scores.shape) < expit(-3 - scores)).shift(axis=1, fill_value=False)
    assert LIMIT not in scores.mask(left.cummax(axis=1)).mcar.test().summary()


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
    assert "with cause, both, proxy and site in the model" in printed(result)


def test_a_pass_has_auxiliaries_too_and_given_columns_are_among_them():
    frame = frames.normal(2000, 3, 1, correlation=0.5)
    assert set(frame.mcar.test().auxiliaries["predicts"]) == {"values"}
    table = frame.mcar.test(given="x0").auxiliaries
    assert table.to_numpy().tolist() == [["x2", "x0", "both"], ["x2", "x1", "values"]]


def test_a_pass_under_given_says_what_it_does_not_show():
    text = printed(frames.mar().mcar.test(given="x0"))
    assert "a regression whose outcome is missing because of its own value" in text
    assert "bias(" in text
    assert not re.search("supports|no reason against", text)


@pytest.mark.parametrize(
    "doubt",
    [
        {"cautions": ["Mind this."]},
        {"inconclusive": "Mind this."},
        {"unseen_rows": ["Mind this."]},
        {"n_doubts": 1},
    ],
)
def test_a_doubt_comes_first_and_nothing_reassures(doubt):
    result = frames.normal(2000).mcar.test()
    assert "no reason against" in printed(result)
    doubted = dataclasses.replace(
        result,
        notes=("Mind this.",),
        reliable="n_doubts" not in doubt,
        _findings=dataclasses.replace(result._findings, **doubt),
    )
    assert str(doubted).splitlines()[1] == "  ! Mind this."
    assert "no reason against" not in printed(doubted) + " ".join(doubted.summary().split())


def test_the_printed_result_leaves_routine_notes_to_the_summary():
    result = frames.normal(30).mcar.test()
    notes = [f"Routine note {k} on how a column was read. " * 3 for k in range(12)]
    notes.append("If that means missing, pass missing_values={'x 0': ['Not asked']}.")
    wordy = dataclasses.replace(result, notes=(*result.notes, *notes))
    assert len(str(wordy).splitlines()) < 28
    assert "missing_values={'x 0': ['Not asked']}" in printed(wordy)
    assert "more notes" in printed(wordy)
    assert all(note.strip() in " ".join(wordy.summary().split()) for note in wordy.notes)
    assert "How the p-value was computed" in wordy.summary()
    assert "The p-value is that of" not in printed(wordy)


@pytest.mark.parametrize("clustered", [False, True])
def test_an_inconclusive_result_says_what_would_settle_it(clustered, rng):
    site = np.repeat(np.arange(14), 30)
    x = np.linspace(0, 14, 420) + rng.normal(size=420)
    frame = pd.DataFrame({"x": x, "y": unless(site // 2 == 5, rng)})
    if clustered:
        result = frame.assign(site=site).mcar.test(cluster="site")
    else:
        result = frame.set_index(pd.date_range("2020", periods=420)).mcar.test()
    assert "cannot tell" in printed(result)
    assert f"settle it is more {'clusters' if clustered else 'separate gaps'}" in printed(result)
    assert ("predictors, cluster='site')" in printed(result)) == clustered
    assert "Get a reliable" not in result.summary()


@pytest.mark.parametrize(("odds", "is_small"), [(-5, True), (-1, False)])
def test_a_rejection_says_so_if_no_mean_moves(odds, is_small, rng):
    x = rng.normal(size=6000)
    frame = pd.DataFrame({"x": x, "y": unless(rng.random(6000) < expit(odds + x), rng)})
    text = printed(frame.mcar.test())
    assert all(part in text for part in ("can bias", "bias(", "weights()", "report()"))
    assert ("moves no observed mean by more than" in text) == is_small


def test_a_rejection_warns_of_dropping_most_rows():
    assert "a plain dropna() leaves only 8% of the rows" in printed(
        load("vcdExtra/ICU").mcar.test()
    )


def test_a_finding_from_a_few_rows_counts_them():
    assert "rests on only 4 rows" in printed(load("Stat2Data/Political").mcar.test())


def test_a_rule_on_many_labels_names_its_commonest(rng):
    labels = ["own", *(f"owner {k}" for k in range(7)), "rent", *(f"guest {k}" for k in range(9))]
    weights = np.where(np.isin(labels, ["own", "rent"]), 30, 1)
    home = pd.Series(rng.choice(labels, 3000, p=weights / weights.sum()))
    frame = pd.DataFrame({"home": home, "loan": unless(~home.str.startswith("own"), rng)})
    assert "100% of rows where home is rent, guest" in printed(frame.mcar.test())


def test_columns_to_be_filled_in_do_not_crowd_out_their_predictors(rng):
    frame = frames.normal(2000, 8, 0, correlation=0.8).assign(cause=rng.normal(size=2000))
    for label in frame.columns[1:8]:
        frame[label] = frame[label].mask(rng.random(2000) < expit(frame["cause"] - 2))
    assert "with cause and x0 in the model" in printed(frame.mcar.test())


def test_a_cause_in_the_calendar_must_be_added_as_a_column(rng):
    hours = pd.date_range("2020", periods=24 * 60, freq="h")
    frame = pd.DataFrame({"a": rng.normal(size=1440), "b": unless(hours.hour < 6, rng)}, hours)
    assert "First add the hour of day as a column" in printed(frame.mcar.test())


def test_no_figures_are_shown_of_a_test_that_was_not_run():
    text = printed(frames.normal(incomplete=0).mcar.test())
    assert "p-value 1 (no test was run)" in text
    assert not re.search("chi-squared|Statistic", text)


def test_advice_to_shift_does_not_lead_back():
    result = load("DAAG/biomass").mcar.test(calibration="shift", n_resamples=99)
    assert "cannot be trusted" in " ".join(result.summary().split())
    assert "calibration='auto'" not in result.summary()


def test_a_pass_is_qualified_while_codes_may_be_missing_values():
    frame, again = load("Ecdat/PSID"), "declare them and test again"
    assert again in printed(frame.mcar.test())
    assert again not in printed(frames.normal(2000).mcar.test())


def test_the_answer_none_that_pandas_reads_as_missing(rng):
    pain = rng.normal(size=300)
    answers = pd.DataFrame({"pain": pain, "drug": rng.choice(["Aspirin", "Codeine"], 300)})
    file = answers.assign(drug=answers["drug"].mask(pain < 0, "None")).to_csv(index=False)
    summary = pd.read_csv(io.StringIO(file)).mcar.test().summary()
    assert "If 'None' is an answer in drug" in " ".join(summary.split())
    assert pd.read_csv(io.StringIO(file), keep_default_na=False).notna().all(axis=None)
    assert "'None'" not in frames.mar().mcar.test().summary()


def test_the_calendar_gives_way_to_the_rule_that_it_echoes(rng):
    hours = pd.date_range("2020", periods=24 * 90, freq="h")
    heat = 20 - 6 * np.cos(np.pi * hours.hour.to_numpy() / 12) + rng.normal(0, 4, len(hours))
    result = pd.DataFrame({"heat": heat, "y": unless(heat > 28, rng)}, hours).mcar.test()
    assert "100% of rows where heat is 28" in printed(result)
    assert not re.search(r":00|First add", printed(result))


def test_a_long_label_is_shortened(rng):
    answer = np.resize(["a" * 40_000, "b", "c"], 300)
    frame = pd.DataFrame({"s": answer, "y": unless((np.arange(300) % 6 == 0), rng)})
    assert len(frame.mcar.test().summary()) < 2500
