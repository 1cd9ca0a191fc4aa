"""Polars and Arrow against pandas, and pandera's back ends."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pandera.polars as pp
import polars as pl
import pyarrow
import pytest
from pandera.config import set_config
from pandera.errors import SchemaError, SchemaErrors, SchemaWarning

import pdmcar
import pdmcar.polars
from pdmcar._column import RawColumn
from pdmcar._read.dtypes import read_native
from tests import frames
from tests.frames import assert_same
from tests.read.columns import BASE, DATES, DAYS, HOLES_ONLY, LABELS, run, spelled

EXAMPLE = pdmcar.example_frame()
WHOLE, TEXT = pl.from_pandas(DAYS).cast(pl.Int64), pl.Series(spelled(LABELS, str).tolist())
TYPES = {
    **{str(t): (WHOLE.cast(t), DAYS) for t in (pl.Int16, pl.UInt32, pl.Float32, pl.Int128)},
    "NaN and null": (pl.Series([None if k == 4 else v for k, v in enumerate(DAYS)]), DAYS),
    "chunks": (pl.concat([WHOLE[:77], WHOLE[77:]], rechunk=False), DAYS),
    "slice": (pl.concat([WHOLE[:3], WHOLE], rechunk=True)[3:], DAYS),
    "Decimal": (pl.Series(spelled(DAYS, lambda v: Decimal(int(v))).tolist()), DAYS),
    "Date": (pl.from_pandas(DATES).cast(pl.Date), DAYS),
    "Datetime": (pl.from_pandas(DATES.dt.tz_localize("Asia/Tokyo")), DAYS),
    "Duration": (WHOLE.cast(pl.Duration("ms")), DAYS),
    "Time": ((WHOLE * 10**9).cast(pl.Time), DAYS),
    "Boolean": (WHOLE > 300, (DAYS > 300).astype(float).where(DAYS.notna())),
    "String": (TEXT, LABELS),
    "Binary": (TEXT.cast(pl.Binary), LABELS),
    "Categorical": (TEXT.cast(pl.Categorical), LABELS),
    "Enum": (TEXT.cast(pl.Enum(["red", "pink", "green", "blue"])), LABELS),
    "List": (pl.Series(spelled(DAYS, lambda v: [v]).tolist()), HOLES_ONLY),
    "Null": (pl.Series([None] * 200), DAYS * np.nan),
}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(pdmcar.polars, "_BATCH_CELLS", 1)


@pytest.mark.parametrize("name", TYPES)
def test_every_dtype_gives_the_statistic_of_pandas(name):
    column, twin = TYPES[name]
    frame = pl.from_pandas(BASE).with_columns(c=column)
    assert_same(frame.mcar.test(), run(twin))
    assert_same(frame.lazy().mcar.test(calibration="asymptotic"), run(twin))
    if name != "Int128":
        assert_same(pdmcar.mcar_test(pyarrow.table(frame)), run(twin))


def test_arrows_values_are_not_copied():
    array = pyarrow.array([1.5, None, 2.5])
    column = read_native(RawColumn("c", pd.arrays.ArrowExtensionArray(array)))
    assert np.shares_memory(column.values, np.frombuffer(array.buffers()[1]))
    assert column.holes.tolist() == [False, True, False]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_whole_accessor(lazy):
    frame = pl.from_pandas(EXAMPLE).lazy() if lazy else pl.from_pandas(EXAMPLE)
    for name in ("covariances", "impact"):
        expected = getattr(EXAMPLE.mcar, name)()
        table = getattr(frame.mcar, name)()
        assert table.columns == ["variable", *expected.columns]
        np.testing.assert_allclose(table.drop("variable").to_numpy(), expected)
    assert frame.mcar.patterns().rows() == list(
        EXAMPLE.mcar.patterns().reset_index().itertuples(index=False)
    )
    indicators = frame.mcar.indicators()
    assert type(indicators) is type(frame)
    np.testing.assert_array_equal(indicators.lazy().collect(), EXAMPLE.mcar.indicators())
    for key, own in (("region", "region"), (pl.col("age") > 50, EXAMPLE["age"] > 50)):
        table = frame.mcar.test_by(key)
        assert sorted(table["statistic"]) == pytest.approx(
            sorted(EXAMPLE.mcar.test_by(own)["statistic"])
        )
    amputed = frame.mcar.ampute(columns="age", rng=0).lazy().collect()["age"]
    assert amputed.dtype == pl.Int64
    assert (
        amputed.is_null().to_list()
        == EXAMPLE.mcar.ampute(columns="age", rng=0)["age"].isna().tolist()
    )
    for options in ({"given": "age"}, {"transform": "rank"}, {"method": "omnibus"}):
        assert frame.mcar.test(**options).pvalue == pytest.approx(
            EXAMPLE.mcar.test(**options).pvalue
        )
    assert frame.mcar.check(exclude="income") is frame
    assert frame.mcar.plot().figure


def test_a_tall_lazy_frame_is_never_collected(monkeypatch):
    frame = np.exp(frames.mar(30_000)).assign(key=np.arange(30_000) % 3)
    lazy = pl.from_pandas(frame).lazy()
    monkeypatch.setattr(pdmcar.polars._Batches, "in_memory", None)
    assert_same(result := lazy.mcar.test(), frame.mcar.test())
    assert result.reliable
    assert lazy.mcar.test_by("key")["statistic"].to_list() == pytest.approx(
        frame.mcar.test_by("key")["statistic"].tolist()
    )


@pytest.mark.parametrize("first", ["no", "yes"])
def test_only_an_enum_has_an_order_of_its_own(first):
    answers = np.where(EXAMPLE["hours"] > 45, "yes", "no")
    answers[0] = first
    frame = EXAMPLE.assign(answer=pd.Series(answers).where(EXAMPLE["income"].notna()))

    def share(data):
        return data.mcar.bias("answer", columns="age").table.loc["mean", "complete"]

    expected, plain = share(frame), pl.from_pandas(frame)
    assert share(plain.cast({"answer": pl.Categorical})) == pytest.approx(expected)
    assert share(plain.cast({"answer": pl.Enum(["yes", "no"])})) == pytest.approx(1 - expected)


def test_a_year_among_the_names_under_a_title():
    text = "Survey,,,\n" + BASE.rename(columns={"x1": 2020}).to_csv(index=False)
    table = pl.read_csv(io.StringIO(text)).mcar.impact(ignore="stray-rows")
    assert sorted(table["variable"]) == ["2020", "x0", "x2", "y"]


def test_a_title_above_the_header():
    text = "Survey,,,\n" + BASE.to_csv(index=False)
    with pytest.warns(pdmcar.MCARWarning, match="stray-rows"):
        assert_same(pl.read_csv(io.StringIO(text)).mcar.test(), BASE.mcar.test())


@pytest.fixture(params=["polars", "narwhals polars", "narwhals pandas", "pyarrow"])
def backend(request):
    import pandera.pyarrow
    from pandera.backends.pyarrow.register import register_pyarrow_backends

    set_config(use_narwhals_backend="narwhals" in request.param)
    register_pyarrow_backends.cache_clear()  # turning Narwhals off takes PyArrow's checks with it
    hosts = {
        "polars": (pp, pl.from_pandas),
        "pandas": (pa, pd.DataFrame),
        "pyarrow": (pandera.pyarrow, pyarrow.table),
    }
    yield hosts[request.param.split()[-1]]
    set_config(use_narwhals_backend=False)


@pytest.mark.filterwarnings("ignore:Re-registered")
@pytest.mark.parametrize(("lazy", "drop"), [(False, False), (True, False), (True, True)])
def test_no_back_end_drops_the_error(backend, lazy, drop):
    module, convert = backend

    def validate(frame, **options):
        check = module.Check.mcar(**options)
        schema = module.DataFrameSchema(
            {"x0": module.Column(float)}, [check], drop_invalid_rows=drop
        )
        return schema.validate(convert(frame), lazy=lazy)

    assert len(validate(frames.normal())) == 300
    for frame, message in ((BASE, "where x0 is high"), (BASE.fillna(np.inf), "Infinity")):
        with pytest.raises((SchemaError, SchemaErrors), match=message):
            validate(frame)
    with pytest.warns(SchemaWarning, match="where x0 is high"):
        assert len(validate(BASE, raise_warning=True)) == len(BASE)


def test_a_polars_model():
    class Model(pp.DataFrameModel):
        x0: float

        class Config:
            mcar = {"exclude": "x1"}  # noqa: RUF012

    assert Model.validate(pl.from_pandas(frames.normal())).height == 300
    with pytest.raises(SchemaError, match="where x0 is high"):
        Model.validate(pl.from_pandas(BASE))


@pytest.mark.filterwarnings("ignore")
def test_a_schema_draws_an_example_that_passes():
    column = pa.Column(float, pa.Check.in_range(0, 1), nullable=True)
    schema = pa.DataFrameSchema({"a": column, "b": column}, checks=pa.Check.mcar())
    assert len(schema.validate(schema.example(size=6))) == 6
