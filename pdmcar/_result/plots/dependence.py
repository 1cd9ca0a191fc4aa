"""The share of missing values across the variables that explain it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pdmcar._findings.findings import SIGNIFICANT
from pdmcar._findings.profiles import Profile
from pdmcar._result.outcome import Outcome
from pdmcar._result.plots import canvas
from pdmcar._types import Floats
from pdmcar._wording import name, shorten, words

_MOST_STORIES = 4
_MOST_LEVELS = 20
_Z = 1.959964


def draw(result: Outcome, ax: Axes | None) -> Axes:
    """One band of rows for each finding, on one axis of shares."""
    findings = result._findings
    stories = [story for story in findings.stories or () if story.profile][:_MOST_STORIES]
    if not stories:
        return canvas.say(ax, findings.idle.capitalize() or "Nothing is missing")
    bands = []
    for row, (v, *_), profile in stories:
        assert profile is not None
        by = words([shorten(name(label)) for label in findings.subjects(row)])
        bands.append((f"{shorten(name(findings.indicators[v]))} by {by}", _largest(profile)))
    ticks = canvas.names([tick for _, p in bands for tick in ("", "", *p.ticks)][1:])
    ax = canvas.axes(ax, 6 + canvas.label_inches(ticks), 1.3 + 0.21 * len(ticks))

    at, widest = 0, 0.0
    for heading, profile in bands:
        y, share = at + 1 + np.arange(len(profile.ticks)), profile.n_missing / profile.n_rows
        low, high = _wilson(share, profile.n_rows.astype(float))
        overall = profile.n_missing.sum() / profile.n_rows.sum()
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
    elif result.given:
        ax.set_title("These shares are not adjusted for the given columns", fontsize=9)
    return ax


def _largest(profile: Profile) -> Profile:
    kept = np.sort(np.argsort(-profile.n_rows, kind="stable")[:_MOST_LEVELS])
    kept = kept[profile.n_rows[kept] > 0]
    return Profile([profile.ticks[k] for k in kept], profile.n_missing[kept], profile.n_rows[kept])


def _wilson(share: Floats, n: Floats) -> tuple[Floats, Floats]:
    centre = share + _Z**2 / (2 * n)
    half = _Z * np.sqrt(share * (1 - share) / n + _Z**2 / (4 * n**2))
    return (centre - half) / (1 + _Z**2 / n), (centre + half) / (1 + _Z**2 / n)
