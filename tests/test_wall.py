"""The wall between the statistics and the guesswork: names and hints change no number or flag."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import expit

import pdmcar
from pdmcar import _steps

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")

# Names that invite a guess at what a column is, and some that sort or print oddly.
NAMES = [
    *["id", "ID", "patient_id", "rownames", "index", "Unnamed: 0", "key", "no", "count", "n"],
    *["day", "date", "year", "month", "week", "visit", "time", "hour", "wave", "period"],
    *["total", "weight", "site", "zip", "a", "z", "previous y", "x=1", "{0}", 0, 1, 2020],
]
ROLES = [
    {},
    {"method": "omnibus"},
    {"given": ["x", "score", "arm"]},
    {"cluster": ["unit"]},
    {"cluster": ["unit"], "time": ["step"]},
    {"time": ["date"]},
    {"exclude": ["unit"]},
]


def study(seed, n_units, n_steps, cause, *, shuffled):
    """A panel with a row number, a key, a time, a date, a score, a label and two measurements."""
    rng, n = np.random.default_rng(seed), n_units * n_steps
    unit, step = np.divmod(np.arange(n), n_steps)
    df = pd.DataFrame({"number": np.arange(n) + 1, "unit": unit, "step": step})
    df["date"] = pd.Timestamp("2021-03-01") + pd.to_timedelta(np.arange(n), "D")
    df["score"] = rng.integers(0, 100, n)
    df["arm"] = np.array(["placebo", "low", "high"])[unit % 3]
    df["x"] = lfilter([0.4], [1, -0.9], rng.normal(size=n))
    log_odds = {
        "chance": np.zeros(n),
        "score": (df["score"] - 50) / 25,
        "unit": 1.5 * rng.normal(size=n_units)[unit],
        "runs": lfilter([0.8], [1, -0.9], rng.normal(size=n)),
        "number": 3 * df["number"] / n - 1.5,
    }[cause]
    y = df["x"] + df["score"] / 50 + rng.normal(size=n)
    df["y"] = y.mask(rng.random(n) < expit(log_odds - 1.2))
    df["w"] = pd.Series(rng.lognormal(size=n)).mask(rng.random(n) < 0.1)
    return df.sample(frac=1, random_state=seed, ignore_index=True) if shuffled else df


studies = st.builds(
    study,
    seed=st.integers(0, 1000),
    n_units=st.sampled_from([6, 24, 40]),
    n_steps=st.sampled_from([5, 12, 30]),
    cause=st.sampled_from(["chance", "score", "unit", "runs", "number"]),
    shuffled=st.booleans(),
)
namings = st.lists(st.sampled_from(NAMES), min_size=9, max_size=9, unique=True)


def renamed(options, names):
    return {
        keyword: [names[label] for label in value] if isinstance(value, list) else value
        for keyword, value in options.items()
    }


def numbers(table):
    figures = table.drop(columns=["variable", "indicator"], errors="ignore")
    return figures.to_numpy(dtype=float).ravel().tolist()


def figures(df, options):
    """`reliable` and then every other figure of a test, or nothing if it is refused."""
    try:
        result = df.mcar.test(n_resamples=99, **options)
    except pdmcar.NotTestableError:
        return []
    names = "reliable statistic df pvalue pvalue_is_bound n_resamples n_obs effect_size shift_bound"
    scalars = [float(getattr(result, name)) for name in names.split()]
    tables = result.pairs, result.per_column, result.predictors
    return [*scalars, len(result.auxiliaries), *(x for table in tables for x in numbers(table))]


def same(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True)


@given(studies, namings, st.sampled_from(ROLES))
def test_names_change_no_figure_of_a_test(df, labels, options):
    names = dict(zip(df.columns, labels, strict=True))
    assert figures(df.rename(columns=names), renamed(options, names)) == same(figures(df, options))


@settings(max_examples=12)
@given(studies, namings, st.sampled_from([ROLES[0], *ROLES[3:5]]))
def test_names_change_no_weight_and_no_bias(df, labels, options):
    def estimates(df, names):
        own = renamed(options, names)
        try:
            result = df.mcar.bias(names["y"], [names["x"], names["w"]], **own)
            weights = df.mcar.weights([names["y"]], **own)
        except pdmcar.NotTestableError:
            return []
        return [float(result.reliable), result.n_complete, *numbers(result.table), *weights]

    names = dict(zip(df.columns, labels, strict=True))
    expected = estimates(df, {label: label for label in df})
    assert estimates(df.rename(columns=names), names) == same(expected)


@settings(max_examples=15)
@given(studies, st.sampled_from(ROLES))
def test_hints_change_no_figure(df, options):
    expected = figures(df, options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_steps, "HINTS", ())
        assert figures(df, options) == same(expected)


@settings(max_examples=15)
@given(studies, st.sampled_from(ROLES))
def test_checks_change_nothing_but_reliable(df, options):
    expected = figures(df, options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_steps, "CHECKS", ())
        found = figures(df, options)
    assert found[:1] >= expected[:1]
    assert found[1:] == same(expected[1:])


@settings(max_examples=15)
@given(studies, st.sampled_from(ROLES))
def test_a_result_is_unreliable_just_if_it_has_a_doubt(df, options):
    try:
        result = df.mcar.test(n_resamples=99, **options)
    except pdmcar.NotTestableError:
        return
    assert result.reliable == all(note.severity != "doubt" for note in result.notes)
