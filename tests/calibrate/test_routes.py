"""Each route is taken when it should be, and the result says truly what was run."""

import re
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import pdmcar
from tests import frames, structured

PLAIN = frames.normal(400, 4, 2)
SKEWED = np.exp(2 * frames.normal(200, 5, 3))
CLUSTERED = frames.normal(1200, 3, 1)
# The frame, the options, and the words for the p-value's source.
CALLS = [
    (SKEWED, {"calibration": "asymptotic"}, "chi-squared"),
    (SKEWED, {"method": "little"}, "chi-squared"),
    (PLAIN, {}, "chi-squared"),
    (PLAIN, {"calibration": "permutation"}, r"\d+ permutations"),
    (SKEWED, {}, r"\d+ permutations"),
    (SKEWED.assign(x1=SKEWED["x1"].mask(SKEWED["x0"] > 3)), {}, "exact bound"),
    (CLUSTERED.assign(c=CLUSTERED.index // 40), {"cluster": "c"}, r"\d+ cluster permutations"),
    (frames.series(300), {}, r"\d+ shifts"),
    (CLUSTERED.assign(c=CLUSTERED.index // 4), {"cluster": "c"}, "cluster-robust .* closed form"),
    (PLAIN, {"given": "x0"}, "permutation tails in closed form"),
    (np.exp(3 * frames.normal(6000, 4, 2, rate=0.002)), {}, "permutation tails in closed form"),
]


@pytest.mark.parametrize(("frame", "options", "basis"), CALLS)
def test_a_route_is_taken_and_names_its_source(frame, options, basis):
    result = frame.mcar.test(n_resamples=199, **options)
    assert re.fullmatch(basis, result.basis)
    assert bool(result.n_resamples) == result.basis[0].isdigit()
    assert result.basis in " ".join(result.summary().split())


@pytest.mark.parametrize("options", [{}, {"given": "x1"}, {"cluster": "c", "time": "t"}])
def test_a_pvalue_does_not_depend_on_a_checks_alpha(options):
    frame = frames.mar(200).assign(c=np.arange(200) // 5, t=np.arange(200) % 5)
    pvalues = set()
    for alpha in (0.01, 0.05, 0.3):
        with pytest.raises(pdmcar.MCARError) as error:
            frame.mcar.check(alpha, **options)
        pvalues.add(error.value.result.pvalue)
    assert pvalues == {frame.mcar.test(**options).pvalue}


@pytest.mark.parametrize("options", [{}, {"calibration": "permutation"}, {"method": "An"}])
def test_the_papers_pvalue_stands_beside_the_verdicts(options):
    result = SKEWED.mcar.test(**options)
    plain = SKEWED.mcar.test(**options | {"calibration": "asymptotic"})
    assert result.pvalue_chi2 == plain.pvalue != result.pvalue
    assert result.pvalue_chi2 == pytest.approx(stats.chi2.sf(result.statistic, result.df))


@pytest.mark.parametrize("options", [{"method": "omnibus"}, {"given": "x0"}])
def test_a_statistic_without_a_limit_has_no_chi2_pvalue(options):
    assert np.isnan(PLAIN.mcar.test(**options).pvalue_chi2)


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
    assert peak(9999) < 1.2 * peak(999)
