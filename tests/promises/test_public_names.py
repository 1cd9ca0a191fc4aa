"""Programs written against a release keep working. `stored/` has each release's signatures."""

import functools
import inspect
import json
from pathlib import Path

import pytest

import pdmcar
import pdmcar.dask
import pdmcar.polars

RELEASED = {
    path.name.partition("-")[0]: json.loads(path.read_text())
    for path in sorted((Path(__file__).parent / "stored").glob("*-api.json"))
}


@pytest.mark.parametrize(("version", "name"), [(v, n) for v in RELEASED for n in RELEASED[v]])
def test_a_released_name_takes_its_released_arguments(version, name):
    released = RELEASED[version][name]
    found = functools.reduce(getattr, name.split("."), pdmcar)
    if released is None:
        return
    signature = inspect.signature(found.__init__ if inspect.isclass(found) else found)
    now = {p.name: p for p in signature.parameters.values() if p.name != "self"}
    if released[:1] == [["args", "VAR_POSITIONAL"]]:
        return  # it took anything, and only raised
    for place, (argument, kind, *default) in enumerate(released):
        assert now[argument].kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert list(now).index(argument) == place
        if default and repr(now[argument].default) != default[0]:
            assert (version, name.split(".")[-1], argument) in CHANGED_DEFAULTS
    new = now.keys() - {argument for argument, *_ in released}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in new)


# The corrected p-value of a bare test, which the changelog explains.
CHANGED_DEFAULTS = {
    ("0.1", function, argument)
    for function in ("test", "test_by", "mcar_test")
    for argument in ("calibration", "rng")
}


def test_tables_keep_their_columns():
    frame = pdmcar.example_frame()
    result = frame.mcar.test()
    assert " ".join(result.pairs) == (
        "variable indicator covariance correlation mean_when_observed mean_when_missing z pvalue "
        "pvalue_adjusted"
    )
    assert " ".join(result.per_column) == "n_missing statistic df pvalue pvalue_adjusted"
    assert " ".join(result.predictors) == "indicator variable r_squared"
    assert " ".join(frame.mcar.impact()) == (
        "mean_available mean_complete shift n_available n_complete"
    )
    assert " ".join(result.to_series().index) == (
        "statistic df pvalue method calibration n_resamples n_obs reliable effect_size"
    )
    assert " ".join(frame.mcar.test_by("owner")) == (
        "statistic df pvalue pvalue_adjusted n_obs reliable note"
    )
