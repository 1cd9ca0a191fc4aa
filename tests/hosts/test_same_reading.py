"""What pandas' reading leaves out or notices, every host does."""

import io
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pdmcar.dask
import pdmcar.polars
from tests import frames
from tests.frames import assert_same

ASYMPTOTIC = {"calibration": "asymptotic"}


TABLE = frames.mar(1500).round(2).assign(site=list("abc") * 500)
HEADER, BODY = TABLE.to_csv(index=False, lineterminator="\n").split("\n", 1)
FILES = {
    "title": f"Survey 2025,,,,\n,,,,\n{HEADER}\n{BODY}",
    "title and margin": "Survey 2025,,,,,\n" + f"{HEADER}\n{BODY}".replace("\n", ",\n"),
    "units": f"{HEADER}\nkg,cm,kg,years,\n{BODY}",
    "repeated header": f"{HEADER}\n{BODY}" * 3,
    "footnote": f"{HEADER}\n{BODY},,,,\nSource: our own survey.,,,,\n",
    "total": f"{HEADER}\n{BODY}Total,1000,2000,3000,\n",
}


def told(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), " ".join(str(warning.message) for warning in caught)


@pytest.mark.usefixtures("short_batches", "never_gathered")
@pytest.mark.parametrize("options", [{}, {"exclude": "x1"}])
@pytest.mark.parametrize("name", FILES)
def test_stray_rows(name, options):
    frame = pd.read_csv(io.StringIO(FILES[name]))
    expected, said = told(lambda: frame.mcar.test(**ASYMPTOTIC, **options))
    assert "stray-rows" in said
    lazy = pl.scan_csv(FILES[name].encode(), infer_schema_length=None)
    dataset = frame.astype(object).to_xarray() if options else frame.to_xarray()
    for data in (dd.from_pandas(frame, 3), lazy, dataset.chunk(index=600) if options else dataset):
        result, said = told(lambda data=data: data.mcar.test(**ASYMPTOTIC, **options))
        assert_same(result, expected)
        assert expected.notes[0] in said


@pytest.mark.usefixtures("short_batches")
@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_groups_and_indicators_under_a_title():
    frame, expected = pd.read_csv(io.StringIO(FILES["title"])), TABLE.mcar.test_by("site")
    ddf, lazy = dd.from_pandas(frame, 7), pl.scan_csv(FILES["title"].encode())
    for data in (ddf, lazy, frame.to_xarray()):
        found = data.mcar.test_by("site", **ASYMPTOTIC)
        np.testing.assert_allclose(found["statistic"], expected["statistic"])
    assert ddf.mcar.indicators().compute()["y"].tolist() == TABLE["y"].notna().tolist()
    assert lazy.mcar.indicators().collect()["y"].to_list() == TABLE["y"].notna().tolist()


@pytest.mark.usefixtures("short_batches", "never_gathered")
@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_a_footnote_in_one_of_two_chosen_columns():
    text = TABLE[["site", "x0", "y"]].to_csv(index=False) + "Source: our own survey.,,\n"
    frame = pd.read_csv(io.StringIO(text))
    for data in (frame, dd.from_pandas(frame, 3), pl.scan_csv(text.encode())):
        assert data.mcar.test(exclude="x0", **ASYMPTOTIC).n_obs == len(TABLE)


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_a_datasets_patterns_and_impact_under_a_title():
    dataset = pd.read_csv(io.StringIO(FILES["title"])).to_xarray()
    assert dataset.mcar.patterns().values.tolist() == TABLE.mcar.patterns().tolist()
    np.testing.assert_allclose(dataset.mcar.impact("y")["shift"], TABLE.mcar.impact("y")["shift"])


@pytest.mark.usefixtures("short_batches", "never_gathered")
@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize(("word", "rows"), [("Sum", 1500), ("Mean", 1500), ("Total", 1501)])
def test_a_total_among_names_must_hold_the_whole_tables_sums(word, rows):
    numbers = TABLE.drop(columns="site") + 5
    last = {"Sum": numbers.sum(), "Mean": numbers.mean(), "Total": numbers.head(450).sum()}[word]
    frame = pd.concat([TABLE[["site"]].join(numbers), pd.DataFrame([{"site": word, **last}])])
    frame = frame.reset_index(drop=True).astype({"site": object})
    for data in (
        frame,
        dd.from_pandas(frame, 3),
        pl.from_pandas(frame).lazy(),
        frame.to_xarray().chunk(index=600),
    ):
        assert data.mcar.test(**ASYMPTOTIC).n_obs == rows


def test_a_misspelt_column_is_still_named():
    with pytest.raises(KeyError, match="Did you mean 'site'"):
        dd.from_pandas(TABLE, 3).mcar.test(exclude="sites")


def schools(n, size):
    rng, school = np.random.default_rng(0), np.arange(n) // size
    values = rng.normal(size=(n // size, 4))[school] + 0.3 * rng.normal(size=(n, 4))
    y = np.where((rng.random(n // size) < 0.3)[school], np.nan, rng.normal(size=n))
    return pd.DataFrame(values, columns=list("abcd")).assign(school=school, y=y)


@pytest.mark.parametrize("method", ["An2", "little"])
@pytest.mark.parametrize(("n", "size"), [(1200, 20), (30_000, 500)])
def test_an_excluded_column_shows_clusters(n, size, method):
    frame = schools(n, size).sample(frac=1, random_state=0, ignore_index=True)
    expected = frame.mcar.test(method, exclude="school")
    assert expected.notes[0].options["cluster"] == "school"
    dataset = frame.to_xarray()
    lazy = (dd.from_pandas(frame, 3), pl.from_pandas(frame).lazy(), dataset.chunk(index=n // 4))
    for data in (*lazy, dataset):
        result = data.mcar.test(method, exclude="school")
        assert not result.reliable
        assert result.notes[0].options == expected.notes[0].options


def test_an_excluded_column_shows_clusters_in_each_group():
    frame = schools(2400, 20).sample(frac=1, random_state=0, ignore_index=True)
    table = frame.assign(half=frame["school"] % 2).mcar.test_by("half", exclude="school")
    rejected = table[table["pvalue"] < 0.05]
    assert len(rejected)
    assert not rejected["reliable"].any()


def test_clusters_show_in_an_excerpt(monkeypatch):
    monkeypatch.setattr("pdmcar._table.excerpt._MOST_CELLS", 60_000)
    frame = schools(60_000, 100)
    assert not frame.mcar.test(exclude="school").reliable
    assert not dd.from_pandas(frame, 5).mcar.test(exclude="school").reliable
    caused = frame.assign(y=frame["y"].mask(frame["a"] > 1))
    assert dd.from_pandas(caused, 5).mcar.test(exclude="school").reliable


def test_a_check_tells_of_a_label_that_it_left_out():
    shop = np.arange(24_000) % 300
    frame = frames.normal(24_000, 3, 0).assign(shop=[f"shop {k}" for k in shop])
    frame["x0"] = frame["x0"].mask(shop % 7 == 0)
    for data in (frame, dd.from_pandas(frame, 3)):
        with pytest.warns(pdmcar.MCARWarning, match="'shop'"):
            data.mcar.check()


@pytest.mark.parametrize("nulls", [slice(None, None, 10), slice(0, 150), slice(200, 210)])
def test_parquet_booleans_and_integers_with_nulls(tmp_path, nulls):
    holes = np.zeros(400, dtype=bool)
    holes[nulls] = True
    frame = frames.mar()
    table = pa.table({"x1": frame["x1"], "y": frame["y"]})
    table = table.append_column("flag", pa.array(frame["x0"].to_numpy() > 0, mask=holes))
    table = table.append_column("count", pa.array(np.arange(400) % 7, mask=holes[::-1]))
    for k in range(4):
        pq.write_table(table.slice(100 * k, 100), tmp_path / f"{k}.parquet")
    lazy, whole = dd.read_parquet(tmp_path), pd.read_parquet(tmp_path)
    assert_same(lazy.mcar.test(**ASYMPTOTIC), whole.mcar.test(**ASYMPTOTIC))
    assert lazy.mcar.test().pvalue == pytest.approx(whole.mcar.test().pvalue)
    groups = [data.mcar.test_by("flag")["n_obs"].tolist() for data in (lazy, whole)]
    assert groups[0] == groups[1]


def test_a_file_with_carriage_returns_for_line_ends():
    text = TABLE.head(20).to_csv(index=False, lineterminator="\r").encode()
    for frame in (pl.read_csv(text), pl.scan_csv(text)):
        with pytest.raises(pdmcar.NotTestableError, match="eol_char"):
            frame.mcar.test()


K = pl.int_range(1500, eager=True)
KEYED = pl.from_pandas(TABLE).with_columns(
    g=K % 2,
    big=pl.when(K % 5 > 0).then(K % 2 + 2**60),
    day=(K % 3).cast(pl.Date),
    level=pl.col("site").cast(pl.Enum(["c", "a", "b"])),
    pair=pl.struct(a=K % 2, b=pl.when(K % 3 > 0).then(1)),
    items=pl.concat_list(K % 2),
)
KEYS = {
    "names": ["site", "g"],
    "two columns": pl.col("g", "day"),
    "a pattern": "^(g|site)$",
    "a selector": cs.temporal(),
    "a literal": pl.lit("all"),
    "a number beside a name": ["g", 1],
    "an aggregate": pl.col("x0").max(),
    "a window": pl.col("x0").max().over("site"),
    "derived": (pl.col("x0") > 0, pl.col("g").alias("other")),
    "a Series": (K % 4).alias("k"),
    "large integers and null": "big",
    "an Enum": "level",
    "a struct": "pair",
    "a list": "items",
}


@pytest.mark.usefixtures("short_batches")
@pytest.mark.parametrize("name", KEYS)
def test_polars_keys_mean_what_they_mean_in_group_by(name):
    by, columns = KEYS[name], ["x0", "x1", "y"]
    expected = KEYED.group_by(by).agg(rows=pl.struct(columns))
    keys = expected.columns[:-1]
    expected = expected.sort(keys, nulls_last=True)
    statistics = [
        rows.struct.unnest().mcar.test(**ASYMPTOTIC).statistic for rows in expected["rows"]
    ]
    for frame in (KEYED, KEYED.lazy()):
        table = frame.mcar.test_by(by, columns=columns, **ASYMPTOTIC)
        assert table.select(keys).schema == expected.select(keys).schema
        assert table.select(keys).equals(expected.select(keys))
        assert table["statistic"].to_list() == pytest.approx(statistics)


@pytest.mark.usefixtures("short_batches", "never_gathered")
@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]", "category", "string"])
def test_the_keys_of_dasks_groups_are_those_of_pandas(dtype):
    keys = pd.Series([2**60 + 1, None, 2**60] * 500, dtype="Int64").astype(dtype)
    frame = TABLE.assign(key=keys)
    found, expected = (
        told(lambda data=data: data.mcar.test_by(["key", "site"], **ASYMPTOTIC))[0]
        for data in (dd.from_pandas(frame, 4), frame)
    )
    assert (
        found.reset_index()["key"].dropna().tolist()
        == expected.reset_index()["key"].dropna().tolist()
    )
    np.testing.assert_allclose(found["statistic"], expected["statistic"])


def test_every_batch_of_a_lazy_frame_reaches_its_clusters(monkeypatch):
    monkeypatch.setattr("pdmcar.polars._BATCH_CELLS", 30_000)
    frame = schools(21_000, 10)[["school", "a", "b", "y"]].sort_values("a")
    found, expected = (x.mcar.test(cluster="school") for x in (pl.from_pandas(frame).lazy(), frame))
    assert found.pvalue == pytest.approx(expected.pvalue, rel=0.15)
