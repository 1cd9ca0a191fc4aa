"""Simulation studies of the tests' size and power, on the paper's scenarios or on your table."""

from pdmcar.simulation._distributions import sample
from pdmcar.simulation._study import study

__all__ = ["sample", "study"]
