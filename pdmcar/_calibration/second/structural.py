"""What a second test finds."""

from typing import NamedTuple


class Structural(NamedTuple):
    """A dependence of one indicator on the calendar or on a cluster's size."""

    indicator: int
    variable: str  # such as "hour of day"
    text: str  # what follows the column's name: "is missing more often at night: 100% against 2%"
    size: float  # as a correlation
    pvalue: float  # already adjusted


def contrast(missing: float, rows: float, all_missing: float, all_rows: float) -> tuple[str, float]:
    """The rates on some rows and on the others, in words, and their phi coefficient."""
    inside, outside = missing / rows, (all_missing - missing) / (all_rows - rows)
    spread = rows * (all_rows - rows) / (all_missing * (all_rows - all_missing))
    rates = (f"{r:.0%}" if r >= 0.01 or not r else f"{100 * r:.2g}%" for r in (inside, outside))
    return " against ".join(rates), float(abs(inside - outside) * spread**0.5)
