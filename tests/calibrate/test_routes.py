"""Each route is taken when it should be, and the result says truly what was run."""

import re
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pdmcar._calibration import choice
from pdmcar._calibration.search.evidence import with_second_test
from tests import frames, structured

PLAIN = frames.normal(400, 4, 2)
SKEWED = np.exp(2 * frames.normal(200, 5, 3))
CLUSTERED = frames.normal(1200, 3, 1)
# The route's name, the frame, the options, and the words for the p-value's source.
CALLS = [
    ("Plain χ²", SKEWED, {"calibration": "asymptotic"}, "chi-squared"),
    ("Plain χ²", SKEWED, {"method": "little"}, "chi-squared"),
    ("Resampled statistic", PLAIN, {"calibration": "permutation"}, r"\d+ permutations"),
    ("Many clusters", CLUSTERED.assign(c=CLUSTERED.index // 4), {"cluster": "c"}, "cluster-rob.*"),
    (
        "Search under a move",
        CLUSTERED.assign(c=CLUSTERED.index // 40),
        {"cluster": "c"},
        r"\d+ cluster permutations",
    ),
    ("Search under a move", frames.series(300), {}, r"\d+ shifts"),
    ("Given columns", PLAIN, {"given": "x0"}, ".* in closed form"),
    ("Reliable χ²", PLAIN, {}, "chi-squared"),
    ("Closed form", np.exp(3 * frames.normal(6000, 4, 2, rate=0.002)), {}, ".* in closed form"),
    ("Exact bound", SKEWED.assign(x1=SKEWED["x1"].mask(SKEWED["x0"] > 3)), {}, "exact bound"),
    ("Search under permutations", SKEWED, {}, r"\d+ permutations"),
]


@pytest.mark.parametrize(("name", "frame", "options", "basis"), CALLS)
def test_a_route_is_taken_and_names_its_source(name, frame, options, basis):
    taken, choose = [], choice.choose_route
    with mock.patch.object(choice, "choose_route", lambda c: taken.append(choose(c)) or taken[-1]):
        result = frame.mcar.test(n_resamples=199, **options)
    assert taken[0].name == name
    assert re.fullmatch(basis, result.basis)
    assert bool(result.n_resamples) == result.basis[0].isdigit()
    said = " ".join(result.summary().split())
    assert result.basis in said
    assert result.n_resamples or "from permutations" not in said


def test_the_docs_list_the_routes_in_the_order_of_the_code():
    page = (Path(__file__).parents[2] / "docs" / "calibration.md").read_text("utf-8")
    listed = re.findall(r"^\| \d \| (.*?) \|", page, flags=re.MULTILINE)
    assert listed == [route.name for route in choice.ROUTES]
    assert {name for name, *_ in CALLS} == set(listed)


@pytest.mark.parametrize("options", [{}, {"calibration": "permutation"}, {"method": "An"}])
def test_the_papers_pvalue_stands_beside_the_verdicts(options):
    result = SKEWED.mcar.test(**options)
    plain = SKEWED.mcar.test(**options | {"calibration": "asymptotic"})
    assert result.pvalue_chi2 == plain.pvalue != result.pvalue
    assert result.pvalue_chi2 == pytest.approx(stats.chi2.sf(result.statistic, result.df))


@pytest.mark.parametrize("options", [{"method": "omnibus"}, {"given": "x0"}])
def test_a_statistic_without_a_limit_has_no_chi2_pvalue(options):
    assert np.isnan(PLAIN.mcar.test(**options).pvalue_chi2)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(1e-4, 0.1))
def test_a_second_test_has_a_tenth_of_the_level(first, second, level):
    both = with_second_test(first, second)
    assert both <= first
    assert both > level or first <= level or second <= level / 10


def test_a_pair_that_stands_far_out_pays_for_being_a_second_test():
    result = structured.one_strong_pair(np.random.default_rng(0), n=12_000, d=20, z=7).mcar.test()
    assert result.pvalue < 1e-4 < result.pvalue_chi2
    assert "times 10" in result.basis
    assert result.pairs["pvalue_adjusted"].min() == result.pvalue


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (frames.mar(60), {"calibration": "permutation"}),
        (frames.mar(60), {"calibration": "permutation", "method": "omnibus"}),
        (frames.mar(120).assign(c=np.arange(120) // 4), {"cluster": "c"}),
    ],
)
def test_more_resamples_take_no_more_memory(frame, options):
    def peak(n_resamples):
        tracemalloc.start()
        try:
            assert (
                frame.mcar.test(n_resamples=n_resamples, **options).n_resamples > n_resamples / 20
            )
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(999)  # loads what is imported on first use
    assert peak(29_999) < 1.2 * peak(999)
