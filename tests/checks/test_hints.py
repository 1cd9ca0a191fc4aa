"""The hints on what a pass overlooked, and on a cause that may be an id."""

import numpy as np
import pandas as pd
import pytest

import pdmcar
from tests.benchmarks.undeclared_cases import hidden


def notes(result, code):
    return [note for note in result.notes if note.code == code]


def in_towns(rng, spread):
    town = rng.integers(120, size=3000)
    frame = pd.DataFrame({"town": [f"town {k}" for k in town], "x": rng.normal(size=3000)})
    return frame.assign(y=hidden(rng, spread * rng.normal(size=120)[town] - 1.5))


def test_a_label_with_too_many_levels_is_named_and_its_options_find_it():
    frame = in_towns(np.random.default_rng(0), spread=1.5)
    (note,) = notes(frame.mcar.test(), "untested-label")
    assert (note.columns, note.options) == (("town", "y"), {"max_levels": 120})
    assert frame.mcar.test(**note.options).pvalue < 0.001
    with pytest.warns(pdmcar.MCARWarning, match="untested-label"):
        frame.mcar.check()


def test_a_label_that_does_not_matter_is_not_named():
    rng = np.random.default_rng(0)
    assert not any(notes(in_towns(rng, 0).mcar.test(), "untested-label") for _ in range(10))


def test_a_drift_in_a_series_weakens_its_pass():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"t": pd.date_range("2020", periods=400), "x": rng.normal(size=400)})
    result = frame.assign(y=hidden(rng, np.linspace(-4, 1, 400))).mcar.test(time="t")
    assert [note.columns for note in notes(result, "drift")] == [("y",)]
    assert not notes(frame.assign(y=hidden(rng, np.full(400, -1))).mcar.test(time="t"), "drift")


def test_rows_without_any_value_weaken_a_pass_if_they_are_most_of_the_incomplete_ones():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=500), "y": hidden(rng, np.full(500, -3))})
    frame.iloc[::4] = np.nan
    assert notes(frame.mcar.test(), "mostly-empty-rows")
    assert not notes(frame.dropna(how="all").mcar.test(), "mostly-empty-rows")


def test_a_number_that_may_be_an_id_stays_a_cause_and_can_be_excluded():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": 13 * np.arange(600), "x": rng.normal(size=600), "z": 1})
    frame["y"] = hidden(rng, np.linspace(-3, 0, 600))
    result = frame.mcar.test(exclude="z")
    (note,) = notes(result, "possible-id")
    assert (result.pvalue < 1e-6, note.options) == (True, {"exclude": ["z", "a"]})
    assert frame.mcar.test(**note.options).pvalue > 0.01
