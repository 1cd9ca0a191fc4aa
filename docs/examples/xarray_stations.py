"""Three weather stations. At one of them the humidity sensor fails in the heat."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import pdmcar  # noqa: F401  (registers .mcar)

rng = np.random.default_rng(0)
dims = ("time", "station")
heat, damp, faults = lfilter([0.44], [1, -0.9], rng.standard_normal((3, 2000, 3)), axis=1)
ds = xr.Dataset(
    {
        "temperature": (dims, 15 + 8 * heat),
        "humidity": (dims, 60 + 10 * damp),
        "altitude": ("station", [5, 420, 1310]),
    },
    coords={
        "time": pd.date_range("2025-01-01", periods=2000, freq="h"),
        "station": ["coast", "valley", "summit"],
    },
)
overheated = (ds["station"] == "valley") & (ds["temperature"] > 26)
ds["humidity"] = ds["humidity"].where(faults < 1.5).where(~overheated)

# Both the weather and the outages last for hours, so "auto" shifts the series in time.
by_station = ds.mcar.test_by("station")
print(by_station[["pvalue", "pvalue_adjusted", "reliable"]].to_pandas())
print(ds.sel(station="valley").mcar.covariances("correlation").to_pandas())
