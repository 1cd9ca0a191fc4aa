"""Every host gives the weights and the estimates that pandas gives, or says what to do."""

import io

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import pdmcar
import pdmcar.dask
import pdmcar.polars
from tests.weights import designs
from tests.weights.tables import by_z, clustered

HOSTS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "xarray": xr.Dataset.from_dataframe,
    "nullable": pd.DataFrame.convert_dtypes,
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("host", HOSTS)
def test_as_in_pandas(host):
    frame = by_z(n=500)[1].assign(site=np.arange(500) % 40)
    data = HOSTS[host](frame)
    weights = data.mcar.weights("y", exclude="site").to_numpy()
    assert weights == pytest.approx(frame.mcar.weights("y", exclude="site").to_numpy())
    found, expected = (d.mcar.bias("y", ["x", "g"], cluster="site").table for d in (data, frame))
    pd.testing.assert_frame_equal(found, expected)


def test_weights_go_into_a_polars_chain():
    frame = pl.from_pandas(by_z(n=500)[1])
    assert frame.with_columns(frame.mcar.weights())["weight"].sum() == pytest.approx(500)


def test_a_grid_s_weights_go_into_weighted():
    frame = clustered().assign(visit=np.arange(720) % 12)
    grid = xr.Dataset.from_dataframe(frame.set_index(["site", "visit"]))
    grid["y"] = grid["y"].T
    weights = grid.mcar.weights("y")
    assert ((weights > 0) == grid["y"].notnull()).all()
    row = grid.mcar.bias("y", cluster="site").table.iloc[0]
    assert float(grid["y"].weighted(weights).mean()) == pytest.approx(row["weighted"])
    assert row["se"] == pytest.approx(frame.mcar.bias("y", cluster="site").table["se"].iloc[0])


@pytest.mark.parametrize("call", ["weights", "bias"])
def test_dask_says_what_to_do(call):
    frame = dd.from_pandas(by_z(n=100)[1], npartitions=2)
    with pytest.raises((NotImplementedError, ValueError, TypeError), match=f"(?s){call}.*compute"):
        getattr(frame.mcar, call)("y")


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_a_file_with_a_code_and_a_footnote(read):
    frame = by_z(n=500)[1].round(3)
    text = frame.fillna(-999).to_csv(index=False) + "Source: a survey,,,\n"
    options = {"infer_schema_length": None} if read is pl.read_csv else {}
    data = read(io.BytesIO(text.encode()), **options)
    weights = data.mcar.weights(missing_values=[-999]).to_numpy()
    assert weights == pytest.approx(np.r_[frame.mcar.weights(), 0], rel=1e-4)
    found = data.mcar.bias("y", "x", missing_values=[-999]).table
    pd.testing.assert_frame_equal(found, frame.mcar.bias("y", "x").table, rtol=1e-4)


def test_columns_that_are_left_out_are_not_balanced_but_can_be_analysed():
    frame = by_z()[1]
    expected = frame[["y", "x"]].mcar.bias("y").table
    pd.testing.assert_frame_equal(frame.mcar.bias("y", columns=["x"]).table, expected)
    pd.testing.assert_frame_equal(frame.mcar.bias("y", exclude=["z", "g"]).table, expected)


def test_the_frame_is_left_as_it_was():
    frame = pdmcar.example_frame()
    frame.mcar.weights()
    frame.mcar.bias("income", ["region", "interviewed"])
    pd.testing.assert_frame_equal(frame, pdmcar.example_frame())


@pytest.mark.parametrize("numbered", [True, False])
def test_a_dataset_s_titles_and_footnotes_are_no_rows(numbered):
    frame = by_z(n=500)[1].round(3)
    text = "A survey,,,\n" + frame.to_csv(index=False) + "Source: an office,,,\n"
    data = xr.Dataset.from_dataframe(pd.read_csv(io.StringIO(text)))
    data = data if numbered else data.drop_vars("index")
    with pytest.warns(pdmcar.MCARWarning, match="not being data"):
        weights, result = data.mcar.weights("y"), data.mcar.bias("y", "x")
    assert weights.to_numpy() == pytest.approx(np.r_[0, frame.mcar.weights("y"), 0])
    assert weights.coords.equals(data.coords)
    pd.testing.assert_frame_equal(result.table, frame.mcar.bias("y", "x").table)


@pytest.mark.parametrize("host", HOSTS)
def test_visits_sample_weights_and_formulas_as_in_pandas(host):
    frame = designs.follow_up(np.random.default_rng(0), 150, 3)[1]
    frame["design"] = 1.0 + frame["person"] % 3
    data, roles = (
        HOSTS[host](frame),
        {"cluster": "person", "time": "visit", "sample_weight": "design"},
    )
    weights = data.mcar.weights("score", **roles).to_numpy()
    assert weights == pytest.approx(frame.mcar.weights("score", **roles).to_numpy())
    found, expected = (d.mcar.bias("score ~ C(visit) + arm", **roles).table for d in (data, frame))
    pd.testing.assert_frame_equal(found, expected)


def test_a_grid_s_dimensions_are_its_people_and_visits():
    frame = designs.follow_up(np.random.default_rng(0), 150, 3)[1]
    grid = xr.Dataset.from_dataframe(frame.set_index(["person", "visit"]))
    found, expected = (
        data.mcar.weights("score", cluster="person", time="visit") for data in (grid, frame)
    )
    assert found.to_numpy().ravel() == pytest.approx(expected.to_numpy())


def test_a_polars_categorical_has_its_labels_in_sort_order():
    frame = by_z("yes", 500)[1].sort_values("yes", ascending=False)
    data = pl.from_pandas(frame).cast({"yes": pl.Categorical})
    share = frame["yes"].value_counts(normalize=True)["yes"]
    assert data.mcar.bias("yes").table["complete"].item() == pytest.approx(share)


def test_half_precision_is_any_other_float_in_every_role():
    half = (
        designs.follow_up(np.random.default_rng(0), 150, 3)[1].assign(design=2.5).astype("float16")
    )
    for roles in ({"sample_weight": "design"}, {"time": "visit"}):
        found, expected = (
            data.mcar.bias("score ~ visit + arm", cluster="person", **roles).table
            for data in (half, half.astype(float))
        )
        pd.testing.assert_frame_equal(found, expected)
