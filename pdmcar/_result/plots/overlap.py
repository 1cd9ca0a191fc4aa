"""Which columns go missing together."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from pdmcar._chunks import chunks
from pdmcar._result.patterns import PatternTable
from pdmcar._result.plots import canvas

_MOST_COLUMNS = 120
_MOST_NUMBERED = 14


def draw(table: PatternTable, ax: Axes | None) -> Axes:
    n = table.counts.sum()
    missing = np.einsum("k,kv->v", table.counts, table.holes)
    varying = np.flatnonzero(missing < n)
    kept = np.sort(varying[np.argsort(-missing[varying], kind="stable")[:_MOST_COLUMNS]])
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
    for (y, x), value in np.ndenumerate(correlation) if q <= _MOST_NUMBERED else ():
        colour = "white" if abs(value) > 0.6 else "black"
        ax.text(x, y, f"{value:z.2f}", ha="center", va="center", color=colour, fontsize=7)
    if q < len(varying):
        ax.set_title(f"The {q} most incomplete of {len(varying):,} columns", fontsize=9, loc="left")
    return ax
