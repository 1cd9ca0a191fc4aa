"""Every valid Arrow type and encoding, in a table and inside a pandas frame."""

import datetime as dt
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import pdmcar
from tests import frames
from tests.frames import assert_same

BASE = frames.mar(240)
N = len(BASE)
HOLES = np.arange(N) % 9 == 4
CODES = (BASE["x0"].rank().to_numpy() // 61).astype(int)
NUMBERS = pd.Series(CODES * 3.0).mask(HOLES)
LABELS = pd.Series(np.array(list("abcd"))[CODES]).mask(HOLES)
FLAGS = (NUMBERS > 3).astype(float).mask(HOLES)
HOLES_ONLY = pd.Series([None if hole else [0] for hole in HOLES])


def array(make, kind=None):
    return pa.array([None if h else make(int(k)) for k, h in zip(CODES, HOLES, strict=True)], kind)


def dictionary(values, index=np.int8, codes=CODES):
    return pa.DictionaryArray.from_arrays(pa.array(codes.astype(index), mask=HOLES), values)


TEXT, WHOLE = array("abcd".__getitem__), array(lambda k: 3 * k)
COLUMNS = {
    "float16": (pa.array(CODES.astype(np.float16), mask=HOLES), NUMBERS),
    "decimal": (array(Decimal, pa.decimal128(5, 2)), NUMBERS),
    "wide decimal": (array(Decimal, pa.decimal256(50, 2)), NUMBERS),
    "date64": (array(lambda k: dt.date(2020, 1, k + 1), pa.date64()), NUMBERS),
    "time32": (array(dt.time, pa.time32("s")), NUMBERS),
    "interval": (array(lambda k: pa.MonthDayNano([k, k, 10**9 * k])), NUMBERS),
    "periods": (
        pa.array(pd.to_datetime(NUMBERS, unit="D").dt.to_period("D")),
        NUMBERS,
    ),
    "string view": (TEXT.cast(pa.string_view()), LABELS),
    "binary view": (TEXT.cast(pa.binary()).cast(pa.binary_view()), LABELS),
    "fixed binary": (TEXT.cast(pa.binary(1)), LABELS),
    "uuid": (array(lambda k: uuid.uuid5(uuid.NAMESPACE_OID, str(k)).bytes, pa.uuid()), LABELS),
    "bool8": (
        pa.ExtensionArray.from_storage(pa.bool8(), array(lambda k: k // 2, pa.int8())),
        FLAGS,
    ),
    "runs of text": (pc.run_end_encode(TEXT), LABELS),
    "runs of numbers": (pc.run_end_encode(WHOLE), NUMBERS),
    "null entry": (TEXT.dictionary_encode(null_encoding="encode"), LABELS),
    "NaN entry": (pa.array(NUMBERS.to_numpy(), from_pandas=False).dictionary_encode(), LABELS),
    "repeated entry": (dictionary(list("abcdabcd"), codes=CODES + np.arange(N) % 2 * 4), LABELS),
    "unsigned indices": (dictionary(list("abcd"), np.uint64), LABELS),
    "entries are views": (dictionary(pa.array(list("abcd"), pa.string_view())), LABELS),
    "entries are lists": (dictionary(pa.array([[0], [1], [2], [3]])), HOLES_ONLY),
    "own dictionaries": (
        pa.chunked_array([TEXT[a:b].dictionary_encode() for a, b in ((0, 2), (2, N))]),
        LABELS,
    ),
    "pd.cut": (pa.array(pd.cut(NUMBERS, 4)), LABELS),
    "list of views": (array(lambda k: [str(k)], pa.list_(pa.string_view())), HOLES_ONLY),
    "list view": (array(lambda k: [k], pa.list_view(pa.int8())), HOLES_ONLY),
    "fixed list": (array(lambda k: [k], pa.list_(pa.int8(), 1)), HOLES_ONLY),
    "struct": (array(lambda k: {"k": k}), HOLES_ONLY),
    "map": (array(lambda k: [("k", k)], pa.map_(pa.string(), pa.int8())), HOLES_ONLY),
    "union": (
        pa.UnionArray.from_sparse(
            pa.array(np.arange(N) % 2, pa.int8()), [WHOLE, WHOLE.cast("float")]
        ),
        NUMBERS,
    ),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_every_type_and_encoding(name):
    column, twin = COLUMNS[name]
    whole = pa.table(BASE).append_column("c", column)
    table = pa.concat_tables([whole[3:100], whole[:0], whole[100:]])
    expected = BASE.assign(c=twin)[3:].mcar.test(calibration="asymptotic")
    assert_same(pdmcar.mcar_test(table, calibration="asymptotic"), expected)
    frame = BASE[3:].assign(c=pd.arrays.ArrowExtensionArray(table["c"]))
    assert_same(frame.mcar.test(calibration="asymptotic"), expected)
    with pytest.raises(pdmcar.NotTestableError):
        pdmcar.mcar_test(whole[:0])


def test_duckdbs_intervals():
    relation = duckdb.from_df(BASE.assign(k=CODES)).select("to_months(k::int) as k, x1, y")
    assert_same(pdmcar.mcar_test(relation), relation.df().mcar.test())


def test_stored_row_numbers_are_no_variable():
    frame = BASE.sort_values("y").set_axis(np.arange(N) * 7 % 300 + np.arange(N))
    assert pdmcar.mcar_test(pa.table(frame)) == frame.mcar.test()


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_stored_time_index_makes_a_series(zone):
    frame = frames.series(600).tz_localize(zone)
    result = pdmcar.mcar_test(pa.table(frame))
    assert result.calibration == "shift"
    assert result == frame.mcar.test()


def test_stored_levels_can_be_named():
    frame = BASE.assign(id=np.arange(N) // 4, visit=np.arange(N) % 4)
    indexed = frame.set_index(["id", "visit"])
    table, roles = pa.table(indexed), {"cluster": "id", "time": "visit"}
    assert pdmcar.mcar_test(table, **roles) == indexed.mcar.test(**roles)
    assert_same(pdmcar.mcar_test(table, exclude="id"), BASE.mcar.test())
    assert_same(pdmcar.mcar_test(table.drop_columns("id")), BASE.mcar.test())
    chosen = ["visit", "y"]
    assert_same(pdmcar.mcar_test(table, columns=chosen), frame.mcar.test(columns=chosen))


def test_padded_keys_and_ordered_times():
    visits = ["pre", "wk2", "wk10", "post"]
    ids = [f"p{k // 4}" + " " * (k % 2) for k in range(N)]
    frame = BASE.assign(id=ids, t=pd.Categorical(visits * (N // 4), visits, ordered=True))
    roles = {"cluster": "id", "time": "t"}
    backed = pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)
    for data in (pa.table(frame), backed, frame.to_xarray(), backed.to_xarray()):
        result, expected = pdmcar.mcar_test(data, **roles), frame.mcar.test(**roles)
        assert_same(result, expected)
        assert result.pvalue == expected.pvalue
