"""Any table gets pandas' verdict on every host and through pandera, or is refused by name.

Each set of options gets one short table and one tall one. Set PDMCAR_EXAMPLES to draw more.
"""

import os
import warnings
from dataclasses import replace
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pandera.pandas
import pandera.polars
import pandera.pyarrow
import pandera.xarray
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandera.errors import SchemaError

import pdmcar
from pdmcar._hosts.functions import accessor_of
from tests.hosts.drawn import OPTIONS, SHORT, TALL, cases

FIGURES = ("statistic", "df", "pvalue", "n_obs", "reliable")
SETTINGS = settings(
    max_examples=int(os.environ.get("PDMCAR_EXAMPLES", 1)),
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],  # shrinking a failure would take many minutes
)


def partitioned(frame, parts):
    return dd.from_map(frame.iloc.__getitem__, parts, meta=frame.head(0))


def chunked(frame, parts):
    """Dask's arrays hold only NumPy's dtypes, which Arrow converts the columns to."""
    table = pa.table(frame.astype(dict.fromkeys(frame.select_dtypes("category"), object)))
    arrays = {name: ("index", table[name].to_numpy()) for name in frame}
    return xr.Dataset(arrays).chunk(index=tuple(part.stop - part.start for part in parts))


def in_pieces(frame, parts):
    """An Arrow table whose columns have a chunk for each part."""
    return pa.concat_tables(pa.table(frame)[part] for part in parts)


def on_polars(frame, parts):
    """Polars keeps the order of categories only in an Enum."""
    ordered = {
        name: x.cat.categories for name, x in frame.items() if getattr(x.dtype, "ordered", 0)
    }
    converted = pl.from_arrow(in_pieces(frame, parts), rechunk=False)
    return converted.cast({name: pl.Enum(list(levels)) for name, levels in ordered.items()})


IN_MEMORY = {
    "pandas on Arrow": lambda frame, _: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "Arrow": in_pieces,
    "Polars": on_polars,
    "xarray": lambda frame, _: frame.to_xarray(),
}
IN_PARTS = {
    "LazyFrame": lambda frame, parts: on_polars(frame, parts).lazy(),
    "Dask": partitioned,
    "chunked xarray": chunked,
}
HOSTS = IN_MEMORY | IN_PARTS
# pandera's back ends: the class of a schema, and the host of the data that it takes.
SCHEMAS = {
    "pandas on Arrow": pandera.pandas.DataFrameSchema,
    "Arrow": pandera.pyarrow.DataFrameSchema,
    "Polars": pandera.polars.DataFrameSchema,
    "xarray": pandera.xarray.DatasetSchema,
}
# What each host may refuse, and the name by which it does.
NEED_ROWS = {
    "permutation": "calibration='permutation'",
    "shift": "calibration='shift'",
    "given": "given=",
    "time": "time=",
}
REFUSED = {
    "Dask": NEED_ROWS | {"panel": "time="},
    "chunked xarray": NEED_ROWS | {"panel": "cluster=", "cluster": "cluster="},
}


def outcome(call, *args, **options):
    """What the call returns, or the error by which it gives a verdict."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdmcar.MCARWarning)
        try:
            return call(*args, **options)
        except (pdmcar.NotTestableError, pdmcar.MCARError, SchemaError) as error:
            return error


def verdict(data, by=None, **options):
    """The figures of a test, or of each group's, as arrays."""
    if by is None:
        found = pdmcar.mcar_test(data, **options).to_series()
    else:
        found = accessor_of(data).test_by(by, **options)
    return {name: np.array(found[name], dtype=float) for name in FIGURES}


def assert_host_agrees(case, host, expected):
    try:
        found = outcome(verdict, HOSTS[host](case.frame, case.parts), **case.options)
    except ValueError as error:
        name = REFUSED.get(host, {}).get(case.route)
        if not (name and name in str(error) and ".compute()" in str(error)):
            raise
        return
    if isinstance(expected, Exception) or isinstance(found, Exception):
        # The notes that follow may quote other examples.
        assert repr(found).partition(". ")[0] == repr(expected).partition(". ")[0]
        return
    for name in ("n_obs", "df", "reliable"):
        assert_array_equal(found[name], expected[name], f"{name} on {host}")
    # Only a tall table in parts differs by design: the search takes its ranks from a sketch. Its
    # p-value may be off by 15% and by 5% of its logarithm, and the statistic of omnibus by 5%.
    sketched = host in IN_PARTS and case.n in TALL
    rtol = 0.05 if sketched and case.route == "omnibus" else 1e-6
    assert_allclose(found["statistic"], expected["statistic"], rtol, err_msg=host)
    rtol, atol = (0.05, 0.15) if sketched else (1e-5, 1e-5)
    assert_allclose(np.log(found["pvalue"]), np.log(expected["pvalue"]), rtol, atol, err_msg=host)


def assert_schema_agrees(case, host, checked):
    """The check has been through YAML. It fails with the words of `check`, or passes with it."""
    stored = pandera.pandas.DataFrameSchema(checks=pdmcar.MCARCheck(0.05, **case.options)).to_yaml()
    schema = SCHEMAS[host](checks=pandera.pandas.DataFrameSchema.from_yaml(stored).checks)
    found = outcome(schema.validate, HOSTS[host](case.frame, case.parts))
    assert isinstance(found, SchemaError) == isinstance(checked, Exception)
    if isinstance(checked, Exception):
        assert str(checked).partition(" (")[0] in str(found)


def assert_one_verdict(case, hosts, schemas):
    assume(case.seed)  # Hypothesis starts every test with the same plainest case
    expected = outcome(verdict, case.frame, **case.options)
    batches = mock.patch("pdmcar.polars._BATCH_CELLS", case.frame.size // len(case.parts))
    with batches:
        for host in hosts:
            assert_host_agrees(case, host, expected)
    if "by" not in case.options:
        checked = outcome(case.frame.mcar.check, 0.05, **case.options)
        for host in schemas:
            assert_schema_agrees(case, host, checked)


@pytest.mark.parametrize("route", OPTIONS)
@SETTINGS
@given(data=st.data())
def test_short_tables(route, data):
    assert_one_verdict(data.draw(cases(SHORT, route)), HOSTS, SCHEMAS)


@pytest.mark.parametrize("route", [route for route in OPTIONS if route not in REFUSED["Dask"]])
@SETTINGS
@given(data=st.data())
def test_tables_too_tall_to_gather(route, data):
    case = data.draw(cases(TALL, route))
    if route != "asymptotic":  # a tall file is slow to read, and is read alike under any options
        case = replace(case, file=None)
    assert_one_verdict(case, IN_PARTS, ["Polars"])
