"""A `BiasResult` in words, in HTML, in a plot and in a pickle."""

import pickle
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest

import pdmcar
from tests.estimates.tables import LABELS, by_z, holed


def flat(text):
    return " ".join(str(text).split())


def test_a_pickle_holds_the_result_and_no_rows():
    result = by_z(n=20_000)[1].mcar.bias("y", ["x", "g"])
    stored = pickle.dumps(result)
    again = pickle.loads(stored)
    assert isinstance(again, pdmcar.BiasResult)
    assert len(stored) < 3000
    assert b"pdmcar._" not in stored
    assert again.summary() == result.summary()
    pd.testing.assert_frame_equal(again.table, result.table)


def test_changing_the_table_leaves_the_result():
    result = by_z()[1].mcar.bias("y")
    before, table = result.summary(), result.table
    table.iloc[:] = 0.0
    assert result.summary() == before


def test_the_summary_says_what_would_matter_and_what_cannot_be_fixed():
    result = by_z()[1].mcar.bias("y")
    text, c = flat(result.summary()), result.table["c"].iloc[0]
    assert f"changed the odds of being observed by {np.expm1(c):.0%}" in text
    assert "Neither estimate is right if the missingness depends on y itself" in text
    assert "df.mcar.weights(['y'])" in text


def test_a_missing_predictor_may_leave_the_complete_rows_right():
    full = by_z(n=5000)[0][["x", "y"]]
    result = holed(full, "x", (full["x"] - 52) / 4).mcar.bias("y", "x")
    assert "it is the complete rows that are right" in flat(result.summary())


def test_columns_that_say_nothing_of_the_outcome_are_no_reassurance():
    frame = by_z()[1].assign(x=np.random.default_rng(9).normal(size=2000))[["x", "y"]]
    assert "could hardly show one" in flat(frame.mcar.bias("y"))


@pytest.mark.parametrize("label", LABELS)
def test_labels_stay_text(label):
    frame = by_z(n=400)[1].rename(columns={"x": label})
    for result in (
        frame.mcar.bias("y", label),
        frame.mcar.bias(label, ["y"]),
        frame.mcar.bias(label),
    ):
        page = ET.fromstring(result._repr_html_())
        tags = {"div", "table", "tr", "th", "td", "ul", "li", "span"}
        assert {element.tag for element in page.iter()} <= tags
        assert flat(label) in flat("".join(page.itertext()))
    ax = frame.mcar.bias("y", label).plot()
    ax.figure.canvas.draw()
    tick = ax.get_yticklabels()[1]
    assert (tick.get_text(), tick.get_parse_math()) == (flat(label), False)


@pytest.mark.parametrize("predictors", [[], ["x", "g"]])
def test_the_plot_shows_both_estimates_with_their_intervals(predictors):
    result = by_z()[1].mcar.bias("y", predictors)
    table, ax = result.table, result.plot()
    origin, unit = (table["complete"], table["se"]) if predictors else (0, 1)
    sides = [("complete", "se"), ("weighted", "se_weighted")]
    for drawn, (estimate, error) in zip(ax.containers, sides, strict=True):
        ends = np.array(drawn.lines[2][0].get_segments())[:, :, 0]
        assert ends.mean(axis=1) == pytest.approx(((table[estimate] - origin) / unit).to_numpy())
        assert np.ptp(ends, axis=1) == pytest.approx(2 * 1.96 * table[error] / unit, rel=2e-3)
