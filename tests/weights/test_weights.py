"""The weights make the complete rows stand for the whole table, or warn that they cannot."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize

import pdmcar
from pdmcar._weights.tilt import Intercepts, fit_tilt
from tests.weights import designs
from tests.weights.tables import by_z, doubts, holed, whole


def part_left(full, frame, column, weights):
    """Of the complete rows' error in the column's mean."""
    truth = full[column].mean()
    weighted = np.average(full[column], weights=weights)
    return abs((weighted - truth) / (full[column][weights > 0].mean() - truth))


@pytest.mark.parametrize("subset", [None, "y", ["y", "g"], "x"])
def test_they_are_zero_where_dropna_drops_and_sum_to_the_rows(subset):
    frame = holed(by_z()[1], "g", -2, rng=2)
    frame.index = np.arange(len(frame))[::-1] // 2
    weights = frame.mcar.weights(subset)
    assert weights.index.equals(frame.index)
    kept = frame.reset_index(drop=True).dropna(subset=subset).index
    assert np.flatnonzero(weights).tolist() == kept.tolist()
    assert weights.sum() == pytest.approx(len(frame))
    assert weights[weights > 0].min() >= 1 - 1e-6


@pytest.mark.parametrize("n_groups", [1, 4])
def test_the_tilt_minimises_its_stated_loss(n_groups):
    rng = np.random.default_rng(0)
    features, before = rng.normal(size=(3, 300)), rng.uniform(1, 3, 300)
    features[0, 200:] += 1
    group = rng.integers(n_groups, size=300)

    def log_odds(parameters):
        return parameters[:3] @ features + parameters[3:][group]

    def loss(parameters):
        kept, dropped = np.split(log_odds(parameters), [200])
        return (
            before[:200] @ np.exp(kept) - before[200:] @ dropped + parameters[:3] @ parameters[:3]
        )

    intercepts = Intercepts(200, group + 1 if n_groups > 1 else None)
    tilt, index = fit_tilt(features, before, intercepts, ridge=2)
    expected = log_odds(minimize(loss, np.zeros(3 + n_groups)).x)
    assert np.log(tilt.odds(index, intercepts, slice(None))) == pytest.approx(expected, abs=1e-4)


def test_by_one_label_they_are_each_level_s_inverse_share():
    frame = whole(20_000)[["g", "y"]]
    frame = holed(frame, "y", frame["g"].map({"a": -2.0, "b": 0.0, "c": 1.0}))
    seen = frame["y"].notna()
    expected = seen / seen.groupby(frame["g"]).transform("mean")
    assert frame.mcar.weights().to_numpy() == pytest.approx(expected.to_numpy(), rel=2e-3)


@pytest.mark.parametrize(
    "cause",
    [
        lambda f: f["z"] - 1,
        lambda f: f["z"].abs().clip(upper=2) * 1.5 - 2,
        lambda f: np.where(f["code"] % 2, 1, -2),
        lambda f: (f["z"] * (f["x"] - 50) / 7).clip(-2, 2) - 1,
    ],
    ids=["line", "both ends", "codes", "product"],
)
def test_they_balance_curves_codes_and_products(cause):
    assert left_by(cause) < 0.2


@pytest.mark.parametrize(
    "cause",
    [
        lambda f: np.where(f["z"].between(0.5, 1), 1.5, -2),
        lambda f: np.where(f["z"] * (f["x"] - 50) > 0, 1, -2),
        lambda f: np.where(f["z"] + (f["x"] - 50) / 7 > 0.5, 1, -2),
    ],
    ids=["band", "quadrants", "sum"],
)
def test_they_balance_a_jump_in_both_the_outcome_and_its_missingness(cause):
    assert left_by(cause) < 0.1


def test_a_cause_that_is_taken_for_an_id_is_named_with_a_remedy_that_works():
    full, frame = by_z()
    frame = frame.assign(z=frame["z"].rank().astype(int)).rename(columns={"z": "customer_id"})
    with pytest.warns(pdmcar.MCARWarning, match=r"'customer_id'.*rank\(pct=True\)"):
        frame.mcar.weights()
    assert not frame.mcar.bias("y").reliable
    frame["customer_id"] = frame["customer_id"].rank(pct=True)
    assert part_left(full, frame, "y", frame.mcar.weights()) < 0.2


def left_by(cause):
    """The outcome has the shape of its own missingness, so no other shape can stand in for it."""
    full = whole(6000)[["x", "z"]].assign(code=np.random.default_rng(6).integers(12, size=6000))
    full["y"] = cause(full) + np.random.default_rng(5).normal(0, 0.3, len(full))
    frame = holed(full, "y", cause(full))
    return part_left(full, frame, "y", frame.mcar.weights())


@pytest.mark.parametrize("skipped", [0, 0.1])
@pytest.mark.parametrize("subset", [None, "score4"])
def test_dropout_in_wide_form(subset, skipped):
    long = designs.follow_up(np.random.default_rng(0), 6000, skipped=skipped)
    full, frame = map(designs.in_wide_form, long)
    assert part_left(full, frame, "score4", frame.mcar.weights(subset)) < 0.15


def test_a_cause_that_is_itself_incomplete_and_outside_the_subset():
    full, frame = by_z(n=6000)
    frame = holed(frame, "z", -2, rng=3)
    assert part_left(full, frame, "y", frame.mcar.weights("y")) < 0.25


def test_ids_and_the_order_of_rows_and_columns_do_not_matter():
    frame = holed(by_z()[1], "x", -2, rng=2)
    expected = frame.mcar.weights()
    other = frame.assign(id=np.arange(len(frame)), name=[f"p{i}" for i in frame.index])
    other = other.sample(frac=1, random_state=0).iloc[:, ::-1]
    assert other.mcar.weights().sort_index().to_numpy() == pytest.approx(expected, rel=1e-4)


def test_units_do_not_matter():
    frame = by_z()[1]
    other = frame.assign(z=1e9 - 1e3 * frame["z"], x=frame["x"] * 1e-12)
    assert other.mcar.weights().to_numpy() == pytest.approx(frame.mcar.weights(), rel=1e-4)


def test_a_tall_table_is_balanced_as_exactly_as_a_short_one():
    """Its sums are in single precision, and a sample of its rows gives the Hessian."""
    full, frame = by_z(n=200_000)
    frame = holed(frame, "x", -2, rng=2)
    result = frame.mcar.bias("y")
    assert result.balance["smd_weighted"].drop("x").abs().max() < 2e-4
    assert abs(result.table["weighted"].item() - full["y"].mean()) < result.table["se"].item()
    tenth = frame.iloc[::10].mcar.bias("y").table["se_weighted"].item()
    assert result.table["se_weighted"].item() == pytest.approx(tenth / np.sqrt(10), rel=0.05)


def test_they_go_into_a_chain_and_into_other_libraries():
    frame = by_z()[1]
    kept = frame.assign(w=lambda f: f.mcar.weights()).dropna()
    fitted = smf.wls("y ~ 1", kept, weights=kept["w"]).fit()
    assert fitted.params.iloc[0] == pytest.approx(frame.mcar.bias("y").table["weighted"].iloc[0])


def test_without_a_missing_value_all_are_one():
    assert (whole(50).mcar.weights() == 1).all()


@pytest.mark.parametrize(
    ("holes", "cause"),
    [
        (lambda f: f["g"] == "c", "no row is complete where g is 'c'"),
        (lambda f: f["z"] > 1, "no row is complete where z is from 1"),
        (lambda f: f["z"] + (f["x"] - 50) / 7 > 1, "no overlap"),
        (lambda f: (f["g"] != "a") & (f.index % 150 > 0), "A few rows carry most of the weight"),
    ],
    ids=["a level", "a range", "a combination", "nearly all"],
)
def test_values_that_are_missing_by_design(holes, cause):
    frame = by_z()[0]
    frame["y"] = frame["y"].mask(holes(frame))
    with pytest.warns(pdmcar.MCARWarning, match=cause):
        assert np.isfinite(frame.mcar.weights()).all()
    result = frame.mcar.bias("y")
    assert set(doubts(result)) <= {"no-overlap", "uneven-weights"}
    assert cause in " ".join(result.notes)
    assert "UNRELIABLE" in repr(result)


def test_nothing_to_weight_by():
    frame = by_z()[1][["y"]]
    with pytest.warns(pdmcar.MCARWarning, match="nothing to weight by"):
        assert frame.mcar.weights().nunique() == 2
    result = frame.mcar.bias("y")
    assert not result.reliable
    assert result.table["pvalue"].isna().all()


def test_a_cause_with_too_many_labels_is_named():
    rng = np.random.default_rng(0)
    town = rng.integers(300, size=3000)
    frame = by_z(n=3000)[0].assign(town=[f"town {k}" for k in town])
    frame = holed(frame, "y", rng.normal(-1, 2, 300)[town])
    with pytest.warns(pdmcar.MCARWarning, match="depends on column 'town'"):
        frame.mcar.weights()


def test_no_complete_row():
    frame = whole(100)
    frame = frame.assign(x=frame["x"].mask(frame.index < 50), y=frame["y"].mask(frame.index >= 50))
    with pytest.raises(pdmcar.NotTestableError, match="No row has a value in all of"):
        frame.mcar.weights()
    with pytest.raises(pdmcar.NotTestableError, match="no value at all in column 'z'"):
        frame.assign(z=np.nan).mcar.weights()


def test_a_flag_of_the_missingness_comes_with_the_option_that_excludes_it():
    frame = by_z()[1].assign(asked=lambda f: f["y"].notna())
    note = frame.mcar.bias("y", exclude="g").notes[0]
    assert (note.code, note.options) == ("no-overlap", {"exclude": ["g", "asked"]})
    assert frame.mcar.bias("y", **note.options).reliable


def test_ignore_silences_a_doubt_and_changes_nothing_else():
    frame = by_z()[1][["y"]]
    assert frame.mcar.weights(ignore="nothing-to-weight-by").nunique() == 2
    loud, quiet = frame.mcar.bias("y"), frame.mcar.bias("y", ignore=["nothing-to-weight-by"])
    assert quiet.to_dict() == loud.to_dict()
    assert ("nothing to weight by" in repr(loud), "nothing to weight by" in repr(quiet)) == (
        True,
        False,
    )


def test_blank_rows_are_left_out():
    frame = by_z(n=500)[1]
    padded = frame.reindex(range(-300, 800))
    weights, result = padded.mcar.weights("y"), padded.mcar.bias("y")
    assert weights.to_numpy() == pytest.approx(
        frame.mcar.weights("y").reindex(padded.index).fillna(0)
    )
    assert (result.n_obs, result.reliable) == (500, True)
    assert "rows-not-weighted" in [note.code for note in result.notes]
    pd.testing.assert_frame_equal(result.table, frame.mcar.bias("y").table)


def test_thousands_of_levels_are_balanced_without_dummies():
    rng, town = np.random.default_rng(0), np.arange(60_000) % 3000
    level = rng.normal(size=3000)[town]
    full = pd.DataFrame({"town": pd.Categorical(town).rename_categories("town {}".format)})
    full["y"] = level + rng.normal(size=len(town))
    frame = holed(full, "y", 0.6 * level - 1)
    assert part_left(full, frame, "y", frame.mcar.weights(max_levels=3000)) < 0.05
    with pytest.raises(pdmcar.NotTestableError, match="3,000 terms"):
        frame.mcar.bias("y", "town", max_levels=3000)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_names_change_no_number(seed):
    rng = np.random.default_rng(seed)
    frame = whole(400, seed).assign(code=rng.integers(30, size=400))
    for column in ("x", "y", "g"):  # as many missing values in each, so that their order is a tie
        frame.loc[rng.choice(400, 40, replace=False), column] = np.nan
    names = dict(
        zip(frame, rng.permutation(["id", "day", "z", "a", "Unnamed: 0", "w"]), strict=True)
    )
    other = frame.rename(columns=names)
    assert other.mcar.weights().tolist() == frame.mcar.weights().tolist()
    found, expected = other.mcar.bias(names["y"], [names["x"]]), frame.mcar.bias("y", ["x"])
    np.testing.assert_array_equal(found.table, expected.table)
    assert found.reliable == expected.reliable


def test_a_flag_counts_alike_as_booleans_and_as_numbers():
    frame = by_z(n=300)[1].assign(flag=lambda f: f["z"] > 1)
    found, expected = (one.mcar.weights("y") for one in (frame.astype({"flag": float}), frame))
    assert found.to_numpy() == pytest.approx(expected, rel=1e-6)
