"""The table in docs/reference/libraries.md says truly which option works on which host."""

from operator import methodcaller as call
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest
import xarray as xr

import pdmcar.dask
import pdmcar.polars
from tests import frames

PAGE = (Path(__file__).parents[2] / "docs" / "reference" / "libraries.md").read_text("utf-8")
HEADER, _, *ROWS = (
    [cell.strip() for cell in line.strip("|").split("|")]
    for line in PAGE[PAGE.index("| Option or call") :].partition("\n\n")[0].splitlines()
)
FRAME = frames.normal(1500, 3, 1).assign(id=np.arange(1500) // 3, t=np.arange(1500))
FRAME["site"] = FRAME["id"] % 2
READ = {"columns": ["x0", "x1", "x2"]}
HOSTS = {
    "pandas, Polars DataFrame": FRAME,
    "xarray": FRAME.to_xarray(),
    "LazyFrame": pl.from_pandas(FRAME).lazy(),
    "Dask": dd.from_pandas(FRAME, 2),
    "Chunked xarray": FRAME.to_xarray().chunk(index=750),
}


def with_each(option, *values):
    return [call("test", n_resamples=19, **{option: value}, **READ) for value in values]


def by_a_computed_key(accessor):
    data = accessor._data
    key = pl.col("site") > 0 if isinstance(data, pl.LazyFrame) else data["site"] > 0
    return accessor.test_by(key.rename("k") if isinstance(data, xr.Dataset) else key, **READ)


# In the order of the table's rows.
CALLS = [
    with_each("method", "An2", "An", "An1", "little", "omnibus"),
    with_each("calibration", "auto", "asymptotic"),
    with_each("calibration", "permutation", "shift"),
    with_each("transform", "rank", "square", "bins"),
    with_each("transform", abs),
    with_each("cluster", "id"),
    with_each("given", "site") + with_each("time", "t"),
    [call(name, **READ) for name in ("check", "impact", "covariances", "patterns", "indicators")],
    [call("test_by", "site", **READ)],
    [by_a_computed_key],
    [call("weights", **READ), call("bias", "x2", **READ), call("ampute", columns="x0", rng=0)],
    [call("add_absent_rows", "t")],
    [call("plot", kind, **READ) for kind in ("patterns", "overlap", "covariances")],
    [call("plot", kind, **READ) for kind in ("matrix", "dependence")],
]


@pytest.fixture
def loaded(monkeypatch, short_batches):
    """The lengths of the pieces of a Polars frame that were read. Dask's cannot be gathered."""
    lengths, to_pandas = [], pdmcar.polars._to_pandas
    monkeypatch.setattr(
        "pdmcar.polars._to_pandas", lambda x: lengths.append(len(x)) or to_pandas(x)
    )
    monkeypatch.setattr("pdmcar.dask._Table.gathered", None)
    monkeypatch.setattr("pdmcar._hosts.partitions.PartitionedSource.gathered", None)
    return lengths


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("k", range(len(ROWS)), ids=[row[0] for row in ROWS])
def test_a_row(k, loaded):
    assert len(CALLS) == len(ROWS)
    for host, cell in zip(HEADER[1:], ROWS[k][1:], strict=True):
        for run in CALLS[k]:
            loaded.clear()
            if cell == "No":
                with pytest.raises(ValueError, match=r"compute\(\)|resample"):
                    run(HOSTS[host].mcar)
            else:
                run(HOSTS[host].mcar)
                assert cell == ("Collects" if len(FRAME) in loaded else "Yes"), (host, run)
