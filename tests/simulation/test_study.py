import typing
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdmcar
from pdmcar._options import Testing as Options
from pdmcar.simulation import sample, study
from pdmcar.simulation._scenario import Scenario


@pytest.mark.parametrize(
    ("name", "margin", "tau"),
    [
        ("normal", stats.norm(), 0),
        ("normal_correlated", stats.norm(1), 1 / 3),
        ("clayton_exp", stats.expon(), 1 / 3),
        ("clayton_chi2", stats.chi2(4), 1 / 3),
        ("t2", stats.t(2), 0),
        ("t2_scale_0.1", stats.t(2), 2 / np.pi * np.arcsin(0.1)),
        ("t2_scale_0.5", stats.t(2), 1 / 3),
    ],
)
def test_margins_and_kendalls_tau(name, margin, tau):
    frame = sample(name, 20_000, 2, rng=0)
    assert stats.kstest(frame["x2"], margin.cdf).pvalue > 0.001
    assert stats.kendalltau(frame["x1"], frame["x2"]).statistic == pytest.approx(tau, abs=0.02)


def test_clayton_depends_in_its_lower_tail():
    low = sample("clayton_exp", 50_000, 2, rng=0) < stats.expon.ppf(0.1)
    assert low.all(axis=1).mean() == pytest.approx(1 / (10 + 10 - 1), abs=0.004)


# Rejection rates at n = 100 and rate 0.15 over 2,000 replications, from the supplement of
# D. G. Aleksić: github.com/danijel-g-aleksic/A-Generalization-of-a-U-statistics-based-MCAR-Test
@pytest.mark.parametrize(
    ("mechanism", "distribution", "an", "little"),
    [
        ("mcar", "clayton_exp", 0.0505, 0.0895),
        ("mar_rank", "normal", 0.846, 0.4865),
        ("masked_mar_1_to_x", "normal", 0.05, 0.4775),
        ("mnar_censoring", "clayton_chi2", 0.858, 0.7755),
    ],
)
def test_published_rates(mechanism, distribution, an, little):
    table = study(
        mechanism=mechanism,
        distribution=distribution,
        methods=["An", "little"],
        n_replications=300,
        rng=0,
    )
    for ours, theirs in zip(table["rejection_rate"], [an, little], strict=True):
        assert abs(ours - theirs) < 3 * np.sqrt(theirs * (1 - theirs) * (1 / 300 + 1 / 2000))


@pytest.mark.parametrize(
    ("width", "copies"), [(3, {2: 1}), (5, {3: 1, 4: 2}), (10, {5 + k: k for k in range(5)})]
)
def test_who_copies_and_who_controls(width, copies):
    scenario = Scenario("mar_1_to_x", "normal", max(width, 2), width, 20_000, 0.2, 0.5)
    x, holes = scenario.table(np.random.default_rng(0)).read(slice(None))
    holes = holes[-width:]
    expected = np.eye(width)
    for copy, model in copies.items():
        expected[copy, model] = expected[model, copy] = 0.5
    np.testing.assert_allclose(np.corrcoef(holes), expected, atol=0.03)
    for k in set(range(width)) - set(copies):
        assert np.corrcoef(x[k], holes[k])[0, 1] > 0.25


def test_a_replication_is_the_accessors_test():
    scenario = Scenario("masked_mar_rank", "clayton_exp", 2, 3, 100, 0.2, None)
    methods = ["An2", "An", "An1", "little"]
    pvalues = scenario.pvalues(
        [Options(m, "asymptotic") for m in methods], 1, np.random.SeedSequence(0)
    )[0]
    table = scenario.table(np.random.default_rng(np.random.SeedSequence(0).spawn(1)[0]))
    x = np.where(table.holes(), np.nan, [column.features[0].values for column in table.columns]).T
    assert pvalues == pytest.approx(
        [pdmcar.mcar_test(x, m, calibration="asymptotic").pvalue for m in methods]
    )


def test_lists_are_crossed_and_workers_change_nothing():
    options = {"n": [30, 40], "rho": [None, 0.5], "methods": "an", "n_replications": 60, "rng": 1}
    table = study(**options, alpha=0.5, calibration="permutation")
    pd.testing.assert_frame_equal(
        table, study(**options, alpha=0.5, calibration="permutation", workers=2)
    )
    assert table.columns.tolist() == [
        *["mechanism", "distribution", "n_complete", "n_incomplete", "n", "rate", "rho"],
        *["method", "rejection_rate", "standard_error", "n_untestable"],
    ]
    assert table["n"].tolist() == [30, 30, 40, 40]
    assert table["rejection_rate"].nunique() > 1


def test_untestable_replications_are_counted():
    table = study(n_complete=0, n_replications=20, rng=0).set_index("method")
    assert table["n_untestable"].tolist() == [0, 20, 0]
    assert np.isnan(table.loc["An", "rejection_rate"])


def test_a_replication_without_holes_is_not_rejected():
    table = study(rate=0, n_replications=3)
    assert (table[["rejection_rate", "n_untestable"]] == 0).all(axis=None)


def test_the_users_own_frame():
    frame = pdmcar.example_frame()
    table = study(
        distribution=frame,
        mechanism=["mcar", "mar_1_to_x"],
        n=300,
        methods="An2",
        n_replications=50,
        rng=0,
    )
    assert table["rejection_rate"].round().tolist() == [0, 1]
    drawn = sample(frame, 50, 7, rng=0)
    assert len(drawn.merge(frame.dropna())) == 50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "cauchy"}, "distribution must be one of"),
        ({"rate": [0.1, 2]}, "rate must be between"),
        ({"n": []}, "n is an empty list"),
        ({"mechanism": "mar_rank", "n_complete": 0}, "needs a complete numeric column"),
        ({"mechanism": "masked_mar_rank", "n_incomplete": 1}, "raise n_incomplete"),
        ({"mechanism": "correlated"}, "needs rho"),
        ({"methods": "little", "calibration": "shift"}, "works with method 'An2' or 'An'"),
        ({"distribution": pd.DataFrame(np.eye(4))}, "4 columns, fewer than the 5"),
        ({"distribution": pdmcar.example_frame(), "mechanism": "mnar_censoring"}, "'region'"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        study(**options)


def test_a_study_refuses_the_control_that_ampute_refuses():
    frame = pd.DataFrame({"c": np.arange(100) // 80, "b": np.arange(100.0)})
    with pytest.raises(ValueError, match="no value below its median"):
        pdmcar.simulation.study(
            distribution=frame, mechanism="mar_1_to_x", n_complete=1, n_incomplete=1
        )


def test_studies_in_threads_leave_the_warning_filters_alone():
    def run(k):
        before = warnings.filters
        pdmcar.simulation.study(n_replications=20 + 10 * k, methods="An2", rng=0)
        return before

    filters = warnings.filters
    with ThreadPoolExecutor(4) as pool:
        assert all(seen is filters for seen in pool.map(run, range(8)))


@pytest.mark.parametrize("function", [sample, study])
def test_every_distribution_that_an_editor_offers_can_be_drawn(function):
    def literals(hint):
        if typing.get_origin(hint) is typing.Literal:
            return set(typing.get_args(hint))
        return set().union(*map(literals, typing.get_args(hint)))

    offered = literals(typing.get_type_hints(function)["distribution"])
    assert len(offered) == 7
    assert all(sample(name, 3, 2).shape == (3, 2) for name in offered)
