"""One test for each group of rows, and Holm's adjustment of their p-values."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._errors import NotTestableError, warn_of
from pdmcar._notes import Ignored, Note, NoteKind
from pdmcar._numerics import Groups, holm
from pdmcar._options import Testing
from pdmcar._progress import Progress
from pdmcar._read.notes import joined
from pdmcar._resolve.keyed import KeyedSource
from pdmcar._resolve.resolving import Resolved, Resolver, needs_rows
from pdmcar._resolve.scan import merged
from pdmcar._steps import run_steps
from pdmcar._table.source import MemorySource, Source
from pdmcar._types import Ints, n_true

ADJUSTED_OUT_OF_REACH = NoteKind(
    "adjusted-out-of-reach",
    "doubt",
    "In `test_by`, no p-value that a group's resamples could give survives Holm's adjustment.",
)


class _Outcome(NamedTuple):
    """One group's test."""

    n_obs: int
    notes: Sequence[str]
    statistic: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan
    reliable: bool = False
    least: float = 0.0  # the smallest p-value that could have come out


def run_by_group(
    source: MemorySource, group: Ints, keys: pd.Index, options: Testing
) -> pd.DataFrame:
    """`group` gives each row's position in `keys`. A group is read as a table of its own."""
    outcomes, reread = [], []
    for rows in Progress(show=options.progress).track(Groups(group).rows()[: len(keys)], "Groups"):
        resolver = Resolver(source.with_rows(source.header.take(rows)), options)
        outcomes.append(_outcome(resolver.read, len(rows), source.ignored))
        if resolver.source.has_been_read:
            reread += resolver.source.drafts
    warn_of(joined(reread, source.original.missing_values, source.ignored), source.ignored)
    return _table(outcomes, keys, source.ignored)


def run_by_partition(
    source: Source,
    names: Sequence[Hashable],
    options: Testing,
    arrange: Callable[[pd.DataFrame], tuple[Ints, pd.Index]],
) -> pd.DataFrame | None:
    """Each group's merged sums; the keys are the last columns. None to load the rows instead."""
    if needs := needs_rows(options, is_keyed=isinstance(source, KeyedSource)):
        source.in_memory(needs)
        return None
    resolver = Resolver(source, options)
    if (summed := resolver.summed(len(names))) is None:
        return None
    passes, scans = summed
    n_tested = len(source.labels) - len(names)
    dtypes = [column.array.dtype for column in source.header.columns[n_tested:]]
    frame = pd.DataFrame(dict(enumerate(map(_key_array, zip(*scans, strict=True), dtypes))))
    group, keys = arrange(frame.set_axis(pd.Index(list(names), tupleize_cols=False), axis=1))

    source.plans = {j: plan for j, plan in source.plans.items() if j < n_tested}
    source.header = replace(source.header, columns=source.header.columns[:n_tested])
    source.inspect(reduce(merged, (found.inspection for found in scans.values())))
    warn_of(source.notes, source.ignored)
    outcomes = []
    for _, key in sorted(zip(group, scans, strict=True), key=lambda pair: pair[0]):
        read = partial(resolver.of_group, passes, scans, key)
        outcomes.append(_outcome(read, scans[key].moments.n_rows, source.ignored))
    return _table(outcomes, keys, source.ignored)


def _key_array(values: Sequence[Any], dtype: Any) -> Any:
    """In the column's dtype if that holds them all. Floats would round large integers."""
    objects = pd.Series(values, dtype=object)
    if isinstance(dtype, pd.CategoricalDtype):
        is_known = objects.dropna().isin(dtype.categories).all()
        return objects.astype(dtype) if is_known else objects.infer_objects()
    if objects.isna().any() and isinstance(dtype, np.dtype) and dtype.kind in "iub":
        return objects.convert_dtypes()
    return objects.astype(dtype) if dtype.kind != "O" else objects.infer_objects()


def _outcome(read: Callable[[], Resolved], n_rows: int, ignored: Ignored) -> _Outcome:
    try:
        result, tested = run_steps(read, detail="brief")
    except NotTestableError as error:
        return _Outcome(n_rows, [str(error)])
    inference, problem = tested.inference, tested.test.problem
    # Where independent rows hold stronger evidence, the exact bound goes below the permutations.
    has_bound = problem.requested == "auto" and inference.unit == "rows" and not inference.is_bound
    return _Outcome(
        n_obs=result.n_obs,
        notes=ignored.heard(result.notes),
        statistic=result.statistic,
        df=result.df,
        pvalue=result.pvalue,
        reliable=result.reliable,
        least=0.0 if has_bound and inference.least <= problem.floor else inference.least,
    )


def _table(outcomes: Sequence[_Outcome], keys: pd.Index, ignored: Ignored) -> pd.DataFrame:
    table = pd.DataFrame(list(outcomes), index=keys, columns=_Outcome._fields)
    adjusted = holm(table["pvalue"].to_numpy(dtype=float))
    # The next group to be rejected would have its p-value multiplied by this.
    factor = n_true(adjusted >= SIGNIFICANT)
    is_out_of_reach = (adjusted >= SIGNIFICANT) & (table["least"] * factor >= SIGNIFICANT)
    notes = []
    for outcome, is_out in zip(outcomes, is_out_of_reach, strict=True):
        doubts = ignored.heard([_out_of_reach(outcome.least, factor)]) if is_out else []
        notes.append(" ".join([*doubts, *outcome.notes]))
    # As in a check, evidence that could not count is a doubt, and a plain pass only gets the note.
    reliable = table["reliable"] & ~(is_out_of_reach & (table["pvalue"] <= SIGNIFICANT))
    table = table.assign(pvalue_adjusted=adjusted, reliable=reliable, note=notes)
    return table[["statistic", "df", "pvalue", "pvalue_adjusted", "n_obs", "reliable", "note"]]


def _out_of_reach(least: float, factor: int) -> Note:
    return ADJUSTED_OUT_OF_REACH(
        f"The adjusted p-value could not have reached {SIGNIFICANT:g}: the resamples that could be "
        f"drawn give no p-value below {least:.3g}, and Holm's method multiplies it by {factor:,}. "
        f"Test fewer or larger groups, or raise n_resamples."
    )
