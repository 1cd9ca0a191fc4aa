"""xarray's metadata: encodings, valid ranges, bounds, and time in other shapes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pdmcar
from tests import frames, structured
from tests.frames import assert_same

FRAME = frames.mar(300)
CHI2 = {"calibration": "asymptotic"}


def stations():
    return xr.Dataset({c: (("time", "station"), FRAME[c].to_numpy().reshape(60, 5)) for c in FRAME})


@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("int16", {"_FillValue": np.int16(110), "add_offset": -100.0}),
        ("int8", {"_Unsigned": "true"}),
        ("int16", {"units": "days since 2000-01-01", "missing_value": np.int16(110)}),
    ],
)
def test_undecoded_data_give_what_decode_cf_gives(dtype, attrs):
    packed = (110 + 30 * FRAME["x0"]).to_numpy().astype("uint8").astype(dtype)
    dataset = xr.Dataset({"x": ("row", packed, attrs), "y": ("row", FRAME["y"].to_numpy())})
    assert_same(dataset.mcar.test(), xr.decode_cf(dataset).mcar.test())
    assert dataset["x"].attrs == attrs


def test_a_declared_value_may_be_in_the_files_units():
    packed = (FRAME["y"] * 100).fillna(-999).to_numpy().astype("int16")
    dataset = xr.Dataset({"x": ("row", FRAME["x0"]), "y": ("row", packed, {"scale_factor": 0.01})})
    result = dataset.mcar.test(missing_values=[-999])
    assert result.per_column.loc["y", "n_missing"] == FRAME["y"].isna().sum()


@pytest.mark.parametrize(
    ("fill", "attrs", "message"),
    [
        (-77, {"valid_range": [-10, 10]}, "outside-valid-range"),
        (77, {"valid_max": 10.0}, "outside-valid-range"),
        (9.969209968386869e36, {}, "suspected-codes"),
    ],
)
def test_values_that_the_file_calls_invalid_get_a_note(fill, attrs, message):
    dataset = FRAME[["x0", "y"]].fillna(fill).to_xarray()
    dataset["y"].attrs = attrs
    with pytest.warns(pdmcar.MCARWarning, match=message):
        assert "nothing is missing" not in repr(dataset.mcar.test()).lower()


def test_an_invalid_value_does_not_hide_another_variables_code():
    dataset = FRAME[["x0", "y"]].fillna(-999).to_xarray()
    dataset["x0"].attrs = {"valid_max": 1.0}
    with pytest.warns(pdmcar.MCARWarning):
        notes = {note.code: note for note in dataset.mcar.test().notes}
    assert notes["outside-valid-range"].columns == ("x0",)
    assert notes["suspected-codes"].options == {"missing_values": {"y": [-999]}}


def test_metadata_never_choose_the_dimensions():
    dataset = stations()[["x0", "y"]]
    places = {name: ("station", np.arange(5.0)) for name in ("lat", "lon", "owner_id")}
    bounds = {"time_bnds": (("time", "nv"), np.arange(120).reshape(60, 2))}
    described = dataset.assign(places | bounds).assign_coords(time=np.arange(60))
    assert_same(described.mcar.test(), dataset.mcar.test())
    series = described.isel(station=0).drop_vars(list(places))
    assert_same(series.mcar.test(), dataset.isel(station=0).mcar.test())


def test_attributes_and_values_mark_metadata_and_names_do_not():
    profiles = stations()[["x0", "y"]].rename(time="depth").assign_coords(depth=np.arange(60))
    marks = [{"units": "degrees_north"}, {"standard_name": "longitude"}, {"cf_role": "profile_id"}]
    places = {f"v{k}": ("station", np.arange(5.0), attrs) for k, attrs in enumerate(marks)}
    bounds = {"v3": (("depth", "end"), np.arange(60)[:, None] + [-0.5, 0.5])}
    assert_same(profiles.assign(places | bounds).mcar.test(), profiles.mcar.test())
    unmarked = profiles.assign({name: place[:2] for name, place in places.items()})
    renamed = unmarked.rename(v0="lat", v1="lon", v2="station_id")
    xr.testing.assert_identical(renamed.mcar.patterns(), unmarked.mcar.patterns())


@pytest.mark.parametrize(
    "times", [np.arange(300), xr.date_range("2000", periods=300, calendar="noleap")]
)
def test_time_survives_stacking_and_short_chunks(times):
    values = np.stack([frames.series(300, rng=k).to_numpy() for k in range(2)], axis=1)
    dataset = xr.Dataset(
        {k: (("time", "station"), values[..., k]) for k in range(4)}, {"time": times}
    )
    expected = dataset.mcar.test()
    assert expected.calibration == "shift"
    stacked = dataset.stack(row=["time", "station"])
    for data in (stacked, stacked.chunk(row=15), dataset.chunk(time=7)):
        assert not data.mcar.test(**CHI2).reliable
        assert data.mcar.test().pvalue == expected.pvalue


def test_keys_are_treated_as_in_pandas():
    frame = FRAME.assign(key=np.where(FRAME.index % 7 == 0, -9, FRAME.index % 2))
    dataset = frame.to_xarray()
    for own, key in ((frame["x1"] > 0, dataset["x1"] > 0), ("key", "key")):
        expected = frame.mcar.test_by(own, missing_values={"key": [-9]})
        found = dataset.mcar.test_by(key, missing_values={"key": [-9]}).to_dataframe()
        pd.testing.assert_series_equal(
            found["statistic"], expected["statistic"], check_index_type=False
        )


def test_too_many_columns_are_refused_before_they_are_named(monkeypatch):
    monkeypatch.setattr("pdmcar._hosts.xarray_layout._field", None)
    with pytest.raises(pdmcar.NotTestableError, match="10,000 columns"):
        xr.Dataset({"a": (("time", "y", "x"), np.zeros((3, 100, 100)))}).mcar.test(dim="time")


def test_a_stacked_map_is_still_a_map():
    dataset = structured.cloudy_map(np.random.default_rng(0), 4)
    assert dataset.stack(cell=["y", "x"]).mcar.test() == dataset.mcar.test()


def test_a_given_variable_need_not_have_every_dimension():
    dataset = stations().assign(height=("station", np.arange(5.0)))
    expected = FRAME.assign(height=np.arange(300) % 5).mcar.test(given="height")
    assert dataset.mcar.test(given="height").pvalue == pytest.approx(expected.pvalue)
    assert dataset.mcar.test(given="height").notes == ()
