"""No option sets the sizes at which tables are gathered or cut, so these fixtures patch them."""

import dask
import pytest


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def never_gathered(monkeypatch):
    """Loading all the rows of lazy data is an error."""
    monkeypatch.setattr("pdmcar.dask._Table.gathered", None)
    monkeypatch.setattr("pdmcar.polars._Table.gathered", None)
    monkeypatch.setattr("pdmcar.polars._Batches.in_memory", None)
    monkeypatch.setattr("pdmcar._hosts.partitions.PartitionedSource.gathered", None)


@pytest.fixture
def short_batches(monkeypatch):
    """A LazyFrame comes in batches of 1,024 rows, and tables count as tall from 100 rows on."""
    monkeypatch.setattr("pdmcar._resolve.resolving.MOST_GATHERED_ROWS", 100)
    monkeypatch.setattr("pdmcar.polars._BATCH_CELLS", 1)
