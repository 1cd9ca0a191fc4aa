"""A column that follows the same rule as the missingness is no further cause.

The long Monte Carlo runs are in tests/benchmarks/given.py.
"""

from functools import partial

import numpy as np
import pytest

from pdmcar._calibration.given import confirmation
from tests import frames, shared_rules
from tests.calibration.test_search import holds_size, rejected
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


def results(make, replications, **options):
    rng = np.random.default_rng(0)
    made = (make(rng) for _ in range(replications))
    return [frame.mcar.test(n_resamples=99, **roles, **options) for frame, roles in made]


@pytest.mark.parametrize("name", TABLES)
def test_size_and_power(name):
    assert holds_size(rejected(results(TABLES[name], 10)), 10)
    (found,) = results(partial(TABLES[name], cause=1.2), 1)
    assert found.pvalue <= 0.05
    assert found.reliable
    assert found.predictors["variable"].tolist()[0] == "x"


def test_sums_by_cluster_add_up_to_the_refined_score(monkeypatch):
    """The indicator's own residual would add the swings of its spline to Σ x̃ M."""
    seconds, again = [], confirmation._again
    monkeypatch.setattr(confirmation, "_again", lambda *a: seconds.append(again(*a)) or seconds[0])
    frame, roles = shared_rules.in_clusters(np.random.default_rng(0), 300, cause=0.6)
    frame.mcar.test(**roles)
    x, m = seconds[0].blocks[0].x[0], seconds[0].centred_indicators[0]
    assert x @ m == pytest.approx(x @ frame["y"].isna())


def test_omnibus():
    assert holds_size(rejected(results(TABLES["corner"], 8, method="omnibus")), 8)
    assert rejected(results(partial(TABLES["corner"], cause=1.2), 1, method="omnibus")) == 1


def test_a_rejection_that_is_overturned_says_so():
    frame, given = following(np.random.default_rng(0), "sum", n=8000)
    result = frame.mcar.test(**given)
    assert result.pvalue > 0.01
    assert result.predictors.empty
    assert any(note.startswith("The first adjustment gave p =") for note in result.notes)


def test_too_many_numbers_for_the_rows_are_unreliable():
    frame, given = following(np.random.default_rng(0), "step", n=100, given=12)
    result = frame.mcar.test(**given)
    assert not result.reliable
    assert "100 rows are too few to learn how 12 given numbers act together" in result.notes[0]


@pytest.mark.parametrize("people", [30, 200])
def test_a_panel_without_given_columns_is_searched_once(monkeypatch, people):
    monkeypatch.setattr(confirmation, "_again", lambda *_: pytest.fail("searched again"))
    frame, _ = shared_rules.in_panel(np.random.default_rng(0), people, cause=2.0)
    assert frame.mcar.test(cluster="person", time="visit", n_resamples=99).pvalue <= 0.05


@pytest.mark.filterwarnings("error")
def test_a_tall_rejection_with_void_pairs_is_quiet():
    """Past about a million cells the scores have single precision."""
    frame = frames.normal(140_000, 10, 8)
    frame["x9"] = frame["x9"].mask(frame["x1"] > 2)
    assert frame.mcar.test(given="x0", progress=False).pvalue < 1e-10
