"""A result, and its three lengths: the glance, the summary and the record for a log."""

import dataclasses
import json
import pickle
import re
import typing
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdmcar
from tests import frames
from tests.result.reading import ODD_LABELS, note_of, printed, told, unless
from tests.tables import load

pytestmark = pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")


def test_a_result_is_plain_immutable_and_small():
    result = frames.mar(50_000).mcar.test(calibration="permutation", n_resamples=99, rng=0)
    values = [result.statistic, result.df, result.pvalue, result.n_resamples, result.n_obs]
    values += [result.reliable, result.effect_size, result.notes]
    assert list(map(type, values)) == [float, int, float, int, int, bool, float, tuple]
    assert not isinstance(result, tuple)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 1.0
    pairs = result.pairs
    pairs["z"] = 0
    stored = pickle.dumps(result)
    assert len(stored) < 5000
    assert pickle.loads(stored) == result
    assert pickle.loads(stored).pairs["z"].abs().max() > 10
    assert result.to_series()["pvalue"] == result.pvalue


def test_explanations_are_an2s_whatever_the_method(airquality):
    expected = airquality.mcar.test(calibration="asymptotic")
    for method in ("An1", "little"):
        result = airquality.mcar.test(method, calibration="asymptotic")
        pd.testing.assert_frame_equal(result.pairs, expected.pairs)
        pd.testing.assert_frame_equal(result.per_column, expected.per_column)
    assert set(airquality.mcar.test("An").pairs["variable"]) == {"Wind", "Temp", "Month", "Day"}


def test_findings_use_the_datas_units():
    frame = pdmcar.example_frame()
    lacking, having = frame.groupby(frame["income"].notna())["age"].mean()
    sentence = (
        f"income is missing more often where age is high: mean {lacking:.1f} against {having:.1f}"
    )
    assert sentence in told(frame.mcar.test())


def test_a_large_pvalue_never_claims_mcar():
    summary = told(frames.normal(2000).mcar.test())
    assert "no evidence against MCAR" in summary
    assert "cannot prove MCAR" in summary
    assert "Findings" not in summary
    assert "MNAR" not in summary + told(frames.mar().mcar.test())


def test_summary_says_where_pairs_cannot_be_trusted():
    frame = frames.mar(2000)
    assert "cannot be trusted" not in told(frame.mcar.test())
    frame = frame.assign(x1=np.exp(frame["x1"]), rare=frame["x0"].mask(frame.index < 3) ** 2)
    assert "cannot be trusted for the missingness of 'rare'" in told(
        frame.mcar.test(calibration="asymptotic")
    )
    assert "cannot be trusted" not in told(frame.mcar.test())


def test_the_packages_own_words_print_in_any_encoding():
    for frame in (frames.mar(), frames.normal(60, 30, 30), frames.series(200)):
        for calibration in ("asymptotic", "auto"):
            assert frame.mcar.test(calibration=calibration, n_resamples=19).summary().isascii()


def test_labels_stay_text_in_html():
    class Page(HTMLParser):
        tags, text = frozenset(), ""

        def handle_starttag(self, tag, attrs):
            self.tags |= {tag}

        def handle_data(self, data):
            self.text += data

    page = Page()
    frame = frames.mar().set_axis([ODD_LABELS[k] for k in (0, 2, 1, 3)], axis=1)
    html = frame.assign(доход=1).mcar.test()._repr_html_()
    page.feed(html)
    assert page.tags == {"div", "table", "tr", "th", "td", "ul", "li", "span"}
    assert all(label in page.text for label in ODD_LABELS)
    assert "$a_$" not in html


def with_notes(result, notes):
    is_reliable = all(note.severity != "doubt" for note in notes)
    return dataclasses.replace(result, notes=tuple(notes), reliable=is_reliable)


def coded():
    return pdmcar.example_frame().drop(columns="income").fillna({"satisfaction": -999})


def test_the_glance_has_one_p_value_and_the_statistic_only_beside_its_own():
    plain, searched = pdmcar.example_frame().mcar.test(), frames.mar().mcar.test("omnibus")
    assert str(plain).splitlines()[1].endswith("(An2 = 119.0 on 22 df, chi-squared)")
    assert " df" not in str(searched)
    for result in (plain, searched):
        assert len(re.findall(r"p-value| p [=<]", str(result))) == 1
        assert not re.search(r"bias\(|weights\(|report\(", str(result))
        assert all(call in result.summary() for call in ("bias(", "weights(", "report("))


@given(st.lists(st.tuples(st.sampled_from(["doubt", "caution", "info"]), st.integers(1, 60))))
def test_the_glance_is_short_and_the_summary_has_every_note(kinds):
    notes = [
        pdmcar.Note(f"Note {k} saw {'this and ' * length}that. Do so.", "basis", severity)
        for k, (severity, length) in enumerate(kinds)
    ]
    result = with_notes(LONG_LABELS, notes)
    assert len(str(result).splitlines()) <= 18
    assert all(note in told(result) for note in notes)
    pressing = [note for note in notes if note.severity != "info"]
    assert str(result).count("\n  ! ") == min(len(pressing), 7)


LONG_LABELS = frames.mar().add_prefix("a long question about the household " * 3).mcar.test()


def test_a_long_note_is_printed_as_what_was_seen_and_its_options():
    text = f"Column 'Mr. X' has -9. {'It may mean missing. ' * 12}"
    note = pdmcar.Note(text, "suspected-codes", "caution", options={"missing_values": [-9]})
    lines = str(with_notes(frames.normal(2000).mcar.test(), [note])).splitlines()
    assert "  ! Column 'Mr. X' has -9. Consider missing_values=[-9]." in lines


@pytest.mark.parametrize(
    "note",
    [
        pdmcar.Note("Mind this.", "suspected-codes", "caution"),
        pdmcar.Note("Mind this.", "absent-rows"),
        pdmcar.Note("Mind this.", "few-clusters", "doubt"),
        pdmcar.Note("Mind this.", "inconclusive", "doubt"),
    ],
    ids=lambda note: note.code,
)
def test_nothing_reassures_beside_a_note_that_weakens_a_pass(note):
    result = frames.normal(2000).mcar.test()
    assert "no reason against" in printed(result)
    doubted = with_notes(result, [note])
    assert "  ! Mind this." in str(doubted).splitlines()
    assert "no reason against" not in printed(doubted) + told(doubted)


@pytest.mark.parametrize("ignore", [["suspected-codes"], {"suspected-codes": ["satisfaction"]}])
def test_an_ignored_note_is_not_printed_and_changes_no_figure(ignore):
    heard, silenced = coded().mcar.test(), coded().mcar.test(ignore=ignore)
    assert "-999" in printed(heard)
    assert silenced.to_dict() == heard.to_dict()
    for result in (silenced, pickle.loads(pickle.dumps(silenced))):
        assert "-999" not in printed(result)
        assert "-999" in told(result).partition("Ignored notes")[2]
    assert "-999" in printed(coded().mcar.test(ignore={"suspected-codes": ["age"]}))


@pytest.mark.parametrize("options", [{}, {"given": "x0"}, {"method": "omnibus"}])
@pytest.mark.parametrize("incomplete", [0, 2])
def test_every_pass_says_that_absent_rows_are_not_seen(incomplete, options):
    result = frames.normal(incomplete=incomplete).mcar.test(n_resamples=99, **options)
    assert result.pvalue > 0.05
    assert "add_absent_rows" in told(result)


def test_a_pass_under_given_says_what_it_does_not_show():
    text = told(frames.mar().mcar.test(given="x0"))
    assert "no proof of MAR" in text
    assert "no reason against" not in text


def test_dropping_is_never_called_harmless_when_few_rows_are_left():
    result = frames.normal(500, 12, 12, rate=0.2).mcar.test()
    assert "would lose most of the data" in printed(result)


@pytest.mark.parametrize("clustered", [False, True])
def test_an_inconclusive_result_says_what_would_settle_it(clustered):
    rng, site = np.random.default_rng(0), np.repeat(np.arange(14), 30)
    x = np.linspace(0, 14, 420) + rng.normal(size=420)
    frame = pd.DataFrame({"x": x, "y": unless(site // 2 == 5, rng)})
    if clustered:
        result = frame.assign(site=site).mcar.test(cluster="site")
    else:
        result = frame.set_index(pd.date_range("2020", periods=420)).mcar.test()
    assert note_of(result, "inconclusive")
    assert "cannot tell whether MCAR holds" in printed(result)
    assert "would settle it" in told(result)
    assert ("predictors, cluster='site')" in told(result)) == clustered


def test_no_figures_are_shown_of_a_test_that_was_not_run():
    result = frames.normal(incomplete=0).assign(kind=np.resize(list("abc"), 300)).mcar.test()
    assert result.to_dict()["effect_found"] == 0
    assert "p-value 1 (no test was run)" in printed(result)
    assert not re.search("chi-squared|Statistic", told(result))


def test_advice_to_shift_does_not_lead_back():
    result = load("DAAG/biomass").mcar.test(calibration="shift", n_resamples=99)
    assert "cannot be trusted" in told(result)
    assert "calibration='auto'" not in result.summary()


@pytest.mark.parametrize(
    "labels",
    [
        list("abcd"),
        np.arange(4),
        pd.MultiIndex.from_product([["a", "b"], [1, 2]]),
        pd.date_range("2020", periods=4),
        pd.timedelta_range(0, periods=4),
    ],
)
def test_the_record_is_strict_json_whatever_the_labels(labels):
    frame = frames.mar()
    frame.loc[:40, "x1"] = -999
    result = frame.set_axis(labels, axis=1).mcar.test("omnibus", n_resamples=99)
    record = result.to_dict()
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    assert record.items() >= result.to_series().to_dict().items()
    assert record["pvalue_chi2"] is None
    assert len(record["pairs"]) == (result.pairs["pvalue_adjusted"] < 0.05).sum() > 0
    assert [note["code"] for note in record["notes"]] == [note.code for note in result.notes] != []


def test_the_types_of_its_methods_can_be_read():
    for name in ("summary", "report", "to_series", "to_dict", "plot"):
        assert "return" in typing.get_type_hints(getattr(pdmcar.MCARResult, name))


@pytest.mark.parametrize("fill", [1.7e308, -1.7e308, 3.4e38])
@pytest.mark.parametrize("options", [{}, {"transform": "rank"}])
def test_values_near_the_largest_float_do_not_overflow(fill, options):
    frame = frames.mar().assign(c=lambda d: d["x1"].mask(d["x0"] > 0.7, fill))
    result = frame.mcar.test(n_resamples=99, **options)
    assert not re.search(r"\b(inf|nan)\b", told(result) + result.report())
    assert np.isfinite(frame.mcar.impact()).all(axis=None)


def test_every_view_of_whole_rows_that_follow_the_clock():
    frame = frames.normal(3000, 3, 0).set_axis(pd.date_range("2020", periods=3000, freq="h"))
    frame[frame.index.hour < 3] = np.nan
    result = frame.mcar.test()
    assert result.per_column.empty
    assert result.to_dict()["effect_found"] == pytest.approx(1)
    for text in (printed(result), told(result), result.report(), result._repr_html_()):
        assert "The whole row is missing more often from 0:00" in text


def test_a_printed_panel_says_that_the_visit_was_allowed_for():
    frame = frames.normal(200, 4, 2).assign(id=np.arange(200) // 4, visit=np.arange(200) % 4)
    result = frame.mcar.test(cluster="id", time="visit", n_resamples=19)
    assert result.null_hypothesis in str(result)
