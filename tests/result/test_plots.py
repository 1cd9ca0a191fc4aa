"""The plots: their figures, and labels that stay legible text."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import pdmcar
from tests import frames
from tests.result.reading import ODD_LABELS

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
def test_nothing_missing(kind):
    assert frames.normal(incomplete=0).mcar.plot(kind).texts[0].get_text() == "Nothing is missing"


def test_an_empty_plot_does_not_say_so_of_absent_rows():
    ax = frames.series().dropna().mcar.test().plot()
    assert "have no row" in " ".join(ax.texts[0].get_text().split())


def test_an_empty_plot_keeps_a_label_as_it_is():
    frame = frames.normal(incomplete=0).assign(**{"$A_$": np.resize(["a", "b"], 300)})
    frame["x0"] = frame["x0"].mask(frame["$A_$"] == "a")
    ax = frame.mcar.plot("covariances", given="$A_$")
    ax.figure.draw_without_rendering()
    assert ax.texts[0].get_text().endswith("$A_$")


def test_the_dependence_plot_shows_the_shares_with_wilsons_intervals():
    from scipy.stats import binomtest

    frame = frames.mar().assign(x0=lambda d: np.where(d["x0"] > 0.5, "$a_$", "<b>"))
    ax = frame.mcar.plot("dependence")
    ax.figure.draw_without_rendering()
    missing = frame["y"].isna().groupby(frame["x0"])
    np.testing.assert_allclose(ax.lines[0].get_xdata(), missing.mean())
    interval = binomtest(missing.sum().iloc[0], missing.size().iloc[0]).proportion_ci(
        method="wilson"
    )
    np.testing.assert_allclose(ax.collections[1].get_segments()[0][:, 0], interval, rtol=1e-5)
    assert "$a_$" in [label.get_text() for label in ax.get_yticklabels()]


def test_the_overlap_plot_puts_together_what_goes_missing_together():
    frame = frames.normal(300, 4, 4)
    frame["x3"] = frame["x3"].mask(frame["x0"].isna())
    ax = frame.mcar.plot("overlap")
    order = [label.get_text() for label in ax.get_yticklabels()]
    assert abs(order.index("x0") - order.index("x3")) == 1
    np.testing.assert_allclose(ax.images[0].get_array(), frame[order].isna().corr())
    with pytest.raises(ValueError, match="runs no test"):
        frame.mcar.plot("overlap", given="x1")


def test_a_results_plot_keeps_to_the_strongest_of_80_columns():
    frame = frames.normal(2000, 80, 80)
    ax = frame.assign(x70=frame["x70"].mask(frame["x60"] > 1)).mcar.test().plot()
    assert "x60" in [label.get_text() for label in ax.get_yticklabels()]
    assert max(ax.figure.get_size_inches()) < 9
