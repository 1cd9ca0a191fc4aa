"""`report()` names the test that was run, has the right figures, and keeps labels as text."""

import pickle
import re
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import pdmcar
from tests import frames
from tests.result.reading import ODD_LABELS, unless

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")

SEARCH = "The p-value is that of the search of each pair and column"
CHI2 = "its p-value came from the chi-squared distribution"


MARKUP = [
    "$\\frac{1}{$ and \\",
    "- a",
    "> b",
    "1. c",
    "www.example.org",
    "a\\|b",
    "*x* _y_ `z`",
    "[a](b)",
    "a\n# b",
    "~~a~~",
]
PARSER = MarkdownIt("commonmark").enable(["table", "strikethrough"])


def rendered(result):
    return ET.fromstring(f"<body>{PARSER.render(result.report())}</body>")


def methods(result):
    return rendered(result).find("p").text


def cells(table):
    return [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]


def skewed(n, rate=0.02):
    return np.exp(2 * frames.normal(n, 4, 3, rate))


def censored():
    frame = skewed(200)
    return frame.assign(x1=frame["x1"].mask(frame["x0"] > 3))


def clustered(count=40, size=10):
    return frames.normal(count * size, 3, 1).assign(site=np.arange(count * size) // size)


def mixed(n=600):
    frame = frames.mar(n).rename(columns={"x0": "z", "x1": "x", "x2": "w"})
    return frame.assign(g=np.resize(list("abcb"), n))


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (frames.normal, {"calibration": "asymptotic"}, CHI2),
        (frames.normal, {"calibration": "permutation"}, "came from {n} permutations"),
        (frames.series, {"calibration": "shift"}, "came from {n} shifts"),
        (lambda: clustered(300, 3), {"cluster": "site"}, f"{SEARCH} (cluster-robust"),
        (clustered, {"cluster": "site"}, SEARCH + " ({n} cluster permutations)"),
        (frames.series, {}, SEARCH + " ({n} shifts)"),
        (frames.mar, {"given": "x0"}, f"{SEARCH} (permutation tails in closed form)"),
        (lambda: frames.normal(2000), {}, CHI2),
        (censored, {}, f"{SEARCH} (exact bound)"),
        (lambda: skewed(200), {}, SEARCH + " ({n} permutations)"),
    ],
)
def test_it_names_where_the_p_value_came_from(make, options, words):
    result = make().mcar.test(n_resamples=199, **options)
    text = methods(result)
    assert words.format(n=f"{result.n_resamples:,}") in text
    assert (CHI2 in text) == (words == CHI2)
    assert ("a procedure that builds on the An2 test" in text) == (SEARCH in words)
    assert ("was rejected" in text) == (result.pvalue < 0.05)
    assert result.null_hypothesis in text
    assert ("in clusters by site" in text) == ("cluster" in options)


@pytest.mark.parametrize("only_whole_rows", [False, True])
def test_it_names_the_test_of_the_calendar(only_whole_rows):
    frame = frames.normal(3000, 3, 0).set_axis(pd.date_range("2020", periods=3000, freq="h"))
    holes = np.random.default_rng(1).random(3000) < np.where(frame.index.hour == 3, 0.7, 0.03)
    frame.loc[holes, frame.columns if only_whole_rows else "x0"] = np.nan
    text = methods(frame.mcar.test(rng=0))
    assert "The p-value is that of the test against the hour" in text
    assert "was rejected" in text


@pytest.mark.parametrize(
    ("method", "words", "source"),
    [
        ("An", "the An test (Aleksić, 2024)", "arXiv:2310.19189"),
        ("An1", "the An1 test (Aleksić, 2025)", "arXiv:2501.05596"),
        ("An2", "the An2 test (Aleksić, 2025)", "arXiv:2501.05596"),
        ("omnibus", "its omnibus test", "arXiv:2501.05596"),
        ("little", "Little's test (Little, 1988)", "83(404), 1198–1202"),
    ],
)
def test_it_cites_the_method(method, words, source):
    result = frames.normal(500).mcar.test(method, rng=0)
    assert words in methods(result)
    assert source in result.report().splitlines()[-1]


def test_it_tells_of_a_transform_and_of_a_doubt():
    assert "as their ranks" in methods(frames.mar().mcar.test(transform="rank"))
    result = skewed(200).mcar.test(calibration="asymptotic")
    assert "This p-value is unreliable" in methods(result)
    assert result.notes[0].startswith(rendered(result).find("ul/li").text)


def test_without_a_test_it_claims_none():
    report = frames.normal(incomplete=0).mcar.test().report()
    assert "No test" in report
    assert "Aleksić" not in report


@pytest.mark.parametrize("options", [{}, {"transform": "rank"}, {"given": "z"}])
def test_its_tables_have_the_literal_figures(options):
    frame = mixed()
    missing, contrast = map(cells, rendered(frame.mcar.test(**options)).iter("table"))
    holes = frame.isna()
    assert missing[1:] == [[c, f"{holes[c].sum()}", f"{holes[c].mean():.1%}"] for c in "yw"]
    is_complete, rows = ~holes.any(axis=1), {row[0]: row[1:] for row in contrast}
    for name, values in {**frame[["w", "x", "y", "z"]], "g=b": frame["g"] == "b"}.items():
        a, b = values[is_complete], values[~is_complete].dropna()
        ddof, expected = 1, [a.mean(), a.std(), len(a), b.mean(), b.std(), len(b)]
        if name == "g=b":
            ddof, expected = 0, [a.sum(), a.mean(), len(a), b.sum(), b.mean(), len(b)]
        smd = (a.mean() - b.mean()) / np.sqrt((a.var(ddof=ddof) + b.var(ddof=ddof)) / 2)
        figures = re.findall(r"(-?[\d.]+)(%?)", " ".join(rows[name]))
        shown = [float(figure) / (100 if percent else 1) for figure, percent in figures]
        assert shown == pytest.approx([*expected, smd], abs=0.0051)


def test_it_leaves_out_row_numbers_by_their_place_and_not_by_their_label():
    frame = frames.mar()[["x0", "y"]].assign(row=np.arange(400)).set_axis([2, 1, 0], axis=1)
    _, contrast = map(cells, rendered(frame.mcar.test()).iter("table"))
    assert [row[0] for row in contrast[1:]] == ["2", "1"]


def test_it_has_every_finding():
    rng, frame = np.random.default_rng(1), frames.normal(1000, 1, 0)
    for j in range(1, 9):
        frame[f"x{j}"] = unless(rng.logistic(size=1000) < frame["x0"] - 2, rng)
    report = frame.mcar.test().report()
    assert all(f"- x{j} is missing more often where x0 is high" in report for j in range(1, 9))


def test_it_names_the_version_and_holds_no_python():
    frame = skewed(200).assign(score=np.resize([1, 2, 3, 4, 5, -99], 200), lost=np.nan)
    result = frame.mcar.test(calibration="asymptotic")
    assert sum(bool(note.options) for note in result.notes) == 3
    assert f"pdmcar {pdmcar.__version__}" in result.report()
    assert "-99" in result.report()
    assert not re.search(r"\w=|\(\)", result.report())


def test_dollar_signs_never_share_a_piece_of_text_in_a_notebook():
    """Jupyter looks for mathematics in the rendered page, where no escape is left."""
    report = mixed().rename(columns={"y": "pay in $", "z": "$$ rent \\$"}).mcar.test().report()
    page = ET.fromstring(f"<body>{PARSER.render(report._repr_markdown_())}</body>")
    assert {text for text in page.itertext() if "$" in text} == {"$"}
    assert "pay in $ is missing more often where $$ rent \\$ is" in "".join(page.itertext())
    assert "<span>" not in report


@pytest.mark.parametrize("label", [*ODD_LABELS, *MARKUP])
def test_labels_stay_text(label):
    frame = mixed().rename(columns={"y": label, "x": f"{label} 2"})
    frame["g"] = frame["g"].replace("b", label)
    page, text = rendered(frame.mcar.test(given=f"{label} 2", rng=0)), " ".join(label.split())
    plain = {"body", "h2", "h3", "p", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
    assert {element.tag for element in page.iter()} <= plain
    assert f"depends on nothing but {text} 2." in page.find("p").text
    assert any(item.text.startswith(f"{text} is missing more") for item in page.iter("li"))
    missing, contrast = map(cells, page.iter("table"))
    assert missing[1][0] == text
    assert {text, f"g={text}"} <= {row[0] for row in contrast}


def test_it_needs_no_rows_and_shows_as_markdown():
    result = pdmcar.example_frame().mcar.test()
    report = result.report()
    assert pickle.loads(pickle.dumps(result)).report() == report == report._repr_markdown_()
