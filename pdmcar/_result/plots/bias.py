"""The complete rows beside the weighted ones: their estimates, and their balance."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from pdmcar._result.bias_figures import BiasOutcome
from pdmcar._result.bias_text import number
from pdmcar._result.plots import canvas

_MOST_TERMS = 30
_APART = 0.17  # each estimate's distance from its term's line


def estimates(result: BiasOutcome, ax: Axes | None) -> Axes:
    """Terms have different units, so several share an axis of standard errors."""
    figures, shown = result._figures, sorted(result._figures.ranking[:_MOST_TERMS])
    labels = canvas.names([result._terms[k] for k in shown])
    if is_single := len(result._terms) == 1 and result._has_intercept:
        labels = canvas.names(
            [f"{result._kind.replace('logistic', 'log odds')} of {result._subject}"]
        )
    ax = canvas.axes(ax, 6 + canvas.label_inches(labels), 1.7 + 0.55 * len(shown))
    origin = 0.0 if is_single else figures.complete[shown]
    unit = 1.0 if is_single else np.where(figures.se[shown] > 0, figures.se[shown], 1.0)
    doubt = "" if result.reliable else " (unreliable)"
    sides = [
        ("Complete rows", figures.complete, figures.se, -_APART, canvas.FEW_HOLES, "o"),
        (f"Weighted{doubt}", figures.weighted, figures.se_weighted, _APART, canvas.HOLE, "s"),
    ]
    for label, values, errors, offset, colour, marker in sides:
        x, y = (values[shown] - origin) / unit, np.arange(len(shown)) + offset
        half = (figures.quantile * errors)[shown] / unit
        ax.errorbar(x, y, xerr=half, fmt=marker, color=colour, label=label, markersize=5)
        for k, height in zip(shown, y, strict=True):
            text = number(values[k], figures.se[k])
            ax.text(1.02, height, text, transform=ax.get_yaxis_transform(), va="center", size=9)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    canvas.label(ax, "y", labels)
    ax.spines[["top", "right", "left"]].set_visible(False)
    title = "Estimate and 95% interval"
    if not is_single:
        ax.axvline(0, color=canvas.OBSERVED, zorder=0)
        title += ", in standard errors from the first estimate"
    ax.set_xlabel(title)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def balance(result: BiasOutcome, ax: Axes | None, *, usual_limit: float = 0.1) -> Axes:
    """A Love plot: each variable's standardised difference from all rows, largest first."""
    smd = result._means.smd
    known = np.flatnonzero(~np.isnan(smd).any(axis=0))
    if not len(known):
        return canvas.say(ax, "No variable is known in both the complete and the dropped rows.")
    shown = known[np.argsort(-np.abs(smd[:, known]).max(axis=0), kind="stable")[:_MOST_TERMS]]
    labels, y = canvas.names([result._means.names[u] for u in shown]), np.arange(len(shown))
    ax = canvas.axes(ax, 6 + canvas.label_inches(labels), 1.5 + 0.27 * len(shown))
    before, after = smd[:, shown]
    ax.axvspan(-usual_limit, usual_limit, color=canvas.OBSERVED, zorder=0)
    ax.axvline(0, color="white", zorder=1)
    ax.hlines(y, before, after, color=canvas.FEW_HOLES, linewidth=0.8)
    ax.plot(before, y, "o", color=canvas.FEW_HOLES, label="Complete rows")
    ax.plot(after, y, "s", color=canvas.HOLE, label="Weighted", markersize=5)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    canvas.label(ax, "y", labels)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.set_xlabel(f"Mean less that of all rows, in standard deviations (shaded: ±{usual_limit})")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
