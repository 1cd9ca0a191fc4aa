"""The methods' statistics and the named calibrations' p-values are what each release computed."""

import json

import numpy as np
import pytest

from tests.promises.record import STORED, figures_of, fixed_calls

CALLS = fixed_calls()
RELEASED = [
    pytest.param(name, figures, id=f"{path.name.partition('-')[0]}: {name}")
    for path in sorted(STORED.glob("*-figures.json"))
    for name, figures in json.loads(path.read_text()).items()
]
# Permutations of tied values follow NumPy's order of ties, which differs between processors and
# versions. Where it is not the recorded one, the releases themselves give other p-values.
TIED = ("mixed, An2, permutation", "omnibus")
SORTS_AS_RECORDED = np.argsort(np.arange(240.0) % 3)[:8].tolist() == [0, 3, 6, 9, 12, 15, 21, 18]


@pytest.mark.parametrize(("name", "figures"), RELEASED)
def test_a_released_figure_stays(name, figures):
    compared = slice(None if SORTS_AS_RECORDED or name not in TIED else 2)
    assert figures_of(*CALLS[name])[compared] == pytest.approx(figures[compared], rel=1e-6)
