"""Resampling and `reliable`. The long Monte Carlo runs are in tests/benchmarks."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdmcar
from pdmcar._calibrate.moves import Arrays, rotations
from tests import frames
from tests.tables import load, under_own_holes


def rejections(make, replications, **options):
    rng = np.random.default_rng(0)
    pvalues = [make(rng).mcar.test(rng=rng, **options).pvalue for _ in range(replications)]
    return int(np.sum(np.array(pvalues) <= 0.05))


def plausible_at_5_percent(rejected, replications):
    return stats.binomtest(rejected, replications, 0.05).pvalue > 0.001


def test_permutation_of_an_matches_full_enumeration():
    x = np.array([0.1, 0.5, 0.7, 1.1, 1.6, 2.4, 3.0, 9.0, 4.2, 0.2])
    frame = pd.DataFrame({"x": x, "y": [1, 2, 3, 4, 5, 6, np.nan, np.nan, np.nan, 7]})
    gaps = [abs(x[list(rows)].mean() - x.mean()) for rows in itertools.combinations(range(10), 3)]
    exact = np.mean(np.array(gaps) >= abs(x[6:9].mean() - x.mean()) - 1e-12)
    result = frame.mcar.test("An", calibration="permutation", n_resamples=99_999, rng=0)
    assert result.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact / 99_999))


def test_shifts_of_an_match_rolling_the_frame():
    frame = frames.series(80, incomplete=0, rng=3)
    frame["x3"] = frame["x3"].mask(np.arange(80) % 31 < 7)
    complete = frame.drop(columns="x3")
    rolled = [
        pdmcar.mcar_test(np.c_[np.roll(complete, k, axis=0), frame["x3"]], "An").statistic
        for k in range(80)
    ]
    result = frame.mcar.test("An", calibration="shift", n_resamples=9999, rng=0)
    assert result.pvalue == np.mean(np.array(rolled) >= rolled[0] - 1e-9)
    assert result.n_resamples == 79


def test_rotations_by_fft_are_those_of_rolling_the_rows():
    rng = np.random.default_rng(0)
    x, holes = rng.normal(size=(30, 2)), np.c_[rng.random(30) < 0.3, np.zeros(30, dtype=bool)]
    g = holes[:, 0] - holes[:, 0].mean()
    arrays = Arrays(x, holes, [(1, np.arange(2))], holes[:, :1].mean(keepdims=True))
    drawn = np.concatenate(list(rotations(arrays, np.arange(30), 1, 29, rng)))[:, :, 0]
    rolled = np.array([g @ np.roll(x, k, axis=0) for k in range(1, 30)])
    np.testing.assert_allclose(np.sort(drawn, axis=0), np.sort(rolled, axis=0))


@pytest.mark.parametrize("calibration", ["auto", "permutation"])
def test_rounding_errors_do_not_change_which_tied_rows_meet(calibration):
    """A change of units changes the last bits of all sums, as another processor would."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.geometric(0.5, (120, 4)) * 1.0).assign(k=list("abcd") * 30)
    frame = frame.mask(rng.random(frame.shape) < 0.15)
    results = [
        frame.apply(lambda x, unit=unit: x if x.name == "k" else unit * x).mcar.test(
            calibration=calibration
        )
        for unit in (1, 0.1, 7.3)
    ]
    assert results[0].n_resamples > 0
    assert len({result.pvalue for result in results}) == 1


@pytest.mark.parametrize("n", [2000, 30_011])
def test_permutation_agrees_with_chi2_where_that_is_reliable(n):
    frame = frames.normal(n, correlation=0.5)
    expected = frame.mcar.test().pvalue
    result = frame.mcar.test(calibration="permutation", n_resamples=7999, rng=0)
    error = np.sqrt(expected * (1 - expected) / result.n_resamples)
    assert result.pvalue == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize("calibration", ["permutation", "shift"])
def test_a_seed_repeats_its_pvalue(calibration):
    frame = pdmcar.example_frame().drop(columns="income")
    pvalues = [frame.mcar.test(calibration=calibration, rng=seed).pvalue for seed in (1, 1, 2, 3)]
    assert pvalues[0] == pvalues[1]
    assert len(set(pvalues)) > 1


def test_only_a_large_pvalue_stops_early():
    assert frames.normal().mcar.test(calibration="permutation", rng=0).n_resamples < 1999
    result = frames.mar().mcar.test(calibration="permutation", rng=0)
    assert (result.n_resamples, result.pvalue) == (1999, 1 / 2000)


@pytest.mark.parametrize("method", ["An1", "little"])
def test_an1_and_little_have_only_chi2(method):
    frame = frames.normal(30)
    assert frame.mcar.test(method, calibration="auto").calibration == "asymptotic"
    with pytest.raises(ValueError, match="works with method 'An2' or 'An'"):
        frame.mcar.test(method, calibration="permutation")


def test_auto_holds_its_size_on_a_skewed_table_where_chi2_does_not():
    table = load("openintro/cia_factbook").drop(columns="country")

    def make(rng):
        return under_own_holes(table, rng)

    assert not plausible_at_5_percent(rejections(make, 100, calibration="asymptotic"), 100)
    assert plausible_at_5_percent(rejections(make, 100, n_resamples=39), 100)


def test_auto_holds_its_size_on_time_series_where_chi2_does_not():
    def make(rng):
        return frames.series(rng=rng)

    assert rejections(make, 20, calibration="asymptotic") > 14
    assert plausible_at_5_percent(rejections(make, 100, n_resamples=39), 100)


def test_shifts_find_outages_that_follow_high_values():
    result = frames.series_with_dependent_outages().mcar.test(calibration="auto", rng=0)
    assert result.calibration == "shift"
    assert result.pvalue < 0.05


def test_shifts_follow_the_time_index_not_the_order_of_rows():
    frame = frames.series()
    expected = frame.mcar.test(calibration="auto", rng=0)
    result = frame.sample(frac=1, random_state=0).mcar.test(calibration="auto", rng=0)
    assert (result.calibration, result.pvalue) == ("shift", expected.pvalue)


def test_a_sorted_table_keeps_its_verdict_without_a_note():
    result = frames.mar().sort_values("x0").mcar.test(calibration="auto", rng=0)
    assert (result.calibration, result.reliable) == ("asymptotic", True)
    assert result.pvalue < 1e-6
    assert result.notes == ()


def test_dependence_of_only_the_values_or_only_the_holes_is_harmless():
    smooth, rough = frames.series(2000), frames.normal(2000, 4, 2)
    values = frames.series(2000, incomplete=0).mask(rough.isna().to_numpy())
    holes = frames.normal(2000, 4, 0).set_axis(smooth.index).mask(smooth.isna())
    assert values.mcar.test(calibration="asymptotic").reliable
    assert holes.mcar.test(calibration="asymptotic").reliable


def skewed():
    frame = frames.normal(500, 3, 0)
    return frame.assign(x0=np.exp(2 * frame["x0"]), x1=frame["x1"].mask(frame.index < 3))


@pytest.mark.parametrize(
    ("make", "code", "choice"),
    [
        (skewed, "not-normal", "permutation"),
        (lambda: frames.normal(25), "small-sample", "permutation"),
        (lambda: frames.normal(100, 15, 12), "small-sample", "permutation"),
        (lambda: frames.normal(200, correlation=0.999), "collinear", "permutation"),
        (frames.series, "serial-dependence", "shift"),
    ],
)
def test_reasons_for_distrust(make, code, choice):
    result = make().mcar.test(calibration="asymptotic")
    assert not result.reliable
    assert (result.notes[0].code, result.notes[0].options) == (code, {"calibration": "auto"})
    assert "UNRELIABLE" in repr(result).splitlines()[0]
    auto = make().mcar.test(calibration="auto", rng=0)
    assert (auto.calibration, auto.reliable, auto.statistic) == (choice, True, result.statistic)


def test_auto_does_not_shift_a_panel_of_few_steps():
    wave = frames.mar()
    panel = pd.concat(dict.fromkeys(pd.date_range("2020", periods=5), wave))
    result = panel.mcar.test(calibration="auto", rng=0)
    assert (result.calibration, result.reliable) == ("permutation", False)
    assert "make each step a column" in result.notes[0]
    assert not panel.mcar.test(calibration="shift", rng=0).reliable


def test_permutation_of_a_time_series_is_unreliable():
    assert not frames.series().mcar.test(calibration="permutation", rng=0).reliable


@pytest.mark.parametrize("method", ["An2", "An", "An1", "little"])
@pytest.mark.parametrize("seed", range(5))
def test_ordinary_frames_are_reliable(method, seed):
    assert frames.normal(2000, 5, 4, rng=seed).mcar.test(method).reliable


def test_an1_is_unreliable_with_non_zero_means_and_correlated_holes():
    frame = frames.normal(1000, 4, 0).mcar.ampute(columns="x2", rate=0.2, rng=0)
    frame = frame.mcar.ampute("correlated", 0.2, columns="x3", controls="x2", rho=0.8, rng=1)
    assert (frame - frame.mean()).mcar.test("An1").reliable
    result = (frame + 1).mcar.test("An1")
    assert not result.reliable
    assert result.notes[0].options["method"] == "An2"


def test_a_wide_frame_says_that_it_was_weighted_by_blocks():
    result = frames.normal(100, 40, 40).mcar.test(calibration="permutation", n_resamples=99)
    assert "basis" in [note.code for note in result.notes]


def test_progress_shows_when_asked_and_not_in_a_pipe(capsys):
    frames.mar().mcar.test(calibration="permutation", rng=0)
    assert capsys.readouterr().err == ""
    frames.mar().mcar.test(calibration="permutation", rng=0, progress=True)
    assert "Resampling" in capsys.readouterr().err
