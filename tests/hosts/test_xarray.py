import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmcar
from tests import frames
from tests.frames import assert_same

STATIONS = ["a", "b", "c"]


@pytest.fixture
def stations():
    """Three AR(1) stations with outages, an altitude and a scalar."""
    parts = [frames.series(400, rng=k).to_xarray() for k in range(3)]
    dataset = xr.concat(parts, pd.Index(STATIONS, name="station"))
    dataset["x3"].attrs["units"] = "K"
    return dataset.assign(altitude=("station", [1.0, 5.0, np.nan]), crs=0)


def long(dataset):
    return dataset[["x0", "x1", "x2", "x3"]].to_dataframe()


@pytest.mark.parametrize("method", ["An2", "An", "An1", "little"])
def test_a_dataset_equals_its_frame(stations, method, monkeypatch):
    expected = long(stations).mcar.test(method)
    monkeypatch.setattr(xr.Dataset, "to_dataframe", None)
    stations["x1"] = stations["x1"].T
    result = stations.mcar.test(method)
    assert_same(result, expected)
    assert {n.code: n.columns for n in result.notes}["lacks-dimension"] == ("altitude", "crs")


def test_every_column_type():
    frame = pdmcar.example_frame().astype({"satisfaction": float})
    frame["word"] = np.where(frame["hours"] > 40, "long", "short")
    dataset = frame.to_xarray().assign(word=("index", frame["word"].to_numpy(dtype="S5")))
    assert_same(dataset.mcar.test(), frame.mcar.test())


def test_a_further_dimension_becomes_columns(stations):
    result = stations.mcar.test(dim="time")
    assert_same(result, long(stations).unstack("station").mcar.test())
    assert "x3[station=b]" in result.per_column.index


def test_default_dimensions(stations):
    assert stations[["x0", "x3", "altitude"]].mcar.test().n_obs == 1200
    profile = stations.isel(station=0)[["x0"]].assign(x3=stations["x3"])
    assert profile.mcar.test().n_obs == 400
    with pytest.raises(pdmcar.NotTestableError, match="Pass dim="):
        stations[["x3"]].mcar.test()
    with pytest.raises(KeyError, match="Did you mean 'time'"):
        stations.mcar.test(dim="tim")
    with pytest.raises(TypeError, match="dim is for xarray"):
        long(stations).mcar.test(dim="time")


def test_coordinates_are_variables_only_when_named():
    frame = frames.mar()
    dataset = frame.to_xarray().set_coords("x0")
    assert_same(dataset.mcar.test(), frame.drop(columns="x0").mcar.test())
    assert_same(dataset.mcar.test(columns=["x0", "y"]), frame[["x0", "y"]].mcar.test())


def test_a_data_array():
    frame = frames.mar()
    array = xr.DataArray(frame, dims=("row", "column"))
    assert_same(array.mcar.test(), frame.mcar.test())
    assert_same(array.T.mcar.test(dim="row", exclude="x1"), frame.mcar.test(exclude="x1"))
    assert_same(frame.to_xarray().to_dataarray().mcar.test(), frame.mcar.test())
    assert_same(
        array.fillna(-9).mcar.test(missing_values={"y": [-9], "x2": [-9]}), frame.mcar.test()
    )
    xr.testing.assert_identical(array.mcar.indicators(), array.notnull().astype("int8"))
    assert array.mcar.ampute(rate=0.1, columns="x0").sel(column="x0").isnull().sum() == 40
    with pytest.raises(pdmcar.MCARError, match="y is missing more often where x0"):
        array.mcar.check()


@pytest.mark.parametrize("chunks", [None, {"time": 150, "station": 2}])
@pytest.mark.parametrize("decode", [True, False])
def test_netcdf_round_trip(stations, tmp_path, decode, chunks):
    encoding = {
        "x2": {"dtype": "int16", "scale_factor": -0.001, "add_offset": 2.0, "_FillValue": -32768},
        "x3": {"dtype": "float32", "missing_value": -999.9, "_FillValue": None},
    }
    stations.to_netcdf(tmp_path / "s.nc", encoding=encoding)
    expected = long(xr.load_dataset(tmp_path / "s.nc")).mcar.test()
    with xr.open_dataset(tmp_path / "s.nc", decode_cf=decode, chunks=chunks) as dataset:
        result, indicators = dataset.mcar.test(), dataset.mcar.indicators().compute()
    assert_same(result, expected)
    pd.testing.assert_frame_equal(result.pairs, expected.pairs)
    assert result.calibration == "shift"
    np.testing.assert_array_equal(indicators["x2"], stations["x2"].notnull())


def test_results_are_xarray_objects(stations):
    expected = stations[["x2", "x3"]].notnull().astype("int8")
    expected["x3"].attrs = {}
    xr.testing.assert_identical(stations.mcar.indicators(), expected)
    xr.testing.assert_identical(stations.mcar.indicators(dim="time"), expected)

    covariances = stations.mcar.covariances("z")
    assert covariances.dims == ("variable", "indicator")
    z = long(stations).mcar.covariances("z")
    assert covariances.sel(variable="x0", indicator="x3") == pytest.approx(z.loc["x0", "x3"])

    patterns = stations.mcar.patterns()
    found = dict(
        zip(zip(patterns.x2.values, patterns.x3.values, strict=True), patterns.values, strict=True)
    )
    assert found == long(stations).mcar.patterns().to_dict()


def test_test_by(stations):
    table = stations.mcar.test_by("station", calibration="auto", rng=0)
    assert dict(table.sizes) == {"station": 3}
    for name in STATIONS:
        expected = stations.sel(station=name).mcar.test(calibration="auto", rng=0)
        assert table["pvalue"].sel(station=name) == expected.pvalue
    assert dict(stations.mcar.test_by(["station", "time.day"]).sizes) == {"station": 3, "day": 17}
    assert stations.mcar.test_by(stations["altitude"] > 2)["n_obs"].values.tolist() == [800, 400]
    with pytest.raises(ValueError, match="does not group the observations"):
        stations.mcar.test_by("station", dim="time")


def test_shifts_run_along_time(stations):
    stations = stations.isel(time=slice(100))
    result = stations.mcar.test("An", calibration="shift", n_resamples=9999)
    assert (result.calibration, result.n_resamples) == ("shift", 99)
    values = stations[["x0", "x1"]]
    rolled = [
        stations.assign(values.roll(time=k)).mcar.test("An", calibration="asymptotic").statistic
        for k in range(100)
    ]
    assert result.pvalue == np.mean(np.array(rolled) >= rolled[0] - 1e-9)
    shuffled = stations.isel(time=np.random.default_rng(0).permutation(100))
    expected = stations.mcar.test(calibration="auto", rng=0).pvalue
    for twin in (
        shuffled,
        long(stations),
        stations.drop_vars("altitude").stack(o=["station", "time"]),
    ):
        assert twin.mcar.test(calibration="auto", rng=0).pvalue == expected


def test_stations_that_fail_at_the_same_moments_are_shifted_together():
    rng, dims = np.random.default_rng(0), ("time", "station")
    weather = rng.standard_normal((2, 300, 1)) + 0.5 * rng.standard_normal((2, 300, 20))
    outage = rng.random((300, 1)) < 0.1
    dataset = xr.Dataset(
        {"a": (dims, weather[0]), "b": (dims, np.where(outage, np.nan, weather[1]))}
    )
    assert not dataset.mcar.test(calibration="asymptotic").reliable
    assert dataset.mcar.test(calibration="auto", rng=0).calibration == "shift"


def test_a_station_with_no_data_does_not_spoil_shifts(stations):
    expected = stations.mcar.test("An", calibration="shift", n_resamples=9999, rng=0)
    padded = stations.reindex(station=[*STATIONS, "gone"])
    assert (
        padded.mcar.test("An", calibration="shift", n_resamples=9999, rng=0).pvalue
        == expected.pvalue
    )


def test_ampute(stations):
    before = stations.copy(deep=True)
    amputed = stations.mcar.ampute("mar_rank", 0.2, columns="x1", controls="x0", rng=0)
    xr.testing.assert_identical(stations, before)
    xr.testing.assert_identical(amputed.drop_vars("x1"), stations.drop_vars("x1"))
    assert amputed["x1"].isnull().sum() == 240
    assert amputed["x0"].where(amputed["x1"].isnull()).mean() > stations["x0"].mean() + 0.3
