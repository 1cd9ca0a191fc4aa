"""Every host is held to the one declaration of the options."""

import dataclasses
import inspect
import typing

import numpy as np
import pytest

import pdmcar
import pdmcar.dask
import pdmcar.polars
from pdmcar import _options as options
from pdmcar._read.options import Reading, ReadKeywords
from tests import frames

ACCESSORS = [
    pdmcar.DataFrameAccessor,
    pdmcar.DatasetAccessor,
    pdmcar.DataArrayAccessor,
    pdmcar.dask.DaskDataFrameAccessor,
    pdmcar.polars.PolarsAccessor,
]
TESTS = [pdmcar.mcar_test, *(f for a in ACCESSORS for f in (a.test, a.test_by))]
CHECKS = [pdmcar.MCARCheck.__init__, *(a.check for a in ACCESSORS)]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: (p.annotation, p.default) for p in parameters if p.default is not p.empty}


def declaration(group):
    return {f.name: (f.type, getattr(group, f.name)) for f in dataclasses.fields(group)}


@pytest.mark.parametrize("function", TESTS)
def test_a_test_takes_the_declared_options(function):
    assert signature(function) == declaration(options.TEST)


@pytest.mark.parametrize("function", CHECKS)
def test_a_check_takes_the_declared_options(function):
    assert signature(function) == declaration(options.CHECK) | declaration(options.TEST)


def test_the_typed_keywords_are_the_declared_ones():
    assert list(typing.get_type_hints(ReadKeywords)) == list(declaration(Reading()))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "An3"}, ValueError, "method must be one of 'An2'"),
        ({"calibration": "bootstrap"}, ValueError, "calibration must be one of"),
        ({"n_resamples": 0}, ValueError, "n_resamples must be at least 1"),
        ({"n_resamples": 9.5}, TypeError, "n_resamples must be a whole number"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"transform": "log"}, ValueError, "transform must be one of"),
        ({"progress": "yes"}, TypeError, "progress must be"),
        ({"max_levels": 0}, ValueError, "max_levels must be at least 1"),
        ({"alpha": 1}, ValueError, "alpha must be strictly between"),
        ({"alpha": "5%"}, TypeError, "alpha must be a number"),
        ({"min_effect": np.nan}, ValueError, "min_effect must be between"),
        ({"on_untestable": "skip"}, ValueError, "on_untestable must be one of"),
        ({"colums": "x"}, TypeError, "'colums'"),
        ({"columns": len}, TypeError, "a label or a list"),
    ],
)
def test_every_host_rejects_a_bad_option_alike(options, error, message):
    frame = frames.normal()
    for call in (frame.mcar.check, frame.to_xarray().mcar.check, pdmcar.MCARCheck):
        with pytest.raises(error, match=message):
            call(**options)


@pytest.mark.parametrize("role", ["given", "cluster", "time"])
def test_a_column_in_place_of_its_label(role):
    frame = frames.normal()
    with pytest.raises(KeyError, match="labels of columns, not their values") as caught:
        frame.mcar.test(**{role: frame["x0"]})
    assert len(str(caught.value)) < 200
