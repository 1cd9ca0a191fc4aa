"""The methods' statistics and the named calibrations' p-values are what each release computed."""

import json

import pytest

from tests.promises.record import STORED, figures_of, fixed_calls

CALLS = fixed_calls()
RELEASED = [
    pytest.param(name, figures, id=f"{path.name.partition('-')[0]}: {name}")
    for path in sorted(STORED.glob("*-figures.json"))
    for name, figures in json.loads(path.read_text()).items()
]


@pytest.mark.parametrize(("name", "figures"), RELEASED)
def test_a_released_figure_stays(name, figures):
    assert figures_of(*CALLS[name]) == pytest.approx(figures, rel=1e-6)
