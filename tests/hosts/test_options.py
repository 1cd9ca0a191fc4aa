"""Every public call is held to the one declaration of the options, and explains itself."""

import inspect
import re
import typing

import numpy as np
import pytest

import pdmcar
import pdmcar.dask
import pdmcar.polars
from pdmcar import _options as options
from pdmcar._read.options import Reading, ReadKeywords
from pdmcar.simulation._amputation import Amputing
from tests import frames

ACCESSORS = [
    pdmcar.DataFrameAccessor,
    pdmcar.DatasetAccessor,
    pdmcar.DataArrayAccessor,
    pdmcar.dask.DaskDataFrameAccessor,
    pdmcar.polars.PolarsAccessor,
]
METHODS = {
    name: method
    for name, method in inspect.getmembers(pdmcar.DataFrameAccessor, inspect.isfunction)
    if not name.startswith("_")
}
CALLS = METHODS | {"mcar_test": pdmcar.mcar_test, "MCARCheck": pdmcar.MCARCheck.__init__}
TEST, CHECK = vars(options.TEST), vars(options.Checking())


def defaults(name):
    parameters = inspect.signature(CALLS[name]).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


@pytest.mark.parametrize("accessor", ACCESSORS)
def test_every_library_has_the_very_same_methods(accessor):
    public = {name: getattr(accessor, name) for name in dir(accessor) if not name.startswith("_")}
    assert public == METHODS


@pytest.mark.parametrize(
    ("name", "declared"),
    [
        ("test", TEST),
        ("test_by", TEST),
        ("mcar_test", TEST),
        ("check", CHECK | TEST),
        ("MCARCheck", CHECK | TEST),
    ],
)
def test_a_call_takes_the_declared_options(name, declared):
    assert defaults(name) == declared


@pytest.mark.parametrize(
    ("name", "declared"), [("plot", TEST), ("covariances", TEST), ("ampute", vars(Amputing()))]
)
def test_a_call_that_takes_some_has_their_defaults(name, declared):
    shared = declared.keys() & defaults(name).keys()
    assert len(shared) >= 2
    assert all(defaults(name)[option] == declared[option] for option in shared)


def test_the_typed_keywords_are_the_declared_ones():
    assert list(typing.get_type_hints(ReadKeywords)) == list(vars(Reading()))


@pytest.mark.parametrize("name", CALLS)
def test_an_editor_can_offer_the_choices(name):
    hints = typing.get_type_hints(CALLS[name])
    for option, default in defaults(name).items():
        if isinstance(default, str):
            assert default in typing.get_args(hints[option])


@pytest.mark.parametrize(
    ("name", "option"),
    [("test", "method"), ("test", "calibration"), ("check", "on_untestable"), ("plot", "kind")],
)
def test_the_choices_offered_are_those_that_are_taken(name, option):
    with pytest.raises(ValueError, match="must be one of") as caught:
        getattr(frames.normal().mcar, name)(**{option: "?"})
    taken = set(re.findall(r"'(\w+)'", str(caught.value)))
    assert taken == set(typing.get_args(typing.get_type_hints(CALLS[name])[option]))


@pytest.mark.parametrize("name", CALLS)
def test_a_docstring_has_every_parameter_and_an_example(name):
    text = inspect.getdoc(pdmcar.MCARCheck if name == "MCARCheck" else CALLS[name])
    entries = re.search(r"Parameters\n-+\n(.*?)\n\n\w+\n---", text, re.DOTALL)[1]
    named = [
        x for line in re.findall(r"^\S[^:\n]*", entries, re.M) for x in re.findall(r"\w+", line)
    ]
    assert named == [p for p in inspect.signature(CALLS[name]).parameters if p != "self"]
    assert "Examples\n---" in text
    assert "Returns\n---" in text or name == "MCARCheck"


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
        ({"ignore": ["stray-row"]}, ValueError, "Did you mean 'stray-rows'"),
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
