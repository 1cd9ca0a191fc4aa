"""One test for each group of rows."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdmcar._encoding.source import MemorySource
from pdmcar._errors import NotTestableError, warn
from pdmcar._flow.testing import Test
from pdmcar._options import Testing
from pdmcar._progress import Progress
from pdmcar._tails import holm
from pdmcar._types import Ints


def run_by_group(
    source: MemorySource, group: Ints, keys: pd.Index, options: Testing
) -> pd.DataFrame:
    """`group` gives each row's position in `keys`. A group is read as a table of its own."""
    order = np.argsort(group, kind="stable")
    members: Iterable[Ints] = np.split(order, np.cumsum(np.bincount(group))[:-1])[: len(keys)]
    records: list[tuple[object, ...]] = []
    reread = []
    for rows in Progress(options.progress).track(members, "Groups"):
        test = Test(source.with_rows(source.header.take(rows)), options)
        try:
            result = test.read().result(brief=True)[0]
            numbers = result.statistic, result.df, result.pvalue, result.n_obs, result.reliable
            records.append((*numbers, " ".join(result.notes)))
        except NotTestableError as error:
            records.append((np.nan, np.nan, np.nan, len(rows), False, str(error)))
        reread += [note.text for note in test.source.notes if note.warn]
    distinct = list(dict.fromkeys(reread))
    warn(distinct[:10] + ["The 'note' column has the rest."] * (len(distinct) > 10))

    columns = ["statistic", "df", "pvalue", "n_obs", "reliable", "note"]
    table = pd.DataFrame(records, index=keys, columns=columns)
    table.insert(3, "pvalue_adjusted", holm(table["pvalue"].to_numpy(dtype=float)))
    return table
