"""Rows that are absent altogether: `add_absent_rows`, and the note that names it."""

import datetime as dt
import re
import tracemalloc
from zoneinfo import ZoneInfo

import cftime
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pdmcar
import pdmcar.dask
import pdmcar.polars
from tests import structured

VISITS = {"cluster": "id", "time": "visit"}
GONE = [3, 11, 12, 13, 40]


def series(times):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(times if isinstance(times, dict) else {"t": times})
    return frame.assign(a=rng.normal(size=len(frame)), b=rng.normal(size=len(frame)))


def without_values(frame, rows=GONE):
    return frame.assign(**{c: frame[c].mask(frame.index.isin(rows)) for c in "ab"})


def noted(result, code="absent-rows"):
    return next((note for note in result.notes if note.code == code), None)


def call_in(result):
    note = noted(result)
    return note and re.search(r"df\.mcar\.add_absent_rows\(.*?\)", note)[0]


def dates(freq, start="2021-03-20", **options):
    return pd.date_range(start, periods=200, freq=freq, **options)


HOURS = pd.date_range("2023-12-20", periods=2000, freq="h")
MONTHS = dates("MS")
TIMES = {
    "whole numbers": np.arange(200) * 5,
    "quarters as decimals": 1990 + np.arange(200) / 4,
    **{freq: dates(freq) for freq in ("10min", "h", "D", "B", "W", "MS", "ME", "QS", "bh")},
    "years": dates("YS", "1800"),
    "days across summer time": dates("D", tz="Europe/Paris"),
    "hours across summer time": dates("h", "2021-03-27 12:00", tz="Europe/Paris"),
    "periods": pd.period_range("2001-01", periods=200, freq="M"),
    "durations": pd.timedelta_range(0, periods=200, freq="30s"),
    "date objects": dates("D").date,
    "date objects of 1500": dates("D", "1500-01-01", unit="s").date,
    "times of day": dates("5min").time,
    "times of day as text": dates("5min").strftime("%I:%M %p"),
    "tenths": np.arange(200) / 10,
    "nanoseconds as whole numbers": 1_700_000_000_000_000_001 + 1000 * np.arange(200),
    "days as 20210320": dates("D").strftime("%Y%m%d").astype(int),
    "months as text": MONTHS.strftime("%b %Y"),
    "the 30th, or the end of February": [
        pd.Timestamp("2020-11-30") + pd.DateOffset(months=k) for k in range(200)
    ],
    "days of a model's calendar": [
        cftime.DatetimeNoLeap(2000, 2, 20) + dt.timedelta(k) for k in range(200)
    ],
    "text": dates("D").strftime("%Y-%m-%d"),
    "text with the day first": dates("6h").strftime("%d/%m/%Y %H:%M"),
    "summers": (days := pd.date_range("2001", "2005"))[days.month.isin([6, 7, 8])],
    "year to hour": {unit: getattr(HOURS, unit) for unit in ("year", "month", "day", "hour")},
    "date and hour from 1": {"date": HOURS.normalize(), "hour": HOURS.hour + 1},
    "year and month's name": {"year": MONTHS.year, "month": MONTHS.month_name()},
    "ISO weeks": dates("W", "2019").isocalendar()[["year", "week"]].astype(int).to_dict("list"),
    "month and day": {"month": dates("D").month, "day": dates("D").day},
    "block and trial": {"block": np.arange(200) // 20, "trial": np.arange(200) % 20},
}


@pytest.mark.parametrize("kind", TIMES)
def test_a_series_gets_back_its_steps_and_not_the_calendars_gaps(kind):
    whole = series(TIMES[kind])
    time = whole.columns[:-2].tolist()
    pd.testing.assert_frame_equal(whole.mcar.add_absent_rows(time), whole)
    assert call_in(whole.mcar.test(time=time, n_resamples=19)) is None
    df = whole.drop(GONE).sample(frac=1, random_state=0)
    restored = eval(call_in(df.mcar.test(time=time, n_resamples=19)), {"df": df})
    pd.testing.assert_frame_equal(restored, without_values(whole))


@pytest.mark.parametrize(
    "kind",
    [
        "whole numbers",
        "B",
        "hours across summer time",
        "date objects",
        "text",
        "durations",
        "year to hour",
    ],
)
def test_polars_keeps_its_types(kind):
    whole = series(TIMES[kind])
    time = whole.columns[:-2].tolist()
    frame, expected = pl.from_pandas(whole.drop(GONE)), pl.from_pandas(without_values(whole))
    assert_frame_equal(frame.mcar.add_absent_rows(time), expected)
    assert_frame_equal(frame.lazy().mcar.add_absent_rows(time), expected.lazy())


@pytest.mark.parametrize("name", [None, "t"])
def test_a_time_index_stays_the_index(name):
    whole = series(dates("D"))
    df = whole.drop(GONE).set_index("t").rename_axis(name)
    expected = without_values(whole).set_index("t").rename_axis(name)
    pd.testing.assert_frame_equal(eval(call_in(df.mcar.test()), {"df": df}), expected)


def test_no_row_is_lost():
    frame = pd.DataFrame({"t": [4, None, 1, 2, 2, 5], "a": list("uvwxyz"), "ok": True})
    filled = frame.mcar.add_absent_rows("t")
    assert filled["a"].fillna("-").tolist() == list("wxy-uzv")
    assert filled["ok"].isna().tolist() == [False] * 3 + [True] + [False] * 3


def trial():
    return structured.dropout(np.random.default_rng(0), slope=1.0)


def test_clusters_get_their_visits_and_keep_what_is_constant():
    whole = trial()
    for df in (whole.dropna(), whole.dropna().sample(frac=1, random_state=0)):
        pd.testing.assert_frame_equal(df.mcar.add_absent_rows("visit", "id"), whole)
    indexed = whole.set_index(["id", "visit"])
    pd.testing.assert_frame_equal(indexed.dropna().mcar.add_absent_rows(**VISITS), indexed)
    filled = pl.from_pandas(whole.dropna()).mcar.add_absent_rows(**VISITS)
    assert_frame_equal(filled, pl.from_pandas(whole))


def test_nothing_is_added_before_entry_for_an_extra_visit_or_from_a_single_record():
    whole = trial().query("id % 3 > 0 or visit > 1").reset_index(drop=True)
    whole = pd.concat([whole, whole.iloc[[0]].assign(visit=2.5, score=1.0)])
    whole = whole.sort_values(["id", "visit"], ignore_index=True)
    whole["height"] = (150.0 + whole["id"]).where(~whole["id"].duplicated())
    present = whole[whole["score"].notna() | whole["height"].notna()]
    pd.testing.assert_frame_equal(present.mcar.add_absent_rows(**VISITS), whole)


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "c0"}, {"time": "c1"}, {"cluster": "c0", "time": "c1"}]
)
@pytest.mark.parametrize("share", [0.0, 0.02])
def test_dropout_without_rows_is_never_called_harmless(options, share):
    whole = trial().set_axis([f"c{j}" for j in range(5)], axis=1)
    df = whole.dropna()
    df = df.assign(c5=np.random.default_rng(0).normal(size=len(df)))
    df["c5"] = df["c5"].mask(np.random.default_rng(1).random(len(df)) < share)
    result = df.mcar.test(**options)
    told = " ".join(result.summary().split())
    assert f"{len(whole) - len(df)} of the 900" in told
    assert not re.search("nothing is missing|no reason against|Analyse the rows", told, re.I)
    assert len(eval(call_in(result), {"df": df})) == 900
    with pytest.warns(pdmcar.MCARWarning, match="have no row"):
        df.mcar.check(**options)


def test_a_column_of_dates_that_is_not_declared_is_not_taken_for_a_series():
    assert call_in(series(dates("D")).drop(GONE).mcar.test()) is None


def test_tables_that_have_no_schedule_get_no_note():
    rng = np.random.default_rng(0)
    school = np.repeat(range(40), rng.integers(5, 30, 40))
    pupils = series({"school": school, "pupil": pd.Series(school).groupby(school).cumcount()})
    days = pd.Timestamp("2020") + pd.to_timedelta(np.sort(rng.integers(400, size=500)), "D")
    numbered = series({"id": np.delete(np.arange(200), GONE)})
    for frame in (pupils, series(days), numbered):
        assert call_in(frame.mcar.test()) is None
    assert call_in(series(days).mcar.test(time="t")) is None


def test_refusals_name_the_cause():
    rng = np.random.default_rng(0)
    frame = series({"id": np.arange(200) // 4, "t": rng.random(200) * 1000, "arm": "a"})
    with pytest.raises(ValueError, match="'t' have no regular step"):
        frame.mcar.add_absent_rows("t")
    with pytest.raises(ValueError, match="no common schedule"):
        frame.mcar.add_absent_rows("t", "id")
    with pytest.raises(ValueError, match="dates or numbers"):
        frame.mcar.add_absent_rows("arm")
    with pytest.raises(KeyError, match="given in time"):
        frame.mcar.add_absent_rows("when")
    with pytest.raises(TypeError, match="needs time="):
        frame.mcar.add_absent_rows()
    with pytest.raises(ValueError, match="compute"):
        dd.from_pandas(frame, 2).mcar.add_absent_rows("t")
    with pytest.raises(ValueError, match="resample"):
        frame.to_xarray().mcar.add_absent_rows("t")


NAMED_VISITS = ["Screening", "Baseline", "Week 4", "Week 12", "Week 26", "End"]


@pytest.mark.parametrize("spelling", [int, "P{:03}".format], ids=["number", "text"])
def test_visits_that_have_names_take_their_order_from_the_rows(spelling):
    whole = trial().rename(columns={"visit": "c1"})
    whole["id"] = whole["id"].map(spelling)
    whole["c1"] = whole["c1"].map(NAMED_VISITS.__getitem__)
    df = whole.dropna().sort_values("id", kind="stable")
    restored = df.mcar.add_absent_rows("c1", "id")
    expected = whole.sort_values("id", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(restored, expected)
    with pytest.raises(ValueError, match="ordered Categorical"):
        df.sample(frac=1, random_state=0).mcar.add_absent_rows("c1", "id")


def test_a_time_column_without_values_is_passed_over():
    with pytest.raises(pdmcar.NotTestableError, match="three rows"):
        pd.DataFrame(columns=["id", "visit date", "age"]).mcar.test()
    assert call_in(series({"date": [pd.NaT] * 50, "day": np.nan}).mcar.test()) is None


@pytest.mark.parametrize("kind", ["B", "text", "year to hour"])
def test_stacked_series_get_the_steps_that_all_of_them_skip(kind):
    one = series(TIMES[kind])
    sites = {"x": (one, GONE), "y": (one, [*GONE, 70]), "z": (one.iloc[20:], [40])}
    df = pd.concat(rows.drop(gone).assign(site=k) for k, (rows, gone) in sites.items())
    whole = [without_values(rows, gone).assign(site=k) for k, (rows, gone) in sites.items()]
    restored = eval(call_in(df.mcar.test()), {"df": df})
    pd.testing.assert_frame_equal(restored, pd.concat(whole, ignore_index=True))
    assert call_in(restored.mcar.test()) is None


@pytest.mark.parametrize("row", [7, 8, 9, 10])
@pytest.mark.parametrize("spell", [pd.Timestamp.to_pydatetime, str])
def test_the_hour_that_the_clocks_show_twice(row, spell):
    hours = dates("h", "2021-10-30 18:00", tz=ZoneInfo("Europe/Berlin"))
    whole = series(pd.Series([spell(hour) for hour in hours], dtype=object))
    assert list(map(str, whole.drop(row).mcar.add_absent_rows("t")["t"])) == list(map(str, hours))


def test_a_categorical_gains_the_dates_that_it_lacks_in_their_order():
    days = dates("D").strftime("%d/%m/%Y")
    kept = days.delete(GONE)
    filled = series(pd.Categorical(kept, kept, ordered=True)).mcar.add_absent_rows("t")
    assert filled["t"].tolist() == filled["t"].cat.categories.tolist() == days.tolist()


@pytest.mark.parametrize("stray", ["0001-01-01", "1970-01-01", "2022-03-30", "9999-12-31"])
@pytest.mark.parametrize("zone", [None, ZoneInfo("Europe/Berlin")])
def test_a_stray_date_is_named_and_never_filled_up_to(stray, zone):
    days = dates("D", "2021-03-20 02:00", unit="s").to_numpy().copy()
    days[10] = stray
    days = pd.DatetimeIndex(days)
    frame = without_values(series(days.tz_localize("UTC").tz_convert(zone) if zone else days))
    with pytest.warns(pdmcar.MCARWarning, match=stray.lstrip("0")):
        assert len(frame.mcar.add_absent_rows("t")) == len(frame) + 1
    for result in (frame.mcar.test(time="t"), frame.set_index("t").mcar.test()):
        assert stray.lstrip("0") in noted(result, "stray-times")
        assert noted(result).startswith("1 of the 200 ")


@pytest.mark.parametrize("stray", [-400, 400])
def test_a_stray_visit_is_due_for_no_other_cluster(stray):
    whole = trial()
    df = whole.dropna()
    df = pd.concat([df, df.iloc[[0, -1]].assign(visit=stray)])
    with pytest.warns(pdmcar.MCARWarning, match=str(stray)):
        assert len(df.mcar.add_absent_rows(**VISITS)) == len(whole) + 2


def test_a_late_visit_that_is_planned_is_no_stray():
    whole = trial().replace({"visit": {5: 60}})
    pd.testing.assert_frame_equal(whole.dropna().mcar.add_absent_rows(**VISITS), whole)


def test_long_gaps_cost_no_memory():
    def peak(gap):
        minutes = np.arange(40_000) + gap * (np.arange(40_000) // 100)
        frame = series(pd.to_datetime(minutes, unit="m"))
        tracemalloc.start()
        note = noted(frame.mcar.test(time="t"))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used, note

    (short, exact), (long, bound) = peak(241), peak(9001)
    assert exact.startswith(f"{241 * 399:,} of ")
    assert bound.startswith("At least")
    assert long < 2 * short


def test_other_columns_keep_their_values():
    frame = series(np.delete(np.arange(20), 5))
    frame = frame.assign(empty=pd.array([None] * 19, dtype="Int64"), id=2**60 + np.arange(19))
    filled = frame.mcar.add_absent_rows("t")
    assert filled["id"].dropna().tolist() == frame["id"].tolist()
    assert filled["empty"].dtype == "Int64"


@pytest.mark.parametrize("n", [12, 100])
def test_quarters_as_to_csv_writes_them(n):
    quarters = pd.period_range("1990", periods=n, freq="Q")
    frame = pd.DataFrame({"t": quarters.astype(str), "x": np.sin(np.arange(n)), "y": range(n)})
    filled = frame.drop(index=[2, 5, 6]).mcar.add_absent_rows("t")
    assert filled["t"].tolist() == frame["t"].tolist()
    frame.loc[3:5, "x"] = np.nan
    as_text, as_periods = (one.mcar.test(time="t") for one in (frame, frame.assign(t=quarters)))
    assert as_text.pvalue == as_periods.pvalue
