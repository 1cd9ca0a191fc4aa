"""A regular series of any frequency, unit, zone and spelling gets back the rows that it lost."""

import io
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pdmcar  # noqa: F401

LAST_FRIDAY = pd.offsets.LastWeekOfMonth(weekday=4)
# Each of pandas' frequencies, with the finest unit that it needs.
FREQUENCIES = {
    **dict.fromkeys(["D", "B", "C", "W", "W-WED", "WOM-2TUE", LAST_FRIDAY, "RE-N-JAN-SAT"], "s"),
    **dict.fromkeys(["MS", "ME", "BMS", "BME", "CBMS", "CBME", "SMS", "SME", "SME-10"], "s"),
    **dict.fromkeys(["QS", "QE-NOV", "BQS", "BQE", "YS", "YE-JUN", "BYS", "BYE"], "s"),
    **dict.fromkeys(["bh", "cbh", "h", "6h", "min", "10min", "s"], "s"),
    **{unit: unit for unit in ("ms", "us", "ns")},
}
UNITS = ["s", "ms", "us", "ns"]
NAMES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Adelaide", "Asia/Kolkata"]
ZONES = [None, None, *map(ZoneInfo, NAMES)]


def through_csv(times):
    return pd.read_csv(io.StringIO(times.to_frame("t").to_csv(index=False)))["t"]


SPELLINGS = {
    "its own type": lambda times: times,
    "Arrow": lambda times: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(times))),
    "categories": lambda times: times.astype("category"),
    "Timestamps": lambda times: times.astype(object),
    "a CSV file": through_csv,
    "isoformat": lambda times: times.map(pd.Timestamp.isoformat),
    "categories of text": lambda times: through_csv(times).astype("category"),
}


def drawn_series(frequency, rng):
    """Many start just before the clocks change, and those without a zone in any century."""
    step = int(rng.choice([1, 1, 2, 3])) * pd.tseries.frequencies.to_offset(frequency)
    unit, zone = str(rng.choice(UNITS[UNITS.index(FREQUENCIES[frequency]) :])), rng.choice(ZONES)
    year = rng.integers(*((1985, 2024) if zone else (1700, 2000) if unit == "ns" else (1000, 9000)))
    day = rng.choice(["01-01", "03-07", "03-24", "09-30", "10-24", "12-31"])
    start = pd.Timestamp(f"{year}-{day} {rng.choice(['00:00', '09:00', '13:30'])}").as_unit(unit)
    # Days and longer steps are those of the clock on the wall, and shorter ones of UTC.
    if isinstance(step, pd.offsets.Tick) and frequency != "D":
        return pd.date_range(start, periods=70, freq=step, unit=unit, tz=zone)
    times = pd.date_range(start, periods=70, freq=step, unit=unit)
    # pandas 2 looks up Arrow's zones in pytz, which knows no summer time after 2037.
    return times if pd.__version__ < "3" and times[-1].year > 2037 else times.tz_localize(zone)


def assert_rows_come_back(times, spelling, rng):
    whole = pd.DataFrame({"t": SPELLINGS[spelling](pd.Series(times)), "x": np.arange(len(times))})
    dropped = rng.choice(np.arange(1, len(whole) - 1), rng.integers(1, 12), replace=False)
    filled = whole.drop(dropped).sample(frac=1, random_state=rng).mcar.add_absent_rows("t")
    case = (times.freq, times.dtype, times[0], spelling, dropped)
    assert filled["t"].dtype == whole["t"].dtype, case
    assert list(map(str, filled["t"])) == list(map(str, whole["t"])), case
    assert np.flatnonzero(filled["x"].isna()).tolist() == sorted(dropped), case


@pytest.mark.parametrize("frequency", FREQUENCIES, ids=str)
def test_dropped_rows_come_back_exactly(frequency):
    rng = np.random.default_rng(list(FREQUENCIES).index(frequency))
    for spelling in rng.choice(list(SPELLINGS), 4, replace=False):
        assert_rows_come_back(drawn_series(frequency, rng), spelling, rng)


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%a, %d %b %Y %H:%M:%S %z",
        "%A %d %B %Y at %H:%M %z",
        "%Y-%m-%dT%H:%M:%S.%f%z",
        "%d%b%Y:%H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
    ],
)
def test_new_text_is_spelled_as_the_old(form):
    zone = "America/New_York" if "%z" in form else None
    texts = pd.date_range("2021-02-25", periods=300, freq="7h", tz=zone).strftime(form)
    whole = pd.DataFrame({"t": texts, "x": np.arange(300)})
    filled = whole.drop([*range(3, 299, 7), 58, 60]).mcar.add_absent_rows("t")
    assert filled["t"].tolist() == texts.tolist()
