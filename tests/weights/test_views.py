"""A `BiasResult` in words, in HTML, in a plot and in a pickle."""

import json
import pickle
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import pdmcar
from tests.weights import designs
from tests.weights.tables import LABELS, by_z, holed


def flat(text):
    return " ".join(str(text).split())


def test_a_pickle_holds_the_result_and_no_rows():
    result = by_z(n=20_000)[1].mcar.bias("y", ["x", "g"])
    stored = pickle.dumps(result)
    again = pickle.loads(stored)
    assert isinstance(again, pdmcar.BiasResult)
    assert len(stored) < 4000
    assert b"pdmcar._" not in stored
    assert again.summary() == result.summary()
    assert (again.report(), again.to_dict()) == (result.report(), result.to_dict())
    pd.testing.assert_frame_equal(again.balance, result.balance)


def test_changing_the_table_leaves_the_result():
    result = by_z()[1].mcar.bias("y")
    before, table = result.summary(), result.table
    table.iloc[:] = 0.0
    assert result.summary() == before


def test_the_summary_says_what_would_matter_and_what_cannot_be_fixed():
    result = by_z()[1].mcar.bias("y")
    text, c = flat(result.summary()), result.table["c"].iloc[0]
    assert f"changed the odds of being observed by {np.expm1(c):.0%}" in text
    assert "Neither estimate is right if the missingness depends on y itself" in text
    assert "df.mcar.weights(['y'])" in text


def test_a_missing_predictor_may_leave_the_complete_rows_right():
    full = by_z(n=5000)[0][["x", "y"]]
    result = holed(full, "x", (full["x"] - 52) / 4).mcar.bias("y", "x")
    assert "it is the complete rows that are right" in flat(result.summary())


def test_columns_that_say_nothing_of_the_outcome_are_no_reassurance():
    frame = by_z()[1].assign(x=np.random.default_rng(9).normal(size=2000))[["x", "y"]]
    assert "could hardly show one" in flat(frame.mcar.bias("y"))


@pytest.mark.parametrize("label", LABELS)
def test_labels_stay_text(label):
    frame = by_z(n=400)[1].rename(columns={"x": label})
    for result in (
        frame.mcar.bias("y", label),
        frame.mcar.bias(label, ["y"]),
        frame.mcar.bias(label),
    ):
        page = ET.fromstring(result._repr_html_())
        tags = {"div", "table", "tr", "th", "td", "ul", "li", "span"}
        assert {element.tag for element in page.iter()} <= tags
        assert flat(label) in flat("".join(page.itertext()))
    ax = frame.mcar.bias("y", label).plot()
    ax.figure.canvas.draw()
    tick = ax.get_yticklabels()[1]
    assert (tick.get_text(), tick.get_parse_math()) == (flat(label), False)


@pytest.mark.parametrize("predictors", [[], ["x", "g"]])
def test_the_plot_shows_both_estimates_with_their_intervals(predictors):
    result = by_z()[1].mcar.bias("y", predictors)
    table, ax = result.table, result.plot()
    origin, unit = (table["complete"], table["se"]) if predictors else (0, 1)
    sides = [("complete", "se"), ("weighted", "se_weighted")]
    for drawn, (estimate, error) in zip(ax.containers, sides, strict=True):
        ends = np.array(drawn.lines[2][0].get_segments())[:, :, 0]
        assert ends.mean(axis=1) == pytest.approx(((table[estimate] - origin) / unit).to_numpy())
        assert np.ptp(ends, axis=1) == pytest.approx(2 * 1.96 * table[error] / unit, rel=2e-3)


def rendered(result):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return ET.fromstring(f"<body>{parser.render(result.report())}</body>")


def tables(result):
    """Each table of the report, as its rows' cells by their first."""
    found = []
    for table in rendered(result).iter("table"):
        rows = [["".join(cell.itertext()) for cell in row] for row in table.iter("tr")]
        found.append({row[0]: row[1:] for row in rows})
    return found


def test_it_prints_its_verdict_and_then_its_table():
    result = by_z()[1].mcar.bias("y", "x")
    verdict, header, *rows = repr(result).splitlines()
    assert verdict.startswith("Bias: dropping")
    assert header.split() == ["term", *result.table.columns[:6]]
    for row, (term, figures) in zip(rows, result.table.iterrows(), strict=False):
        assert row.split()[0] == term
        assert [float(x) for x in row.split()[1:5]] == pytest.approx(
            figures[:4], abs=figures["se"] / 10
        )


def test_a_bound_has_its_level_and_its_limit():
    verdict = repr(holed(by_z()[0], "y", np.full(2000, -2)).mcar.bias("y")).splitlines()[0]
    assert "no more than" in verdict
    assert "95% confidence, as far as the balanced columns show" in verdict


def test_the_balance_has_the_literal_figures():
    frame = by_z()[1].assign(design=lambda f: np.exp(f["x"] / 20))
    balance = frame.mcar.bias("y", sample_weight="design").balance
    weights, design = frame.mcar.weights("y", sample_weight="design"), frame["design"]
    for name, x in {"z": frame["z"], "g=b": frame["g"] == "b"}.items():
        means = [np.average(x, weights=w) for w in (design, design * (weights > 0), weights)]
        sd = np.sqrt(np.average((x - means[0]) ** 2, weights=design))
        expected = [*means, (means[1] - means[0]) / sd, (means[2] - means[0]) / sd]
        assert balance.loc[name].tolist() == pytest.approx(expected)
    assert balance.loc["y"].isna().tolist() == [False, False, False, True, True]
    assert balance["smd_weighted"].abs().max() < 0.02 < balance["smd"].abs().max()


def test_the_plot_of_the_balance_shows_both_differences():
    result = by_z()[1].mcar.bias("y")
    ax = result.plot(kind="balance")
    shown = result.balance.loc[[tick.get_text() for tick in ax.get_yticklabels()]]
    assert shown.index[0] == "z"
    drawn = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert drawn["Complete rows"] == pytest.approx(shown["smd"])
    assert drawn["Weighted"] == pytest.approx(shown["smd_weighted"])


def test_the_report_of_a_trial_has_the_literal_figures():
    frame = designs.follow_up(np.random.default_rng(0), skipped=0.1)[1]
    roles = {"cluster": "person", "time": "visit"}
    result = frame.mcar.bias("score ~ visit * arm", **roles)
    visits, compared, balance, estimates = tables(result)
    seen = frame.pivot(index="person", columns="visit", values="score").notna()
    gone = ~seen.iloc[:, ::-1].cummax(axis=1)
    for visit in range(5):
        n, left = seen[visit].sum(), gone[visit].sum()
        assert visits[str(visit)] == ["500", f"{n} ({n / 500:.0%})", f"{500 - n - left}", f"{left}"]
    arms = frame.groupby(frame["score"].isna())["arm"]
    assert compared["arm"][2] == f"{arms.mean()[True]:.3f} ({arms.std()[True]:.3f})"
    assert float(balance["first score"][3]) < -0.05 < float(balance["first score"][4])
    row = result.table.loc["visit"]
    shown = [float(x.strip("()")) for x in estimates["visit"][1].split() if x != "to"]
    expected = row["weighted"] + np.array([0, -1.965, 1.965]) * row["se_weighted"]
    assert shown == pytest.approx(expected, abs=6e-4)

    weights = frame.mcar.weights(["score", "visit", "arm"], **roles)[frame["score"].notna()]
    text = flat(" ".join(rendered(result).itertext()))
    assert f"is {weights.sum() ** 2 / (weights**2).sum():,.0f} of {len(weights):,} rows" in text
    assert f"to {weights.max() / weights.mean():.3g}." in text
    assert f"{gone[4].sum()} dropped out" in text
    assert f"pdmcar {pdmcar.__version__}" in text
    assert "mcar." not in text


@pytest.mark.parametrize("label", LABELS)
def test_labels_stay_text_in_the_report(label):
    result = by_z(n=400)[1].rename(columns={"x": label}).mcar.bias("y", [label])
    plain = {"body", "h2", "h3", "p", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
    assert {element.tag for element in rendered(result).iter()} <= plain
    assert all(flat(label) in table for table in tables(result))
    assert "$" not in result.report()._repr_markdown_().replace(r"<span>\$</span>", "")


@pytest.mark.parametrize("columns", [["y"], ["x", "z"], ["x", "y", "g"]])
def test_every_view_works_whatever_was_dropped(columns):
    result = by_z(n=300)[1][columns].mcar.bias(columns[0])
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["terms"][0]["complete"] == result.table["complete"].item()
    assert [note["code"] for note in record["notes"]] == [note.code for note in result.notes]
    assert ("Caveats" in result.report()) == (not record["reliable"])
    assert result.plot(kind="balance").figure


def test_a_result_of_release_0_3_has_the_new_views():
    stored = Path(__file__).parents[1] / "promises" / "stored" / "0.3-results.pickle"
    result = pickle.loads(stored.read_bytes())["bias"]
    assert result.balance.empty
    assert "pdmcar 0.3" in result.report()
    assert list(tables(result)[0]) == ["Term", "intercept", "age"]
    assert result.to_dict()["n_complete"] == result.n_complete
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()
