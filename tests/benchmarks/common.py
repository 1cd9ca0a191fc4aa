"""What the benchmarks share."""

from pathlib import Path

from threadpoolctl import threadpool_limits

OUTPUT = Path(__file__).parent / "output"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#009e73", "#cc79a7"


def one_thread():
    """For worker processes, whose BLAS threads would otherwise fight over the cores."""
    threadpool_limits(1)
