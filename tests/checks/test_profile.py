"""What a table's values show of its columns: ids, keys, dates, panels and sorting."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdmcar._read.options import Reading
from pdmcar._table.profile import Profile, numbers_rows
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from tests.tables import load


def profile(frame, **reading):
    return Profile(MemorySource(RawTable.of_frame(frame, Reading(**reading)), 50))


def options(columns):
    return [column.option for column in columns]


@pytest.mark.parametrize("n", [60, 3000, 200_000])
def test_only_numbers_that_count_the_rows_are_ids(n):
    rng, row = np.random.default_rng(0), np.arange(n)
    frame = pd.DataFrame(
        {
            "score": 5000 + row,
            "weight": rng.permutation(n) + 3000.0,
            "thinned": np.sort(rng.choice(n + n // 5, n, replace=False)) + 3000,
            "id": rng.integers(0, 100, n),
            "row": row // 2,
            "patient_id": 3000 + 7 * row,
            "index": row + 0.5,
        }
    )
    assert profile(frame).ids == [0, 1, 2]
    unsure = [column.label for column in profile(frame).tested if column.may_be_id]
    assert unsure == ["row", "patient_id"]


def test_years_are_no_ids():
    found = profile(pd.DataFrame({"a": np.arange(1900, 2000), "b": np.arange(100)}))
    assert (found.ids, options(found.dates)) == ([1], ["a"])


def test_the_sums_alone_show_the_same_ids():
    frame = pd.DataFrame(
        {"a": np.arange(1900, 2000), "b": np.arange(100), "c": np.arange(100) // 2}
    )
    found = numbers_rows(np.full(3, 100), frame.mean().to_numpy(), frame.std().to_numpy())
    assert np.flatnonzero(found).tolist() == profile(frame).ids


@pytest.mark.parametrize(
    ("name", "unit", "time"),
    [
        ("plm/Produc", "state", "year"),
        ("nlme/Milk", "Cow", "Time"),
        ("wooldridge/wagepan", "nr", "year"),
        ("lme4/sleepstudy", "Subject", "Days"),
        ("ggplot2/txhousing", "city", ["year", "month"]),
        ("nycflights13/weather", "origin", ["year", "month", "day", "hour"]),
    ],
)
def test_real_panels_are_found_in_any_order_of_their_rows(name, unit, time):
    frame = load(name)
    assert options(profile(frame).panel()) == [unit, time]
    assert options(profile(frame.sample(frac=1, random_state=0)).panel()) == [unit, time]


@pytest.mark.parametrize("name", ["MASS/survey", "datasets/airquality", "carData/SLID"])
def test_plain_tables_are_no_panels(name):
    assert profile(load(name)).panel() is None


def test_a_sparse_panel_is_not_plain():
    rng, (unit, time) = np.random.default_rng(0), np.divmod(np.arange(6000), 30)
    frame = pd.DataFrame({"unit": unit, "time": time})
    assert profile(frame[rng.random(6000) < 0.7]).panel() is not None
    assert profile(frame[rng.random(6000) < 0.3]).panel() is None


def test_keys_may_be_excluded_or_in_the_index_and_measurements_are_none():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(20, size=(2000, 3)), columns=["a", "b", "c"])
    frame["pulse"] = rng.normal(70, 10, 2000).round()
    frame["arm"] = rng.integers(3, size=2000)
    assert options(profile(frame.set_index("a"), exclude="b").keys) == ["a", "b", "c"]


def test_the_sorter_is_a_variable_and_no_id():
    frame = load("MASS/birthwt").sort_values("lwt", ascending=False).assign(row=range(189))
    assert profile(frame).sorter.label == "lwt"
    assert profile(frame.sample(frac=1, random_state=0)).sorter is None


@pytest.mark.parametrize("n", [100_000, 5_000_000])
def test_a_tall_table_is_read_in_a_bounded_sample(n):
    unit, time = np.divmod(np.arange(n, dtype=np.int32), 10)
    found = profile(pd.DataFrame({"unit": unit, "time": time}))
    assert len(found.rows) <= 24_000
    assert options(found.panel()) == ["unit", "time"]
    assert found.panel().unit.whole.n_values == n // 10


ENTRIES = st.sampled_from(
    [
        st.integers(0, 13),
        st.integers(1999, 2003) | st.none(),
        st.integers(0, 2**62),
        st.floats(-5, 5, width=16) | st.just(np.nan),
        st.booleans(),
        st.sampled_from(["a", "May", "2020-01-31", "7", None]),
        st.dates().filter(lambda day: 1700 < day.year < 2200).map(pd.Timestamp) | st.none(),
        st.lists(st.integers(0, 1), max_size=1),
    ]
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data(), st.integers(1, 40), st.booleans())
def test_any_table_has_a_profile_that_no_name_changes(data, n, is_excluded):
    columns = [data.draw(st.lists(data.draw(ENTRIES), min_size=n, max_size=n)) for _ in range(4)]

    def shown(names):
        frame = pd.DataFrame(dict(zip(names, columns, strict=True)))
        found = profile(frame, exclude=names[: 1 if is_excluded else 0])
        groups = found.keys, found.dates, found.panel() or (), filter(None, [found.sorter])
        places = [[list(map(names.index, c.labels)) for c in group] for group in groups]
        return found.ids, [column.may_be_id for column in found.tested], places

    assert shown(["id", "year", "month", "day"]) == shown(["a", "b", "c", "d"])
