"""Files as people save them give the clean table's answer, with one warning that says why."""

import io

import numpy as np
import pandas as pd
import pytest

import pdmcar
from pdmcar import MCARWarning
from tests.frames import assert_same
from tests.read.columns import (
    BASE,
)

CLEAN = pdmcar.example_frame().drop(columns="interviewed")
HEADER, BODY = CLEAN.to_csv(index=False).split("\n", 1)
HALF = BODY.index("\n", len(BODY) // 2) + 1
FILES = {
    "a title and a blank row": f"Survey 2024,,,,,\n,,,,,\n{HEADER}\n{BODY}",
    "a title of one field": f"Survey 2024\n{HEADER}\n{BODY}",
    "details of an export": f"Report,,,,,\nExported,2024-05-01,,,,\n,,,,,\n{HEADER}\n{BODY}",
    "groups above the names": f"Person,,Work,,Home,\n{HEADER}\n{BODY}",
    "units": f"{HEADER}\nyears,EUR,h,,,\n{BODY}",
    "a survey's questions": f"{HEADER}\nAge?,Pay?,Hours?,Joy?,At?,Own?\nQ1,Q2,Q3,Q4,Q5,Q6\n{BODY}",
    "joined files": f"{HEADER}\n{BODY[:HALF]}{HEADER}\n{BODY[HALF:]}",
    "joined with units": f"{HEADER}\ny,EUR,h,,,\n{BODY[:HALF]}{HEADER}\ny,EUR,h,,,\n{BODY[HALF:]}",
    "footnotes": f"{HEADER}\n{BODY},,,,,\nSource: our own survey,,,,,\n* provisional,,,,,\n",
    "a date of export": f"{HEADER}\n{BODY}Exported on,2024-05-01,,,,\n",
    "a row of totals": f"{HEADER}\n{BODY}Total,1234567,18000,1500,,\n",
    "a margin": ",,,,,,\n" + "".join(f",{line}\n" for line in [HEADER, *BODY.splitlines()]),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("text", [object, "string", "string[pyarrow]"])
def test_rows_that_are_not_data(name, text):
    frame = pd.read_csv(io.StringIO(FILES[name]))
    frame = frame.astype({c: text for c in frame if frame[c].dtype.kind == "O"})
    with pytest.warns(MCARWarning, match="not being data") as caught:
        result = frame.mcar.test()
    assert len(caught) == 1
    assert_same(result, CLEAN.mcar.test())
    assert len(result.notes) == 1
    assert result.predictors.iloc[0, :2].tolist() == ["income", "age"]


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_a_sheet_that_starts_further_down_and_right():
    file = io.BytesIO()
    CLEAN.to_excel(file, index=False, startrow=3, startcol=2)
    frame = pd.read_excel(file)
    assert_same(frame.mcar.test(exclude="hours"), CLEAN.mcar.test(exclude="hours"))
    assert frame.mcar.check(exclude="income") is frame
    pd.testing.assert_frame_equal(
        frame.mcar.test_by("owner").iloc[:, :5],
        CLEAN.mcar.test_by("owner").iloc[:, :5],
        check_index_type=False,
    )
    assert len(frame.mcar.test_by(np.arange(len(frame)) % 2)) == 2


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize(
    "row", ["Aruba,,", "Aruba,<0.1,<0.5", "Aruba,Refused,", "Aruba,Refused,Refused", "Aruba,-,-"]
)
@pytest.mark.parametrize("place", [0, 50])
def test_no_true_row_is_dropped(row, place):
    lines = [f"Land {k},{k * 1.5},{k % 7 or ''}" for k in range(48)] + [
        "Ood,Refused,Refused",
        "Pim,-,-",
    ]
    lines.insert(place, row)
    frame = pd.read_csv(io.StringIO("\n".join(["name,a,b", *lines])))
    assert len(frame.mcar.indicators()) == 51


def test_years_as_the_header_under_a_title():
    clean = BASE.set_axis(range(2000, 2004), axis=1)
    with pytest.warns(MCARWarning, match="header"):
        result = pd.read_csv(io.StringIO("GDP,,,\n" + clean.to_csv(index=False))).mcar.test()
    assert_same(result, clean.mcar.test())
    assert result.per_column.index[0] == 2003


def test_a_sep_line_is_refused():
    with pytest.raises(pdmcar.NotTestableError, match="skiprows=1"):
        pd.read_csv(io.StringIO(f"sep=;\n{HEADER}\n{BODY}".replace(",", ";"))).mcar.test()


ANSWERS = pd.DataFrame(np.random.default_rng(0).choice(["yes", "no"], (300, 4))).add_prefix("q")
ANSWERS = ANSWERS.mask(np.random.default_rng(1).random(ANSWERS.shape) < 0.05)
ANSWERS = ANSWERS.assign(id=np.arange(300), box=np.where(np.arange(300) % 3, "Bus", None))


def under_header(row):
    return pd.read_csv(io.StringIO(ANSWERS.to_csv(index=False).replace("\n", f"\n{row}\n", 1)))


@pytest.mark.parametrize(
    "row", ["Answer,Answer,Answer,Answer,,", "Response,Response,,,,Bus", "Own?,Rent?,Car?,Pet?,,"]
)
def test_a_second_header_above_labels(row):
    with pytest.warns(MCARWarning, match="not being data"):
        assert_same(under_header(row).mcar.test(), ANSWERS.mcar.test())


@pytest.mark.parametrize(
    "row",
    ["Refused,Refused,Refused,Refused,,", "maybe,maybe,maybe,no,,", "maybe,,,,,", "a,b,c,d,7,"],
)
@pytest.mark.filterwarnings("ignore:Column .* has 'Refused'")
def test_an_unusual_first_respondent_stays(row):
    assert len(under_header(row).mcar.indicators()) == 301


COUNTS = BASE.abs().mul(1000).round()
NAMED = COUNTS.set_axis([f"site {k}" for k in COUNTS.index])


@pytest.mark.parametrize("rows", [["Total"], ["Mean"], ["Total", "Mean"]])
def test_totals_under_a_column_of_names(rows):
    totals = pd.DataFrame({"Total": NAMED.sum(), "Mean": NAMED.mean().round(1)}).T
    with pytest.warns(MCARWarning, match="totals at the end"):
        assert_same(
            pd.concat([NAMED, totals.loc[rows]]).reset_index().mcar.test(), COUNTS.mcar.test()
        )


def test_a_company_called_total_stays():
    assert NAMED.rename(index={NAMED.index[-1]: "Total"}).reset_index().mcar.test().n_obs == len(
        NAMED
    )


def test_totals_without_a_name_are_pointed_out():
    with pytest.warns(MCARWarning, match=r"sums of the others.*iloc\[:-1\]"):
        pd.concat([COUNTS, COUNTS.sum().to_frame().T]).mcar.test()
