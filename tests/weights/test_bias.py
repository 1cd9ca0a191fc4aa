"""The figures of `bias` against independent ones, and the calls that it refuses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.stats import t

import pdmcar
from tests.weights import designs
from tests.weights.tables import by_z, clustered, doubts, holed, whole


def assert_fit(table, fitted, estimate, error=None):
    """statsmodels puts labels first, so the formulas here do too."""
    assert table[estimate].to_numpy() == pytest.approx(fitted.params.to_numpy(), rel=1e-6)
    if error:
        assert table[error].to_numpy() == pytest.approx(fitted.bse.to_numpy(), rel=1e-6)


@pytest.mark.parametrize("predictors", [[], ["g", "x"]])
def test_linear_fits_agree_with_statsmodels(predictors):
    frame = by_z()[1]
    table = frame.mcar.bias("y", predictors).table
    assert list(table.index) == (["intercept", "g=b", "g=c", "x"] if predictors else ["mean"])
    kept, formula = (
        frame.assign(w=frame.mcar.weights(["y", *predictors])).dropna(),
        " + ".join(["y ~ 1", *predictors]),
    )
    assert_fit(table, smf.ols(formula, kept).fit(cov_type="HC1"), "complete", "se")
    assert_fit(table, smf.wls(formula, kept, weights=kept["w"]).fit(), "weighted")
    shift = (table["complete"] - table["weighted"]) / table["se"]
    assert table["shift"].to_numpy() == pytest.approx(shift)


def test_logistic_fits_agree_with_statsmodels():
    frame = by_z("yes")[1]
    table = frame.mcar.bias("yes", ["g", "x"]).table
    kept = frame.assign(w=frame.mcar.weights(["yes", "g", "x"])).dropna()
    kept["one"] = 1 * (kept["yes"] == "yes")
    formula, family = "one ~ g + x", sm.families.Binomial()
    assert_fit(table, smf.glm(formula, kept, family=family).fit(cov_type="HC0"), "complete", "se")
    assert_fit(
        table, smf.glm(formula, kept, family=family, var_weights=kept["w"]).fit(), "weighted"
    )
    linear = frame.mcar.bias("yes", ["g", "x"], model="linear").table
    assert_fit(linear, smf.ols(formula, kept).fit(cov_type="HC1"), "complete", "se")
    share = frame.mcar.bias("yes")
    assert share.table.loc["mean", "complete"] == pytest.approx(kept["one"].mean())
    assert "the share of yes = yes" in repr(share)


@pytest.mark.parametrize("model", ["linear", "logistic"])
def test_clustered_errors_agree_with_statsmodels(model):
    frame = clustered()
    frame["y"] = (frame["y"] > 0).astype(float).where(frame["y"].notna())
    table, kept = frame.mcar.bias("y", "x", model=model, cluster="site").table, frame.dropna()
    family = sm.families.Binomial() if model == "logistic" else sm.families.Gaussian()
    groups = {"groups": kept["site"].to_numpy()}
    fitted = smf.glm("y ~ x", kept, family=family).fit(cov_type="cluster", cov_kwds=groups)
    assert_fit(table, fitted, "complete", "se")


def test_weights_that_are_equal_have_the_weighted_errors_of_statsmodels():
    frame = by_z()[1][["x", "y"]]
    frame.loc[frame["y"].isna(), "x"] = np.nan
    fitted = smf.wls("y ~ x", frame).fit(cov_type="HC1")
    table = frame.mcar.bias("y", "x").table
    assert table["se_weighted"].to_numpy() == pytest.approx(fitted.bse.to_numpy(), rel=2e-3)


@pytest.mark.parametrize("incomplete", [[], ["x"], ["z"]], ids=["one step", "two", "filled"])
def test_errors_of_estimated_weights_agree_with_the_jackknife(incomplete):
    """The jackknife estimates the weights afresh each time."""
    frame = by_z(n=1500)[1].drop(columns="g")
    for column in incomplete:
        frame = holed(frame, column, -1.5, rng=4)
    predictors, groups = incomplete * (incomplete == ["x"]), np.arange(len(frame)) % 40
    # With the groups as clusters, both methods see the same sums, and so nearly the same noise.
    found = frame.assign(k=groups).mcar.bias("y", predictors, cluster="k").table.iloc[0]
    left_out = pd.DataFrame(
        frame[groups != k].mcar.bias("y", predictors).table.iloc[0] for k in range(40)
    )
    jackknife = left_out.eval("difference = complete - weighted").std(ddof=0) * np.sqrt(39)
    assert found["se_weighted"] == pytest.approx(jackknife["weighted"], rel=0.1)
    error = abs(found["complete"] - found["weighted"]) / t.isf(found["pvalue"] / 2, 39)
    assert error == pytest.approx(jackknife["difference"], rel=0.1)


def test_isni_agrees_with_the_published_table():
    """The survey of Edinburgh students, as in the vignette of R's isni."""
    cells = {
        (0, 0): (1189, 433, 1277),
        (0, 1): (68, 89, 126),
        (1, 0): (978, 410, 1247),
        (1, 1): (73, 94, 152),
    }
    rows = [
        (female, medical, female * medical, answer)
        for (female, medical), counts in cells.items()
        for answer in np.repeat([np.nan, 0, 1], counts)
    ]
    frame = pd.DataFrame(rows, columns=["female", "medical", "both", "answer"])
    published = [
        [1.081531, 0.055611, 0.410141, 0.1356],
        [0.030808, 0.079583, -0.038983, 2.0415],
        [-0.733886, 0.149215, -0.169859, 0.8785],
        [0.102133, 0.206696, 0.027542, 7.5048],
    ]
    table = frame.mcar.bias("answer", ["female", "medical", "both"]).table
    found = table[["complete", "se", "isni", "c"]].to_numpy()
    assert found[:, :3] == pytest.approx(np.array(published)[:, :3], abs=5e-6)
    # The model is saturated, so the index is a contrast of the cells' missing shares. R stops
    # iterating a millionth short of that, which shows in the fifth digit of its c.
    a, b, c, d = (counts[0] / sum(counts) for counts in cells.values())
    assert found[:, 2] == pytest.approx([a, c - a, b - a, d - c - b + a], abs=1e-9)
    assert found[:, 3] == pytest.approx(np.array(published)[:, 3], abs=5e-5, rel=5e-5)


def test_isni_of_a_mean_is_the_variance_times_the_missing_share():
    frame = by_z()[1]
    y, row = frame["y"], frame.mcar.bias("y").table.iloc[0]
    assert row["isni"] == pytest.approx(y.var(ddof=0) * y.isna().mean())
    assert row["c"] == pytest.approx(y.std() * row["se"] / row["isni"])
    assert frame.mcar.bias("x", "y").table[["isni", "c"]].isna().all(axis=None)


def test_a_biased_mean_is_found_and_mended():
    full, frame = by_z()
    result = frame.mcar.bias("y")
    row = result.table.iloc[0]
    assert (result.n_obs, result.n_complete, result.reliable) == (2000, frame["y"].count(), True)
    assert row["pvalue"] < 1e-6
    assert abs(row["weighted"] - full["y"].mean()) < row["se_weighted"]
    assert f"moves the mean by {abs(row['shift']):.1f} standard errors" in repr(result)


def test_a_regression_on_the_cause_is_safe():
    """At 5%, 40 runs raise over 6 alarms with a chance of 0.3%."""
    frames = (whole(1000, seed).drop(columns="yes") for seed in range(40))
    results = (holed(f, "y", f["z"] - 1).mcar.bias("y", ["x", "z", "g"]) for f in frames)
    assert sum(result.to_dict()["verdict"] == "moves" for result in results) <= 6


def test_a_slope_whose_predictor_is_missing_by_the_outcome():
    full = whole(4000)[["x", "y"]]
    row = holed(full, "x", 0.8 * (full["y"] - 11)).mcar.bias("y", "x").table.loc["x"]
    truth = np.polyfit(full["x"], full["y"], 1)[0]
    assert row["pvalue"] < 0.01
    assert abs(row["weighted"] - truth) < 2 * row["se_weighted"]


@pytest.mark.parametrize("cluster", [None, "site"])
def test_false_alarms(cluster):
    """At 5%, 150 runs raise over 16 alarms with a chance of 0.2%."""

    def pvalue(seed):
        frame = clustered(rng=seed) if cluster else holed(by_z(n=400)[0], "y", -1, seed)
        return frame.mcar.bias("y", cluster=cluster).table["pvalue"].iloc[0]

    assert 1 <= sum(pvalue(seed) < 0.05 for seed in range(10, 160)) <= 16


def test_undeclared_clusters_are_named():
    frame = clustered().sample(frac=1, random_state=0)
    result = frame.mcar.bias("y")
    assert (result.reliable, result.notes[0].code) == (False, "errors-need-cluster")
    assert frame.mcar.bias("y", **result.notes[0].options).reliable


@pytest.mark.parametrize("key", ["y", "twin"])
def test_a_column_that_is_missing_in_the_dropped_rows_is_no_cluster(key):
    frame = by_z()[0]
    frame[key] = (5 * frame["y"]).round() * 7 % 61
    frame.loc[np.random.default_rng(3).random(2000) < 0.08, sorted({"y", key})] = np.nan
    assert frame.mcar.bias("y").reliable


def test_an_outcome_that_the_design_fixes():
    frame = clustered().assign(y=np.arange(720) % 12)
    frame["y"] = frame["y"].mask(frame["site"] < 15)
    with pytest.raises(pdmcar.NotTestableError, match="Every cluster gives the same"):
        frame.mcar.bias("y", cluster="site")


def test_too_few_clusters_or_rows():
    assert "too-few-for-errors" in doubts(clustered(8, 60).mcar.bias("y", cluster="site"))
    assert "too-few-for-errors" in doubts(by_z(n=20)[1].mcar.bias("y"))


def test_a_logistic_regression_needs_events_for_each_term():
    frame = designs.rare_outcome(np.random.default_rng(0), share=0.02)[0]
    assert 5 <= frame["y"].sum() < 20
    assert frame.mcar.bias("y").reliable
    assert doubts(frame.mcar.bias("y", ["x0", "x1", "x2"])) == ["too-few-for-errors"]


@pytest.mark.parametrize("name", designs.DESIGNS)
def test_a_generated_design_is_estimated_well_or_doubted(name):
    frame, subset, truth, options = designs.DESIGNS[name](np.random.default_rng(0))
    result = frame.mcar.bias(subset[0], subset[1:], **options)
    row = result.table.iloc[-1]
    assert result.reliable == (not doubts(result))
    assert not result.reliable or abs(row["weighted"] - truth) < 3 * row["se_weighted"]


def test_many_weak_causes_are_balanced_together():
    """There is room for a third of the columns, and none of them stands out."""
    frames = (designs.many_weak_causes(np.random.default_rng(seed))[0] for seed in range(20))
    errors = pd.concat(frame.mcar.bias("y").table for frame in frames).mean()
    assert abs(errors["weighted"]) < 0.2 * abs(errors["complete"])


def test_the_products_of_the_analysis_s_columns_are_balanced():
    """Under MCAR no search finds them, and only naming them balances them."""
    frame = holed(whole(1000)[["x", "z", "y"]], "y", np.full(1000, -0.5))
    product = np.prod(frame[["x", "z"]].rank(pct=True) - 0.5, axis=1)
    errors = [
        abs(np.average(product, weights=frame.mcar.weights(subset)) - product.mean())
        for subset in ("y", ["y", "x", "z"])
    ]
    assert errors[1] < 0.05 * errors[0]


def test_a_rare_label_spoils_only_its_own_term():
    frame = by_z()[1]
    frame.loc[frame["y"].first_valid_index(), "g"] = "rare"
    result = frame.mcar.bias("y", "g")
    assert result.reliable
    assert result.table["pvalue"].isna().tolist() == [False, False, False, True]


def test_nothing_is_dropped():
    result = whole(200).mcar.bias("y", "x")
    assert "no row is dropped" in repr(result)
    assert result.table["shift"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("arguments", "options", "error", "cause"),
    [
        (["g"], {}, pdmcar.NotTestableError, "'g' has 3"),
        (["day"], {}, pdmcar.NotTestableError, "holds dates"),
        (["name"], {}, pdmcar.NotTestableError, "read as neither"),
        (["one"], {}, pdmcar.NotTestableError, "one value in all"),
        (["y", "name"], {}, pdmcar.NotTestableError, "'name' was read as none"),
        (["y", "one"], {}, pdmcar.NotTestableError, "one value of 'one'"),
        (["y", ["x", "twice"]], {}, pdmcar.NotTestableError, "collinear.*'x' and 'twice'"),
        (["twice", "x"], {}, pdmcar.NotTestableError, "exactly"),
        (["high", "x"], {}, pdmcar.NotTestableError, "separation"),
        (["y", "y"], {}, ValueError, "cannot also be a predictor"),
        ([["y", "x"]], {}, ValueError, "one column"),
        (["y", "x"], {"model": "logistic"}, ValueError, "two values"),
        (["y", "x"], {"model": "probit"}, ValueError, "probit"),
        (["why"], {}, (KeyError, ValueError), "why"),
        (["y"], {"cluster": "where"}, (KeyError, ValueError), "where"),
        (["y"], {"given": "x"}, TypeError, "given"),
        (["y"], {"time": "day"}, ValueError, "time needs cluster"),
        (["y"], {"ignore": "no-overlaps"}, ValueError, "no-overlap"),
    ],
)
@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_refusals(arguments, options, error, cause):
    frame = by_z(n=300)[1]
    frame = frame.assign(
        day=pd.date_range("2020-01-01", periods=300),
        name=[f"person {i}" for i in range(300)],
        one=1.0,
        twice=2 * frame["x"],
        high=frame["x"] > 50,
    )
    with pytest.raises(error, match=cause):
        frame.mcar.bias(*arguments, **options)


def test_no_rows_and_infinity():
    frame = by_z(n=100)[1]
    with pytest.raises(pdmcar.NotTestableError, match="no rows"):
        frame.iloc[:0].mcar.bias("y")
    frame.loc[3, "x"] = np.inf
    with pytest.raises(ValueError, match=r"(?i)infinit"):
        frame.mcar.bias("y")


@pytest.mark.parametrize("options", [{}, {"ascending": False, "na_position": "first"}])
def test_a_sort_by_the_outcome_changes_nothing(options):
    frame = by_z()[1]
    found, expected = (f.mcar.bias("y") for f in (frame.sort_values("y", **options), frame))
    assert found.reliable
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-3)


def test_a_categorical_s_first_category_is_the_reference():
    frame = by_z("yes")[1]
    frame["g"] = pd.Categorical(frame["g"], ["c", "unused", "a", "b"])
    table = frame.mcar.bias("x", "g").table
    assert list(table.index) == ["intercept", "g=a", "g=b"]
    means = frame.groupby("g", observed=True)["x"].mean()
    assert table["complete"].tolist() == pytest.approx([means["c"], *(means - means["c"])[1:]])
    frame["yes"] = pd.Categorical(frame["yes"], ["yes", "no"])
    share = frame["yes"].value_counts(normalize=True)["no"]
    assert frame.mcar.bias("yes").table["complete"].item() == pytest.approx(share)
