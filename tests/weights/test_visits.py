"""Under `cluster` and `time`, the weights make up for dropout and for skipped visits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import t

import pdmcar
from tests.weights.designs import follow_up
from tests.weights.tables import doubts

ROLES = {"cluster": "person", "time": "visit"}


def trial(people=400, seed=0, **options):
    return follow_up(np.random.default_rng(seed), people, **options)


@pytest.mark.parametrize("skipped", [0, 0.15])
def test_every_visit_s_mean_is_restored(skipped):
    whole, frame = trial(4000, skipped=skipped)
    weights = frame.mcar.weights("score", **ROLES)
    assert (weights > 0).equals(frame["score"].notna())
    totals = weights.groupby(frame["visit"]).sum()
    assert totals.to_numpy() == pytest.approx(4000)
    truth, complete = (one.groupby("visit")["score"].mean() for one in (whole, frame))
    weighted = (weights * whole["score"]).groupby(frame["visit"]).sum() / totals
    assert (weighted - truth).abs().max() < 0.2 * (complete - truth).abs().max()


def test_by_a_state_of_two_values_they_are_the_products_of_inverse_shares():
    rng = np.random.default_rng(0)
    state = rng.integers(2, size=(3000, 3)).astype(float)
    for visit in (1, 2):
        state[~(rng.random(len(state)) < 0.9 - 0.4 * state[:, visit - 1]), visit] = np.nan
    wide, expected = pd.DataFrame(state), np.ones(state.shape)
    for visit in (1, 2):
        stays = wide[visit].notna()
        share = stays.groupby(wide[visit - 1]).transform("mean")
        expected[:, visit] = (expected[:, visit - 1] * stays / share).fillna(0)
    person, visit = np.divmod(np.arange(state.size), 3)
    frame = pd.DataFrame({"person": person, "visit": visit, "ill": state.ravel()})
    weights = pd.DataFrame(frame.mcar.weights(**ROLES).to_numpy().reshape(state.shape))
    assert weights[1].to_numpy() == pytest.approx(expected[:, 1], rel=2e-3)
    # The second visit also balances the first state, which moves single weights by chance.
    assert weights[2].to_numpy() == pytest.approx(expected[:, 2], rel=0.1)
    found, before = (weights[visit].groupby(wide[1]).sum() for visit in (2, 1))
    assert found.to_numpy() == pytest.approx(before, rel=2e-3)


def test_the_estimates_agree_with_statsmodels():
    frame = trial(skipped=0.1)[1]
    table = frame.mcar.bias("score", ["visit", "arm"], **ROLES).table
    kept = frame.assign(w=frame.mcar.weights(["score", "visit", "arm"], **ROLES)).dropna()
    groups = {"groups": kept["person"]}
    plain = smf.ols("score ~ visit + arm", kept).fit(cov_type="cluster", cov_kwds=groups)
    weighted = smf.wls("score ~ visit + arm", kept, weights=kept["w"]).fit()
    expected = np.c_[plain.params, plain.bse, weighted.params]
    assert table[["complete", "se", "weighted"]].to_numpy() == pytest.approx(expected)


def test_the_errors_are_the_derivatives_of_the_whole_procedure():
    """A person's influence is how fast the estimates move with that person's sample weight.

    The sum of its squares is the infinitesimal jackknife, which estimates the weights afresh.
    """
    frame = trial(24, visits=3, cause=0.5, skipped=0.15)[1].drop(columns="arm")
    frame = pd.concat([frame.assign(copy=k, person=frame["person"] + 24 * k) for k in range(30)])

    def row(moved=-1):
        design = np.where(frame["person"] % 24 == moved, 1.001, 1.0)
        data = frame.assign(design=design)
        options = {"sample_weight": "design", "columns": ["score"], **ROLES}
        return data.mcar.bias("score", "visit", **options).table.loc["visit"]

    found = row()
    slopes = (pd.DataFrame(map(row, range(24))) - found).eval("gap = complete - weighted") / 0.001
    jackknife = np.sqrt((slopes**2).sum() / 30)
    assert found["se_weighted"] == pytest.approx(jackknife["weighted"], rel=0.03)
    error = abs(found["complete"] - found["weighted"]) / t.isf(found["pvalue"] / 2, 719)
    assert error == pytest.approx(jackknife["gap"], rel=0.01)


def test_false_alarms_under_dropout_at_random():
    """At 5%, 60 runs raise over 8 alarms with a chance of 0.3%."""
    frames = (trial(150, seed, visits=4, cause=0)[1] for seed in range(60))
    tables = (frame.mcar.bias("score", "visit", **ROLES).table for frame in frames)
    assert sum(table.loc["visit", "pvalue"] < 0.05 for table in tables) <= 8


def test_the_order_of_the_rows_and_the_form_of_the_times_do_not_matter():
    frame = trial()[1]
    expected = frame.mcar.weights("score", **ROLES)
    names = ["start", "week 2", "week 10", "month 6", "end"]
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * frame["visit"], "D")
    for times in (dates, pd.Categorical.from_codes(frame["visit"], names, ordered=True)):
        other = frame.assign(visit=times, person="p" + frame["person"].astype(str))
        found = other.sample(frac=1, random_state=0).mcar.weights("score", **ROLES)
        assert found.sort_index().to_numpy() == pytest.approx(expected, rel=1e-4)


def test_people_with_dates_of_their_own():
    whole, frame = trial(2000)
    days = np.random.default_rng(1).integers(1000, size=2000)[frame["person"]] + 30 * frame["visit"]
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    row = frame.mcar.bias("score", "visit", cluster="person", time="day").table.loc["visit"]
    assert (
        abs(row["weighted"] - np.polyfit(whole["visit"], whole["score"], 1)[0]) < row["se_weighted"]
    )


def test_people_who_enter_late_do_not_stand_for_those_who_left():
    frame = trial()[1]
    late = frame[frame["person"] < 100].eval("visit = visit + 2\nperson = person + 400")
    frame = pd.concat([frame, late.query("visit < 5")], ignore_index=True)
    weights = frame.mcar.weights("score", **ROLES)
    assert weights[(frame["person"] >= 400) & (frame["visit"] == 2)].to_numpy() == pytest.approx(1)


def test_a_baseline_column_that_is_blank_after_dropout_still_counts():
    frame = trial()[1]
    blank = frame.assign(arm=frame["arm"].mask(frame["score"].isna()))
    found, expected = (one.mcar.weights("score", **ROLES) for one in (blank, frame))
    assert found.to_numpy() == pytest.approx(expected, rel=1e-5)


def test_visits_that_have_no_row_are_pointed_out_and_can_be_added():
    frame = trial()[1]
    with pytest.warns(pdmcar.MCARWarning, match="absent-rows"):
        frame.dropna().mcar.weights("score", **ROLES)
    assert "no row" in repr(frame.dropna().mcar.bias("score", cluster="person")).partition("\n")[2]
    added = frame.dropna().mcar.add_absent_rows("visit", "person")
    found, expected = (one.mcar.bias("score", "visit", **ROLES).table for one in (added, frame))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)


@pytest.mark.parametrize("visits", [4, 14])
def test_a_panel_without_time_is_told_to_pass_it(visits):
    frame = trial(visits=visits, cause=0.7)[1]
    result = frame.mcar.bias("score", "visit", cluster="person")
    note = next(note for note in result.notes if note.code == "informative-clusters")
    assert (result.reliable, note.options) == (False, ROLES)
    at_random = trial(visits=4, cause=0)[1].mcar.bias("score", "visit", cluster="person")
    assert at_random.reliable
    assert [note.options for note in at_random.notes] == [ROLES]


def test_a_rule_that_withdraws_people_leaves_no_overlap():
    frame = trial(1000, cause=0)[0]
    withdrawn = (frame.groupby("person")["score"].shift() > 1).groupby(frame["person"]).cummax()
    result = frame.assign(score=frame["score"].mask(withdrawn)).mcar.bias("score", **ROLES)
    assert "no-overlap" in doubts(result)
    assert "previous score is from 1" in result.notes[0]


def test_a_visit_at_which_nobody_is_seen():
    frame = trial()[1]
    result = frame.assign(score=frame["score"].mask(frame["visit"] == 2)).mcar.bias(
        "score", **ROLES
    )
    assert doubts(result) == ["no-overlap"]
    assert "visit is 2" in result.notes[0]


def test_rows_that_lack_their_time_get_no_weight():
    frame = trial()[1]
    extra = pd.concat([frame, frame.iloc[:3].assign(visit=np.nan)], ignore_index=True)
    with pytest.warns(pdmcar.MCARWarning, match="visits-not-weighted"):
        weights = extra.mcar.weights("score", **ROLES)
    assert weights.to_numpy() == pytest.approx(np.r_[frame.mcar.weights("score", **ROLES), 0, 0, 0])


@pytest.mark.parametrize(
    ("roles", "cause"),
    [
        ({"cluster": "arm", "time": "visit"}, "one visit of one person"),
        ({"cluster": "arm", "time": "row"}, "may have 1,000 rows"),
        ({"cluster": "visit", "time": "visit"}, "both the cluster and the time"),
        ({"cluster": "person", "time": "word"}, "time needs dates or numbers"),
    ],
)
def test_refusals(roles, cause):
    frame = trial(500)[1].assign(row=np.arange(2500), word=list("abcde") * 500)
    with pytest.raises(ValueError, match=cause):
        frame.mcar.weights("score", **roles)


def test_a_person_s_covariate_that_is_missing_by_later_outcomes():
    whole = trial(2000)[0]
    later = whole["score"].where(whole["visit"] > 1).groupby(whole["person"]).transform("mean")
    is_lost = np.random.default_rng(1).logistic(size=2000)[whole["person"]] < later - 0.5
    frame = whole.assign(arm=whole["arm"].mask(is_lost))
    row = frame.mcar.bias("score ~ visit * arm", **ROLES).table.loc["visit"]
    truth = smf.ols("score ~ visit * arm", whole).fit().params["visit"]
    assert abs(row["weighted"] - truth) < 0.25 * abs(row["complete"] - truth)


@pytest.mark.parametrize("how", ["ffill", "mean", "last"])
def test_a_column_that_is_computed_from_the_outcome_is_not_balanced(how):
    frame = trial(cause=0)[1]
    derived = frame.assign(made=frame.groupby("person")["score"].transform(how))
    found, expected = (one.mcar.bias("score", "visit", **ROLES) for one in (derived, frame))
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert [(note.code, note.columns) for note in found.notes] == [("not-balanced", ("made",))]


def test_missed_visits_that_have_no_date_are_doubted():
    frame = trial()[1]
    frame["visit"] = frame["visit"].where(frame["score"].notna())
    assert [note.code for note in frame.mcar.bias("score", **ROLES).notes] == [
        "dropout-not-weighted"
    ]
    with pytest.warns(pdmcar.MCARWarning, match="planned visit"):
        frame.mcar.weights("score", **ROLES)


def test_a_lack_of_overlap_names_its_visit():
    frame = trial()[1]
    frame["score"] = frame["score"].mask(frame.eval("visit == 4 and arm == 1"))
    assert "arm is 1 and visit is 4" in frame.mcar.bias("score", **ROLES).notes[0]
