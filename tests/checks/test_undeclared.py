"""Clusters and series that were not declared: the verdict, and the remedy that it names."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy.special import expit

import pdmcar
from pdmcar._checks.alike import alike_pvalue, design_effect
from tests.benchmarks import undeclared_cases as cases
from tests.benchmarks.undeclared_cases import hidden, nameless, weather
from tests.tables import load


def holds_size(alarms, runs):
    return alarms <= stats.binom.ppf(0.995, runs, 0.05)


def in_schools(rng, ids=None, sizes=30):
    """Each school has its own mean of x and, apart from that, its own rate of missing values."""
    school = rng.permutation(np.repeat(np.arange(60), sizes))
    x = rng.normal(size=60)[school] + 0.5 * rng.normal(size=len(school))
    missing = rng.random(len(school)) < rng.beta(0.5, 1.5, 60)[school]
    y = np.where(missing, np.nan, rng.normal(size=len(school)))
    return pd.DataFrame({"key": school if ids is None else ids[school], "x": x, "y": y})


def rejections(make, runs, **options):
    """`make` gives a frame, or a frame and the options of its test."""
    rng, found = np.random.default_rng(0), []
    for made in [make(rng) for _ in range(runs)]:
        frame, own = made if isinstance(made, tuple) else (made, {})
        result = frame.mcar.test(n_resamples=99, **own, **options)
        if result.pvalue < 0.05:
            found.append((frame, result))
    return found


def n_reliable(found):
    return sum(result.reliable for _, result in found)


def doubts(found):
    return [note for _, result in found for note in result.notes if note.severity == "doubt"]


def test_the_design_effect_is_kishs():
    """1 + (m - 1) r_x r_e for groups of m rows, where each r is a correlation within groups."""
    rng, group = np.random.default_rng(0), np.repeat(np.arange(4000), 10)
    x = rng.normal(size=4000)[group]
    missing = rng.random(40_000) < rng.beta(1, 1, 4000)[group]  # r = 1 / (1 + 1 + 1)
    x, e = x - x.mean(), missing - missing.mean()
    assert design_effect(x, e, group) == pytest.approx(1 + 9 / 3, rel=0.05)
    assert design_effect(x, e, rng.permutation(group)) == pytest.approx(1, abs=0.1)
    some = rng.random(40_000) < 0.25
    assert design_effect(x[some], e[some], group[some], 0.25) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("size", [2, 10, 50])
def test_independent_rows_are_alike_as_seldom_as_the_level_says(size):
    rng, group = np.random.default_rng(0), np.arange(600) // size
    draws = (rng.random((400, 600)) < 0.2).astype(float)
    assert holds_size(sum(alike_pvalue(w - w.mean(), group) < 0.05 for w in draws), 400)
    w = (rng.random(600) < rng.beta(0.3, 1, 600)[group]).astype(float)
    assert alike_pvalue(w - w.mean(), group) < 0.001


def sites_with_blanks(rng, cause=0.0):
    frame, options = cases.excluded_sites(rng, cause)
    return frame.assign(site=frame["site"].mask(rng.random(len(frame)) < 0.2)), options


def copies_with_text_ids(rng, cause=0.0):
    frame, options = cases.copied_records(rng, cause)
    return frame.assign(row=[f"form {k}" for k in frame["row"]]), options


@pytest.mark.parametrize(
    ("make", "code", "options"),
    [
        (cases.excluded_sites, "undeclared-clusters", {"cluster": "site"}),
        (cases.crossed_raters, "undeclared-clusters", {"cluster": "rater"}),
        (cases.copied_records, "identical-rows", {}),
        (cases.tall_households, "undeclared-clusters", {"cluster": "home"}),
        (sites_with_blanks, "undeclared-clusters", {"cluster": "site"}),
        (copies_with_text_ids, "identical-rows", {}),
    ],
    ids=["excluded", "crossed", "copied", "tall", "blank keys", "text ids"],
)
def test_a_false_alarm_is_doubted_and_a_true_cause_is_not(make, code, options):
    found = rejections(make, 20)
    assert holds_size(n_reliable(found), 20)
    assert (doubts(found)[0].code, doubts(found)[0].options) == (code, options)
    assert n_reliable(rejections(lambda rng: make(rng, cause=1.0), 3)) == 3


@pytest.mark.parametrize("name", ["szkoła", "year", "{0}"])
def test_a_name_decides_nothing(name):
    expected = rejections(in_schools, 4)
    found = rejections(lambda rng: in_schools(rng).rename(columns={"key": name}), 4)
    assert [r.reliable for _, r in found] == [r.reliable for _, r in expected]
    assert {note.options["cluster"] for note in doubts(found)} == {name}


def split(rng):
    frame = weather(rng, 3000, 4, 300)
    when = frame.pop("when").dt
    return frame.assign(c0=when.month, c1=when.day, c2=when.hour)


def stacked(rng):
    return pd.concat([weather(rng, 800, 2, 150).assign(site=k) for k in "abc"], ignore_index=True)


def undated(rng):
    return weather(rng, 2000, 4, 200).drop(columns="when")


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (split, {"time": ["c0", "c1", "c2"]}),
        (stacked, {"time": "when"}),
        (undated, {"calibration": "shift"}),
        (in_schools, {"cluster": "key"}),
    ],
    ids=["split", "stacked", "no time", "clusters"],
)
def test_the_remedy_runs_and_lifts_the_false_alarm(make, options):
    doubted = [(frame, result) for frame, result in rejections(make, 6) if not result.reliable]
    assert len(doubted) >= 3
    assert all(note.options == options for note in doubts(doubted))
    again = [frame.mcar.test(n_resamples=99, **options) for frame, _ in doubted]
    assert holds_size(sum(result.pvalue < 0.05 for result in again), len(again))


@pytest.mark.parametrize("units", [4, 15, 28])
def test_a_shuffled_panel_of_plain_numbers_is_doubted(units):
    def make(rng):
        unit, step = np.divmod(np.arange(units * 200), 200)
        x = signal.lfilter([1], [1, -0.96], rng.normal(size=len(unit)))
        y = np.where(cases.outages(rng, len(unit), 4 * units, 60), np.nan, rng.normal(size=len(x)))
        frame = pd.DataFrame({"a": step, "b": unit, "x": x, "y": y})
        return frame.sample(frac=1, random_state=rng, ignore_index=True)

    found = rejections(make, 10)
    assert len(found) >= 6
    assert holds_size(n_reliable(found), 10)


@pytest.mark.parametrize("name", ["HLMdiag/ahd", "multgee/housing"])
def test_dropout_that_grows_with_the_visit_is_reliable_in_a_real_panel(name):
    """Shifts along its rows would have no power, since the visits repeat."""
    result = load(name).mcar.test()
    assert (result.pvalue < 0.001, result.reliable) == (True, True)


def test_other_methods_are_offered_one_that_can_follow_the_remedy():
    found = rejections(in_schools, 3, method="Little")
    options = next(note.options for note in doubts(found) if note.code == "undeclared-clusters")
    assert options == {"cluster": "key", "method": "An2"}


def test_a_duration_is_not_offered_as_time():
    def make(rng):
        frame = weather(rng, 1000, 4, 100).drop(columns="when")
        return frame.assign(**{"time to death": np.sort(rng.exponential(900, 1000)).astype(int)})

    notes = doubts(rejections(make, 6))
    assert notes
    assert not any("time" in note.options for note in notes)


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
def test_a_remark_is_not_offered_as_a_cluster():
    remarks = np.array([f"called back {k} times and nobody came to the door" for k in range(60)])
    found = rejections(lambda rng: in_schools(rng, remarks), 6)
    assert found
    assert not any("cluster" in note.options for note in doubts(found))


@pytest.mark.parametrize(
    "chance", [lambda r: expit(3 * r - 3), lambda r: 0.05 + 0.4 * (r > 0.7), lambda r: r > 0.8]
)
@pytest.mark.parametrize("ages", [10**9, 60])
def test_rows_that_are_sorted_by_a_true_cause_keep_their_verdict(chance, ages):
    def make(rng):
        frame = pd.DataFrame({"x": np.sort(rng.integers(ages, size=800)), "n": np.arange(800)})
        missing = rng.random(800) < chance(frame["x"] / ages)
        return frame.assign(y=np.where(missing, np.nan, rng.normal(size=800)))

    assert n_reliable(rejections(make, 10)) >= 9


def test_a_table_sorted_by_a_u_shaped_cause_keeps_a_verdict_found_through_another_column():
    def by_age(rng):
        age = np.sort(rng.uniform(-1, 1, 1000))
        y = np.where(rng.random(1000) < 0.05 + 0.6 * age**2, np.nan, rng.normal(size=1000))
        return pd.DataFrame({"age": age, "x": age**2 + 0.6 * rng.normal(size=1000), "y": y})

    assert n_reliable(rejections(by_age, 20)) >= 18


def test_a_weak_cause_in_a_tall_table_is_not_doubted_for_the_sample_s_lack_of_power():
    """|r| is 0.02, which only the whole table can show."""
    rng, home = np.random.default_rng(0), np.repeat(np.arange(50_000), 4)
    x, log_odds = rng.normal(size=(2, 50_000))[:, home]
    y = hidden(rng, 2 * log_odds + 0.1 * x - 2)
    result = pd.DataFrame({"home": home, "x": x, "y": y}).mcar.test()
    assert (result.pvalue < 1e-6, result.reliable) == (True, True)


@pytest.mark.parametrize("levels", [4, 9, 10, 40])
def test_a_tested_label_is_a_cause_whatever_its_number_of_levels(levels):
    found = rejections(lambda rng: cases.by_job(rng, levels), 5)
    assert n_reliable(found) == 5
    result = found[0][1]
    note = next(note for note in result.notes if note.code == "label-cause")
    assert note.options == {"given": "job"}
    assert ("cluster='job'" in note) == (levels >= 10)


def test_rows_that_are_identical_by_chance_are_not_doubted():
    def survey(rng):
        frame = pd.DataFrame(rng.integers(3, size=(1000, 3)))
        return frame.assign(y=np.sign(hidden(rng, 0.3 * frame[0] - 1.5)))

    assert n_reliable(found := rejections(survey, 10)) == len(found) >= 5


def test_a_check_that_fails_names_the_remedy():
    frame = next(frame for frame, result in rejections(stacked, 3) if not result.reliable)
    with pytest.raises(pdmcar.MCARError, match="'when'") as caught:
        frame.mcar.check(alpha=0.05)
    assert caught.value.result.notes[0].options == {"time": "when"}


def test_a_numbered_key_of_smooth_sizes_is_known_by_a_column_of_its_own():
    def towns(rng):
        frame = in_schools(rng, sizes=np.arange(5, 65))
        return nameless(frame.assign(tax=rng.normal(size=60)[frame["key"]]))

    rejected = rejections(towns, 20)
    assert len(rejected) >= 15
    assert holds_size(n_reliable(rejected), 20)


def test_schools_are_suspected_where_only_their_pupils_are_declared():
    def visits(rng):
        pupils = in_schools(rng, sizes=10).assign(pupil=np.arange(600))
        return pupils.loc[pupils.index.repeat(3)].assign(z=rng.normal(size=1800))

    def by_z(rng):
        frame = visits(rng)
        return frame.assign(y=np.where(frame["z"] > 1, np.nan, rng.normal(size=1800)))

    rejected = rejections(visits, 20, cluster="pupil")
    assert holds_size(n_reliable(rejected), 20)
    assert [note.options for note in doubts(rejected)][:4] == [{"cluster": "key"}] * 4
    assert n_reliable(rejections(by_z, 3, cluster="pupil")) == 3


def test_a_retest_leaves_the_caller_s_generator_alone():
    frame = next(frame for frame, result in rejections(in_schools, 3) if not result.reliable)
    generators = np.random.default_rng(1), np.random.default_rng(1)
    frame.mcar.test(rng=generators[0], columns=["x", "y"])
    frame[["x", "y"]].mcar.test(rng=generators[1])
    assert generators[0].random() == generators[1].random()


def ragged_stations(rng, cause=0.0):
    """Each station has a length, a level and a rate of missing values of its own."""
    parts = []
    for station, n in enumerate(rng.integers(50, 300, 12)):
        x = signal.lfilter([0.7], [1, -0.7], rng.normal(size=n))
        y = hidden(rng, rng.normal(-2) + cause * x)
        days = pd.date_range("2020", periods=n)
        parts.append(
            pd.DataFrame({"station": station, "day": days, "x": x + rng.normal(0, 2), "y": y})
        )
    return pd.concat(parts, ignore_index=True)


def test_stations_of_unequal_length_are_suspected_under_a_time():
    def indexed(rng, cause=0.0):
        return ragged_stations(rng, cause).set_index(["station", "day"])

    excluded = rejections(ragged_stations, 20, time="day", exclude="station")
    assert doubts(excluded)[0].options == {"cluster": "station"}
    assert holds_size(n_reliable(excluded), 20)
    assert holds_size(n_reliable(rejections(indexed, 20)), 20)
    assert n_reliable(rejections(lambda rng: indexed(rng, cause=1.0), 5)) >= 3


@pytest.mark.parametrize("declared", [{}, {"cluster": "firm"}])
def test_a_panel_s_time_is_offered_where_it_is_the_evidence(declared):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"firm": np.repeat(range(200), 30), "t": np.tile(range(30), 200)})
    frame = frame.assign(y=rng.normal(size=6000))[rng.random(6000) < 0.3]
    filled = frame.mcar.add_absent_rows("t", "firm")
    (note,) = (note for note in filled.mcar.test(**declared).notes if note.code == "panel-time")
    assert note.options == {"cluster": "firm", "time": "t"}
    assert filled.mcar.test(**note.options).pvalue > 0.01
