"""Which combinations of holes occur, and how often."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from pdmcar._result.patterns import PatternTable
from pdmcar._result.plots import canvas
from pdmcar._wording import count

_MOST_PATTERNS = 20
_BAR_INCHES = 1.6


def draw(table: PatternTable, ax: Axes | None) -> Axes:
    q = len(table.labels)
    if not q:
        return canvas.say(ax, "Nothing is missing")
    holes, counts = table.holes[:_MOST_PATTERNS].T, table.counts[:_MOST_PATTERNS]
    names, k = canvas.names(table.labels.tolist()), len(counts)
    grid = canvas.cell_inches(q, 0.34)
    ax = canvas.axes(ax, max(0.42 * k, 4.6) + canvas.label_inches(names), grid + _BAR_INCHES + 0.7)

    # The bars stand on the grid, in the same axes, where y runs downwards.
    room = q * _BAR_INCHES / grid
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
