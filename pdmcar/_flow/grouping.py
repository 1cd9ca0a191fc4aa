"""One test for each group of rows."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._chunks import rows_by_code
from pdmcar._design.keyed import KeyedSource
from pdmcar._errors import NotTestableError, warn_of
from pdmcar._flow.cluster_passes import passes_of
from pdmcar._flow.passes import Key
from pdmcar._flow.preparing import Preparation, Prepared, needs_rows
from pdmcar._flow.scan import MOST_GATHERED_ROWS
from pdmcar._flow.testing import conclude
from pdmcar._options import Testing
from pdmcar._progress import Progress
from pdmcar._reading.notes import told
from pdmcar._table.inspection import Inspection
from pdmcar._table.raw import RawTable
from pdmcar._table.source import MemorySource, Source
from pdmcar._table.table import Table
from pdmcar._tails import holm
from pdmcar._types import Ints


def run_by_group(
    source: MemorySource, group: Ints, keys: pd.Index, options: Testing
) -> pd.DataFrame:
    """`group` gives each row's position in `keys`. A group is read as a table of its own."""
    records, reread = [], []
    for rows in Progress(options.progress).track(rows_by_code(group)[: len(keys)], "Groups"):
        test = Preparation(source.with_rows(source.header.take(rows)), options)
        records.append(_record(test.read, len(rows)))
        if test.source.has_been_read:
            reread += test.source.drafts
    warn_of(told(reread, source.original.missing_values), source.ignored)
    return _table(records, keys)


def run_by_partition(
    source: Source,
    names: Sequence[Hashable],
    options: Testing,
    arrange: Callable[[pd.DataFrame], tuple[Ints, pd.Index]],
) -> pd.DataFrame | None:
    """Each group's merged sums; the keys are the last columns. None to load the rows instead."""
    if needs := needs_rows(options, isinstance(source, KeyedSource)):
        source.in_memory(needs)
        return None
    source.progress = Progress(options.progress)
    options.kind.read(source)
    passes = passes_of(source, options, partial(_split, len(names)))
    scans = passes.scan()
    if sum(found.moments.n_rows for found in scans.values()) <= MOST_GATHERED_ROWS:
        return None
    scans = passes.with_calendar(passes.with_ranks(scans))
    if not passes.is_enough(scans):
        return None
    excerpts = passes.excerpts(scans)
    tested = len(source.labels) - len(names)
    source.plans = {j: plan for j, plan in source.plans.items() if j < tested}
    dtypes = [column.array.dtype for column in source.header.columns[tested:]]
    frame = pd.DataFrame(dict(enumerate(map(_key_array, zip(*scans, strict=True), dtypes))))
    group, keys = arrange(frame.set_axis(pd.Index(list(names), tupleize_cols=False), axis=1))
    items = list(scans.items())
    ordered = [items[k] for k in np.argsort(group)]
    inspections = [found.inspection for _, found in ordered if found.inspection]
    source.header = replace(source.header, columns=source.header.columns[:tested])
    source.inspect(reduce(Inspection.merge, inspections))
    warn_of(source.notes, source.ignored)
    prepare, records = Preparation(source, options).of_scan, []
    for key, found in ordered:
        read = partial(prepare, found, passes.design, excerpts=partial(excerpts, key))
        records.append(_record(read, found.moments.n_rows))
    return _table(records, keys)


def _split(n_keys: int, raw: RawTable, table: Table) -> Iterator[tuple[Key, Table]]:
    """The groups in one partition, without their keys."""
    tested = len(raw.columns) - n_keys
    codes, distinct = [], []
    for j in range(tested, len(table.columns)):
        code, values = pd.factorize(raw.columns[j].array)
        codes.append(np.where(table.missing(j), -1, code))
        distinct.append([*pd.Index(values), None])
    group = (
        pd.MultiIndex.from_arrays(codes).factorize()[0] if n_keys > 1 else pd.factorize(codes[0])[0]
    )
    table = replace(table, columns=table.columns[:tested])
    for rows in rows_by_code(group) if table.n_rows else ():
        key = tuple(values[code[rows[0]]] for values, code in zip(distinct, codes, strict=True))
        yield key, table.take(rows)


def _key_array(values: Sequence[Any], dtype: Any) -> Any:
    """In the column's dtype if that holds them all. Floats would round large integers."""
    objects = pd.Series(values, dtype=object)
    if isinstance(dtype, pd.CategoricalDtype):
        is_known = objects.dropna().isin(dtype.categories).all()
        return objects.astype(dtype) if is_known else objects.infer_objects()
    if objects.isna().any() and isinstance(dtype, np.dtype) and dtype.kind in "iub":
        return objects.convert_dtypes()
    return objects.astype(dtype) if dtype.kind != "O" else objects.infer_objects()


def _record(read: Callable[[], Prepared], n_rows: int) -> tuple[object, ...]:
    try:
        result = conclude(read(), detail="brief")[0]
    except NotTestableError as error:
        return np.nan, np.nan, np.nan, n_rows, False, str(error)
    numbers = result.statistic, result.df, result.pvalue, result.n_obs, result.reliable
    return *numbers, " ".join(result.notes)


def _table(records: Iterable[tuple[object, ...]], keys: pd.Index) -> pd.DataFrame:
    columns = ["statistic", "df", "pvalue", "n_obs", "reliable", "note"]
    table = pd.DataFrame(list(records), index=keys, columns=columns)
    table.insert(3, "pvalue_adjusted", holm(table["pvalue"].to_numpy(dtype=float)))
    return table
