"""Titles, headers, footnotes and totals are no rows of data, and no row of data is one of them."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdmcar
from pdmcar import MCARWarning
from tests.frames import assert_same
from tests.read.columns import BASE

CLEAN = pdmcar.example_frame().drop(columns="interviewed")
HEADER, BODY = CLEAN.to_csv(index=False).split("\n", 1)
HALF = BODY.index("\n", len(BODY) // 2) + 1
FILES = {
    "a title and a blank row": f"Survey 2024,,,,,\n,,,,,\n{HEADER}\n{BODY}",
    "a title of one field": f"Survey 2024\n{HEADER}\n{BODY}",
    "details of an export": f"Report,,,,,\nExported,2024-05-01,,,,\n,,,,,\n{HEADER}\n{BODY}",
    "wide details": f"Report,,,,,\nStation,Berlin,Height,34,,\n{HEADER}\n{BODY}",
    "a title and groups": f"Survey,,,,,\nPerson,,Work,,Home,\n{HEADER}\n{BODY}",
    "repeated groups": f"Person,Person,Work,Work,Home,Home\n{HEADER}\n{BODY}",
    "groups over most names": f"Person,Pay,Work,Joy,Home,\n{HEADER}\n{BODY}",
    "groups above the names": f"Person,,Work,,Home,\n{HEADER}\n{BODY}",
    "units": f"{HEADER}\nyears,EUR,h,,,\n{BODY}",
    "a survey's questions": f"{HEADER}\nAge?,Pay?,Hours?,Joy?,At?,Own?\nQ1,Q2,Q3,Q4,Q5,Q6\n{BODY}",
    "joined files": f"{HEADER}\n{BODY[:HALF]}{HEADER}\n{BODY[HALF:]}",
    "joined with units": f"{HEADER}\ny,EUR,h,,,\n{BODY[:HALF]}{HEADER}\ny,EUR,h,,,\n{BODY[HALF:]}",
    "joined titles": "".join(f"Survey,,,,,\n{HEADER}\n{x}" for x in (BODY[:HALF], BODY[HALF:])),
    "one word, and a label": f"{HEADER}\nValue,Value,Value,,north,\n{BODY}",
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
    with pytest.warns(MCARWarning, match="stray-rows") as caught:
        result = frame.mcar.test()
    assert len(caught) == 1
    assert_same(result, CLEAN.mcar.test())
    assert [note.code for note in result.notes] == ["stray-rows"]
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
    with pytest.warns(MCARWarning, match="stray-rows"):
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
    with pytest.warns(MCARWarning, match="stray-rows"):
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
    with pytest.warns(MCARWarning, match="stray-rows"):
        assert_same(
            pd.concat([NAMED, totals.loc[rows]]).reset_index().mcar.test(), COUNTS.mcar.test()
        )


def test_a_company_called_total_stays():
    assert NAMED.rename(index={NAMED.index[-1]: "Total"}).reset_index().mcar.test().n_obs == len(
        NAMED
    )


def test_totals_without_a_name_are_pointed_out():
    with pytest.warns(MCARWarning, match="totals-row"):
        pd.concat([COUNTS, COUNTS.sum().to_frame().T]).mcar.test()


def read(*lines):
    return pd.read_csv(io.StringIO("\n".join(lines)))


def under_a_title(names, *above):
    return read("A title,,,,,", *above, ",".join(map(str, names)), BODY)


def names_of(frame):
    """Of the incomplete columns."""
    return frame.mcar.indicators(ignore="stray-rows").columns.tolist()


@pytest.mark.parametrize("above", [[], [",,,,,"], [",Spring,,Autumn,,"]])
def test_a_heading_may_be_a_label_of_its_own_column(above):
    frame = under_a_title(["age", "income", "hours", "joy", "north", "True"], *above)
    assert_same(frame.mcar.test(ignore="stray-rows"), CLEAN.mcar.test())
    assert names_of(frame) == ["income", "joy", "north"]


def test_repeated_headings_are_numbered_as_read_csv_numbers_them():
    names = ["age", "score", "score", "score", "region", "owner"]
    frame = under_a_title(names, ",Spring,Summer,Autumn,,")
    assert names_of(frame) == names_of(read(",".join(names), BODY))


def test_a_heading_that_columns_share_gives_way_to_their_own_names():
    answers = np.tile(["yes", "young", "Bus", "Car", "Rail", "Air"], (200, 1))
    answers[::2, :2] = "no", "old"
    answers[np.random.default_rng(0).random(answers.shape) < 0.3] = ""
    body = [",".join([str(k), *row]) for k, row in enumerate(answers)]
    frame = read("id,Own?,Age?,Travel?,,,", ",Answer,Answer,Bus,Car,Rail,Air", *body)
    assert names_of(frame) == ["Own?", "Age?", "Bus", "Car", "Rail", "Air"]


@pytest.mark.parametrize(
    "names",
    [
        ["id", 2019, 2020, 2022],
        ["id", 2022, 2021, 2020],
        ["id", 400, 450, 500],
        ["id", "2024-01-31", "2024-02-29", "2024-03-31"],
        ["group", "0-14", "15-64", "65+"],
    ],
)
def test_headings_that_are_not_words(names):
    frame = read("A title,,,", ",".join(map(str, names)), BASE.to_csv(index=False, header=False))
    assert_same(frame.mcar.test(ignore="stray-rows"), BASE.mcar.test())


UNCLEAR = {
    "numbers in no order": lambda: under_a_title(["age", 7, 3, 5, 1, 9]),
    "a long preamble": lambda: under_a_title(CLEAN, *(f"Remark {k}.,,,,," for k in range(40))),
    "a header below data": lambda: under_a_title(CLEAN, "62,43200.5,19.9,10,south,False"),
    "details as wide as the table": lambda: read("a,b,c,d,e,f", "1,2,3,4,5,6", HEADER, BODY),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_an_unclear_header_is_refused(name):
    frame = UNCLEAR[name]()
    for call in (frame.mcar.test, frame.mcar.check, lambda: frame.mcar.bias(frame.columns[1])):
        with pytest.raises(pdmcar.NotTestableError, match="unclear which row is the header"):
            call()
    assert frame.mcar.check(on_untestable="pass") is frame


@pytest.mark.parametrize("header", ["Person,,Work,,Home,", ",income,hours,joy,region,owner"])
def test_data_right_under_a_header_with_gaps_are_data(header):
    assert_same(read(header, BODY).mcar.test(), CLEAN.mcar.test())


def test_empty_margins_do_not_make_a_header_unclear():
    frame = read("a,b,,,,", *(f"{k % 7},{k % 5 or ''},,,," for k in range(60)))
    assert frame.mcar.test().n_obs == 60


@given(
    columns=st.lists(st.sampled_from(list(CLEAN)), min_size=3, unique=True),
    titles=st.lists(st.sampled_from(["", "Table 1", "Made on,2024-05-01", ",Part A"]), max_size=3),
    notes=st.sampled_from([[], ["Source: our survey."], ["", "Source: our survey.", ""]]),
    n_rows=st.sampled_from([30, 500]),
)
def test_whatever_surrounds_a_table_its_rows_and_names_come_back(columns, titles, notes, n_rows):
    clean = CLEAN[columns].head(n_rows).dropna(how="all")
    lines = ["A title", *titles, *clean.to_csv(index=False).splitlines(), *notes]
    frame = read(*(line + "," * (len(columns) - 1 - line.count(",")) for line in lines))
    found = frame.mcar.indicators(ignore="stray-rows")
    assert found.to_dict("list") == clean.mcar.indicators().to_dict("list")
