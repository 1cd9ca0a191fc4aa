"""Real tables made truly MCAR, and the same with a cause planted in them."""

import numpy as np
import pandas as pd

from tests.tables import incomplete_tables, with_plain_holes

MOST_LEVELS = 20


def is_label(column):
    return not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column)


def without_many_levels(frame):
    return frame[[c for c in frame if not is_label(frame[c]) or frame[c].nunique() <= MOST_LEVELS]]


def eligible_tables(tables=None):
    """{name: frame}, by name. A table whose missing values repeat another's is a copy of it."""
    found, seen = {}, set()
    for name, frame in tables or incomplete_tables():
        frame = without_many_levels(frame)
        if len(frame) < 150 or not 4 <= frame.shape[1] <= 30:
            continue
        frame = with_plain_holes(frame)
        counts = frame.isna().sum()
        mark = len(frame), *sorted(counts[counts > 0])
        if (counts > 0).sum() >= 2 and len(frame.dropna()) >= 50 and mark not in seen:
            seen.add(mark)
            found[name] = frame
    return found


def halves(tables=None):
    """The tables that the calibration was designed on, and those that it is reported on."""
    found = list(eligible_tables(tables).items())
    return dict(found[::2]), dict(found[1::2])


def null(frame, rng, n=None):
    """Complete rows drawn with replacement, under patterns drawn from the table's own."""
    n = n or min(len(frame), 600)
    holes = frame.isna().to_numpy()
    drawn = frame.iloc[rng.choice(np.flatnonzero(~holes.any(axis=1)), n)].reset_index(drop=True)
    return drawn.mask(holes[rng.choice(len(frame), n, replace=n > len(frame))])


def usable(frame):
    """The columns that are under 20% missing, and whose commonest value covers under 80%."""
    return [
        c
        for c in frame
        if frame[c].isna().mean() < 0.2 and frame[c].value_counts(normalize=True).iloc[0] < 0.8
    ]


def standard(values):
    return np.nan_to_num(np.asarray((values - values.mean()) / values.std(), dtype=float))


def steering(column):
    """The standardised rank, or dummy of the commonest label; 0 where the value is missing."""
    if is_label(column):
        return standard((column == column.mode()[0]).astype(float).where(column.notna()))
    return standard(column.rank())


def with_causes(frame, rng, causes=1, n=None, z=5):
    """A null table in which one more column goes missing by up to `causes` others, or None."""
    frame = null(frame, rng, n)
    columns = usable(frame)
    if len(columns) < 2:
        return None
    v, *others = (columns[k] for k in rng.permutation(len(columns))[: causes + 1])
    s = standard(pd.Series(sum(steering(frame[u]) for u in others)))
    chance = 0.25 + z * s * np.sqrt(0.25 * 0.75 / len(frame))
    frame[v] = frame[v].mask(rng.random(len(frame)) < chance)
    return frame
