"""Statistics and χ² p-values are what each release computed, and resampled ones are near it."""

import json
import warnings
from functools import cache

import pytest

import pdmcar
from tests.benchmarks.net import within_monte_carlo_error
from tests.promises.record import STORED, fixed_calls

CALLS = fixed_calls()
RELEASED = [
    pytest.param(name, *figures, id=f"{path.name.partition('-')[0]}: {name}")
    for path in sorted(STORED.glob("*-figures.json"))
    for name, figures in json.loads(path.read_text()).items()
]


@cache
def present(name):
    """The call's result, from enough resamples to leave most of the error to the stored figure."""
    data, options = CALLS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdmcar.MCARWarning)
        return pdmcar.mcar_test(data, **options | {"n_resamples": 1999})


def resamples_behind(pvalue, most):
    """The releases stopped once 5% of the resamples, and at least 20, had reached the statistic."""
    return min(most, round(max(20, most / 20) / pvalue))


@pytest.mark.parametrize(("name", "statistic", "df", "pvalue"), RELEASED)
def test_a_released_figure_stays(name, statistic, df, pvalue):
    result, (_, options) = present(name), CALLS[name]
    assert result.df == df
    assert result.statistic == pytest.approx(statistic, rel=1e-6)
    if options["calibration"] == "asymptotic":
        assert result.pvalue == pytest.approx(pvalue, rel=1e-6)
    else:
        drawn = resamples_behind(pvalue, options.get("n_resamples", 1999))
        assert within_monte_carlo_error(pvalue, drawn, result.pvalue, result.n_resamples)
