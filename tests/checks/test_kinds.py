"""Tables that hold a row for each person, and further rows for the visits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdmcar


def records(rng=None, is_person=None):
    rng = rng or np.random.default_rng(0)
    is_person = np.arange(250) % 5 == 0 if is_person is None else is_person
    height, score = rng.normal(size=(2, 250))
    return pd.DataFrame(
        {
            "person": np.arange(250) // 5,
            "height": np.where(is_person, height, np.nan),
            "score": np.where(is_person, np.nan, score),
        }
    )


def codes(result):
    return [note.code for note in result.notes]


def with_noise(frame):
    return frame.assign(z=np.random.default_rng(1).normal(size=len(frame)))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda f: f, {}),
        (lambda f: f.sample(frac=1, random_state=0), {}),
        (lambda f: f.assign(height=f["height"].mask(f.index == 1, 1.7)), {}),
        (lambda f: f.assign(height=f["height"].mask(f["person"] % 9 == 0)), {}),
        (lambda f: with_noise(f).set_index("person"), {}),
        (with_noise, {"cluster": "person"}),
    ],
    ids=["plain", "shuffled", "a stray cell", "some gaps", "key in the index", "declared"],
)
def test_one_row_for_each_person_is_no_chance(change, options):
    frame = change(records())
    result = frame.mcar.test(**options)
    assert (result.pvalue < 1e-6, result.reliable) == (True, True)
    (note,) = (note for note in result.notes if note.code == "row-kinds")
    assert note.columns == ("height", "score")
    assert "df.dropna(subset=['score'], how='all')" in note
    with pytest.raises(pdmcar.MCARError, match="kind"):
        frame.mcar.check(min_effect=0.3, **options)


def test_the_pvalue_is_a_binomial_tail():
    """One key and two kinds are tried, and a second test has a tenth of the level."""
    expected = stats.binom.sf(49, 50, 0.8**4) * 2 * 10
    assert records().mcar.test().pvalue == pytest.approx(expected)


def test_kinds_that_were_drawn_at_random_are_mcar():
    rng = np.random.default_rng(0)
    results = [records(rng, rng.random(250) < 0.2).mcar.test(n_resamples=99) for _ in range(20)]
    passed = [result for result in results if result.pvalue > 0.05]
    assert len(passed) >= 17
    assert all(result.reliable and "row-kinds" not in codes(result) for result in passed)


@pytest.mark.parametrize("options", [{"calibration": "asymptotic"}, {"given": "z"}])
def test_other_calls_keep_their_pvalue_and_doubt_it(options):
    result = with_noise(records()).mcar.test(**options)
    assert (result.pvalue > 0.05, result.reliable) == (True, False)
    assert codes(result)[0] == "untested-row-kinds"


def test_without_a_key_no_kinds_are_told():
    frame = with_noise(records()).drop(columns="person")
    frame["form"] = np.where(frame["score"].notna(), "visit", None)
    assert not any("kinds" in code for code in codes(frame.mcar.test()))


@pytest.mark.parametrize("alpha", [0.5, 0.01, 1e-4])
def test_the_pvalue_does_not_depend_on_a_check_s_level(alpha):
    frame = with_noise(records())
    with pytest.raises(pdmcar.MCARError) as caught:
        frame.mcar.check(alpha)
    assert caught.value.result.pvalue == frame.mcar.test().pvalue


def test_kinds_that_are_given_need_no_word():
    frame = with_noise(records())
    frame["form"] = np.where(frame["score"].notna(), "visit", "person")
    frame["score"] = frame["score"].mask(np.random.default_rng(2).random(250) < 0.1)
    assert not any("kinds" in code for code in codes(frame.mcar.test(given="form")))
