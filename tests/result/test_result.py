import dataclasses
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import pdmcar
from tests import frames

ODD_LABELS = ["<b>x</b>", "$a_$", "доход", "<script>&amp;"]


def words(result):
    return " ".join(result.summary().split())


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
    assert sentence in words(frame.mcar.test())


@pytest.mark.parametrize(
    ("convert", "sentence"),
    [
        (lambda high: 1e9 - high, "100% of rows where c is 999999999, and 0% elsewhere"),
        (
            lambda high: np.where(high, "north", "south"),
            "100% of rows where c is north, and 0% elsewhere",
        ),
        (lambda high: 3e-9 * high, "where c is 3e-09,"),
        (lambda high: 7 * high - 1e-5, "where c is 7,"),
        (lambda high: high * pd.Timedelta("9D"), "where c is 9 days,"),
        (
            lambda high: pd.Timestamp("2020-01-01") + high * pd.Timedelta("9D"),
            "where c is 2020-01-10,",
        ),
    ],
)
def test_findings_of_each_kind(convert, sentence):
    for seed in range(5):
        frame = frames.mar(rng=seed)[["x1", "y"]]
        high = frame["y"].isna().astype(int)
        assert sentence in words(frame.assign(c=convert(high)).mcar.test())


def test_a_large_pvalue_never_claims_mcar():
    summary = words(frames.normal(2000).mcar.test())
    assert "no evidence against MCAR" in summary
    assert "cannot prove MCAR" in summary
    assert "Findings" not in summary
    assert "MNAR" not in summary + words(frames.mar().mcar.test())


def test_summary_says_where_pairs_cannot_be_trusted():
    frame = frames.mar(2000)
    assert "cannot be trusted" not in words(frame.mcar.test())
    frame = frame.assign(x1=np.exp(frame["x1"]), rare=frame["x0"].mask(frame.index < 3) ** 2)
    assert "cannot be trusted for the missingness of 'rare'" in words(
        frame.mcar.test(calibration="asymptotic")
    )
    assert "cannot be trusted" not in words(frame.mcar.test())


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
