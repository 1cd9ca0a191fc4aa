"""Where the holes are."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pdmcar._result.plots import canvas
from pdmcar._table.table import Table
from pdmcar._types import Floats

# A stripe is never narrower than this, so that no hole is lost between pixels.
_STRIPE_PIXELS = 2.5


def draw(table: Table, ax: Axes | None) -> Axes:
    n, m = table.n_rows, len(table.columns)
    if not n or not m:
        return canvas.say(ax, "The table is empty")
    names = canvas.names(table.layout.labels)
    ax = canvas.axes(ax, 7.5 + canvas.label_inches(names), 1.3 + canvas.cell_inches(m, 0.34))
    # The labels will take part of the width that the axes have now.
    pixels = max(ax.bbox.width - canvas.label_inches(names) * ax.figure.dpi, ax.bbox.width / 3)
    stripes = min(n, max(int(pixels / _STRIPE_PIXELS), 1))
    edges = np.arange(stripes + 1) * n // stripes
    holes = np.array(
        [np.diff(np.searchsorted(np.flatnonzero(table.missing(j)), edges)) for j in range(m)]
    )

    colours = LinearSegmentedColormap.from_list("holes", [canvas.FEW_HOLES, canvas.HOLE])
    ax.imshow(
        np.ma.masked_equal(holes / np.diff(edges), 0),
        cmap=colours.with_extremes(bad=canvas.OBSERVED),
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, n - 0.5, m - 0.5, -0.5),
    )
    gap = min(2.0, canvas.points_per_unit(ax, "y") / 8)
    ax.hlines(np.arange(m - 1) + 0.5, -0.5, n - 0.5, color=ax.get_facecolor(), linewidth=gap)
    canvas.bare(ax)
    canvas.label(ax, "y", names)
    _shares(ax, holes.sum(axis=1) / n)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set_xlabel("Row" if stripes == n else f"Row (about {n / stripes:,.0f} to a stripe)")

    keys = {"observed": canvas.OBSERVED, "missing": canvas.HOLE}
    if stripes < n:
        keys = {
            "none missing": canvas.OBSERVED,
            "a few": canvas.FEW_HOLES,
            "all missing": canvas.HOLE,
        }
    handles = [Patch(color=colour, label=text) for text, colour in keys.items()]
    ax.legend(
        handles=handles,
        ncols=3,
        frameon=False,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        fontsize="small",
    )
    return ax


def _shares(ax: Axes, shares: Floats) -> None:
    """Each column's share of holes, on the right."""
    shown = [int(tick) for tick in ax.get_yticks()]
    texts = ["<0.1%" if 0 < s < 0.001 else f"{s:.1%}" if s else "" for s in shares[shown]]
    side = ax.secondary_yaxis("right")
    side.set_ticks(shown, texts, fontsize=ax.get_yticklabels()[0].get_fontsize())
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
