"""The docs' recipes for other libraries. Each library must really use the weights.

With whole numbers as weights it must give what it gives on repeated rows, and with pdmcar's weights
it must come close to the fit on the whole table.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from tests.weights.designs import follow_up, hidden
from tests.weights.tables import by_z


def gee(kept):
    independence = sm.cov_struct.Independence()
    model = smf.gee("score ~ visit", "person", kept, cov_struct=independence, weights=kept["w"])
    return model.fit().params["visit"]


def cox(kept):
    """Breslow's partial likelihood is Poisson's, with an intercept for each time of an event."""
    times = pd.DataFrame({"at": kept.loc[kept["died"], "month"].unique()})
    risk = kept.merge(times, how="cross").query("month >= at")
    risk["event"] = 1 * (risk["died"] & (risk["month"] == risk["at"]))
    poisson = sm.families.Poisson()
    model = smf.glm("event ~ 0 + C(at) + marker", risk, family=poisson, var_weights=risk["w"])
    return model.fit().params["marker"]


def classifier(kept):
    model = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-8))
    weights = kept["w"] / kept["w"].mean()
    steps = {f"{name}__sample_weight": weights for name in model.named_steps}
    model.fit(kept[["x"]], kept["yes"], **steps)
    return model.predict_proba(pd.DataFrame({"x": [50.0]}))[0, 1]


def trial():
    whole, frame = follow_up(np.random.default_rng(0), 1000)
    return whole, frame.assign(
        w=frame.mcar.weights(["score", "visit"], cluster="person", time="visit")
    )


def cohort(n=3000):
    """A marker is measured less often in those who die early, the more so under a high proxy."""
    rng = np.random.default_rng(0)
    marker, noise = rng.normal(size=(2, n))
    month = np.ceil(rng.exponential(10 * np.exp(-0.7 * marker)))
    whole = pd.DataFrame({"marker": marker, "proxy": marker + noise, "died": month <= 8})
    whole["month"] = month.clip(max=8)
    log_odds = 1.2 * (month <= 3) * whole["proxy"].clip(-1.5, 1.5) - 1
    frame = whole.assign(marker=hidden(marker, log_odds, rng))
    return whole, frame.assign(w=frame.mcar.weights(["marker", "month", "died"]))


def customers():
    whole, frame = by_z("yes", 4000)
    return whole, frame.assign(w=frame.mcar.weights(["yes", "x"]))


RECIPES = [(gee, trial), (cox, cohort), (classifier, customers)]


@pytest.mark.parametrize(("fit", "make"), RECIPES)
def test_the_weights_take_the_fit_to_that_of_the_whole_table(fit, make):
    whole, frame = make()
    kept, truth = frame.query("w > 0"), fit(whole.assign(w=1.0))
    assert abs(fit(kept) - truth) < 0.25 * abs(fit(kept.assign(w=1.0)) - truth)


@pytest.mark.parametrize(("fit", "make"), RECIPES)
def test_whole_weights_are_repeated_rows(fit, make):
    kept = make()[1].query("w > 0").assign(w=lambda f: f["w"].round())
    repeated = kept.loc[kept.index.repeat(kept["w"])].reset_index(drop=True).assign(w=1.0)
    assert fit(kept) == pytest.approx(fit(repeated), rel=1e-3)


def test_the_cox_recipe_is_a_cox_model():
    kept = cohort(600)[1].query("w > 0")
    arguments = kept["month"], kept[["marker"]], kept["died"]
    plain = np.asarray(sm.PHReg(*arguments, ties="breslow").fit().params)[0]
    assert cox(kept.assign(w=1.0)) == pytest.approx(plain)
    assert cox(kept) != pytest.approx(plain, rel=0.01)


def test_a_score_of_scikit_learn_takes_them_too():
    whole, frame = customers()
    kept = frame.query("w > 0")
    truth, plain, weighted = (
        brier_score_loss(rows["yes"] == "yes", np.full(len(rows), 0.8), sample_weight=weights)
        for rows, weights in ((whole, None), (kept, None), (kept, kept["w"]))
    )
    assert abs(weighted - truth) < 0.25 * abs(plain - truth)
