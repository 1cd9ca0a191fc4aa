"""Complete tables, from the distributions of the paper's study or from a user's own rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pdmcar._arguments import Seed, choice, generator, whole_number
from pdmcar._errors import warn_of
from pdmcar._read.options import Reading
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table
from pdmcar._types import Floats, Ints
from pdmcar._wording import count

Distribution: TypeAlias = Literal[
    "normal",
    "normal_correlated",
    "clayton_exp",
    "clayton_chi2",
    "t2",
    "t2_scale_0.1",
    "t2_scale_0.5",
]
# Each draws columns × rows.
Draw = Callable[[np.random.Generator, int, int], Floats]


def _normal(rng: np.random.Generator, d: int, n: int, correlation: float = 0.0) -> Floats:
    """Standard normal values with equal correlations, from one shared factor."""
    z = rng.standard_normal((d + 1, n))
    values: Floats = np.sqrt(1 - correlation) * z[1:] + np.sqrt(correlation) * z[0]
    return values


def _normal_correlated(rng: np.random.Generator, d: int, n: int) -> Floats:
    return 1 + _normal(rng, d, n, 0.5)


def _t2(rng: np.random.Generator, d: int, n: int, scale: float = 0.0) -> Floats:
    return _normal(rng, d, n, scale) / np.sqrt(rng.chisquare(2, n) / 2)


def _clayton_upper_tail(rng: np.random.Generator, d: int, n: int) -> Floats:
    """1 - U, for U from the Clayton copula with parameter 1: U = V / (V + E), all exponential."""
    draws = rng.standard_exponential((d + 1, n))
    tail: Floats = draws[1:] / (draws[0] + draws[1:])
    return tail


def _clayton_exp(rng: np.random.Generator, d: int, n: int) -> Floats:
    return -np.log(_clayton_upper_tail(rng, d, n))


def _clayton_chi2(rng: np.random.Generator, d: int, n: int) -> Floats:
    from scipy.special import chdtri  # slow to import

    return np.asarray(chdtri(4, _clayton_upper_tail(rng, d, n)))


DISTRIBUTIONS: dict[str, Draw] = {
    "normal": _normal,
    "normal_correlated": _normal_correlated,
    "clayton_exp": _clayton_exp,
    "clayton_chi2": _clayton_chi2,
    "t2": _t2,
    "t2_scale_0.1": partial(_t2, scale=0.1),
    "t2_scale_0.5": partial(_t2, scale=0.5),
}


def sample(
    distribution: Distribution | pd.DataFrame, n: int, n_columns: int, *, rng: Seed = None
) -> pd.DataFrame:
    """Draw a complete table from one of the paper's distributions, or from your own.

    Parameters
    ----------
    distribution : str or DataFrame
        One of these names, or a table. Of a table, the first `n_columns` columns are kept, and
        their complete rows are drawn with replacement.

        - ``"normal"``: independent standard normal values.
        - ``"normal_correlated"``: normal values with mean 1 and correlation 0.5.
        - ``"clayton_exp"``, ``"clayton_chi2"``: a Clayton copula with parameter 1, on Exp(1)
          margins or on χ² margins with 4 degrees of freedom.
        - ``"t2"``, ``"t2_scale_0.1"``, ``"t2_scale_0.5"``: multivariate t with 2 degrees of
          freedom, whose scale matrix has 0, 0.1 or 0.5 off the diagonal.
    n : int
        The number of rows.
    n_columns : int
        The number of columns.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. By default each call draws afresh.

    Returns
    -------
    DataFrame
        The rows, without any missing value. The columns of a named distribution are ``"x1"``,
        ``"x2"`` and so on.

    See Also
    --------
    study : How often each test rejects on many such tables.

    Examples
    --------
    >>> import pdmcar
    >>> full = pdmcar.simulation.sample("clayton_exp", 200, 3, rng=0)
    >>> amputed = full.mcar.ampute("mar_rank", 0.2, columns="x3", controls="x1", rng=0)
    >>> amputed.isna().sum().to_dict()
    {'x1': 0, 'x2': 0, 'x3': 40}
    """
    n, d = whole_number("n", n, least=1), whole_number("n_columns", n_columns, least=1)
    if isinstance(distribution, pd.DataFrame):
        require_columns(distribution, d, "n_columns")
        frame = distribution.iloc[:, :d]
        rows = complete_rows(frame)[1]
        return frame.iloc[generator(rng).choice(rows, n)].reset_index(drop=True)
    draw = DISTRIBUTIONS[choice("distribution", distribution, list(DISTRIBUTIONS))]
    return pd.DataFrame(draw(generator(rng), d, n).T, columns=[f"x{j + 1}" for j in range(d)])


def require_columns(frame: pd.DataFrame, least: int, arguments: str) -> None:
    """Refuse a user's table that is narrower than these arguments ask for."""
    if frame.shape[1] < least:
        raise ValueError(
            f"distribution has {count(frame.shape[1], 'column')}, fewer than the {least} of "
            f"{arguments}."
        )


def complete_rows(frame: pd.DataFrame) -> tuple[Table, Ints]:
    """A user's table as it is read, and the rows in which nothing is missing."""
    source = MemorySource(RawTable.of_frame(frame, Reading()), Reading.max_levels)
    rows = np.flatnonzero(~source.table.holes().any(axis=0))
    warn_of(source.notes, source.ignored)
    if len(rows) < 3:
        raise ValueError(
            f"distribution has {count(len(rows), 'complete row')}, too few to draw from. "
            f"Leave out the columns with the most missing values."
        )
    return source.table, rows
