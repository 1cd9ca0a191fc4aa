"""Sample weights, and declared clusters whose missingness follows their outcomes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pdmcar
from tests.weights import designs
from tests.weights.tables import by_z, doubts


def survey(n=1500):
    return designs.survey(np.random.default_rng(0), n)[0]


@pytest.mark.parametrize("model", ["linear", "logistic"])
@pytest.mark.parametrize("cluster", [None, "block"])
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_under_sample_weights_the_fits_agree_with_statsmodels(model, cluster):
    frame = survey().assign(block=np.random.default_rng(1).integers(50, size=1500))
    frame["y"] = (frame["y"] > 0).astype(float).where(frame["y"].notna())
    roles = {"cluster": cluster, "sample_weight": "design"}
    table = frame.mcar.bias("y", "x", model=model, **roles).table
    kept = frame.assign(w=frame.mcar.weights(["y", "x"], **roles)).dropna()

    def fit(weights):
        errors = {"cov_type": "HC1" if model == "linear" else "HC0"}
        if cluster:
            errors = {"cov_type": "cluster", "cov_kwds": {"groups": kept[cluster].to_numpy()}}
        if model == "linear":
            return smf.wls("y ~ x", kept, weights=weights).fit(**errors)
        family = sm.families.Binomial()
        return smf.glm("y ~ x", kept, family=family, var_weights=weights).fit(**errors)

    expected = np.c_[fit(kept["design"]).params, fit(kept["design"]).bse, fit(kept["w"]).params]
    assert table[["complete", "se", "weighted"]].to_numpy() == pytest.approx(expected, rel=1e-5)


def test_the_weights_are_the_product_and_sum_to_the_design_s_total():
    frame = survey(20_000)
    weights = frame.mcar.weights("y", sample_weight="design")
    assert weights.sum() == pytest.approx(frame["design"].sum())
    assert (weights >= frame["design"] * 0.999)[frame["y"].notna()].all()
    assert abs(np.average(frame["y"].fillna(0), weights=weights)) < 0.04


def test_their_scale_does_not_matter_and_equal_ones_change_nothing():
    frame = survey()
    found, expected = (
        frame.assign(design=scale * frame["design"]).mcar.bias("y", sample_weight="design").table
        for scale in (1e-9, 1e9)
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)
    equal = frame.assign(design=7).mcar.bias("y", "x", sample_weight="design").table
    pd.testing.assert_frame_equal(equal, frame.drop(columns="design").mcar.bias("y", "x").table)


def test_the_sensitivity_under_whole_weights_is_that_of_repeated_rows():
    frame = by_z(n=600)[1].assign(times=lambda f: 1 + (f["z"] > 0) + (f["x"] > 50))
    repeated = frame.loc[frame.index.repeat(frame["times"])]
    found = frame.mcar.bias("y", "x", sample_weight="times").table
    assert found["isni"].to_numpy() == pytest.approx(repeated.mcar.bias("y", "x").table["isni"])


def test_rows_of_weight_zero_and_blank_rows_are_left_out():
    frame = survey()
    extra = pd.concat([frame, frame.iloc[:100].assign(design=0, x=9)], ignore_index=True)
    weights = extra.reindex(range(1610)).mcar.weights("y", sample_weight="design")
    expected = frame.mcar.weights("y", sample_weight="design")
    assert weights.to_numpy() == pytest.approx(np.r_[expected, np.zeros(110)])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1, -1], "negative"),
        ([1, np.nan], "missing in 750 rows"),
        ([1, np.inf], "(?i)infinit"),
        (["a", "b"], "needs numbers"),
        ([0, 0], "all 0"),
    ],
)
def test_sample_weights_that_are_refused(values, cause):
    with pytest.raises(ValueError, match=cause):
        survey().assign(design=values * 750).mcar.weights("y", sample_weight="design")


def test_sample_weights_are_named_and_not_passed():
    with pytest.raises(TypeError, match="label of a column"):
        survey().mcar.bias("y", sample_weight=np.ones(1500))


def sites(seed=0, **options):
    return designs.informative_sites(np.random.default_rng(seed), **options)[0]


def test_large_clusters_stand_for_themselves():
    frame = sites()
    weights = frame.mcar.weights("y", cluster="site")
    assert weights.groupby(frame["site"]).sum().to_numpy() == pytest.approx(50, rel=1e-4)
    result = frame.mcar.bias("y", cluster="site")
    assert result.reliable
    assert result.table["pvalue"].item() < 0.01


def test_small_clusters_that_lose_their_high_outcomes_are_doubted():
    frame = sites(n_sites=400, size=5)
    assert doubts(frame.mcar.bias("y", cluster="site")) == ["informative-clusters"]
    with pytest.warns(pdmcar.MCARWarning, match="informative-clusters"):
        frame.mcar.weights("y", cluster="site")


def test_rates_of_their_own_are_seldom_doubted():
    """At 1%, 60 runs raise over 3 doubts with a chance of 0.3%."""
    frames = (sites(seed, n_sites=150, size=5, cause=0) for seed in range(60))
    assert sum(not frame.mcar.bias("y", cluster="site").reliable for frame in frames) <= 3


def test_clusters_hide_no_lack_of_overlap():
    frame = sites(cause=0).assign(consent=np.random.default_rng(1).random(2000) < 0.94)
    frame["y"] = frame["y"].where(frame["consent"])
    assert doubts(frame.mcar.bias("y", cluster="site")) == ["no-overlap"]


def test_clusters_that_are_missing_whole_are_no_lack_of_overlap():
    frame = sites(cause=0).assign(y=lambda f: f["x"] + np.sin(f.index))
    frame["altitude"] = np.random.default_rng(1).normal(size=40)[frame["site"]]
    frame["y"] = frame["y"].mask(frame["site"] % 4 == 0)
    assert frame.mcar.bias("y", cluster="site").reliable


def test_clusters_hide_no_cause_among_many_labels():
    frame, rng = sites(cause=0), np.random.default_rng(1)
    interviewer, manner = rng.integers(80, size=2000), rng.normal(size=80)
    frame["y"] = designs.hidden(frame["y"] + manner[interviewer], manner[interviewer] - 1, rng)
    frame = frame.assign(interviewer=[f"i{k}" for k in interviewer])
    assert doubts(frame.mcar.bias("y", cluster="site")) == ["unbalanced-cause"]
    named = sites(n_sites=100, size=8, cause=0).assign(name=lambda f: "s" + f["site"].astype(str))
    assert named.mcar.bias("y", cluster="site").reliable


@pytest.mark.parametrize("term", ["arm", "x"])
def test_small_clusters_whose_missingness_follows_their_own_effect_are_doubted(term):
    """The clusters' mean outcomes say nothing of it, and only that term is biased."""
    rng, site = np.random.default_rng(0), np.arange(2400) // 8
    frame = pd.DataFrame({"site": site, "arm": 2 * (site % 2) - 1, "x": rng.normal(size=2400)})
    effect = rng.normal(size=300)[site]
    frame["y"] = designs.hidden(effect * frame[term] + rng.normal(size=2400), effect - 1, rng)
    assert doubts(frame.mcar.bias("y", ["arm", "x"], cluster="site")) == ["informative-clusters"]
