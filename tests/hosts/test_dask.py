"""Dask against pandas, on a real cluster."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

import pdmcar
import pdmcar.dask
from tests import frames
from tests.frames import assert_same

METHODS = ["An2", "An", "An1", "little"]


@pytest.fixture(scope="module", autouse=True)
def _cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        yield


def partitioned(frame, edges):
    parts = [frame.iloc[a:b] for a, b in zip([0, *edges], [*edges, len(frame)], strict=True)]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=frame.iloc[:0])


@pytest.fixture(scope="module")
def frame():
    """Sorted, so that partitions differ in their levels, their holes and their constants."""
    frame = pdmcar.example_frame().astype({"region": "string"})
    frame["hours"] += 1e9
    frame["band"] = pd.Series(np.where(frame["age"] > 50, "old", "young"), dtype="string")
    frame["id"] = pd.Series([f"p{i}" for i in range(500)], dtype="string")
    return frame.sort_values(["income", "region"]).reindex(
        [*frame.sort_values("income").index, 999]
    )


@pytest.fixture(scope="module")
def lazy(frame):
    lazy = partitioned(frame, [0, 1, 3, 200, 200, 420, 470, 500])
    return lazy.astype({"region": "category"})


@pytest.mark.parametrize("method", METHODS)
def test_equals_pandas(frame, lazy, method):
    assert not lazy["region"].cat.known
    result, expected = lazy.mcar.test(method), frame.mcar.test(method)
    assert_same(result, expected, rel=1e-8)
    assert result.reliable == expected.reliable
    pd.testing.assert_frame_equal(result.per_column, expected.per_column, rtol=1e-8)


def test_tables_equal_pandas(frame, lazy):
    options = {"exclude": "owner", "missing_values": {"age": [18], "owner": [True]}}
    pd.testing.assert_frame_equal(
        lazy.mcar.covariances(**options), frame.mcar.covariances(**options)
    )
    pd.testing.assert_series_equal(lazy.mcar.patterns(**options), frame.mcar.patterns(**options))
    indicators = lazy.mcar.indicators(**options)
    assert isinstance(indicators, dd.DataFrame)
    pd.testing.assert_frame_equal(indicators.compute(), frame.mcar.indicators(**options))
    assert_same(
        pdmcar.mcar_test(lazy, transform="square"), frame.mcar.test(transform="square"), 1e-8
    )


def test_text_is_read_alike_in_every_partition():
    frame = frames.mar()
    text = ["1,234"] * 200 + [f"{k},5" for k in range(200)]
    with pytest.warns(pdmcar.MCARWarning, match="read as numbers"):
        result = dd.from_pandas(frame.assign(c=text), 4).mcar.test()
    assert_same(result, frame.assign(c=[float(t.replace(",", ".")) for t in text]).mcar.test())


def test_a_text_column_may_be_numeric_in_one_partition():
    frame = frames.mar().assign(c=np.arange(400) % 5)
    text = frame.assign(c=frame["c"].astype(str).astype(object))
    parts = [dask.delayed(text.iloc[:200].replace("4", "many")), dask.delayed(frame.iloc[200:])]
    with dask.config.set({"dataframe.convert-string": False}):
        lazy = dd.from_delayed(parts, meta=text.iloc[:0], verify_meta=False)
        assert_same(lazy.mcar.test(), pd.concat(dask.compute(*parts)).mcar.test())


def test_check():
    healthy = dd.from_pandas(frames.normal(), 3)
    assert healthy.mcar.check() is healthy
    with pytest.raises(pdmcar.MCARError, match="where x0 is high"):
        dd.from_pandas(frames.mar(), 3).mcar.check()


@pytest.mark.parametrize("frame", [frames.normal(30), frames.series(2000)])
def test_auto_keeps_chi2_and_says_when_it_is_unreliable(frame):
    result = partitioned(frame, [0, len(frame) // 2]).mcar.test(calibration="auto")
    assert (result.calibration, result.reliable) == ("asymptotic", False)
    assert ".compute()" in result.notes[0]


@pytest.mark.parametrize(
    "call",
    [
        lambda mcar: mcar.test(calibration="permutation"),
        lambda mcar: mcar.check(calibration="shift"),
        lambda mcar: mcar.test(transform="rank"),
        lambda mcar: mcar.test(transform="bins"),
        lambda mcar: mcar.test(transform=np.abs),
        lambda mcar: mcar.test_by("x0"),
        lambda mcar: mcar.ampute(),
        lambda mcar: mcar.plot(),
    ],
)
def test_what_needs_all_rows_is_refused(call):
    for data in (dd.from_pandas(frames.normal(), 2), frames.normal().to_xarray().chunk(index=99)):
        with pytest.raises(ValueError, match="needs all rows at once"):
            call(data.mcar)


@pytest.mark.parametrize(("labels", "passes"), [(False, 1), (True, 2)])
@pytest.mark.parametrize("method", ["An2", "little"])
def test_passes(tmp_path, method, labels, passes):
    frame = frames.mar().assign(**{"c": pd.array(["a", "b"] * 200)} if labels else {})

    def read(k):
        with open(tmp_path / str(k), "a") as log:
            log.write("x")
        return frame.iloc[k::4]

    dd.from_map(read, range(4), meta=frame.iloc[:0]).mcar.test(method)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x" * passes] * 4


def test_errors_from_partitions_reach_the_user():
    with pytest.raises(ValueError, match="missing_values"):
        dd.from_pandas(frames.mar().fillna({"y": np.inf}), 3).mcar.test()
    with pytest.raises(pdmcar.NotTestableError, match="at most 50"):
        dd.from_pandas(frames.normal(90, 60, 60), 3).mcar.test("An1")


@pytest.mark.parametrize("method", METHODS)
def test_a_chunked_dataset(method):
    dataset = frames.mar(600).set_index(
        pd.MultiIndex.from_product([range(60), range(10)], names=["a", "b"])
    )
    dataset = dataset.to_xarray()
    chunked = dataset.assign(x0=dataset["x0"].chunk(a=25, b=4).T, y=dataset["y"].chunk(a=7))
    assert_same(chunked.mcar.test(method), dataset.mcar.test(method), rel=1e-8)
    assert chunked.mcar.indicators()["y"].chunks
