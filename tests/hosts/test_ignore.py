"""`ignore=` silences a note in every call of every library, and changes nothing else."""

from operator import methodcaller

import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest
import xarray as xr

import pdmcar.dask
import pdmcar.polars
from tests import frames

FRAME = frames.normal(200, 4, 2).assign(id=np.arange(200) // 2, site=np.arange(200) % 2)
FRAME["x2"] = FRAME["x2"].fillna(-999)
IN_MEMORY = {
    "pandas": FRAME,
    "Polars": pl.from_pandas(FRAME),
    "Dataset": FRAME.to_xarray(),
    "DataArray": xr.DataArray(
        FRAME[["x0", "x1", "x2", "x3"]], dims=["row", "column"]
    ).assign_coords(id=("row", FRAME["id"]), site=("row", FRAME["site"])),
}
IN_PARTS = {
    "LazyFrame": IN_MEMORY["Polars"].lazy(),
    "Dask": dd.from_pandas(FRAME, 2),
    "chunked Dataset": IN_MEMORY["Dataset"].chunk(index=100),
}
CALLS = [("test",), ("check", 1e-3), ("test_by", "site"), ("covariances",), ("plot", "covariances")]
ON_ROWS = [("impact",), ("patterns",), ("indicators",), ("plot",), ("weights",), ("bias", "x3")]


@pytest.mark.parametrize("host", IN_MEMORY | IN_PARTS)
def test_every_call_takes_it(host):
    accessor = (IN_MEMORY | IN_PARTS)[host].mcar
    for call in CALLS + (ON_ROWS if host in IN_MEMORY else []):
        with pytest.warns(pdmcar.MCARWarning, match="suspected-codes"):
            methodcaller(*call)(accessor)
        # Any warning that is left is an error in these tests.
        methodcaller(*call, ignore={"suspected-codes": "x2"})(accessor)


@pytest.mark.parametrize("options", [{}, {"cluster": "id"}])
@pytest.mark.parametrize("host", [*IN_MEMORY, "LazyFrame", "Dask"])
def test_the_note_and_the_figures_stay(host, options):
    accessor = (IN_MEMORY | IN_PARTS)[host].mcar
    options = {**options, "n_resamples": 99}
    with pytest.warns(pdmcar.MCARWarning, match="suspected-codes"):
        expected = accessor.test(ignore={"suspected-codes": "x0"}, **options)
    result = accessor.test(ignore=["suspected-codes"], **options)
    assert (result.pvalue, result.notes) == (expected.pvalue, expected.notes)
    assert "-999" in str(expected)
    assert "-999" not in str(result)


def test_a_silenced_empty_column_is_not_named_beside_a_new_one():
    frame = frames.normal(200, 4, 2).assign(known=np.nan, fresh=np.nan)
    with pytest.warns(pdmcar.MCARWarning, match="fresh") as caught:
        frame.mcar.check(1e-3, ignore={"empty-columns": ["known"]})
    assert "known" not in str(caught[0].message)
