"""Clusters whose rows lie in any partitions get the verdict that pandas gives."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import pdmcar
import pdmcar.dask
import pdmcar.polars
from pdmcar._hosts import partitions
from pdmcar._resolve import shuffle
from tests.panels import panel


@pytest.fixture(autouse=True)
def _several_buckets(monkeypatch):
    monkeypatch.setattr(shuffle, "_BUCKET_CELLS", 60_000)


@pytest.fixture(scope="module")
def caused():
    return panel(cause=0.15)


def partitioned(*parts):
    parts = [dask.delayed(part) for part in parts]
    return dd.from_delayed(parts, meta=parts[0].compute().iloc[:0], verify_meta=False)


def lazily(frame):
    first = len(frame) // 3
    return partitioned(frame[:first], frame[:0], frame[first:]), pl.from_pandas(frame).lazy()


def assert_alike(result, expected):
    """Each side's ranks are good to about 1%, and a p-value's logarithm to twice that."""
    assert np.log(result.pvalue) == pytest.approx(np.log(expected.pvalue), rel=0.03, abs=0.05)
    assert result.statistic == pytest.approx(expected.statistic, rel=0.03, abs=0.05)
    for name in ("df", "n_obs", "reliable", "calibration", "cluster", "notes"):
        assert getattr(result, name) == getattr(expected, name)


@pytest.mark.usefixtures("never_gathered")
@pytest.mark.parametrize("cause", [0.0, 0.15])
@pytest.mark.parametrize(
    "options", [{}, {"method": "An"}, {"method": "omnibus"}, {"transform": "rank"}]
)
def test_equals_pandas(cause, options):
    frame = panel(cause=cause)
    expected = frame.mcar.test(cluster="id", **options)
    assert (expected.pvalue < 0.01) == (cause > 0)
    for data in lazily(frame):
        assert_alike(data.mcar.test(cluster="id", **options), expected)


def test_what_a_pass_rules_out_allows_for_the_clusters():
    frame = panel(n_rows=20_001)
    bound = dd.from_pandas(frame, 3).mcar.test(cluster="id").shift_bound
    assert bound == pytest.approx(frame.mcar.test(cluster="id").shift_bound, rel=0.02)
    assert bound > 1.1 * frame.mcar.test(exclude="id").shift_bound


@pytest.mark.usefixtures("never_gathered")
def test_check(caused):
    for data in lazily(panel()):
        assert data.mcar.check(cluster="id") is data
    for data in lazily(caused):
        with pytest.raises(pdmcar.MCARError, match="c is missing more often where a is high"):
            data.mcar.check(cluster="id")


@pytest.mark.usefixtures("never_gathered")
@pytest.mark.parametrize("by", ["arm", "shift"])
def test_groups(caused, by):
    """A cluster is in one arm, but has rows in both shifts."""
    frame = caused.assign(shift=caused.index % 2)
    expected = frame.mcar.test_by(by, cluster="id")
    for data in lazily(frame):
        table = data.mcar.test_by(by, cluster="id")
        np.testing.assert_allclose(table["statistic"], expected["statistic"])
        np.testing.assert_allclose(np.log(table["pvalue"]), np.log(expected["pvalue"]), 0.03, 0.05)


@pytest.mark.usefixtures("never_gathered")
@pytest.mark.parametrize(
    "keys",
    [
        lambda key: {"id": "p" + key.astype(str)},
        lambda key: {"id": ("p" + key.astype(str)).astype("category")},
        lambda key: {"id": key + 2**62},
        lambda key: {"id": key / 7},
        lambda key: {"id": pd.to_datetime(key, unit="D", utc=True)},
        lambda key: {"id": key % 40, "site": key // 40},
        lambda key: {"id": key.mask(key % 9 == 0)},
        lambda key: {"id": ("p" + key.astype(str)).mask(key % 9 == 0, "")},
    ],
    ids=["text", "category", "large", "fraction", "date", "two", "missing", "blank"],
)
def test_kinds_of_key(caused, keys):
    named = keys(caused["id"])
    frame = caused.assign(**named)
    expected = frame.mcar.test(cluster=list(named))
    for data in lazily(frame):
        assert_alike(data.mcar.test(cluster=list(named)), expected)


@pytest.mark.parametrize("dtype", [int, str])
def test_a_key_is_the_same_whatever_its_dtype_in_a_partition(caused, dtype):
    with dask.config.set({"dataframe.convert-string": False}):
        data = partitioned(caused[:9000].astype({"id": dtype}), caused[9000:].astype({"id": float}))
    expected = caused.astype({"id": dtype}).mcar.test(cluster="id")
    assert_alike(data.mcar.test(cluster="id"), expected)


@pytest.mark.parametrize(
    "reading", [{"exclude": "id"}, {"columns": ["a", "c"]}, {"missing_values": {"id": [0, 1]}}]
)
def test_the_options_of_reading(caused, reading):
    expected = caused.mcar.test(cluster="id", **reading)
    for data in lazily(caused):
        assert_alike(data.mcar.test(cluster="id", **reading), expected)


def test_the_index_as_the_key(caused):
    frame = caused.set_index("id").sort_index()
    assert_alike(dd.from_pandas(frame, 3).mcar.test(cluster="id"), frame.mcar.test(cluster="id"))


def test_a_footnote_is_left_out(caused):
    footnote = pd.DataFrame([{"arm": "Source: the trial's own records, 2024."}])
    frame = pd.concat([caused, footnote], ignore_index=True)[["arm", "id", "a", "b", "c"]]
    with pytest.warns(pdmcar.MCARWarning):
        expected = frame.mcar.test(cluster="id")
    for data in lazily(frame):
        with pytest.warns(pdmcar.MCARWarning):
            assert_alike(data.mcar.test(cluster="id"), expected)


def test_missingness_that_follows_the_size_of_a_cluster():
    frame = panel()
    is_large = frame.groupby("id")["id"].transform("size") > 35
    frame["c"] = frame["c"].mask(is_large & (frame.index % 4 == 0))
    expected = frame.mcar.test(cluster="id")
    assert "clusters of more than" in expected.summary()
    assert_alike(dd.from_pandas(frame, 3).mcar.test(cluster="id"), expected)


def test_very_large_clusters_are_centred_again(monkeypatch, caused):
    monkeypatch.setitem(shuffle.with_clusters.__kwdefaults__, "max_added_effect", 0.0)
    assert_alike(dd.from_pandas(caused, 3).mcar.test(cluster="id"), caused.mcar.test(cluster="id"))


def test_few_rows_are_gathered():
    frame = panel(n_clusters=30, n_rows=600)
    options = {"cluster": "id", "n_resamples": 199}
    assert dd.from_pandas(frame, 3).mcar.test(**options).pvalue == frame.mcar.test(**options).pvalue


def test_too_few_clusters_are_refused_before_any_shuffle(monkeypatch):
    monkeypatch.setattr("pdmcar.dask._Partitions.fold_buckets", None)
    frame = panel(n_clusters=40)
    data, lazy = lazily(frame)
    with pytest.raises(pdmcar.NotTestableError, match=r"150 clusters .* not 40\. .*compute\(\)"):
        data.mcar.test(cluster="id")
    with pytest.warns(pdmcar.MCARWarning, match="skipped"):
        data.mcar.check(cluster="id", on_untestable="warn")
    assert data.mcar.test_by("arm", cluster="id")["note"].str.contains("150 clusters").all()
    assert data.fillna({"b": 0, "c": 0}).mcar.test(cluster="id").pvalue == 1
    options = {"cluster": "id", "n_resamples": 19}
    assert lazy.mcar.test(**options).pvalue == frame.mcar.test(**options).pvalue


def test_a_giant_among_many_clusters_is_refused():
    frame = panel(n_clusters=5000)
    frame.loc[::4, "id"] = -1
    with pytest.raises(pdmcar.NotTestableError, match="so unequal in size that they count as 15"):
        dd.from_pandas(frame, 3).mcar.test(cluster="id")


def test_a_few_clusters_that_stand_out_are_not_passed():
    frame = panel()
    is_odd = frame["id"] < 4
    frame = frame.assign(a=frame["a"] + 9 * is_odd, d=frame["a"].mask(is_odd))
    data = dd.from_pandas(frame, 3)
    result = data.mcar.test(cluster="id")
    assert not result.reliable
    assert "a few clusters stand far out" in result.notes[0]
    with pytest.raises(pdmcar.NotTestableError, match=r"compute\(\)"):
        data.mcar.check(cluster="id")


@pytest.mark.parametrize("role", ["time", "given"])
def test_other_roles_are_refused_by_name(caused, role):
    with pytest.raises(ValueError, match=f"{role}= needs all rows"):
        dd.from_pandas(caused, 3).mcar.test(cluster="id", **{role: "a"})


def test_bad_keys_are_named(caused):
    for data in lazily(caused.assign(none=np.nan)):
        with pytest.raises(KeyError, match="'ID', given in cluster"):
            data.mcar.test(cluster="ID")
        with pytest.raises(pdmcar.NotTestableError, match="Every row lacks a value in"):
            data.mcar.test(cluster="none")


def test_what_reaches_the_client_does_not_grow_with_the_clusters(monkeypatch):
    folded, received = partitions.PartitionedSource._folded, []

    def spy(*arguments):
        summary = folded(*arguments)
        received[-1] += len(pickle.dumps(summary))
        return summary

    monkeypatch.setattr(partitions.PartitionedSource, "_folded", spy)
    for n_clusters in (2000, 40_000):
        received.append(0)
        dd.from_pandas(panel(0, n_clusters, 60_000), 3).mcar.test(cluster="id")
    assert received[1] < 1.1 * received[0] < 200_000


@pytest.mark.parametrize(
    ("n_clusters", "together"), [(3000, True), (60, True), (400, False)], ids=str
)
def test_undeclared_clusters(monkeypatch, n_clusters, together):
    """A stretch holds whole clusters, or a small part of one, or single rows of many."""
    monkeypatch.setattr("pdmcar._table.excerpt._MOST_CELLS", 25_000)
    monkeypatch.setattr("pdmcar._table.excerpt._STRETCH", 100)
    for cause in (0.0, 2.0):
        frame = panel(1, n_clusters, 90_000, cause).drop(columns="arm")
        frame = frame.sort_values("id", ignore_index=True) if together else frame
        for data in (frame, dd.from_pandas(frame, 3)):
            result = data.mcar.test(exclude="id")
            assert result.pvalue < 0.01
            assert result.reliable == (cause > 0)
            assert cause or result.notes[0].options == {"cluster": "id"}


def test_undeclared_clusters_in_groups():
    frame = panel(1, 300, 40_000)
    for data in (frame, *lazily(frame)):
        table = data.mcar.test_by("arm", exclude="id")
        assert max(table["pvalue"]) < 0.01
        assert not any(table["reliable"])


@pytest.mark.usefixtures("never_gathered")
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x + 1e9,
        lambda x: x * 1e60,
        lambda x: x * 1e-60,
        lambda x: x + 1e9 * (np.arange(len(x)) % 50 > 0),
    ],
)
def test_the_shuffle_keeps_values_that_float32_would_blur(change):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 21_000))
    y[rng.random(len(x)) < 0.2 + 0.04 * (x > 0)] = np.nan
    frame = pd.DataFrame({"id": rng.integers(500, size=len(x)), "x": change(x), "y": y})
    result, expected = (data.mcar.test(cluster="id") for data in (dd.from_pandas(frame, 2), frame))
    assert expected.pvalue < 1e-4
    assert_alike(result, expected)
