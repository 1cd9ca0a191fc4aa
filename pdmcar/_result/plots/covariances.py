"""Whose missingness goes with which variable."""

from __future__ import annotations

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from pdmcar._findings.findings import SIGNIFICANT, Findings
from pdmcar._result.plots import canvas
from pdmcar._types import Floats, Ints

_MOST_CELLS = 150
# This many rows and columns are still legible on a screen.
LEGIBLE = 30
# The scale never shrinks below this, or mere noise would look dramatic.
_LEAST_RANGE = 0.2


def draw(findings: Findings, ax: Axes | None, most: int = _MOST_CELLS) -> Axes:
    if findings.idle or not (findings.indicators and findings.variables):
        why = findings.idle or "nothing is missing"
        return canvas.say(ax, why[0].upper() + why[1:])
    strength = np.nan_to_num(findings.strength, nan=-np.inf)
    u, v = _strongest(strength.max(axis=1), most), _strongest(strength.max(axis=0), most)
    correlation = findings.pairs.correlation[u][:, v]
    rows = canvas.names([findings.variables[k].name for k in u])
    columns = canvas.names([findings.indicators[k] for k in v])
    across = max(canvas.cell_inches(len(v), 0.9), 3.6)
    turned = canvas.label_inches(columns) > 0.8 * across / len(v)
    ax = canvas.axes(
        ax,
        across + canvas.label_inches(rows) + 1.7,
        max(canvas.cell_inches(len(u), 0.36), 2.6) + turned * canvas.label_inches(columns) + 1.1,
    )

    limit = max(findings.pairs.effect_size, _LEAST_RANGE)
    colours = mpl.colormaps["PuOr"].with_extremes(bad="#bdbdbd")
    image = ax.imshow(
        correlation, cmap=colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest"
    )
    bar = ax.figure.colorbar(image, ax=ax, aspect=25, shrink=min(1.0, 45 / len(u)), pad=0.02)
    bar.set_label(
        "Correlation with being observed\n(below 0: missing more often at high values)", size=9
    )
    canvas.bare(ax)
    canvas.label(ax, "y", rows)
    canvas.label(ax, "x", columns)

    y, x = np.nonzero(findings.adjusted_pvalues()[u][:, v] < SIGNIFICANT)
    size = min(8.0, 0.55 * min(canvas.points_per_unit(ax, "x"), canvas.points_per_unit(ax, "y")))
    trusted = findings.trusted[v][x]
    face, edge = np.where(trusted, "black", "white"), np.where(trusted, "white", "black")
    ax.scatter(x, y, s=size**2, facecolors=face.tolist(), edgecolors=edge.tolist(), lw=size / 8)
    title = "Dot: adjusted p < 0.05. Grey: no pair."
    if not trusted.all():
        title += "\nWhite dot: that χ² p-value cannot be trusted."
    if correlation.size < strength.size:
        title += (
            f"\nOnly the strongest {len(u)} × {len(v)} of {' × '.join(map(str, strength.shape))}."
        )
    ax.set_title(title, fontsize=9, loc="left")
    ax.set(xlabel="Incomplete column", ylabel="Variable")
    return ax


def _strongest(strength: Floats, most: int) -> Ints:
    return np.sort(np.argsort(-strength, kind="stable")[:most])
