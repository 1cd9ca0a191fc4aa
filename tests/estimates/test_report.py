"""`report()` names the test that was run, has the right figures, and keeps labels as text."""

import pickle
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import pdmcar
from pdmcar._calibration import choice
from tests import frames
from tests.estimates.tables import LABELS, by_z, clustered, holed

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")

SEARCH = "The p-value is that of the search of each pair and column"
CHI2 = "its p-value came from the chi-squared distribution"


def rendered(result):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return ET.fromstring(f"<body>{parser.render(result.report())}</body>")


def methods(result):
    return rendered(result).find("p").text


def cells(table):
    return [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]


def skewed(n, rate=0.02):
    return np.exp(2 * frames.normal(n, 4, 3, rate))


def censored():
    frame = skewed(200)
    return frame.assign(x1=frame["x1"].mask(frame["x0"] > 3))


ROUTES = [
    ("PlainChiSquared", frames.normal, {"calibration": "asymptotic"}, CHI2),
    ("MovedStatistic", frames.normal, {"calibration": "permutation"}, "came from {n} permutations"),
    ("MovedStatistic", frames.series, {"calibration": "shift"}, "came from {n} shifts"),
    ("ManyClusters", lambda: clustered(300, 3), {"cluster": "site"}, f"{SEARCH} (cluster-robust"),
    ("MovedSearch", clustered, {"cluster": "site"}, SEARCH + " ({n} cluster permutations)"),
    ("MovedSearch", frames.series, {}, SEARCH + " ({n} shifts)"),
    ("GivenColumns", frames.mar, {"given": "x0"}, f"{SEARCH} (permutation tails in closed form)"),
    ("ReliableChiSquared", lambda: frames.normal(2000), {}, CHI2),
    ("ClosedForm", lambda: skewed(30_000, 2e-4), {}, f"{SEARCH} (permutation tails in closed"),
    ("ExactBound", censored, {}, f"{SEARCH} (exact bound)"),
    ("PermutedSearch", lambda: skewed(200), {}, SEARCH + " ({n} permutations)"),
]


def test_every_route_has_a_case():
    assert {case[0] for case in ROUTES} == {route.__name__ for route in choice.ROUTES}


@pytest.mark.parametrize(("route", "make", "options", "words"), ROUTES, ids=[r[0] for r in ROUTES])
def test_it_names_what_the_route_did(route, make, options, words, monkeypatch):
    taken, choose = [], choice.choose_route
    monkeypatch.setattr(choice, "choose_route", lambda c: taken.append(choose(c)) or taken[-1])
    result = make().mcar.test(rng=0, **options)
    assert type(taken[0]).__name__ == route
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
    assert rendered(result).find("ul/li").text == result.notes[0]


def test_without_a_test_it_claims_none():
    report = frames.normal(incomplete=0).mcar.test().report()
    assert "No test" in report
    assert "Aleksić" not in report


def test_its_tables_have_the_literal_figures():
    frame = holed(by_z()[1], "x", -2, rng=2)
    missing, contrast = map(cells, rendered(frame.mcar.test()).iter("table"))
    holes = frame.isna()
    assert missing[1:] == [[c, f"{holes[c].sum()}", f"{holes[c].mean():.1%}"] for c in "yx"]
    is_complete, rows = ~holes.any(axis=1), {row[0]: row[1:] for row in contrast}
    for name, values in {**frame[["x", "y", "z"]], "g=b": frame["g"] == "b"}.items():
        a, b = values[is_complete], values[~is_complete].dropna()
        pooled = ((len(a) - 1) * a.var() + (len(b) - 1) * b.var()) / (len(a) + len(b) - 2)
        smd = (a.mean() - b.mean()) / np.sqrt(pooled)
        shown = [float(x.rstrip("%")) / (100 if "%" in x else 1) for x in rows[name]]
        assert shown[:2] == pytest.approx([a.mean(), b.mean()], rel=0.005, abs=0.005)
        assert shown[2] == pytest.approx(smd, abs=0.005)


def test_it_has_every_finding():
    frame = frames.normal(1000, 9, 0)
    for j in range(1, 9):
        frame = holed(frame, f"x{j}", frame["x0"] - 2, rng=j)
    report = frame.mcar.test(rng=0).report()
    assert all(f"- x{j} is missing more often where x0 is high" in report for j in range(1, 9))


@pytest.mark.parametrize("label", [*LABELS, "- a", "> b", "www.example.org", "a\\|b", "<b>"])
def test_labels_stay_text(label):
    frame = by_z(n=600)[1].rename(columns={"y": label, "x": f"{label} 2"})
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
