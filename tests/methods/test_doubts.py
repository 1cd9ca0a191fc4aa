"""Each limit of χ² gives its own doubt, with the columns that show it and options that cure it."""

import numpy as np
import pytest

from tests import frames


def seldom_observed():
    frame = frames.normal(500, 3, 1, rate=0.4)
    return frame.assign(x0=frame["x0"].where(frame.index < 12))


def skewed():
    frame = frames.normal(200, rate=0.03)
    return frame.assign(x1=np.exp(2 * frame["x1"]))


def missing_in_step():
    frame = frames.normal(600, 3, 1, rate=0.2)
    return frame.assign(x1=(frame["x1"] + 5).mask(frame["x2"].isna() | (frame.index % 9 == 0)))


def far_from_zero():
    frame = frames.normal(600, 3, 2)
    return frame.assign(x2=frame["x2"] + 1e6)


CASES = {
    "few rows": (lambda: frames.normal(40), "An2", "small-sample", ()),
    "many df": (lambda: frames.normal(100, 12, 12), "An2", "small-sample", ()),
    "few values": (seldom_observed, "An2", "small-sample", ("x0",)),
    "skewed": (skewed, "An2", "not-normal", ("x1",)),
    "skewed, Little": (skewed, "little", "not-normal", ("x1",)),
    "collinear": (lambda: frames.normal(300, correlation=0.999), "An2", "collinear", ()),
    "a mean": (missing_in_step, "An1", "non-zero-mean", ("x1", "x2")),
    "far from zero": (far_from_zero, "An1", "non-zero-mean", ("x2",)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_doubt_names_its_columns_and_its_options_cure_it(name):
    make, method, code, columns = CASES[name]
    frame, options = make(), {"method": method, "calibration": "asymptotic", "n_resamples": 199}
    result = frame.mcar.test(**options)
    note = result.notes[0]
    assert not result.reliable
    assert (note.code, note.severity, note.columns) == (code, "doubt", columns)
    assert frame.mcar.test(**options | note.options).reliable


def test_an_says_whose_values_it_left_out():
    frame = frames.normal(300, 4, 2)
    (note,) = (note for note in frame.mcar.test("An").notes if note.code == "unused-values")
    assert note.columns == ("x2", "x3")
    assert "unused-values" not in [other.code for other in frame.mcar.test(**note.options).notes]
