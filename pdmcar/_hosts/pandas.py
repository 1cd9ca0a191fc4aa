"""`.mcar` on pandas DataFrames."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdmcar._amputation.ampute import AMPUTE, Amputing, new_holes
from pdmcar._arguments import Seed, Selection
from pdmcar._encoding.raw import RawColumn, RawTable, chosen, positions
from pdmcar._encoding.reading import Reading, ReadKeywords
from pdmcar._encoding.source import MemorySource
from pdmcar._encoding.structure import index_levels
from pdmcar._flow.grouping import run_by_group
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix, pattern_table
from pdmcar._hosts.accessor import Accessor, Data
from pdmcar._options import TEST, Testing, Transform


class FrameAccessor(Accessor[Data, pd.DataFrame]):
    """The methods whose results are pandas objects, for pandas and for Dask."""

    def covariances(
        self,
        kind: str = "covariance",
        *,
        transform: Transform = TEST.transform,
        given: Selection = TEST.given,
        **reading: Unpack[ReadKeywords],
    ) -> pd.DataFrame:
        """Each variable (rows) against each incomplete column's indicator (columns).

        ``kind`` is ``"covariance"``, ``"correlation"`` or ``"z"``. An indicator is 1 where
        observed, so a negative entry means more missing values at high values. With ``given``
        the variables are what is left after adjusting for those columns.
        """
        return self._covariances(kind, Testing(transform=transform, given=given), reading)

    def impact(self, subset: Selection = None, **reading: Unpack[ReadKeywords]) -> pd.DataFrame:
        """What ``dropna(subset=subset)`` would do to each variable's mean, largest shift first.

        ``shift`` is in standard deviations of the available values.

        >>> import pdmcar
        >>> pdmcar.example_frame().mcar.impact().index[0]
        'age'
        """
        return self._impact(subset, reading)

    def patterns(self, **reading: Unpack[ReadKeywords]) -> pd.Series[int]:
        """The rows of each pattern of indicators, most frequent first."""
        return pattern_table(self._source(Reading.of(reading))).to_series()


@pd.api.extensions.register_dataframe_accessor("mcar")
class DataFrameAccessor(FrameAccessor[pd.DataFrame]):
    """``df.mcar``. Type checkers understand ``DataFrameAccessor(df)``."""

    __module__ = "pdmcar"

    def _source(self, reading: Reading) -> MemorySource:
        return MemorySource(RawTable.of_frame(self._data, reading), reading.max_levels)

    def _named(self, labels: Any, argument: str, reading: Reading) -> list[RawColumn]:
        frame = self._data
        everything = Reading(missing_values=reading.missing_values)
        columns = list(RawTable.of_frame(frame, everything).columns)
        columns += [
            level for level in index_levels(frame.index) if level.label not in frame.columns
        ]
        return [columns[j] for j in positions([c.label for c in columns], labels, argument)]

    def indicators(self, **reading: Unpack[ReadKeywords]) -> pd.DataFrame:
        """The incomplete columns as int8: 1 where observed, 0 where missing.

        >>> import pandas as pd
        >>> pd.DataFrame({"a": [1, 2], "b": [None, 4]}).mcar.indicators()
           b
        0  0
        1  1
        """
        frame, options = self._data, Reading.of(reading)
        source = self._source(options)
        incomplete = incomplete_columns(source)
        labels = frame.columns[chosen(frame.columns.tolist(), options)][incomplete]
        return pd.DataFrame(indicator_matrix(source.table, incomplete), frame.index, labels)

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pd.DataFrame:
        frame = self._data
        keys = by if isinstance(by, list) else [by]
        named = [label for key in keys for label in _key_columns(frame, key)]
        group, index = groups(_with_holes_in_keys(frame, named, reading), by)
        source = self._cast(testing, reading).in_memory("test_by")
        return run_by_group(source.with_rows(source.header.without(named)), group, index, testing)

    def ampute(
        self,
        mechanism: str = AMPUTE.mechanism,
        rate: float = AMPUTE.rate,
        *,
        columns: Selection = None,
        controls: Selection = None,
        x: float = AMPUTE.x,
        rho: float | None = AMPUTE.rho,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """A copy with values of ``columns`` made missing; by default, of all but the controls.

        Parameters
        ----------
        mechanism
            ``"mcar"``, ``"mar_1_to_x"``, ``"mar_rank"``, ``"mnar_censoring"`` or
            ``"correlated"``.
        rate
            The share of each column's cells to remove.
        controls
            The column that steers the missingness: one for each of ``columns``, or one for all.
        x
            For ``"mar_1_to_x"``, how many times as often values go in the control's upper half.
        rho
            For ``"correlated"``, how often a row copies the control's indicator.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"a": range(10), "b": range(10)})
        >>> df.mcar.ampute("mar_rank", 0.3, controls="a", rng=0).isna().sum().tolist()
        [0, 3]
        """
        frame = self._data
        raw = RawTable.of_frame(frame, Reading())
        holes = new_holes(raw, Amputing(mechanism, rate, x, rho), columns, controls, rng)
        result = frame.copy()
        for j, mask in holes.items():
            result.isetitem(j, _masked(frame.iloc[:, j], mask).array)
        return result


def _masked(series: pd.Series[Any], mask: Any) -> pd.Series[Any]:
    """NumPy's integers and booleans cannot hold a hole, so they become their nullable twins."""
    if isinstance(series.dtype, pd.SparseDtype):
        return _masked(pd.Series(np.asarray(series), series.index), mask) if mask.any() else series
    if mask.any() and isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        series = series.convert_dtypes()
    return series.mask(mask)


def _key_columns(frame: pd.DataFrame, key: Any) -> list[Any]:
    """The label of the column that a key of `groupby` stands for, if there is one."""
    if isinstance(key, pd.Series):
        is_column = key.name in frame.columns and key.equals(frame[key.name])
        return [key.name] * is_column
    if isinstance(key, pd.Grouper):
        key = key.key
    if isinstance(key, str) and key not in frame.index.names:
        positions(frame.columns.tolist(), [key], "by")
    return [key] if pd.api.types.is_hashable(key) and key in frame.columns else []


def _with_holes_in_keys(frame: pd.DataFrame, named: list[Any], options: Reading) -> pd.DataFrame:
    """The frame with blank and declared keys as holes, so that they join the missing group."""
    frame = frame.copy(deep=False)
    reading = Reading(columns=named, missing_values=options.missing_values)
    table = MemorySource(RawTable.of_frame(frame, reading), options.max_levels).table
    for k, j in enumerate(chosen(frame.columns.tolist(), reading)):
        hidden = table.missing(k) & frame.iloc[:, j].notna().to_numpy()
        if hidden.any():
            frame.isetitem(j, _masked(frame.iloc[:, j], hidden).array)
    return frame


def groups(frame: pd.DataFrame, by: Any) -> tuple[Any, pd.Index]:
    """Each row's group, and the groups' keys. A time bin without rows is no group."""
    marker: Any = object()
    numbered = frame.copy(deep=False)
    numbered[marker] = np.arange(len(frame))
    grouped = numbered.groupby(by, dropna=False, observed=True)[marker]
    first = grouped.min().dropna().astype(int)
    leader = np.full(len(frame), -1)
    for _, rows in grouped:
        if len(rows):
            leader[rows.to_numpy()] = rows.min()
    keys = first.index
    if (leader < 0).any():
        # A Grouper with a frequency drops missing times, whatever dropna says.
        keys = keys.insert(len(keys), np.nan if keys.nlevels == 1 else (np.nan,) * keys.nlevels)
    return pd.Index([*first, -1]).get_indexer(pd.Index(leader)), keys
