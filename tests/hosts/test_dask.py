"""Dask against pandas."""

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
from tests.panels import panel

METHODS = ["An2", "An", "An1", "little"]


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
    result = dd.from_pandas(frame.assign(c=text), 4).mcar.test(ignore="thousands-mark")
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
def test_few_rows_get_the_answer_that_pandas_gives(frame):
    result = partitioned(frame, [0, len(frame) // 2]).mcar.test(calibration="auto")
    assert result == frame.mcar.test()
    assert result.reliable
    assert result.calibration != "asymptotic"


@pytest.mark.parametrize(
    "call",
    [
        lambda mcar: mcar.test(calibration="permutation"),
        lambda mcar: mcar.check(calibration="shift"),
        lambda mcar: mcar.test(transform=np.abs),
        lambda mcar: mcar.test(given="x0"),
        lambda mcar: mcar.test_by("x0", cluster="x1", time="x2"),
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
    frame = frames.normal(20_400).assign(**{"c": pd.array(["a", "b"] * 10_200)} if labels else {})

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


@pytest.fixture(scope="module")
def tall():
    """Too many rows to gather, and so skewed beside so rare a pattern that χ² is unreliable."""
    frame = np.exp(2 * frames.normal(40_000, 4, 1))
    return frame.assign(x2=frame["x2"].mask(frame.index < 3), key=np.arange(40_000) % 3)


@pytest.mark.usefixtures("never_gathered")
def test_auto_is_calibrated_without_gathering(tall):
    lazy = dd.from_pandas(tall, 5)
    assert not lazy.mcar.test(calibration="asymptotic").reliable
    result = lazy.mcar.test()
    assert result.reliable
    assert result.pvalue == pytest.approx(tall.mcar.test().pvalue, rel=0.2)
    chance = 0.2 + 0.05 * (tall["x0"].rank(pct=True) - 0.5)
    caused = tall.assign(x1=tall["x1"].mask(np.random.default_rng(0).random(40_000) < chance))
    assert caused.mcar.test(calibration="asymptotic").pairs["z"].abs().max() < 4
    with pytest.raises(pdmcar.MCARError, match="x1 is missing more often where x0 is high"):
        dd.from_pandas(caused, 5).mcar.check()


@pytest.mark.parametrize("rows", [900, 40_000])
def test_groups(tall, rows):
    frame = tall.head(rows).assign(key=lambda d: d["key"].mask(d.index % 50 == 0))
    expected = frame.mcar.test_by("key")[["statistic", "df", "n_obs", "reliable"]]
    table = dd.from_pandas(frame, 4).mcar.test_by("key")
    pd.testing.assert_frame_equal(table[expected.columns], expected)
    found = frame.to_xarray().chunk(index=rows // 3).mcar.test_by("key")
    np.testing.assert_allclose(found["statistic"], expected["statistic"])


@pytest.mark.usefixtures("never_gathered")
def test_every_kind_of_pass_reaches_another_process(monkeypatch):
    """Text, a footnote, ranks, dates, groups and the shuffle of clusters must all pickle."""
    monkeypatch.setattr("pdmcar._resolve.shuffle._BUCKET_CELLS", 60_000)
    frame = panel()[["arm", "id", "a", "b", "c"]].assign(day=pd.date_range("1960", periods=24_000))
    noted = pd.concat([frame, pd.DataFrame([{"arm": "Source: our trial."}])], ignore_index=True)
    lazy, quiet = partitioned(noted, [5000, 5000, 17_000]), {"ignore": "stray-rows"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster):
        for options in ({"cluster": "id"}, {"method": "omnibus"}, {"method": "little"}):
            found, expected = lazy.mcar.test(**options, **quiet), frame.mcar.test(**options)
            assert found.statistic == pytest.approx(expected.statistic, rel=0.05)
        found, expected = lazy.mcar.test_by("arm", **quiet), frame.mcar.test_by("arm")
        np.testing.assert_allclose(found["statistic"], expected["statistic"])


def test_a_tall_series_says_that_it_needs_its_rows():
    result = dd.from_pandas(frames.series(30_000), 3).mcar.test()
    assert not result.reliable
    assert ".compute()" in result.notes[0]


def test_columns_are_matched_by_label(tmp_path):
    frame = frames.mar()
    frame[:150].to_csv(tmp_path / "0.csv", index=False)
    frame[150:].iloc[:, ::-1].to_csv(tmp_path / "1.csv", index=False)
    lazy = dd.read_csv(tmp_path / "*.csv")
    assert_same(lazy.mcar.test(calibration="asymptotic"), frame.mcar.test())
    np.testing.assert_array_equal(lazy.mcar.indicators().compute(), frame.mcar.indicators())


@pytest.mark.parametrize("options", [{}, {"exclude": "b"}, {"calibration": "asymptotic"}])
def test_duplicate_labels(options):
    frame = frames.mar().set_axis(["a", "b", "c", "a"], axis=1)
    assert_same(dd.from_pandas(frame, 3).mcar.test(**options), frame.mcar.test(**options))


def test_a_likely_code_in_one_partition_is_pointed_out():
    frame = frames.normal(900)
    frame.iloc[-30:, 0] = -9999
    with pytest.warns(pdmcar.MCARWarning, match="-9999"):
        dd.from_pandas(frame, 3).mcar.test(calibration="asymptotic")
