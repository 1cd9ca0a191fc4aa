"""A check fails, follows `on_untestable`, passes with one warning, or passes."""

import json
import logging
import warnings

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pytest

import pdmcar
from tests import frames


def warnings_of(frame, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert frame.mcar.check(**options) is frame
    assert all((one.category, one.filename) == (pdmcar.MCARWarning, __file__) for one in caught)
    return [str(one.message) for one in caught]


def short_series(steps, missing):
    rng = np.random.default_rng(steps)
    x = frames.autoregressive(steps, 2, 0.9, rng) + np.arange(steps)[:, None] / 8
    frame = pd.DataFrame(x, pd.date_range("2021", periods=steps), ["x", "y"])
    return frame.assign(y=frame["y"].mask(missing))


def by_site(levels):
    """Every third site reports nothing."""
    rng = np.random.default_rng(levels)
    site = rng.integers(levels, size=2400)
    y = np.where(site % 3, rng.normal(size=2400), np.nan)
    return pd.DataFrame({"site": [f"s{k}" for k in site], "x": rng.normal(size=2400), "y": y})


def test_a_sound_pass_is_quiet():
    assert warnings_of(frames.normal()) == []
    assert warnings_of(frames.normal(incomplete=0)) == []


@pytest.mark.parametrize("steps", [60, 80, 99])
def test_strong_evidence_that_cannot_reach_alpha_follows_on_untestable(steps):
    frame = short_series(steps, np.arange(steps) >= steps // 2)
    with pytest.raises(pdmcar.NotTestableError, match="could not have failed"):
        frame.mcar.check()
    assert "skipped" in warnings_of(frame, on_untestable="warn")[0]
    assert warnings_of(frame, on_untestable="pass") == []


def test_an_unreliable_pass_warns_once_and_says_why():
    (said,) = warnings_of(frames.normal(30), calibration="asymptotic")
    assert "means little" in said
    assert "30 rows are too few" in said


@pytest.mark.parametrize(
    "blank", [lambda f: f.assign(empty=np.nan), lambda f: f.mask(f["x0"] > 0, axis=0)]
)
def test_a_pass_with_nothing_left_to_test_warns(blank):
    (said,) = warnings_of(blank(frames.normal(incomplete=0)))
    assert "[nothing-tested]" in said


@pytest.mark.parametrize("levels", [70, 300])
def test_a_deciding_label_that_was_left_out_is_named(levels):
    (said,) = warnings_of(by_site(levels))
    assert "'site'" in said


def test_an_idle_label_that_was_left_out_does_not_spoil_a_pass():
    frame = by_site(70)
    frame["y"] = frame["y"].sample(frac=1, random_state=0).to_numpy()
    assert not any("means little" in said for said in warnings_of(frame))


@pytest.mark.parametrize("levels", [3, 45])
def test_min_effect_judges_a_label_as_a_whole(levels):
    with pytest.raises(pdmcar.MCARError):
        by_site(levels).mcar.check(min_effect=0.9)


@pytest.mark.parametrize("rows", [4, 6, 7])
def test_too_few_rows_to_fail_do_not_pass_in_silence(rows):
    frame = pd.DataFrame({"x": np.arange(rows), "y": np.cos(np.arange(rows))})
    frame["y"] = frame["y"].mask(frame["x"] >= rows / 2)
    (said,) = warnings_of(frame, on_untestable="warn")
    assert "could not have failed" in said


def test_a_cluster_that_holds_most_rows_allows_no_check():
    frame = frames.normal(600).assign(id=np.maximum(np.arange(600) // 5, 80))
    assert not frame.mcar.test(cluster="id").reliable
    with pytest.raises(pdmcar.NotTestableError, match="one cluster holds 68% of the rows"):
        frame.mcar.check(cluster="id")


def test_a_column_without_any_value_warns_in_a_check_and_not_in_a_test():
    frame = frames.normal().assign(lost=np.nan)
    frame.mcar.test()
    assert "[empty-columns]" in warnings_of(frame)[0]
    assert warnings_of(frame, ignore={"empty-columns": "lost"}) == []
    assert warnings_of(frame.assign(other=np.nan), ignore={"empty-columns": "lost"}) != []


def test_all_cautions_come_in_one_warning_and_each_can_be_silenced():
    frame = frames.normal(600).assign(lost=np.nan, score=np.resize([1, 2, 3, 4, 5, -99], 600))
    (said,) = warnings_of(frame)
    assert (said.count("[suspected-codes]"), said.count("[empty-columns]")) == (1, 1)
    (said,) = warnings_of(frame, ignore=["empty-columns"])
    assert said.endswith("[suspected-codes]")
    assert "means little" not in said
    assert warnings_of(frame, ignore=["empty-columns", "suspected-codes"]) == []


def test_infinity_follows_on_untestable():
    frame = frames.normal()
    frame.iloc[5, 0] = -np.inf
    with pytest.raises(pdmcar.NotTestableError, match="Infinity"):
        frame.mcar.check()
    assert "skipped" in warnings_of(frame, on_untestable="warn")[0]
    assert warnings_of(frame, on_untestable="pass") == []


def test_a_failure_is_one_short_line_with_the_strongest_finding_and_any_doubt():
    frame = frames.mar(40).assign(y=lambda d: d["x1"].mask(d["x0"] > 0) ** 3)
    with pytest.raises(pdmcar.MCARError) as caught:
        frame.add_suffix(" and so on" * 30).mcar.check(calibration="asymptotic")
    message = str(caught.value)
    assert message.startswith("The values are not missing completely at random: p = ")
    assert all(part in message for part in ("alpha = 0.01", "is missing", "unreliable"))
    assert len(message) <= 600
    assert "\n" not in message


@pytest.mark.parametrize("in_pandera", [False, True])
@pytest.mark.parametrize("outcome", ["passed", "failed", "could not be made"])
def test_every_check_logs_one_line(outcome, in_pandera, caplog):
    frame = {"passed": frames.normal(), "failed": frames.mar()}.get(outcome, frames.normal(2))
    check = pa.DataFrameSchema(checks=pa.Check.mcar()).validate if in_pandera else None
    with caplog.at_level(logging.INFO, "pdmcar"):
        try:
            check(frame) if check else frame.mcar.check()
        except (ValueError, pa.errors.SchemaError):
            assert outcome != "passed"
    (record,) = caplog.records
    assert (record.name, record.levelname) == ("pdmcar", "INFO")
    assert record.getMessage().startswith(f"The MCAR check {outcome}")
    expected = None if len(frame) == 2 else frame.mcar.test().to_dict()
    assert json.loads(json.dumps(record.mcar, allow_nan=False)) == expected


def test_the_log_says_why_a_small_p_value_passed(caplog):
    with caplog.at_level(logging.INFO, "pdmcar"):
        frames.mar().mcar.check(min_effect=0.9)
    assert (
        f"effect size {caplog.records[0].mcar['effect_found']:.3f}, min_effect = 0.9" in caplog.text
    )


def test_a_silenced_column_neither_shows_nor_hides_another():
    codes = np.resize([1, 2, 3, 4, 5, -99], 600)
    frame = frames.normal(600).assign(known=codes, new=np.roll(codes, 2))
    (said,) = warnings_of(frame, ignore={"suspected-codes": ["known"]})
    assert ("'new'" in said, "known" in said) == (True, False)
    with pytest.warns(pdmcar.MCARWarning):
        result = frame.mcar.test(ignore={"suspected-codes": ["known"]})
    assert "Column 'new'" in str(result)
    assert [n.columns for n in result.notes if n.code == "suspected-codes"] == [
        ("known",),
        ("new",),
    ]
