"""Stray cells, marks, codes and the spellings of dates give the clean column's answer."""

import datetime as dt
import io
import re

import cftime
import numpy as np
import pandas as pd
import pandera.pandas as pa
import pytest
from pandas.io.sas.sas_xport import _parse_float_vec
from pandera.errors import SchemaError

import pdmcar
from pdmcar import MCARWarning
from tests import frames
from tests.frames import assert_same
from tests.read.columns import (
    AMOUNTS,
    BASE,
    DATES,
    DAYS,
    HOLES,
    LABELS,
    run,
    run_noted,
    run_warned,
    spelled,
    with_cell,
)


@pytest.mark.parametrize(
    ("cell", "value", "code"),
    [
        ("<0.1", 0.1, "qualified-numbers"),
        ("about 5", 5, "qualified-numbers"),
        ("90+", 90, "qualified-numbers"),
        ("12.5 (p)", 12.5, "qualified-numbers"),
        ("12.5 e", 12.5, "qualified-numbers"),
        ("Refused", np.nan, "words-as-missing"),
        ("oops", np.nan, "words-as-missing"),
        ("136A", np.sort(AMOUNTS[1:].dropna())[88], "words-as-observed"),
    ],
)
def test_a_stray_cell_does_not_cost_a_column(cell, value, code):
    result = run_warned(with_cell(spelled(AMOUNTS, str), cell), code)
    assert_same(result, run(with_cell(AMOUNTS, value)))


def test_fullwidth_digits():
    assert_same(run(with_cell(spelled(AMOUNTS, str), "１２．５")), run(with_cell(AMOUNTS, 12.5)))


def test_a_common_word_among_numbers_is_not_made_missing():
    result = run_warned(spelled(AMOUNTS, lambda v: "T" if v < 0 else str(v)), "words-as-observed")
    assert result.per_column.loc["c", "n_missing"] == HOLES.sum()


@pytest.mark.parametrize("mark", ["M", "x", ":", "*", ".a", "(D)", "k.A.", "sin dato"])
def test_a_files_own_mark_for_a_missing_value(mark):
    marked = spelled(AMOUNTS, str).astype(object).where(~HOLES, mark)
    assert_same(run_warned(marked, "words-as-missing"), run(AMOUNTS))


def test_many_kinds_of_no_answer_leave_a_column_its_numbers():
    answers = np.array(["Refused", "Don't know", "Not asked", "Skipped", "No answer"])
    lacking = np.arange(len(AMOUNTS)) % 3 > 0
    marked = spelled(AMOUNTS, str).astype(object).mask(lacking, answers[AMOUNTS.index % 5])
    assert_same(run_warned(marked, "words-as-missing"), run(AMOUNTS.mask(lacking)))


@pytest.mark.parametrize("cells", [["a", "b", "?"], ["1", "2", "3", "Refused"]])
def test_a_suspected_mark_is_not_called_nothing(cells):
    frame = pd.DataFrame({"x": np.arange(60.0), "c": np.resize(cells, 60)})
    with pytest.warns(MCARWarning, match="missing_values="):
        assert "but some may be" in str(frame.mcar.test())


def test_rows_that_end_in_a_separator():
    text = frames.mar().to_csv(index=False).replace("\n", ",\n").replace(",\n", "\n", 1)
    with pytest.warns(MCARWarning, match="index_col=False"):
        pd.read_csv(io.StringIO(text)).mcar.test()
    assert_same(
        pd.read_csv(io.StringIO(text), index_col=False).mcar.test(), frames.mar().mcar.test()
    )


def test_numbers_under_value_labels():
    labelled = spelled(DAYS, lambda v: v, "Don't know").astype("category")
    assert_same(run_warned(labelled, "category-as-numbers"), run(DAYS))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d%b%Y",
        "%a, %d %b %Y %I:%M %p",
        "%Y.%m.%d",
        "%Y年%m月%d日",
        "%d %m %Y",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S +0000 %Y",
    ],
)
def test_dates_that_can_be_read_in_one_way(form):
    result = run_noted(DATES.dt.strftime(form), "dates-as-text")
    pd.testing.assert_frame_equal(result.pairs, run(DATES).pairs)


@pytest.mark.parametrize("form", ["%H:%M", "%I:%M %p", "%H:%M:%S"])
def test_clock_times(form):
    times = (pd.Timestamp("2020") + pd.to_timedelta(DAYS, "min")).dt.strftime(form)
    assert_same(run_noted(times, "dates-as-text"), run(DAYS))


def test_objects_that_keep_their_values():
    start = cftime.Datetime360Day(1850, 2, 30)
    assert_same(run(spelled(DAYS, lambda v: start + dt.timedelta(v))), run(DAYS))
    assert_same(run(spelled(DAYS, lambda v: 2**70 + int(v))), run(DAYS))
    assert_same(run(spelled(DAYS, float, np.ma.masked)), run(DAYS))


def test_statas_missing_values_and_masked_rows():
    file = io.BytesIO()
    BASE.to_stata(file, write_index=False)
    assert_same(
        pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True).mcar.test(),
        BASE.mcar.test(),
    )
    rows = list(np.ma.array(BASE.fillna(0).to_numpy(), mask=BASE.isna().to_numpy()))
    assert_same(pdmcar.mcar_test(rows), BASE.mcar.test())


@pytest.mark.parametrize(
    ("values", "code"),
    [(DAYS + 300, -200), (DAYS, -9999), (DAYS % 60, 999), (DAYS % 5, 99), (AMOUNTS, 1e20)],
)
def test_a_likely_code_gets_the_call_to_paste(values, code):
    frame = BASE.dropna(axis=1).assign(c=values.fillna(code))
    with pytest.warns(MCARWarning, match="missing_values=") as caught:
        result = frame.mcar.test()
    assert "nothing is missing" not in repr(result).lower()
    declared = eval(re.search(r"missing_values=(.*)\.", str(caught[0].message))[1])
    assert_same(frame.mcar.test(missing_values=declared), frame.assign(c=values).mcar.test())


@pytest.mark.parametrize(
    "values",
    [DAYS.fillna(0), (DAYS / 5).clip(upper=99), (DAYS % 9 - 1), DAYS.fillna(5000)],
)
def test_zeros_and_top_codes_are_no_codes(values):
    assert not any(note.code == "suspected-codes" for note in run(values).notes)


def test_empty_rows_are_not_called_nothing():
    result = BASE.dropna().reindex(BASE.index).mcar.test()
    assert "whole rows" in repr(result).splitlines()[0]
    assert "nothing is missing" not in repr(result).lower()


CODE = pd.Timestamp("1900-01-01")
CODED = DATES.fillna(CODE)


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("declared", ["1900-01-01", CODE, CODE.date(), CODE.to_datetime64()])
@pytest.mark.parametrize(
    "column",
    [
        CODED,
        CODED.dt.tz_localize("Asia/Tokyo"),
        CODED.astype(str),
        CODED.astype("category"),
        CODED.dt.date,
        CODED.dt.strftime("%d/%m/%Y"),
    ],
    ids=lambda column: str(column.dtype),
)
def test_a_declared_date_matches_any_form_of_it(column, declared):
    assert_same(run(column, missing_values=[declared]), run(DAYS))


@pytest.mark.parametrize(
    ("column", "declared"),
    [
        (pd.to_timedelta(DAYS.fillna(9999), "h"), pd.Timedelta(hours=9999)),
        (CODED, np.datetime64("1900-01-01")),
        (LABELS.fillna("none"), b"none"),
        (DAYS.fillna(-999.9).astype("float32"), np.float32(-999.9)),
    ],
)
def test_declared_values_survive_a_stored_schema(column, declared):
    frame = frames.normal(200).assign(c=column, twin=HOLES + np.arange(200) / 1e3)
    stored = pa.DataFrameSchema(checks=pa.Check.mcar(missing_values=[declared])).to_yaml()
    with pytest.raises(SchemaError, match=r"c (is|looks) missing"):
        pa.DataFrameSchema.from_yaml(stored).validate(frame)


@pytest.mark.parametrize(
    "declared", [lambda v: v < 0, re.compile("n/a"), [[1, 2]], {"c": slice(3)}]
)
def test_what_no_cell_can_equal_is_an_error(declared):
    with pytest.raises(TypeError, match="no cell can equal"):
        run(DAYS, missing_values=declared)


def test_a_declared_value_that_matched_nothing_gets_a_note():
    assert run(DAYS.fillna(-1), missing_values=[-1, -7]).notes == (
        "Of missing_values, these matched nothing: -7.",
    )
    assert "-1 in column 'y'" in run(DAYS.fillna(-1), missing_values={"c": -1, "y": -1}).notes[0]


def test_one_note_for_each_kind():
    frame = frames.normal(200, 12, 12).round(2).astype(object).fillna("?").astype(str)
    notes = frame.mcar.test(calibration="asymptotic").notes
    for code in ("numbers-as-text", "missing-marks"):
        assert [note.columns for note in notes if note.code == code] == [tuple(frame.columns)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "little"},
        {"method": "omnibus"},
        {"transform": "square"},
        {"given": "x1"},
        {"time": "x1"},
    ],
)
def test_the_missing_value_of_r_is_quiet(options):
    values = np.exp(BASE.to_numpy())
    values.view("u8")[np.isnan(values)] = 0x7FF00000000007A2
    frame = pd.DataFrame(values, columns=BASE.columns)
    assert_same(frame.mcar.test(**options), np.exp(BASE).mcar.test(**options))


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("n", [6000, 24_000])
def test_long_columns_of_ids_and_dates_lose_nothing(dtype, n):
    frame = frames.mar(n)
    ids = pd.Series([f"id{k}" for k in range(n)], dtype=object)
    ids[[7, 8, 9, 10, 11]] = [None, "", " \t", "\u00a0", "?"]
    result = frame.assign(c=ids.astype(dtype)).mcar.test()
    assert result.per_column.loc["c", "n_missing"] == 4
    assert {"missing_values": {"c": ["?"]}} in [note.options for note in result.notes]
    days = pd.Series(pd.date_range("2000", periods=n)).mask(frame.index == 7)
    for odd in (None, "n/a"):
        text = days.dt.strftime("%Y-%m-%d").astype(object).where(days.notna(), odd).astype(dtype)
        assert_same(frame.assign(c=text).mcar.test(), frame.assign(c=days).mcar.test())


@pytest.mark.parametrize("odd", ["a\0b", "é"])
def test_one_odd_label_changes_no_other(odd):
    frame = frames.mar(300)
    labels = np.array(["1", "two", "three"], dtype=object)[frame.index % 3]
    renamed = pd.Series(np.where(labels == "two", odd, labels), dtype=object)
    result, plain = frame.assign(c=renamed).mcar.test(), frame.assign(c=labels).mcar.test()
    assert (result.statistic, result.df) == (pytest.approx(plain.statistic), plain.df)


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("marks", [",.", ".,"])
@pytest.mark.parametrize("witness", [DAYS * 12_345, DAYS + 0.5])
@pytest.mark.parametrize("options", [{}, {"exclude": "witness"}, {"given": "c"}])
def test_one_column_settles_the_thousands_for_the_others(marks, witness, options):
    numbers = {"c": DAYS.fillna(5) * 3, "witness": witness}
    swap = str.maketrans(",.", marks)
    texts = {
        label: spelled(x, lambda v: f"{v:,}".removesuffix(".0").translate(swap))
        for label, x in numbers.items()
    }
    clean = BASE.assign(**numbers).mcar.test(**options)
    assert_same(BASE.assign(**texts).mcar.test(**options), clean)


@pytest.mark.parametrize(
    "others",
    [
        {"ticked": np.resize(["1", "1,3", "2,3"], len(BASE))},
        {"a": spelled(DAYS, "{:.0f},5".format), "b": spelled(DAYS, "{:.0f}.5".format)},
    ],
)
def test_lists_and_columns_that_disagree_settle_nothing(others):
    with pytest.warns(MCARWarning, match="may mark thousands or decimals"):
        BASE.assign(c=spelled(DAYS * 3, "{:,.0f}".format), **others).mcar.test()


def test_points_that_the_reader_took_for_decimals():
    clean = pd.DataFrame({"a": DAYS.fillna(5) * 3, "b": AMOUNTS, "y": BASE["y"].round(2)})
    swap = str.maketrans(",.", ".,")
    spelt = clean.apply(spelled, spell=lambda v: f"{v:,}".removesuffix(".0").translate(swap))
    text = spelt.to_csv(index=False, sep=";")
    with pytest.warns(MCARWarning, match=r"in column 'a' .* thousands='\.', decimal=','"):
        pd.read_csv(io.StringIO(text), sep=";").mcar.test()
    frame = pd.read_csv(io.StringIO(text), sep=";", thousands=".", decimal=",")
    assert_same(frame.mcar.test(), clean.mcar.test())


@pytest.mark.parametrize("dtype", ["float64", "Float64", "float64[pyarrow]"])
def test_zeros_as_read_sas_gives_them(dtype):
    zero = _parse_float_vec(np.zeros(1, dtype="S8"))[0]
    clean = (DAYS > 850).mask(HOLES).astype(dtype)
    read = clean + zero
    pd.testing.assert_frame_equal(run(read).pairs, run(clean).pairs)
    assert_same(run(read, missing_values=[0]), run(clean, missing_values=[0]))


def test_mostly_tiny_values_beside_a_few_large_ones():
    clean = DAYS.where(DAYS > 880, 0)
    assert_same(run(clean.replace(0, 1e-200)), run(clean))


@pytest.mark.parametrize("dtype", [">i4", ">f8", ">u2", ">M8[s]"])
def test_big_endian_values(dtype):
    years = DAYS.fillna(5).to_numpy(int) // 10 + 1900
    assert_same(run(years.astype(dtype)), run(years))
    assert_same(run(years.astype(dtype), given="c"), run(years, given="c"))


@pytest.mark.parametrize("marks", [",.", ".,"])
def test_a_minus_after_the_number(marks):
    def ledger(x):
        return f"{abs(x):,.2f}".translate(str.maketrans(",.", marks)) + "-" * (x < 0)

    amounts = (40 * (AMOUNTS - AMOUNTS.mean())).round(2)
    assert_same(run_noted(spelled(amounts, ledger), "numbers-as-text"), run(amounts))


def test_open_ranges_are_not_negative():
    ages = pd.Series(np.resize([f"{age}-" for age in range(0, 80, 5)], len(AMOUNTS)))
    assert_same(run(ages), run("from " + ages))


def test_points_that_may_mark_thousands_are_not_guessed():
    """As a file of decimal commas gives them, when it is read with decimal="," alone."""
    counts = pd.Series(np.arange(len(AMOUNTS)) * 37 + 500)
    text = spelled(counts, lambda x: f"{x:,}".replace(",", "."))
    assert run_warned(text, "unread-values").df < run(counts).df
    assert_same(run_noted(spelled(counts / 1000, "{:.3f}".format), "numbers-as-text"), run(counts))


def test_long_labels_are_one_label_in_both_of_unicodes_spellings():
    composed = ("très élevé " * 30 + LABELS.astype(object)).astype(object)
    mixed = composed.where(composed.index % 2 == 0, composed.str.normalize("NFD"))
    assert_same(run(mixed), run(LABELS))
