"""What the benchmarks share.

A benchmark is a module of this package with a function ``run(scale)`` that yields `Figure` records.
Its docstring is Markdown for the page of figures: a title on the first line, and then the method.
``scale`` multiplies the work: 1 is the published run, and `SMOKE` must take a few seconds.
"""

import json
import pickle
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import pdmcar
from tests import planted
from tests.tables import load, with_plain_holes

SMOKE = 0.01
OUTPUT = Path(__file__).parent / "output"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"


class Figure(NamedTuple):
    """One measured number. A section is a table, a case its row, and a measure its column."""

    section: str
    case: str
    measure: str
    value: float
    runs: int | None = None
    unit: str = ""  # "%" shows a share of 0.05 as 5.0%; any other unit is printed after the value
    least: float | None = None  # the target, on the scale of `value`
    most: float | None = None

    @property
    def met(self):
        above = self.least is None or self.value >= self.least
        below = self.most is None or self.value <= self.most
        return above and below


class Case(NamedTuple):
    measure: str
    name: str
    make: Callable  # from a generator to a frame, or to a frame and further options
    replications: int
    options: dict = {}  # noqa: RUF012


def scaled(count, scale, least=1):
    """How many runs or rows to take at this scale, where the published run takes `count`."""
    return max(least, round(count * scale))


def some(cases, scale, least=1):
    """All the cases from a tenth of the scale upwards, and below that a few, evenly spread."""
    cases = list(cases)
    count = min(len(cases), scaled(len(cases), 10 * scale, least))
    return [cases[k * len(cases) // count] for k in range(count)]


def in_parallel(function, items, scale):
    """`function` of each item, with a process for each core unless this is a smoke run."""
    if scale <= SMOKE:
        # Through pickle too, so that a smoke run fails where the processes would.
        return [function(item) for item in pickle.loads(pickle.dumps(list(items)))]
    with ProcessPoolExecutor(initializer=one_thread) as pool:
        return list(pool.map(function, items))


def one_thread():
    """For worker processes, whose BLAS threads would otherwise fight over the cores."""
    threadpool_limits(1)
    warnings.simplefilter("ignore", pdmcar.MCARWarning)


class Half(dict):
    """Real tables by name: those that served the design, or those that are held out."""

    held_out = False


def half_of_real_tables(*, held_out, scale=1):
    """One half of the tables that `planted.halves` picks, or `some` of them.

    Picking them takes a minute, and a held-out table must stay held out, so the names are stored.
    """
    halves = json.loads(Path(__file__).with_name("halves.json").read_text())
    names = some(halves["held out" if held_out else "design"], scale)
    real = Half({name: with_plain_holes(planted.without_many_levels(load(name))) for name in names})
    real.held_out = held_out
    return real
