import datetime as dt
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pandera.xarray as px
import pytest
from pandera.errors import SchemaError, SchemaErrors, SchemaWarning
from pandera.typing import DataFrame

import pdmcar
from tests import frames

BAD = frames.mar()
HEALTHY = frames.normal(400, 4, 2).set_axis(BAD.columns, axis=1)
UNTESTABLE = BAD.head(2)
FINDING = r"p = .*y is missing more often where x0 is high"
STORED = Path(__file__).parent / "schemas"


def schema(options, **keywords):
    columns = {"y": pa.Column(float, nullable=True)}
    return pa.DataFrameSchema(columns, checks=pa.Check.mcar(**options), **keywords)


def model(options):
    class Model(pa.DataFrameModel):
        y: float = pa.Field(nullable=True)

        class Config:
            mcar = options

    return Model


def decorated(options):
    typed = DataFrame[model(options)]

    @pa.check_types
    def identity(frame: typed) -> typed:
        return frame

    return identity


def on_dataset(options, lazy):
    dataset_schema = px.DatasetSchema(checks=pa.Check.mcar(**options))
    return lambda frame: dataset_schema.validate(frame.to_xarray(), lazy=lazy).to_pandas()


MODES = {
    "eager": lambda o: schema(o).validate,
    "lazy": lambda o: lambda f: schema(o).validate(f, lazy=True),
    "drop_invalid_rows": lambda o: (
        lambda f: schema(o, drop_invalid_rows=True).validate(f, lazy=True)
    ),
    "model": lambda o: model(o).validate,
    "check_types": decorated,
    "yaml": lambda o: pa.DataFrameSchema.from_yaml(schema(o).to_yaml()).validate,
    "json": lambda o: pa.DataFrameSchema.from_json(schema(o).to_json()).validate,
    "pickle": lambda o: pickle.loads(pickle.dumps(schema(o))).validate,
    "renamed": lambda o: (
        pa.DataFrameSchema.from_yaml(schema({**o, "name": "n"}).to_yaml()).validate
    ),
    "dataset": lambda o: on_dataset(o, lazy=False),
    "lazy dataset": lambda o: on_dataset(o, lazy=True),
}


@pytest.fixture(params=MODES)
def validator(request):
    return MODES[request.param]


def test_healthy_and_complete_frames_pass(validator):
    for frame in (HEALTHY, BAD.dropna()):
        np.testing.assert_array_equal(validator({})(frame.copy()), frame)


def test_a_failure_reads_like_a_finding(validator):
    with pytest.raises((SchemaError, SchemaErrors), match=FINDING):
        validator({})(BAD.copy())


def test_raise_warning(validator):
    with pytest.warns(SchemaWarning, match=FINDING):
        assert len(validator({"raise_warning": True})(BAD.copy())) == len(BAD)


@pytest.mark.parametrize("options", [{"min_effect": 0.9}, {"exclude": "x0"}, {"alpha": 1e-200}])
def test_options_reach_the_check(validator, options):
    assert len(validator(options)(BAD.copy())) == len(BAD)


def test_an_untestable_frame_follows_on_untestable(validator):
    with pytest.raises((SchemaError, SchemaErrors), match="three rows"):
        validator({})(UNTESTABLE.copy())
    with pytest.warns(pdmcar.MCARWarning, match="three rows"):
        validator({"on_untestable": "warn"})(UNTESTABLE.copy())
    assert len(validator({"on_untestable": "pass"})(UNTESTABLE.copy())) == 2


EVERY_OPTION = {
    "alpha": 0.02,
    "min_effect": 0.05,
    "on_untestable": "warn",
    "method": "An",
    "calibration": "permutation",
    "n_resamples": 499,
    "rng": 7,
    "transform": "rank",
    "progress": False,
    "columns": ["x0", "x1", "x2", "y"],
    "exclude": "x1",
    "missing_values": {"y": [-999, "refused"]},
    "max_levels": 12,
    "title": "Holes are harmless",
}
AWKWARD = {
    "rng": np.int64(3),
    "columns": pd.Index([("a", 1), ("b", 2)]),
    "exclude": ("b", 2),
    "missing_values": {0: {np.inf}, ("a", 1): [pd.Timestamp("1900-01-01"), 1e-7], "$items": [True]},
}


@pytest.mark.parametrize("options", [{}, EVERY_OPTION, AWKWARD, {"ignore": {"stray-rows"}}])
@pytest.mark.parametrize("form", ["yaml", "json"])
def test_every_plain_option_survives(options, form):
    text = getattr(schema(options), f"to_{form}")()
    assert getattr(pa.DataFrameSchema, f"from_{form}")(text) == schema(options)


def test_labels_that_are_not_text_work_after_json():
    frame = BAD.fillna({"y": -999}).set_axis([0, 1, 2, 3], axis=1)
    stored = pa.DataFrameSchema(checks=pa.Check.mcar(missing_values={3: [-999]})).to_json()
    with pytest.raises(SchemaError, match="column 3 is missing more often where column 0 is"):
        pa.DataFrameSchema.from_json(stored).validate(frame)


@pytest.mark.parametrize("form", ["yaml", "json"])
def test_schemas_stored_by_0_1_still_open(form):
    """Users have files like these. Add new ones when the format grows; never change the old."""
    opened = stored("0.1", form)
    assert opened.checks == [pa.Check.mcar(**EVERY_OPTION)]
    with pytest.raises(SchemaError, match="permutations"):
        opened.validate(BAD)
    awkward = stored("0.1-tagged", form)
    assert awkward.checks == [pa.Check.mcar(**AWKWARD)]


def test_a_schema_pickled_by_0_1_still_opens():
    opened = pickle.loads((STORED / "0.1.pickle").read_bytes())
    assert opened.checks == [pa.Check.mcar(**EVERY_OPTION)]
    for twin in (opened, pa.DataFrameSchema.from_yaml(opened.to_yaml())):
        assert len(twin.validate(HEALTHY)) == len(HEALTHY)
        with pytest.raises(SchemaError, match="permutations"):
            twin.validate(BAD)


def test_a_dataset_schema_survives_yaml():
    stored = px.DatasetSchema(checks=pa.Check.mcar(dim="index")).to_yaml()
    with pytest.raises(SchemaError, match=FINDING):
        px.DatasetSchema.from_yaml(stored).validate(BAD.to_xarray())


@pytest.mark.parametrize("form", ["yaml", "json"])
def test_a_function_is_not_silently_lost(form):
    with pytest.raises(Exception, match=r"cannot represent|not JSON serializable"):
        getattr(schema({"transform": np.abs}), f"to_{form}")()


def test_a_schema_still_works_after_to_script():
    written = schema({})
    assert "Check.mcar(" in written.to_script()
    assert len(written.validate(HEALTHY)) == len(HEALTHY)


def test_a_column_check_is_refused():
    with pytest.raises(SchemaError, match="belongs in the checks of a whole"):
        pa.DataFrameSchema({"x0": pa.Column(checks=pa.Check.mcar())}).validate(BAD)


def test_threads_share_a_schema():
    shared = schema({})

    def passes(frame):
        try:
            return shared.validate(frame) is not None
        except SchemaError:
            return False

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(passes, [HEALTHY, BAD] * 6)) == [True, False] * 6


def test_pandera_behaves_as_the_docs_say():
    filled = pa.DataFrameSchema({"y": pa.Column(float, default=0.0)}, checks=pa.Check.mcar())
    assert filled.validate(BAD)["y"].notna().all()
    assert len(schema({}).validate(BAD, head=12)) == len(BAD)
    chunked = BAD.to_xarray().chunk(index=100)
    px.DatasetSchema(checks=pa.Check.mcar()).validate(chunked)
    from pandera.config import ValidationDepth, config_context

    with (
        config_context(validation_depth=ValidationDepth.SCHEMA_AND_DATA),
        pytest.raises(SchemaError),
    ):
        px.DatasetSchema(checks=pa.Check.mcar()).validate(chunked)


STRUCTURED = {
    "method": "omnibus",
    "given": ["x1", "x2"],
    "cluster": "id",
    "time": "visit",
    "missing_values": [pd.Timedelta("99D"), pd.Timestamp("1900-01-01")],
}


LABELLED = {
    "given": [("x", 1), dt.date(2020, 1, 2)],
    "cluster": [("id", 0)],
    "time": ["day", "hour"],
}


def stored(version, form):
    path = STORED / f"{version}.{form}"
    if form == "pickle":
        return pickle.loads(path.read_bytes())
    return getattr(pa.DataFrameSchema, f"from_{form}")(path.read_text())


@pytest.mark.parametrize("form", ["yaml", "json", "pickle"])
def test_schemas_stored_by_0_3_still_open(form):
    opened = stored("0.3", form)
    assert opened.checks == [pa.Check.mcar(**LABELLED)]
    row = BAD.index
    frame = BAD.assign(id=row // 4, day=row % 4 // 2, hour=row % 2)
    labels = {"x1": ("x", 1), "x2": dt.date(2020, 1, 2), "id": ("id", 0)}
    with pytest.raises(SchemaError, match="y is missing more often where x0 is high"):
        opened.validate(frame.rename(columns=labels))


@pytest.mark.parametrize("form", ["yaml", "json", "pickle"])
def test_schemas_stored_by_0_2_still_open(form):
    opened = stored("0.2", form)
    assert opened.checks == [pa.Check.mcar(**STRUCTURED)]
    with pytest.raises(SchemaError, match=r"omnibus, .*1,999 cluster permutations"):
        opened.validate(BAD.assign(id=BAD.index // 4, visit=BAD.index % 4))


IGNORING = {"ignore": {"suspected-codes": ["x1", dt.date(2020, 1, 2)], "stray-rows": None}}


@pytest.mark.parametrize("form", ["yaml", "json", "pickle"])
def test_schemas_stored_by_0_4_still_open(form):
    opened = stored("0.4", form)
    assert opened.checks == [pa.Check.mcar(**IGNORING)]
    coded = HEALTHY.fillna({"x2": -999})
    assert len(opened.validate(coded.rename(columns={"x2": dt.date(2020, 1, 2)}))) == len(coded)
    with pytest.warns(pdmcar.MCARWarning, match="suspected-codes"):
        opened.validate(coded)


def test_ignore_reaches_the_check(validator):
    coded = HEALTHY.fillna({"x2": -999})
    with pytest.warns(pdmcar.MCARWarning, match="suspected-codes"):
        validator({})(coded.copy())
    assert len(validator({"ignore": ["suspected-codes"]})(coded.copy())) == len(coded)


def test_every_check_is_logged(validator, caplog):
    with caplog.at_level("INFO", "pdmcar"):
        validator({})(HEALTHY.copy())
        with pytest.raises((SchemaError, SchemaErrors)):
            validator({})(BAD.copy())
    first, *_, last = (record.mcar["pvalue"] for record in caplog.records)
    assert (first, last) == pytest.approx((HEALTHY.mcar.test().pvalue, BAD.mcar.test().pvalue))


@pytest.mark.parametrize("rows", [{"head": 300}, {"tail": 300}, {"sample": 300, "random_state": 0}])
def test_rows_whose_index_repeats_are_all_checked(rows):
    """pandera itself keeps one row for each label of the index."""
    with pytest.raises(SchemaError, match="300 rows"):
        pa.DataFrameSchema(checks=pa.Check.mcar()).validate(BAD.set_index(BAD.index % 5), **rows)
