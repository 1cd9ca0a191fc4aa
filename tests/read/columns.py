"""Clean columns, and a test of a table in which one of them or its messy twin is column c."""

import numpy as np
import pandas as pd
import pytest

from pdmcar import MCARWarning
from tests import frames

N = 200
BASE = frames.mar(N)
HOLES = np.arange(N) % 9 == 4
AMOUNTS = pd.Series(np.random.default_rng(1).integers(-9000, 40_000, N) / 10).mask(HOLES)
DAYS = pd.Series(np.random.default_rng(2).integers(0, 900, N)).mask(HOLES)
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS, "D")
LABELS = pd.Series(np.random.default_rng(3).choice(["red", "green", "blue"], N), dtype=object).mask(
    HOLES
)
HOLES_ONLY = pd.Series(1.0, range(N)).mask(HOLES)


def run(column, **options):
    return BASE.assign(c=column).mcar.test(**options)


def run_noted(column, code, **options):
    """The result, which has a note of that code on the column. Warnings are errors here."""
    result = run(column, **options)
    assert [note.columns for note in result.notes if note.code == code] == [("c",)]
    return result


def run_warned(column, code, **options):
    with pytest.warns(MCARWarning) as caught:
        result = run_noted(column, code, **options)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return result


def spelled(values, spell, hole=None):
    return pd.Series([hole if pd.isna(v) else spell(v) for v in values], dtype=object)


def with_cell(column, value):
    return column.mask(column.index == 0, value)
