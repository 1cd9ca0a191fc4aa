"""Plots of what a test found: each pair's correlation, and the share missing across each cause."""

from __future__ import annotations

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._result.outcome import Outcome
from pdmcar._result.plots import canvas
from pdmcar._result.rules import Bins
from pdmcar._result.tables import Findings
from pdmcar._types import Floats, Ints
from pdmcar._wording import name, shorten, words


def covariances(findings: Findings, ax: Axes | None, most: int = 150) -> Axes:
    """Variables × indicators, at `most` so many of each, with a dot on the significant pairs."""
    if findings.idle or not (findings.indicators and findings.variables):
        return _nothing(findings, ax)
    strength = np.nan_to_num(findings.strength, nan=-np.inf)
    u, v = _strongest(strength.max(axis=1), most), _strongest(strength.max(axis=0), most)
    correlation = findings.pairs.correlation[u][:, v]
    rows = canvas.names([findings.variables[k].name for k in u])
    columns = canvas.names([findings.indicators[k] for k in v])
    across = max(canvas.cell_inches(len(v), 0.9), 3.6)
    is_turned = canvas.label_inches(columns) > 0.8 * across / len(v)
    below = canvas.label_inches(columns) if is_turned else 0
    ax = canvas.axes(
        ax,
        across + canvas.label_inches(rows) + 1.7,
        max(canvas.cell_inches(len(u), 0.36), 2.6) + below + 1.1,
    )

    limit = max(findings.pairs.effect_size, 0.2)  # on a smaller scale, noise would look dramatic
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

    y, x = np.nonzero(findings.adjusted[u][:, v] < SIGNIFICANT)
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


def _nothing(findings: Findings, ax: Axes | None) -> Axes:
    why = findings.idle or "nothing is missing"
    return canvas.say(ax, why[0].upper() + why[1:])


def dependence(result: Outcome, ax: Axes | None, most: int = 4) -> Axes:
    """One band of rows for each finding, on one axis of shares."""
    findings, bands = result._findings, []
    for one in findings.told[:most]:
        if one.bins:
            subject = shorten(name(findings.indicators[one.indicators[0]]))
            by = words([shorten(name(label)) for label in findings.subjects(one.row)])
            bands.append((f"{subject} by {by}", _largest(one.bins)))
    if not bands:
        return _nothing(findings, ax)
    ticks = canvas.names([tick for _, bins in bands for tick in ("", "", *bins.ticks)][1:])
    ax = canvas.axes(ax, 6 + canvas.label_inches(ticks), 1.3 + 0.21 * len(ticks))

    at, widest = 0, 0.0
    for heading, bins in bands:
        y, share = at + 1 + np.arange(len(bins.ticks)), bins.n_missing / bins.n_rows
        low, high = _wilson(share, bins.n_rows.astype(float))
        overall = bins.n_missing.sum() / bins.n_rows.sum()
        ax.vlines(overall, y[0] - 0.5, y[-1] + 0.5, color="0.6", linewidth=1, linestyle=":")
        ax.hlines(y, low, high, color=canvas.FEW_HOLES, linewidth=2.5)
        ax.plot(share, y, "o", color=canvas.HOLE, markersize=4.5, clip_on=False)
        canvas.heading(ax, at, heading)
        at, widest = int(y[-1]) + 2, max(widest, float(high.max()))
    ax.set(xlim=(0, min(1.0, 1.05 * widest)), ylim=(len(ticks) - 0.4, -0.7))
    canvas.bare(ax)
    canvas.label(ax, "y", ticks)
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    ax.set_xlabel("Share missing, with 95% intervals for independent rows; dotted: overall")
    if result.pvalue >= SIGNIFICANT:
        ax.set_title("No evidence against MCAR: the strongest pair may be chance", fontsize=9)
    elif result._adjusted_for:
        ax.set_title("These shares are not adjusted as the test is", fontsize=9)
    return ax


def _largest(bins: Bins, most: int = 20) -> Bins:
    kept = np.sort(np.argsort(-bins.n_rows, kind="stable")[:most])
    kept = kept[bins.n_rows[kept] > 0]
    return Bins([bins.ticks[k] for k in kept], bins.n_missing[kept], bins.n_rows[kept])


def _wilson(share: Floats, n: Floats, z: float = 1.959964) -> tuple[Floats, Floats]:
    """Wilson's 95% score interval for each share of n rows."""
    centre = share + z**2 / (2 * n)
    half = z * np.sqrt(share * (1 - share) / n + z**2 / (4 * n**2))
    return (centre - half) / (1 + z**2 / n), (centre + half) / (1 + z**2 / n)
