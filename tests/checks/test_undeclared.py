"""Clusters and series that were not declared: the verdict, and the remedy that it names."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pdmcar
from pdmcar._calibration.undeclared import Grouping, Pair
from tests.benchmarks.undeclared import pasted
from tests.benchmarks.undeclared_design import nameless, weather
from tests.calibration.test_search import holds_size
from tests.tables import load


def in_schools(rng, ids=None, sizes=30):
    """Each school has its own mean of x and, apart from that, its own rate of missing values."""
    school = rng.permutation(np.repeat(np.arange(60), sizes))
    x = rng.normal(size=60)[school] + 0.5 * rng.normal(size=len(school))
    missing = rng.random(len(school)) < rng.beta(0.5, 1.5, 60)[school]
    y = np.where(missing, np.nan, rng.normal(size=len(school)))
    return pd.DataFrame({"key": school if ids is None else ids[school], "x": x, "y": y})


def rejections(make, runs, **options):
    rng = np.random.default_rng(0)
    frames = [make(rng) for _ in range(runs)]
    tested = [(frame, frame.mcar.test(n_resamples=99, **options)) for frame in frames]
    return [(frame, result) for frame, result in tested if result.pvalue <= 0.05]


def test_the_design_effect_is_kishs():
    """1 + (m - 1) r_x r_e for groups of m rows, where each r is a correlation within groups."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(4000), 10)
    x = rng.normal(size=4000)[group]
    missing = rng.random(40_000) < rng.beta(1, 1, 4000)[group]  # r = 1 / (1 + 1 + 1)
    pair = Pair(x, np.zeros(40_000, dtype=bool), missing)
    assert pair.design_effect(Grouping.of_key(group)) == pytest.approx(1 + 9 / 3, rel=0.05)
    assert pair.design_effect(Grouping.of_key(rng.permutation(group))) == 1


def test_ids_are_found_though_neighbours_are_a_little_alike_in_size():
    place = np.arange(60)
    sizes = (30 * np.exp(0.36 * np.sin(place / 4) + 0.17 * (-1) ** place)).astype(int)
    assert 2 / 60**0.5 < np.corrcoef(np.log(sizes[1:]), np.log(sizes[:-1]))[0, 1] < 0.5
    found = rejections(lambda rng: nameless(in_schools(rng, sizes=sizes)), 20)
    assert len(found) > 10
    assert holds_size(sum(result.reliable for _, result in found), 20)


@pytest.mark.parametrize("name", ["school", "szkoła", "year", "weight", "{0}"])
def test_a_name_decides_nothing(name):
    expected = rejections(in_schools, 4)
    found = rejections(lambda rng: in_schools(rng).rename(columns={"key": name}), 4)
    assert [r.reliable for _, r in found] == [r.reliable for _, r in expected] != []
    assert all(f"cluster={name!r}" in r.notes[0] for _, r in found if not r.reliable)


def split(rng):
    frame = weather(rng, 3000, 4, 300)
    when = frame.pop("when").dt
    return frame.assign(c0=when.month, c1=when.day, c2=when.hour)


def stacked(rng):
    return pd.concat([weather(rng, 800, 2, 150).assign(site=k) for k in "abc"], ignore_index=True)


@pytest.mark.parametrize(
    ("make", "call"),
    [
        (split, "time=['c0', 'c1', 'c2']"),
        (stacked, "time='when'"),
        (lambda rng: weather(rng, 2000, 4, 200).drop(columns="when"), "calibration='shift'"),
        (in_schools, "cluster='key'"),
    ],
    ids=["split", "stacked", "no time", "clusters"],
)
def test_the_remedy_runs_and_lifts_the_false_alarm(make, call):
    doubted = [(frame, result) for frame, result in rejections(make, 8) if not result.reliable]
    assert len(doubted) >= 3
    assert all(call in result.notes[0] for _, result in doubted)
    again = [pasted(frame, result) for frame, result in doubted]
    assert holds_size(sum(result.pvalue <= 0.05 for result in again), len(again))


def test_a_panel_is_not_offered_shifts_along_its_rows():
    assert "cluster='country'" in load("stevedata/PPGE").mcar.test().notes[0]


def test_a_duration_is_not_offered_as_time():
    def make(rng):
        frame = weather(rng, 1000, 4, 100).drop(columns="when")
        return frame.assign(**{"time to death": np.sort(rng.exponential(900, 1000)).astype(int)})

    found = rejections(make, 6)
    assert any(not result.reliable for _, result in found)
    assert not any("time='time to death'" in " ".join(result.notes) for _, result in found)


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_a_remark_is_not_offered_as_a_cluster():
    remarks = np.array([f"called back {k} times and nobody came to the door" for k in range(60)])
    found = rejections(lambda rng: in_schools(rng, remarks), 6)
    assert found
    assert not any("cluster='key'" in " ".join(result.notes) for _, result in found)


@pytest.mark.parametrize("chance", [lambda r: expit(3 * r - 3), lambda r: 0.05 + 0.4 * (r > 0.7)])
@pytest.mark.parametrize("ages", [10**9, 60])
def test_rows_that_are_sorted_by_a_true_cause_keep_their_verdict(chance, ages):
    def make(rng):
        frame = pd.DataFrame({"x": np.sort(rng.integers(ages, size=800)), "n": np.arange(800)})
        missing = rng.random(800) < chance(frame["x"] / ages)
        return frame.assign(y=np.where(missing, np.nan, rng.normal(size=800)))

    assert sum(result.reliable for _, result in rejections(make, 10)) >= 9


def test_a_check_that_fails_names_the_remedy():
    with pytest.raises(pdmcar.MCARError, match="time='when'"):
        rejections(stacked, 3)[0][0].mcar.check(alpha=0.05)


def test_a_numbered_key_of_smooth_sizes_is_known_by_a_column_of_its_own():
    def towns(rng):
        frame = in_schools(rng, sizes=np.arange(5, 65))
        return frame.assign(tax=rng.normal(size=60)[frame["key"]])

    rejected = rejections(towns, 20)
    assert len(rejected) >= 15
    assert sum(result.reliable for _, result in rejected) <= 2


def test_a_table_sorted_by_a_u_shaped_cause_keeps_a_verdict_found_through_another_column():
    def by_age(rng):
        age = np.sort(rng.uniform(-1, 1, 1000))
        y = np.where(rng.random(1000) < 0.05 + 0.6 * age**2, np.nan, rng.normal(size=1000))
        return pd.DataFrame({"age": age, "x": age**2 + 0.6 * rng.normal(size=1000), "y": y})

    assert sum(result.reliable for _, result in rejections(by_age, 20)) >= 18


def test_schools_are_suspected_where_only_their_pupils_are_declared():
    def visits(rng):
        pupils = in_schools(rng, sizes=10).assign(pupil=np.arange(600))
        return pupils.loc[pupils.index.repeat(3)].assign(z=rng.normal(size=1800))

    def by_z(rng):
        frame = visits(rng)
        return frame.assign(y=np.where(frame["z"] > 1, np.nan, rng.normal(size=1800)))

    rejected = rejections(visits, 20, cluster="pupil")
    doubted = [result for _, result in rejected if not result.reliable]
    assert len(rejected) - 2 <= len(doubted) > 3
    assert all("pass cluster='key'" in result.notes[0] for result in doubted)
    assert [result.reliable for _, result in rejections(by_z, 3, cluster="pupil")] == [True] * 3
