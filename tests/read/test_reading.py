"""How a frame is read: a messy column gives its clean twin's answer, or says why not."""

import datetime as dt
import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pdmcar
from pdmcar import MCARWarning, NotTestableError
from tests import frames
from tests.frames import assert_same
from tests.read.columns import (
    AMOUNTS,
    BASE,
    DATES,
    DAYS,
    HOLES,
    HOLES_ONLY,
    LABELS,
    N,
    run,
    run_noted,
    run_warned,
    spelled,
    with_cell,
)


def arrow(values, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind))


def european(value):
    return f"{value:,.1f}".translate(str.maketrans(",.", ".,"))


NAN_INSIDE = pd.arrays.FloatingArray(AMOUNTS.to_numpy(copy=True), np.zeros(N, dtype=bool))
TWINS = {
    "Decimal": (spelled(AMOUNTS, lambda v: Decimal(str(v))), AMOUNTS),
    "Arrow decimal": (arrow(spelled(AMOUNTS, lambda v: Decimal(str(v))).tolist()), AMOUNTS),
    "objects with NA": (spelled(AMOUNTS, float, pd.NA), AMOUNTS),
    "objects with NaT": (spelled(AMOUNTS, float, pd.NaT), AMOUNTS),
    "NaN inside Float64": (NAN_INSIDE, AMOUNTS),
    "NaN inside Arrow": (arrow(AMOUNTS.tolist()), AMOUNTS),
    "UInt16": (DAYS.astype("UInt16"), DAYS),
    "Arrow integers": (DAYS.astype("int32[pyarrow]"), DAYS),
    "huge integers": (DAYS.astype("Int64") + 2**62, DAYS),
    "datetime": (DATES, DAYS),
    "seconds": (DATES.astype("datetime64[s]"), DAYS),
    "nanoseconds apart": (
        pd.Timestamp("2020-01-01").as_unit("ns") + pd.to_timedelta(DAYS, "ns"),
        DAYS,
    ),
    "time zone": (DATES.dt.tz_localize("Asia/Tokyo"), DAYS),
    "Arrow timestamps": (DATES.astype("timestamp[us][pyarrow]"), DAYS),
    "Arrow dates": (arrow(spelled(DATES, pd.Timestamp.date).tolist()), DAYS),
    "date objects": (spelled(DATES, pd.Timestamp.date), DAYS),
    "period": (DATES.dt.to_period("D"), DAYS),
    "timedelta": (pd.to_timedelta(DAYS, "h"), DAYS),
    "times of day": (spelled(DAYS, lambda v: dt.time(int(v) // 60, int(v) % 60)), DAYS),
    "boolean": ((DAYS > 300).astype("boolean").mask(HOLES), (DAYS > 300).astype(float).mask(HOLES)),
    "bool objects": (spelled(DAYS, lambda v: v > 300), (DAYS > 300).astype(float).mask(HOLES)),
    "unused category": (pd.Categorical(LABELS, ["pink", "red", "blue", "green"]), LABELS),
    "category of numbers": (pd.Categorical(LABELS.map({"red": 1, "green": 2, "blue": 7})), LABELS),
    "Arrow dictionary": (
        arrow(spelled(LABELS, str).tolist(), pa.dictionary(pa.int8(), pa.string())),
        LABELS,
    ),
    "bytes": (spelled(LABELS, str.encode), LABELS),
    "codes": (LABELS.map({"red": "007", "green": "010", "blue": "120"}), LABELS),
    "few numbers and a word": (LABELS.map({"red": "4", "green": "6", "blue": "rotary"}), LABELS),
}


@pytest.mark.parametrize("name", TWINS)
def test_twins_need_no_warning(name):
    column, twin = TWINS[name]
    assert_same(run(column), run(twin))


@pytest.mark.parametrize("hole", [None, "n/a", "?", ".", " ", "#N/A"])
@pytest.mark.parametrize(
    "spell",
    [
        " {}".format,
        "{:,.1f}".format,
        "{}%".format,
        "${:,.2f}".format,
        "{:e}".format,
        european,
        lambda v: str(v).replace(".", ","),
        lambda v: european(v).replace(".", "\u00a0").replace("-", "−") + " €",
        lambda v: f"({-v})" if v < 0 else v,
    ],
)
def test_numbers_as_text(spell, hole):
    result = run_noted(spelled(AMOUNTS, spell, hole), "numbers-as-text")
    pd.testing.assert_frame_equal(result.pairs, run(AMOUNTS).pairs)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%S+02:00", "%Y/%m/%d %H:%M"])
def test_iso_dates_as_text(form):
    assert_same(run_noted(DATES.dt.strftime(form), "dates-as-text"), run(DAYS))


def test_a_century_is_a_caution_only_where_it_is_in_doubt():
    assert_same(run_noted(DATES.dt.strftime("%d %b %y"), "dates-as-text"), run(DAYS))
    births = pd.Timestamp("1930") + pd.to_timedelta(20 * DAYS, "D")
    run_warned(births.dt.strftime("%d %b %y"), "short-years")


@pytest.mark.parametrize("word", ["-", "none", "Refused"])
def test_a_word_or_a_dash_among_numbers_might_be_a_value(word):
    assert_same(run_warned(spelled(AMOUNTS, str, word), "words-as-missing"), run(AMOUNTS))


@pytest.mark.parametrize("word", ["ND", "nd", "N.D.", "n/d", "<LOD", "BLQ", "Below LOD"])
def test_a_word_for_a_detection_limit_is_observed(word):
    expected = run_warned(spelled(AMOUNTS, str, "not detected"), "not-detected")
    assert_same(run_warned(spelled(AMOUNTS, str, word), "not-detected"), expected)
    assert "c" not in expected.per_column.index


def test_among_dates_nd_means_no_date():
    column = DATES.dt.strftime("%Y-%m-%d").fillna("n.d.")
    assert_same(run_warned(column, "words-as-missing"), run(DAYS))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (
            spelled(DAYS, lambda v: f"{v * 3:,.0f}"),
            "comma may mark thousands or decimals.*thousands=",
        ),
        (with_cell(spelled(AMOUNTS, str), "7,4"), "mixes decimal points and commas"),
        (with_cell(spelled(AMOUNTS, str), "12%"), "mixes units"),
        (spelled(DAYS, lambda v: f"{v % 12 + 1:.0f}/{v % 11 + 1:.0f}/2020"), "to_datetime"),
        (spelled(DAYS, lambda v: f"{v:.0f}" if v > 300 else f"PC {v:.0f}"), "except for 'PC"),
        (with_cell(DATES.dt.strftime("%Y-%m-%d"), "2020-02-30"), "'2020-02-30'"),
    ],
)
def test_ambiguous_text_keeps_only_its_holes(column, message):
    result = run_warned(column, "unread-values")
    assert_same(result, run(HOLES_ONLY))
    assert any(re.search(message, note) for note in result.notes)


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (spelled(DAYS, "id{}".format), "many-labels"),
        (spelled(DAYS, "{:05.0f}".format), "many-labels"),
        (spelled(DAYS, lambda v: [v]), "opaque-values"),
        (arrow(spelled(DAYS, lambda v: [v]).tolist()), "opaque-values"),
        (DAYS * 1j, "opaque-values"),
        (HOLES_ONLY * 0.1, "one-value"),
        (spelled(DAYS, lambda v: "same"), "one-value"),
    ],
)
def test_columns_of_which_only_the_holes_count(column, code):
    result = run_noted(column, code)
    assert_same(result, run(HOLES_ONLY))
    assert "c" in result.per_column.index


def test_max_levels_and_mostly_unique_labels():
    assert_same(run(LABELS, max_levels=2), run(HOLES_ONLY))
    assert_same(run(LABELS, max_levels=3), run(LABELS))
    run_noted(spelled(DAYS, "id{}".format), "many-labels", max_levels=999)


def test_blank_and_padded_labels():
    messy = LABELS.where(LABELS.index % 2 == 0, " " + LABELS + " ").fillna("  ")
    assert_same(run_noted(messy, "missing-marks"), run(LABELS))
    assert_same(run_noted(messy.astype("category"), "missing-marks"), run(LABELS))


@pytest.mark.parametrize(
    ("label", "code"),
    [("Red", "similar-labels"), ("NA", "suspected-codes"), ("unknown", "suspected-codes")],
)
def test_suspect_labels_are_kept(label, code):
    assert_same(run_warned(LABELS.replace("blue", label), code), run(LABELS))


def test_labels_that_look_alike():
    accented = LABELS.replace("red", "ros\u00e9")
    assert_same(
        run(accented.mask((accented == "ros\u00e9") & (DAYS > 400), "rose\u0301")), run(LABELS)
    )
    for twin in ("red.", "ｒｅｄ", "red\u200b"):
        assert_same(run_warned(LABELS.replace("blue", twin), "similar-labels"), run(LABELS))


@pytest.mark.parametrize("change", [lambda x: x + 1e9, lambda x: x * 1e-200])
@pytest.mark.parametrize("others", [np.nan, 0.0])
def test_precision_of_a_column_with_few_values(change, others):
    column = DAYS.where(DAYS.index % 13 == 5, others)
    assert_same(run(change(column)), run(column), rel=1e-7)


def test_one_warning_for_many_columns():
    frame = BASE.assign(a=spelled(AMOUNTS, str, "Refused"), b=LABELS.fillna("?"))
    with pytest.warns(MCARWarning, match="(?s)'a'.*'b'") as caught:
        frame.mcar.test()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("column", "declared", "twin"),
    [
        (DAYS.fillna(-999).astype(int), [-999, "refused"], DAYS),
        (DAYS.fillna(-999).astype("Int64"), {"c": ["-999"]}, DAYS),
        (DAYS.fillna(-999.9).astype("float32"), -999.9, DAYS),
        (DAYS.fillna(np.inf), [np.inf], DAYS),
        (spelled(DAYS, float, "refused"), ["refused"], DAYS),
        (LABELS.fillna("unknown"), {"c": "unknown"}, LABELS),
        (LABELS.fillna("-999"), [-999], LABELS),
        (DATES.fillna(pd.Timestamp("1900-01-01")), ["1900-01-01", -999, "refused"], DAYS),
    ],
)
def test_missing_values(column, declared, twin):
    assert_same(run(column, missing_values=declared), run(twin))


def test_a_declared_zero_is_not_false():
    frame = pd.DataFrame({"flag": [True, False, False], "x": [0, 1, 2]})
    assert frame.mcar.indicators(missing_values=[0]).columns.tolist() == ["x"]


@pytest.mark.parametrize("call", ["test", "indicators", "covariances", "patterns", "check", "plot"])
def test_infinity_points_to_missing_values(call):
    with pytest.raises(ValueError, match=r"'c' \(-inf\).*missing_values"):
        getattr(BASE.assign(c=with_cell(AMOUNTS, -np.inf)).mcar, call)()


@pytest.mark.parametrize("method", ["An2", "An", "An1", "little"])
def test_empty_rows_and_columns_are_left_out(method):
    padded = BASE.reindex(range(-2, N + 3)).assign(nothing=np.nan, none=None)
    result = padded.mcar.test(method)
    assert_same(result, BASE.mcar.test(method))
    assert "5 rows" in " ".join(result.notes)
    assert "'nothing' and 'none'" in " ".join(result.notes)


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "a", "b", "b"],
        [3, 1, 2, 0],
        pd.MultiIndex.from_product([["p", "q"], [1, 2]]),
        [None, 1.5, "a", ("t",)],
    ],
)
@pytest.mark.parametrize("index", [[0] * N, pd.MultiIndex.from_arrays([LABELS, DAYS]), DATES])
def test_any_labels_and_index(labels, index):
    frame = BASE.set_axis(labels, axis=1).set_axis(index)
    result = frame.mcar.test()
    assert_same(result, BASE.mcar.test())
    assert result.summary()
    assert result._repr_html_()
    pd.testing.assert_frame_equal(frame.mcar.indicators(), frame.iloc[:, 2:].notna().astype("int8"))
    np.testing.assert_array_equal(frame.mcar.covariances(), BASE.mcar.covariances())
    np.testing.assert_array_equal(frame.mcar.patterns(), BASE.mcar.patterns())


def test_columns_and_exclude():
    expected = BASE[["x0", "y"]].mcar.test()
    assert_same(BASE.mcar.test(columns=["x0", "y"]), expected)
    assert_same(BASE.mcar.test(columns=BASE.columns[[0, 1, 3]], exclude="x1"), expected)
    assert_same(BASE.mcar.test(exclude=("x1", "x2")), expected)
    nested = BASE.set_axis(
        pd.MultiIndex.from_tuples([("a", 1), ("b", 1), ("b", 2), ("a", 2)]), axis=1
    )
    assert_same(nested.mcar.test(columns="a"), expected)
    assert_same(nested.mcar.test(exclude=[("b", 1), ("b", 2)]), expected)


@pytest.mark.parametrize(
    "options", [{"columns": "ozone"}, {"exclude": ["Ozon"]}, {"missing_values": {"Ozne": [0]}}]
)
def test_an_unknown_label_offers_the_nearest(airquality, options):
    with pytest.raises(KeyError, match="Did you mean 'Ozone'"):
        airquality.mcar.test(**options)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame(), "two columns"),
        (BASE.head(0), "three rows"),
        (BASE.head(2), "three rows"),
        (BASE[["y"]].assign(empty=np.nan), "two columns.*'empty'"),
        (pd.read_csv(io.StringIO("a;b\n1;2\n3;\n5;6\n")), "sep=';'"),
        (pd.read_csv(io.StringIO("a\tb\n1\t2\n3\t\n5\t6\n")), r"sep='\\t'"),
        (BASE[["y"]].assign(id=[f"p{i}" for i in range(N)]), "no usable values.*'id'"),
    ],
)
def test_refusals_explain_themselves(frame, message):
    with pytest.raises(NotTestableError, match=message):
        frame.mcar.test()


def test_an_needs_a_complete_column():
    with pytest.raises(NotTestableError, match="needs a complete column"):
        frames.normal(d=4, incomplete=4).mcar.test("An")


@pytest.mark.parametrize("method", ["An2", "An", "An1", "little"])
def test_nothing_missing(method):
    result = BASE.dropna().mcar.test(method, calibration="auto")
    assert (result.statistic, result.df, result.pvalue, result.effect_size) == (0, 0, 1, 0)
    assert "Nothing is missing" in result.notes[0]
    assert result.pairs.empty
    assert result.per_column.empty


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_the_callers_frame_is_never_changed():
    frame = BASE.assign(**{name: column for name, (column, _) in TWINS.items()}, text=" 7,4")
    before = frame.copy(deep=True)
    options = {"missing_values": [DAYS[0], "red", AMOUNTS[1], True]}
    frame.mcar.test(calibration="permutation", n_resamples=9, transform="square", **options)
    frame.mcar.test_by("unused category", **options)
    frame.mcar.indicators(**options)
    frame.mcar.ampute(rng=0)
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {}


def test_the_example_survives_a_european_csv():
    frame = pdmcar.example_frame()
    text = frame.to_csv(index=False, sep=";", decimal=",", na_rep="?")
    result = pd.read_csv(io.StringIO(text), sep=";").mcar.test(missing_values=["?"])
    assert_same(result, frame.mcar.test())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("role", ["given", "cluster", "time", "exclude"])
@pytest.mark.parametrize("dtype", ["float16", "halffloat[pyarrow]"])
def test_float16_is_any_other_float(role, dtype):
    narrow = pd.DataFrame({"c": AMOUNTS, "key": np.arange(N) // 4 * 40}).astype("float16")
    if "pyarrow" in dtype:
        stored = {label: arrow(column.to_numpy()) for label, column in narrow.items()}
    else:
        stored = narrow.astype(dtype)
    options = {role: "key", "n_resamples": 99}
    expected = BASE.assign(**narrow.astype("float32")).mcar.test(**options)
    assert_same(BASE.assign(**stored).mcar.test(**options), expected)


def test_a_declared_value_matches_as_float16_stored_it():
    assert_same(run(DAYS.fillna(-9999).astype("float16"), missing_values=[-9999]), run(DAYS))
