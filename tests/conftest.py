import os

import matplotlib
import pytest
from hypothesis import Phase, settings

from tests.tables import load

matplotlib.use("agg")
# An example takes a whole test, so shrinking one that fails would take minutes.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


def pytest_configure():
    """Under `-n auto` each core has a worker, so their BLAS must start no threads of its own."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.fixture
def airquality():
    return load("datasets/airquality")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
