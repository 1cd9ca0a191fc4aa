"""What the plots share: colours, the size of the figure, and labels that stay text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Hashable, Sequence
from functools import cache
from typing import Any, Literal

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes

from pdmcar._wording import shorten

# Lightness alone tells these apart, so they work for every kind of colour vision.
OBSERVED, FEW_HOLES, HOLE = "#ececec", "#4f9fd4", "#082f5b"

_LARGEST_FONT, _SMALLEST_FONT = 10.0, 5.0
_MOST_INCHES = 22.0


def names(labels: Sequence[Hashable]) -> list[str]:
    return [shorten(" ".join(str(label).split())) for label in labels]


def label_inches(texts: Sequence[str]) -> float:
    """Roughly the room for the longest label. East Asian characters are twice as wide."""
    return 0.078 * max((sum(1 + (ord(c) >= 0x2E80) for c in text) for text in texts), default=0)


def cell_inches(count: int, roomy: float) -> float:
    """The room for a run of cells: `roomy` each while there are few, then what a label needs."""
    return min(count * roomy, max(4.5, count * 0.145), _MOST_INCHES)


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def say(ax: Axes | None, message: str) -> Axes:
    """A plot with nothing to draw."""
    ax = axes(ax, 5, 1.5)
    lines = textwrap.fill(message, 50)
    ax.text(0.5, 0.5, lines, ha="center", va="center", transform=ax.transAxes, parse_math=False)
    ax.set_axis_off()
    return ax


def points_per_unit(ax: Axes, axis: Literal["x", "y"]) -> float:
    low, high = ax.get_xlim() if axis == "x" else ax.get_ylim()
    pixels = ax.bbox.width if axis == "x" else ax.bbox.height
    return float(pixels * 72 / ax.figure.dpi / abs(high - low))


def label(ax: Axes, axis: Literal["x", "y"], texts: Sequence[str]) -> None:
    """Label cells 0, 1, 2, … in a size that fits them. Set the limits first."""
    room = points_per_unit(ax, axis)
    every = math.ceil(_SMALLEST_FONT / room)
    size = min(_LARGEST_FONT, 0.88 * room * every)
    style: dict[str, Any] = {}
    if axis == "x" and label_inches(texts) * 72 > 0.8 * room:
        style = {"rotation": 90}
    target = ax.xaxis if axis == "x" else ax.yaxis
    target.set_ticks(
        range(0, len(texts), every),
        texts[::every],
        fontsize=size,
        fontfamily=_families("".join(sorted(set("".join(texts))))),
        parse_math=False,
        usetex=False,
        **style,
    )
    ax.tick_params(axis=axis, length=0)


def heading(ax: Axes, y: float, text: str) -> None:
    """Bold text at the left of the axes, at a height in the data."""
    ax.text(
        0.01,
        y,
        text,
        transform=ax.get_yaxis_transform(),
        va="center",
        fontweight="bold",
        fontfamily=_families("".join(sorted(set(text)))),
        parse_math=False,
        usetex=False,
    )


def bare(ax: Axes) -> None:
    ax.grid(visible=False)
    for spine in ax.spines.values():
        spine.set_visible(False)


def _families(characters: str) -> list[str]:
    """The current fonts, then installed ones for any script that those lack."""
    families = list(mpl.rcParams["font.family"])
    lacking = set(map(ord, characters)) - _glyphs(
        font_manager.findfont(font_manager.FontProperties())
    )
    fonts = font_manager.fontManager.ttflist if lacking else []
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        plain = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if lacking and plain and lacking & _glyphs(font.fname):
            families.append(font.name)
            lacking -= _glyphs(font.fname)
    return families


@cache
def _glyphs(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
