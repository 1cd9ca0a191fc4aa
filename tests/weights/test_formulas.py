"""A formula gives what statsmodels gives for it on the complete rows."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pdmcar
from tests.weights.tables import by_z, holed


def table():
    frame = holed(by_z(n=800)[1], "x", -2, rng=2)
    return frame.assign(code=np.arange(800) % 3, flag=frame["z"] > 0.5)


def halved(x):
    return x / 2


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("np.log(y) ~ x * g + I(z ** 2)", "y x g z"),
        ("y ~ C(code) + flag:z + z", "y code flag z"),
        ("y ~ 0 + g + x", "y g x"),
        ("y ~ z - 1", "y z"),
        ("I(y - z) ~ halved(x)", "y z x"),
        ("y ~ bs(z, df=4)", "y z"),
        ("y ~ C(g, Treatment('c'))", "y g"),
        ("y ~ 1", "y"),
    ],
)
def test_linear_fits_agree_with_statsmodels(formula, columns):
    frame = table()
    result = frame.mcar.bias(formula)
    frame = frame.assign(w=frame.mcar.weights(columns.split()))
    plain = smf.ols(formula, frame).fit(cov_type="HC1")
    weighted = smf.wls(formula, frame, weights=frame["w"]).fit()
    assert result.n_complete == plain.nobs
    # The two libraries name and order some terms differently.
    expected = pd.DataFrame(
        {"complete": plain.params, "se": plain.bse, "weighted": weighted.params}
    )
    found = result.table[expected.columns].sort_values("complete").to_numpy()
    assert found == pytest.approx(expected.sort_values("complete").to_numpy(), rel=1e-6)


@pytest.mark.parametrize("terms", ["g * z", "0 + g"])
def test_a_logistic_fit_agrees_with_statsmodels(terms):
    frame = by_z("yes")[1]
    kept = frame.dropna().assign(one=lambda f: 1 * (f["yes"] == "yes"))
    fitted = smf.glm(f"one ~ {terms}", kept, family=sm.families.Binomial()).fit(cov_type="HC0")
    for outcome in ("yes", "I(yes == 'yes')", "C(yes)"):
        found = frame.mcar.bias(f"{outcome} ~ {terms}").table[["complete", "se"]].to_numpy()
        assert found == pytest.approx(np.c_[fitted.params, fitted.bse], rel=1e-5)


def test_a_plain_formula_is_its_columns():
    frame = table()[["y", "x", "z"]]
    expected = frame.mcar.bias("y", ["x", "z"]).table
    for formula in ("y ~ x + z", "y ~ ."):
        pd.testing.assert_frame_equal(frame.mcar.bias(formula).table, expected)


def test_a_column_s_label_is_still_that_column():
    frame = table()
    found = frame.rename(columns={"y": "z ~ x"}).mcar.bias("z ~ x").table
    pd.testing.assert_frame_equal(found, frame.mcar.bias("y").table)


def test_columns_are_read_as_everywhere_else():
    frame = table().round(3)
    messy = frame.assign(x=frame["x"].fillna(-999).astype(str)).rename(columns={"x": "the x"})
    messy["g"] = pd.Categorical(messy["g"], ["c", "unused", "a", "b"])
    expected = frame.mcar.bias("y ~ np.log(x) + C(g, Treatment('c'))").table.to_numpy()
    for name in ("`the x`", "Q('the x')"):
        found = messy.mcar.bias(f"y ~ np.log({name}) + g", missing_values=[-999]).table
        assert found.to_numpy() == pytest.approx(expected, rel=1e-5)


def test_a_column_comes_before_the_caller_s_variable_of_that_name():
    frame, power, z = table(), 2, None
    assert z is None
    found = frame.mcar.bias("y ~ I(z ** power)").table.to_numpy()
    assert found == pytest.approx(frame.mcar.bias(f"y ~ I(z ** {power})").table.to_numpy())


@pytest.mark.parametrize(
    ("formula", "error", "cause"),
    [
        ("y ~ x +", ValueError, "cannot be read"),
        ("y ~ I(x +)", ValueError, "cannot be read"),
        ("~ x", ValueError, "one outcome"),
        ("y + z ~ x", ValueError, "one outcome"),
        ("y ~ x | g", ValueError, "pass cluster"),
        ("y ~ xx", KeyError, "Did you mean 'x'"),
        ("y ~ np.log(zz)", KeyError, "Did you mean 'z'"),
        ("y ~ nothing(x)", ValueError, "cannot be evaluated"),
        ("y ~ np.log(z)", pdmcar.NotTestableError, r"no finite value.*np.log\(z\)"),
        ("y ~ np.log(code)", pdmcar.NotTestableError, r"no finite value.*np.log\(code\)"),
        ("y ~ pd.cut(z, [-1, 0, 1])", pdmcar.NotTestableError, "outside its bins"),
        ("g ~ x", pdmcar.NotTestableError, "'g' has 3"),
        ("C(g) ~ x", pdmcar.NotTestableError, "makes 3 columns"),
        ("y ~ C(x) * C(z)", pdmcar.NotTestableError, "limits are 1,000 terms"),
        ("y ~ x + I(2 * x)", pdmcar.NotTestableError, "collinear"),
    ],
)
def test_refusals(formula, error, cause):
    with pytest.raises(error, match=cause):
        table().mcar.bias(formula)


def test_a_formula_takes_no_further_predictors():
    with pytest.raises(ValueError, match="its own predictors"):
        table().mcar.bias("y ~ x", ["z"])


def test_formulaic_is_imported_only_for_a_formula():
    code = "import sys, pdmcar; pdmcar.example_frame().mcar.bias('age'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"formulaic" not in modules.split()
