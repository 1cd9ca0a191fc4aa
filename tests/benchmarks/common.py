"""What the benchmarks share."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from tests import planted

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


def half_of_real_tables(held_out):
    """Finding them takes a minute, so they are kept."""
    OUTPUT.mkdir(exist_ok=True)
    if not (cache := OUTPUT / "halves.pickle").exists():
        cache.write_bytes(pickle.dumps(planted.halves()))
    real = Half(pickle.loads(cache.read_bytes())[held_out])
    real.held_out = held_out
    return real


def one_thread():
    """For worker processes, whose BLAS threads would otherwise fight over the cores."""
    threadpool_limits(1)
