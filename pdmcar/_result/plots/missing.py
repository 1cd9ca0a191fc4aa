"""Plots of the missing values alone: where they are, their patterns, and their overlap."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from scipy.cluster import hierarchy

from pdmcar._numerics import chunks
from pdmcar._result.patterns import PatternTable
from pdmcar._result.plots import canvas
from pdmcar._table.table import Table
from pdmcar._types import Floats
from pdmcar._wording import count


def matrix(table: Table, ax: Axes | None) -> Axes:
    """A stripe for each row, or for each run of rows where there are more than fit."""
    n, m = table.n_rows, len(table.columns)
    if not n or not m:
        return canvas.say(ax, "The table is empty")
    names = canvas.names(table.layout.labels)
    ax = canvas.axes(ax, 7.5 + canvas.label_inches(names), 1.3 + canvas.cell_inches(m, 0.34))
    # The labels will take part of the width that the axes have now.
    pixels = max(ax.bbox.width - canvas.label_inches(names) * ax.figure.dpi, ax.bbox.width / 3)
    # A stripe is never narrower than 2.5 pixels, so that no missing value is lost between them.
    stripes = min(n, max(int(pixels / 2.5), 1))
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


def patterns(table: PatternTable, ax: Axes | None, most: int = 20) -> Axes:
    """The most common combinations of missing values, with a bar for the rows of each."""
    q = len(table.labels)
    if not q:
        return canvas.say(ax, "Nothing is missing")
    holes, counts = table.holes[:most].T, table.counts[:most]
    names, k = canvas.names(table.labels.tolist()), len(counts)
    grid, bar_inches = canvas.cell_inches(q, 0.34), 1.6
    ax = canvas.axes(ax, max(0.42 * k, 4.6) + canvas.label_inches(names), grid + bar_inches + 0.7)

    # The bars stand on the grid, in the same axes, where y runs downwards.
    room = q * bar_inches / grid
    colours = ListedColormap([canvas.OBSERVED, canvas.HOLE])
    ax.pcolormesh(
        np.arange(k + 1) - 0.5,
        np.arange(q + 1) - 0.5,
        holes.astype(int),
        cmap=colours,
        vmin=0,
        vmax=1,
        edgecolor=ax.get_facecolor(),
        linewidth=1.0 if q < 30 else 0.3,
    )
    heights = -0.62 * room * counts / counts.max()
    bars = ax.bar(range(k), heights, 0.8, bottom=-0.5 - 0.03 * room, color=canvas.FEW_HOLES)
    ax.set(xlim=(-0.5, k - 0.5), ylim=(q - 0.5, -0.5 - room), xticks=[])
    texts = [f"{rows:,}" for rows in counts]
    width = canvas.points_per_unit(ax, "x")
    upright = 5.2 * len(texts[0]) < 0.8 * width
    ax.bar_label(
        bars, texts, padding=2, fontsize=min(8, 0.8 * width), rotation=0 if upright else 90
    )
    canvas.bare(ax)
    canvas.label(ax, "y", names)

    caption = f"Rows in each of {count(k, 'pattern')}; dark is missing"
    if k < len(table.counts):
        caption = (
            f"Rows in the {k} most common of {len(table.counts):,} patterns "
            f"({counts.sum() / table.counts.sum():.1%} of all); dark is missing"
        )
    ax.set_xlabel(caption)
    return ax


def overlap(table: PatternTable, ax: Axes | None, most: int = 120) -> Axes:
    """The correlations of the indicators, in an order that puts alike ones together."""
    n = table.counts.sum()
    missing = np.einsum("k,kv->v", table.counts, table.holes)
    varying = np.flatnonzero(missing < n)
    kept = np.sort(varying[np.argsort(-missing[varying], kind="stable")[:most]])
    q = len(kept)
    if q < 2:
        return canvas.say(ax, "Fewer than two columns are incomplete")
    covariance = -np.outer(missing[kept] / n, missing[kept])
    for part in chunks(len(table.counts), 1 << 14):
        holes = table.holes[part][:, kept].astype(float)
        covariance += holes.T * table.counts[part] @ holes
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    distances = (1 - correlation[np.triu_indices(q, 1)]).clip(min=0)
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))
    correlation = correlation[order][:, order]

    names = canvas.names(table.labels[kept[order]].tolist())
    side = max(canvas.cell_inches(q, 0.6), 3.2) + canvas.label_inches(names)
    ax = canvas.axes(ax, side + 1.6, side + 0.6)
    image = ax.imshow(correlation, cmap="PuOr", vmin=-1, vmax=1, interpolation="nearest")
    bar = ax.figure.colorbar(image, ax=ax, aspect=25, shrink=min(0.8, 35 / q), pad=0.02)
    bar.set_label("Correlation of missingness\n(above 0: missing together)", size=9)
    canvas.bare(ax)
    canvas.label(ax, "y", names)
    canvas.label(ax, "x", names)
    for (y, x), value in (
        np.ndenumerate(correlation) if q <= 14 else ()
    ):  # more would not be legible
        colour = "white" if abs(value) > 0.6 else "black"
        ax.text(x, y, f"{value:z.2f}", ha="center", va="center", color=colour, fontsize=7)
    if q < len(varying):
        ax.set_title(f"The {q} most incomplete of {len(varying):,} columns", fontsize=9, loc="left")
    return ax
