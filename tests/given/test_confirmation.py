"""A column that follows the same rule as the missingness is no further cause.

The long Monte Carlo runs are in tests/benchmarks/given.py.
"""

from functools import partial

import numpy as np
import pytest

from pdmcar._column import Column
from pdmcar._given.adjustment import Adjustment
from pdmcar._given.confirmation import Confirmation
from pdmcar._given.trees import Learner
from tests import frames, shared_rules
from tests.given.runs import holds_size, rejected, results
from tests.shared_rules import following

TABLES = {
    **{rule: partial(following, rule=rule) for rule in ("step", "band", "corner", "product")},
    "sum": partial(following, rule="sum", n=2000),
    "clusters": shared_rules.in_clusters,
    "many clusters": partial(shared_rules.in_clusters, clusters=300, x=lambda s, e: s + (e > 2)),
    "series": shared_rules.in_series,
    "panel": shared_rules.in_panel,
    "label": shared_rules.by_label,
}


@pytest.mark.parametrize("name", TABLES)
def test_size_and_power(name):
    assert holds_size(rejected(results(TABLES[name], 10)), 10)
    (found,) = results(partial(TABLES[name], cause=1.2), 1)
    assert found.pvalue <= 0.05
    assert found.reliable
    assert found.predictors["variable"].tolist()[0] == "x"


@pytest.mark.parametrize("rule", ["step", "corner", "sum"])
def test_the_refined_residual_is_nearly_the_true_noise(rule):
    """x is the rule plus noise, and splines leave the part of the rule beside its steps."""
    frame, roles = following(np.random.default_rng(0), rule, n=3000)
    noise = frame["x"] - shared_rules.RULES[rule][1](frame["a"], frame["b"], frame["c"])
    adjustment = Adjustment([Column.of_numbers(c, frame[c].to_numpy()) for c in roles["given"]])
    confirmation = Confirmation(adjustment, {0: frame["y"].isna().to_numpy()}, min_z=0)
    x, holes = frame[["x"]].to_numpy().T, np.zeros(3000, dtype=bool)
    first, refined = adjustment.residuals(x, holes)[0], confirmation.residuals([0], x, holes)[0]
    rule_left = [abs(left @ (frame["x"] - noise)) for left in (first, refined)]
    assert rule_left[1] < rule_left[0] / 3
    assert np.corrcoef(refined, noise)[0, 1] > 0.9


def test_the_trees_find_a_threshold_on_a_sum_to_a_few_rows():
    frame, roles = following(np.random.default_rng(0), "sum", n=5000)
    adjustment = Adjustment([Column.of_numbers(c, frame[c].to_numpy()) for c in roles["given"]])
    fit = Learner(adjustment).fit(frame["x"].to_numpy(), np.zeros(5000, dtype=bool), noise=0.09)
    is_above = frame["a"] + frame["b"] > 0.5
    by_leaf = is_above.groupby(fit.leaves[1]).transform("mean")
    assert ((by_leaf > 0.5) != is_above).sum() < np.sqrt(5000) / 2


def test_omnibus():
    assert holds_size(rejected(results(TABLES["corner"], 8, method="omnibus")), 8)
    assert rejected(results(partial(TABLES["corner"], cause=1.2), 1, method="omnibus")) == 1


def test_a_rejection_that_is_overturned_says_so():
    frame, given = following(np.random.default_rng(0), "sum", n=8000)
    result = frame.mcar.test(**given)
    assert result.pvalue > 0.01
    assert result.predictors.empty
    assert "given-overturned" in [note.code for note in result.notes]


def test_too_many_numbers_for_the_rows_are_unreliable():
    frame, given = following(np.random.default_rng(0), "step", n=100, given=12)
    result = frame.mcar.test(**given)
    assert not result.reliable
    assert [note.code for note in result.notes if note.severity == "doubt"] == ["many-given"]


def test_a_rule_too_intricate_for_the_trees_is_overturned_or_doubted():
    """x is the rule itself, so any row on the wrong side of a leaf counts against MCAR."""
    make = partial(following, rule="sum of three", n=2000, x=lambda s, e: s)
    alarms = [result for result in results(make, 20) if result.pvalue <= 0.05]
    assert holds_size(sum(result.reliable for result in alarms), 20)
    for note in (note for result in alarms for note in result.notes if note.severity == "doubt"):
        assert (note.code, note.columns) == ("given-remainder", ("y",))


@pytest.mark.filterwarnings("error")
def test_a_tall_rejection_with_void_pairs_is_quiet():
    """Past about a million cells the scores have single precision."""
    frame = frames.normal(140_000, 10, 8)
    frame["x9"] = frame["x9"].mask(frame["x1"] > 2)
    assert frame.mcar.test(given="x0", progress=False).pvalue < 1e-10
