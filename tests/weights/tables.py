"""Generated tables whose whole values are known."""

import numpy as np
import pandas as pd
from scipy.special import expit

# Each would be markup in Markdown, HTML or a plot.
LABELS = [
    "<script>alert(1)</script>",
    "a|b",
    "*x* _y_ `z`",
    "[link](http://example.org)",
    r"$\frac{1}{$ and \\",
    "1. &amp; ~~no~~",
    "# top\n\n- item",
]


def whole(n=2000, rng=0):
    """y and the label yes follow x, z and the label g."""
    rng = np.random.default_rng(rng)
    x, z, noise = rng.normal(size=(3, n))
    g = rng.choice(["a", "b", "c"], n)
    y = 10 + x + z + (g == "b") + noise
    yes = np.where(rng.random(n) < expit(y - 10), "yes", "no")
    return pd.DataFrame({"x": 50 + 7 * x, "z": z, "g": g, "y": y, "yes": yes})


def holed(frame, column, log_odds, rng=1):
    holes = np.random.default_rng(rng).random(len(frame)) < expit(log_odds)
    return frame.assign(**{column: frame[column].mask(holes)})


def by_z(column="y", n=2000):
    """The whole table without the other outcome, and the same with holes where z is high."""
    frame = whole(n).drop(columns="yes" if column == "y" else "y")
    return frame, holed(frame, column, frame["z"] - 1)


def clustered(n_clusters=60, size=12, rng=0):
    """Each cluster has its own level of x and y, and its own rate of holes. All is MCAR."""
    rng = np.random.default_rng(rng)
    site = np.repeat(np.arange(n_clusters), size)
    level, own, rate = rng.normal(size=(3, n_clusters))[:, site]
    x = level + rng.normal(size=len(site))
    frame = pd.DataFrame({"site": site, "x": x, "y": x + 2 * own + rng.normal(size=len(site))})
    return holed(frame, "y", 2 * rate - 1, rng)


def doubts(result):
    """The codes of the notes that make a result unreliable."""
    return [note.code for note in result.notes if note.severity == "doubt"]
