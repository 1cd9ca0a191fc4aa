"""A file, in each way that people save one, gives the clean result or the true cause.

Each is read as a user first would, with no option, and sent through `test` and through `bias`.
"""

import io
import re
import warnings
from functools import cache

import openpyxl
import pandas as pd
import pytest

import pdmcar

TABLE = pdmcar.example_frame().head(120)
NAMES = list(TABLE)
ROWS = TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()
BLANK = [None] * len(NAMES)


def padded(*cells):
    return [*cells, *BLANK[len(cells) :]]


def spelled(**spellings):
    """The sheet, with the values of these columns written in another way."""
    spell = [spellings.get(name, lambda value: value) for name in NAMES]
    body = [[x if x is None else f(x) for f, x in zip(spell, row, strict=True)] for row in ROWS]
    return [NAMES, *body]


def dates(form):
    return spelled(interviewed=lambda day: day.strftime(form))


def european(number):
    return f"{number:,.1f}".translate(str.maketrans(",.", ".,"))


PLAIN = [NAMES, *ROWS]
# Sheets of cells that must give the clean result, whether they are saved as CSV or as xlsx.
SHEETS = {
    "plain": PLAIN,
    "a title": [padded("Survey 2025"), BLANK, *PLAIN],
    "details of an export": [padded("Report"), padded("Exported", "2025-05-01"), BLANK, *PLAIN],
    "names of groups": [padded("Person", None, "Work", None, "Home"), *PLAIN],
    "units": [NAMES, padded("years", "EUR", "h", "-"), *ROWS],
    "margins": [[None, *BLANK], *([None, *row] for row in PLAIN)],
    "an empty last column": [[*row, None] for row in PLAIN],
    "a blank row": [*PLAIN[:40], BLANK, *PLAIN[40:]],
    "blank rows below": [*PLAIN, BLANK, BLANK],
    "a repeated header": [*PLAIN[:60], NAMES, *PLAIN[60:]],
    "footnotes": [*PLAIN, BLANK, padded("Source: our own survey."), padded("* provisional")],
    "totals": [*PLAIN, padded("Total", TABLE["income"].sum(), TABLE["hours"].sum())],
    "columns in reverse": [row[::-1] for row in PLAIN],
    "numbers as text": spelled(age=str, income=str, hours=str),
    "exponents": spelled(income="{:e}".format),
    "whole numbers with a point": spelled(age="{:.1f}".format),
    "thousands commas": spelled(income="{:,.1f}".format),
    "decimal commas": spelled(income=european, hours=european),
    "thousands spaces": spelled(income=lambda x: european(x).replace(".", "\u00a0")),
    "a currency": spelled(income="${:,.2f}".format),
    "wide digits": spelled(age=lambda x: "".join(chr(ord(c) + 0xFEE0) for c in str(x))),
    "spaces around labels": spelled(region=" {} ".format),
    "other scripts": spelled(region="{} é 東".format),
    "line breaks in labels": spelled(region="{}\nside".format),
    "truth in capitals": spelled(owner=lambda x: str(x).upper()),
    "ISO dates": dates("%Y-%m-%d"),
    "day first": dates("%d/%m/%Y"),
    "month first": dates("%m/%d/%Y"),
    "dotted dates": dates("%d.%m.%Y"),
    "names of months": dates("%d %b %Y"),
    "serial dates": spelled(interviewed=lambda day: (day - pd.Timestamp("1899-12-30")).days),
} | {
    f"{mark} for a missing value": [
        NAMES,
        *([a, mark if b is None else b, *c] for a, b, *c in ROWS),
    ]
    for mark in ("n/a", "-", "#DIV/0!", " ")
}


def as_text(sheet, **options):
    frame = pd.DataFrame(sheet, dtype=object)
    return frame.to_csv(header=False, index=False, lineterminator="\n", **options)


def through_csv(text):
    return pd.read_csv(io.BytesIO(text.encode()))


def through_xlsx(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for k, sheet in enumerate(sheets):
        page = book.create_sheet() if k else book.active
        for row in sheet:
            page.append(row)
    book.save(file)
    return pd.read_excel(file)


TEXT = as_text(PLAIN)
TEXTS = {
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "a byte-order mark": f"\ufeff{TEXT}",
    "blank lines": TEXT.replace("\n", "\n  \n", 3) + "\n\n",
    "quotes everywhere": as_text(PLAIN, quoting=1),
    "a title of one field": f"Survey 2025\n{TEXT}",
    "a code fence": f"```csv\n{TEXT}```\n",
    "a sep line": f"sep=,\n{TEXT}",
}
# Frames that cannot give the clean result, and what the error or the warning must then say.
CAUSES = {
    "semicolons": (lambda: through_csv(as_text(PLAIN, sep=";")), "sep=';'"),
    "tabs": (lambda: through_csv(as_text(PLAIN, sep="\t")), r"sep='\t'"),
    "a sep line": (lambda: through_csv("sep=;\n" + as_text(PLAIN, sep=";")), "skiprows=1"),
    "rows that end in a separator": (
        lambda: through_csv(TEXT.replace("\n", ",\n").replace(",\n", "\n", 1)),
        "index_col=False",
    ),
    "a long preamble": (
        lambda: through_xlsx([*(padded(f"Remark {k}.") for k in range(30)), *PLAIN]),
        "which row is the header",
    ),
    "ambiguous thousands": (
        lambda: through_xlsx(spelled(income="{:,.0f}".format)),
        "may mark thousands or decimals",
    ),
    "a code for missing": (
        lambda: through_xlsx([NAMES, *([a, b or -999, *c] for a, b, *c in ROWS)]),
        "[suspected-codes]",
    ),
    "a label in another case": (
        lambda: through_xlsx([NAMES, [*ROWS[0][:4], "SOUTH", *ROWS[0][5:]], *ROWS[1:]]),
        "[similar-labels]",
    ),
}


def by_test(frame):
    result = frame.mcar.test(calibration="asymptotic")
    return [result.n_obs, result.df, result.statistic]


def by_bias(frame):
    result = frame.mcar.bias("income", ["age"])
    return [result.n_obs, result.n_complete, *result.table[["complete", "weighted"]].stack()]


@cache
def clean(owner_dtype):
    table = TABLE.astype({"owner": owner_dtype})
    return by_test(table) + by_bias(table)


def assert_clean(frame):
    # Beside an empty cell, read_excel makes numbers of True and False.
    is_numbers = "owner" in frame and frame["owner"].dtype.kind == "f"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdmcar.MCARWarning)
        assert by_test(frame) + by_bias(frame) == pytest.approx(
            clean(float if is_numbers else bool)
        )


@pytest.mark.parametrize("name", SHEETS)
def test_a_sheet_as_csv(name):
    assert_clean(through_csv(as_text(SHEETS[name])))


@pytest.mark.parametrize("name", SHEETS)
def test_a_sheet_as_xlsx(name):
    assert_clean(through_xlsx(SHEETS[name]))


@pytest.mark.parametrize("name", TEXTS)
def test_ways_to_write_a_csv(name):
    assert_clean(through_csv(TEXTS[name]))


@pytest.mark.parametrize("call", [by_test, by_bias])
@pytest.mark.parametrize("name", CAUSES)
def test_what_cannot_be_put_right_is_named(name, call):
    read, cause = CAUSES[name]
    with pytest.raises((pdmcar.NotTestableError, pdmcar.MCARWarning), match=re.escape(cause)):
        call(read())


def test_the_data_on_a_later_sheet():
    frame = through_xlsx([["About"], ["Exported from our database"]], PLAIN)
    with pytest.raises(pdmcar.NotTestableError, match="another sheet"):
        frame.mcar.test()
    with pytest.raises(KeyError, match="There are 'About'"):
        by_bias(frame)


def test_spaces_in_the_header_are_shown():
    frame = through_csv(TEXT.replace(",", ", "))
    with pytest.raises(KeyError, match="Did you mean ' income'"):
        by_bias(frame)
    assert_clean(frame.rename(columns=str.strip))
