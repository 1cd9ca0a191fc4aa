"""A small table to try things on."""

import numpy as np
import pandas as pd


def example_frame() -> pd.DataFrame:
    """A generated survey of 500 people, the same on every call.

    ``income`` is missing more often for older people, so it is missing at random but not
    completely at random. ``satisfaction`` and ``region`` are missing by pure chance.

    Returns
    -------
    pandas.DataFrame
        One row for each person, with numbers, a label, a flag and a date.

    Examples
    --------
    >>> import pdmcar
    >>> pdmcar.example_frame().columns.tolist()
    ['age', 'income', 'hours', 'satisfaction', 'region', 'owner', 'interviewed']
    """
    n = 500
    # Unlike a Generator's, this stream is frozen across versions of NumPy.
    rng = np.random.RandomState(0)
    age = rng.randint(18, 80, n)
    frame = pd.DataFrame(
        {
            "age": age,
            "income": rng.lognormal(10.5, 0.35, n).round(-2),
            "hours": rng.normal(36, 7, n).round(1),
            "satisfaction": pd.array(rng.randint(1, 11, n), dtype="Int64"),
            "region": pd.Categorical(rng.choice(["north", "south", "east", "west"], n)),
            "owner": rng.rand(n) < 0.55,
            "interviewed": pd.Timestamp("2025-01-01")
            + pd.to_timedelta(rng.randint(0, 365, n), "D"),
        }
    )
    chances = {"income": 0.55 / (1 + np.exp((60 - age) / 8)), "satisfaction": 0.1, "region": 0.08}
    for column, chance in chances.items():
        frame[column] = frame[column].mask(rng.rand(n) < chance)
    return frame
