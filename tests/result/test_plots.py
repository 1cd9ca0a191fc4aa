import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import pdmcar
from tests import frames
from tests.result.test_result import ODD_LABELS

KINDS = ["matrix", "patterns", "covariances"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("host", [lambda frame: frame, pd.DataFrame.to_xarray])
def test_draws_on_the_given_axes_with_labels_as_text(kind, host, monkeypatch):
    _, ax = pyplot.subplots()
    monkeypatch.setattr(pyplot, "show", None)
    frame = frames.normal(d=4, incomplete=4).set_axis(ODD_LABELS, axis=1)
    assert host(frame).mcar.plot(kind, ax=ax) is ax
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_yticklabels()] == ODD_LABELS


@pytest.mark.parametrize("kind", KINDS)
def test_a_hundred_long_labels_neither_overlap_nor_leave_the_figure(kind):
    frame = frames.normal(300, 100, 100).add_prefix("a rather long question about the household, ")
    ax = frame.mcar.plot(kind)
    ax.figure.draw_without_rendering()
    labels = ax.get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len({label.get_text() for label in labels}) == 100
    assert labels[0].get_fontsize() >= 7
    assert all(a.y0 >= b.y1 - 1 for a, b in itertools.pairwise(boxes))
    assert min(box.x0 for box in boxes) >= 0


@pytest.mark.parametrize("row", [0, 123_457, 999_999])
def test_a_lone_hole_among_a_million_rows_is_visible(row):
    frame = pd.DataFrame(np.zeros((1_000_000, 3)))
    frame.iloc[row, 1] = np.nan
    ax = frame.mcar.plot()
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba()).astype(int)
    x, y = ax.transData.transform((row, 1))
    line = pixels[len(pixels) - int(y)]
    blue = np.flatnonzero(line[:, 2] - line[:, 0] > 60)
    assert len(blue) >= 1
    assert np.abs(blue - x).max() < 5


def test_bars_are_the_counts_of_the_patterns(airquality):
    ax = airquality.mcar.plot("patterns")
    assert [text.get_text() for text in ax.texts] == ["111", "35", "5", "2"]


def test_the_significant_cells_are_marked():
    frame = pdmcar.example_frame()
    for ax in (frame.mcar.plot("covariances"), frame.mcar.test().plot()):
        shown = ax.images[0].get_array().filled(np.nan)
        np.testing.assert_allclose(shown, frame.mcar.covariances("correlation"))
        assert ax.collections[0].get_offsets().tolist() == [[0, 0]]


@pytest.mark.parametrize("kind", ["patterns", "covariances"])
def test_nothing_missing(kind, airquality):
    assert airquality.dropna().mcar.plot(kind).texts[0].get_text() == "Nothing is missing"
