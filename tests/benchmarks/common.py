"""What the benchmarks share."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

OUTPUT = Path(__file__).parent / "output"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"


class Case(NamedTuple):
    measure: str
    name: str
    make: Callable  # from a generator to a frame, or to a frame and further options
    replications: int
    options: dict = {}  # noqa: RUF012


class Half(dict):
    """Real tables by name: those that served the design, or those that are held out."""

    held_out = False


def one_thread():
    """For worker processes, whose BLAS threads would otherwise fight over the cores."""
    threadpool_limits(1)
