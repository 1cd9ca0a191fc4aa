"""Rows that belong together: clusters, time, both, maps, and structure that was not declared."""

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pytest
import xarray as xr
from pandera.errors import SchemaError
from scipy import signal

import pdmcar
from pdmcar._calibrate.clusters import Exchange
from pdmcar._calibrate.moves import Arrays
from pdmcar._table.timeline import Timeline
from tests import frames, structured
from tests.calibrate.test_search import holds_size, rejected, results

VISITS = {"cluster": "id", "time": "visit"}


def people(rng):
    """Some answer less often than others, for no reason."""
    person = np.repeat(range(100), 6)
    y = np.where(rng.random(600) < rng.beta(0.3, 1, 100)[person], np.nan, rng.normal(size=600))
    return pd.DataFrame({"id": person, "age": rng.normal(size=100)[person], "y": y})


def dated(rng):
    return frames.series(600, rng=rng).reset_index()


def test_an_exchange_gives_each_cluster_the_values_of_another():
    x, missing = np.array([1.0, 2, 4, 8, 16, 32]), np.array([1, 0, 0, 0, 1, 1], dtype=bool)
    timeline = Timeline(6, clusters=np.array([0, 0, 1, 1, 1, 1]))
    holes, share = np.column_stack([missing, np.zeros(6, dtype=bool)]), np.array([[0.5]])
    arrays = Arrays(x[:, None], holes, [(1, np.array([0]))], share)
    drawn = Exchange(timeline).scores(arrays, 400, np.random.default_rng(0))
    stay = [[*a, *b] for a in ([1, 2], [2, 1]) for b in ([4, 8, 16, 32], [32, 16, 8, 4])]
    swap = [[*a, *b] for a in ([8, 32], [16, 4]) for b in ([1, 1, 2, 2], [2, 2, 1, 1])]
    assert set(np.concatenate(list(drawn)).ravel()) == set(np.array(stay + swap) @ (missing - 0.5))


def test_clusters_hold_the_size_and_keep_power():
    exam = structured.clustered_table("mlmRev/Exam").iloc[::4]
    null = results(lambda rng: structured.by_cluster(exam, "school", rng), 80, cluster="school")
    assert holds_size(rejected(null), 80)
    caused = results(lambda r: structured.by_cluster(exam, "school", r, 1.5), 20, cluster="school")
    assert rejected(caused) >= 16


@pytest.mark.parametrize(
    ("make", "options"), [(people, {"cluster": "id"}), (dated, {"time": "time"})]
)
def test_undeclared_structure_gives_the_options_to_pass(make, options):
    found = [result for result in results(make, 60) if result.pvalue <= 0.05]
    assert len(found) > 15
    assert holds_size(sum(result.reliable for result in found), 60)
    assert all(r.notes[0].options == options for r in found if not r.reliable)


@pytest.mark.parametrize("columns", ["abt", "ab"])
def test_short_outages_in_a_long_series_are_not_trusted(columns):
    def make(rng, n=30_000):
        a, b = signal.lfilter([1], [1, -0.9], rng.normal(size=(2, n)))
        out = np.repeat(rng.random(n // 6) < 0.03, 6)
        t = pd.date_range("2020", periods=n, freq="h")
        return pd.DataFrame({"a": a, "b": np.where(out, np.nan, b), "t": t})[list(columns)]

    found = [result for result in results(make, 30) if result.pvalue <= 0.05]
    assert len(found) > 5
    assert holds_size(sum(result.reliable for result in found), 30)
    assert {r.notes[0].code for r in found if not r.reliable} == {"undeclared-time"}


@pytest.mark.parametrize("by", ["age", "income", "region"])
def test_a_table_that_is_merely_sorted_keeps_its_verdict(by):
    frame = pdmcar.example_frame()
    frame["income"] += 2000 * frame["age"]
    result = frame.sort_values(by, ignore_index=True).mcar.test()
    assert (result.pvalue < 1e-9, result.reliable) == (True, True)


def test_overwhelming_evidence_keeps_its_verdict():
    frame = people(np.random.default_rng(0))
    result = frame.assign(y=frame["y"].mask(frame["age"] > 0)).mcar.test()
    assert (result.pvalue < 1e-9, result.reliable) == (True, True)


def test_clusters_may_come_in_any_order_and_under_any_key():
    frame = structured.dropout(np.random.default_rng(0))
    expected = frame.mcar.test(**VISITS)
    assert (expected.cluster, expected.time, expected.n_obs) == (("id",), "visit", 900)
    shuffled = frame.sample(frac=1, random_state=0)
    for data in (
        shuffled,
        shuffled.set_index(["id", "visit"]),
        frame.set_index(["id", "visit"]).to_xarray(),
    ):
        result = data.mcar.test(**VISITS)
        assert result.pvalue == expected.pvalue
    split = frame.assign(a=frame["id"] // 10, b=frame["id"] % 10).drop(columns="id")
    assert split.mcar.test(cluster=["a", "b"], time="visit").pvalue == expected.pvalue


def test_too_few_clusters_say_so_and_pass_no_check():
    frame = frames.normal().assign(site=np.arange(300) % 4)
    result = frame.mcar.test(cluster="site")
    assert not result.reliable
    assert result.notes[0].code == "few-clusters"
    with pytest.raises(pdmcar.NotTestableError, match="too few clusters"):
        frame.mcar.check(cluster="site")


def test_rows_without_a_key_are_left_out():
    frame = people(np.random.default_rng(0))
    result = frame.assign(id=frame["id"].mask(frame.index < 6)).mcar.test(cluster="id")
    assert result.pvalue == frame.iloc[6:].mcar.test(cluster="id").pvalue
    assert "missing value in column 'id': 6 rows" in result.notes[0]


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("spelling", [None, "%d/%m/%Y %H:%M"])
def test_a_time_column_means_what_a_time_index_means(spelling):
    series = frames.series().drop(frames.series().index[100:140])
    frame = series.reset_index().sample(frac=1, random_state=0)
    if spelling:
        frame["time"] = frame["time"].dt.strftime(spelling)
    result, expected = frame.mcar.test(time="time"), series.mcar.test()
    assert (result.calibration, result.pvalue) == ("shift", expected.pvalue)


def test_dropout_after_a_bad_score_is_found_and_random_dropout_is_not():
    assert holds_size(rejected(results(structured.dropout, 60, **VISITS)), 60)
    frame = structured.dropout(np.random.default_rng(0), slope=1.0)
    result = frame.mcar.test(**VISITS)
    assert result.predictors.iloc[0, :2].tolist() == ["score", "previous score"]
    assert result.per_column.index.tolist() == ["score"]
    stored = pa.DataFrameSchema(checks=pa.Check.mcar(**VISITS)).to_yaml()
    with pytest.raises(SchemaError, match="previous score is high"):
        pa.DataFrameSchema.from_yaml(stored).validate(frame)
    assert (frame.mcar.test_by("arm", **VISITS)["pvalue"] < 0.05).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "id", "method": "little"}, "works with method 'An2'"),
        ({"cluster": "id", "calibration": "asymptotic"}, "works with calibration='auto'"),
        ({"cluster": "id", "calibration": "shift"}, "works with calibration='auto'"),
        ({"given": "age", "calibration": "permutation"}, "works with calibration='auto'"),
        ({"time": "arm"}, "dates or numbers"),
    ],
)
def test_no_option_is_ignored(options, message):
    with pytest.raises(ValueError, match=message):
        structured.dropout(np.random.default_rng(0)).mcar.test(**options)


def test_an2s_own_statistic_can_be_permuted_by_cluster():
    found = results(people, 60, cluster="id", calibration="permutation")
    assert holds_size(rejected(found), 60)


def test_maps_are_slid():
    null = results(lambda rng: structured.cloudy_map(rng, 3, size=40), 60)
    assert {result.calibration for result in null} == {"shift"}
    assert holds_size(rejected(null), 60)
    assert rejected(results(lambda rng: structured.cloudy_map(rng, 2, cause=1.5), 10)) >= 9


@pytest.mark.parametrize("steps", [1, 4])
def test_maps_at_a_few_times_are_slid_too(steps):
    def make(rng, cause=0.0):
        return xr.concat([structured.cloudy_map(rng, 2, cause, 24) for _ in range(steps)], "time")

    null = results(make, 40)
    assert {result.calibration for result in null} == {"shift"}
    # On so small a map chance alone can give a strong dependence, which is called inconclusive.
    assert {n.code for r in null for n in r.notes if n.severity == "doubt"} <= {"inconclusive"}
    assert holds_size(rejected(null), 40)
    assert rejected(results(lambda rng: make(rng, cause=2.0), 10)) >= 8


def test_land_lies_outside_the_data():
    values = frames.normal(20 * 6 * 5, 3, 2).to_numpy().reshape(20, 6, 5, 3).copy()
    values[:, 4:, :, 0] += 5
    values[:, 4:, :, 1] = np.nan
    dataset = xr.Dataset({c: (("time", "y", "x"), values[..., k]) for k, c in enumerate("abc")})
    for data in (dataset, dataset.chunk(time=10)):
        frames.assert_same(result := data.mcar.test(), dataset.isel(y=slice(4)).mcar.test())
        assert "every time in 'b'" in result.notes[0]
    assert dataset.mcar.indicators()["c"].equals(dataset["c"].notnull())
