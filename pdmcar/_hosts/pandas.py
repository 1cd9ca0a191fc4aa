"""`.mcar` on pandas DataFrames."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from pdmcar._amputation.ampute import AMPUTE, Amputing, new_holes
from pdmcar._arguments import Seed, Selection
from pdmcar._column import RawColumn
from pdmcar._design.candidates import index_levels
from pdmcar._flow.grouping import run_by_group
from pdmcar._flow.patterns import incomplete_columns, indicator_matrix, pattern_table
from pdmcar._hosts import absent
from pdmcar._hosts.accessor import Accessor, Data
from pdmcar._hosts.estimates import FrameEstimates
from pdmcar._hosts.keys import groups, key_columns, masked, with_missing_keys, with_missing_levels
from pdmcar._methods import limits
from pdmcar._options import TEST, Testing, Transform
from pdmcar._reading.options import Reading, ReadKeywords
from pdmcar._reading.tidy import Tidied, tidied
from pdmcar._table.raw import RawTable, chosen, declared_values, decoded, positions
from pdmcar._table.source import MemorySource
from pdmcar._types import Ints


class FrameAccessor(Accessor[Data, pd.DataFrame], FrameEstimates):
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

    def _tidied(self, reading: Reading) -> Tidied:
        return tidied(decoded(self._data), reading.mentioned)

    def _source(self, reading: Reading) -> MemorySource:
        return self._read(self._tidied(reading), reading)

    def _read(self, tidy: Tidied, reading: Reading) -> MemorySource:
        return MemorySource(RawTable.of_frame(tidy.frame, reading), reading.max_levels, tidy.notes)

    def _to_test(self, reading: Reading) -> MemorySource:
        if self._data.shape[1] > limits.MOST_COLUMNS:
            limits.check_columns(len(chosen(self._data.columns.tolist(), reading)))
        return self._source(reading)

    def _named(self, labels: Any, argument: str, reading: Reading) -> list[RawColumn]:
        frame = self._tidied(reading).frame
        columns = RawTable.of_frame(frame, Reading()).columns
        levels = [level for level in index_levels(frame.index) if level.label not in frame.columns]
        declared = declared_values([c.label for c in (*columns, *levels)], reading)
        columns = [
            c._replace(declared=v) for c, v in zip((*columns, *levels), declared, strict=True)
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
        options = Reading.of(reading)
        tidy = self._tidied(options)
        frame, source = tidy.frame, self._read(tidy, options)
        incomplete = incomplete_columns(source)
        labels = frame.columns[chosen(frame.columns.tolist(), options)][incomplete]
        return pd.DataFrame(indicator_matrix(source.table, incomplete), frame.index.copy(), labels)

    def _test_by(self, by: Any, testing: Testing, reading: Reading) -> pd.DataFrame:
        frame, kept, _ = self._tidied(reading)
        keys = by if isinstance(by, list) else [by]
        if kept is not None:
            is_long = [isinstance(key, np.ndarray) and len(key) == len(self._data) for key in keys]
            keys = [key[kept] if long else key for key, long in zip(keys, is_long, strict=True)]
            by = keys if isinstance(by, list) else keys[0]
        named = [label for key in keys for label in key_columns(frame, key)]
        keyed = with_missing_levels(with_missing_keys(frame, named, reading), keys, reading)
        return self._test_groups(*groups(keyed, by), named, testing, reading)

    def _test_groups(
        self, group: Ints, index: pd.Index, named: list[Any], testing: Testing, reading: Reading
    ) -> pd.DataFrame:
        """`named` are the columns that are keys."""
        source = self._cast(testing, reading).in_memory("test_by")
        return run_by_group(source.with_rows(source.header.without(named)), group, index, testing)

    def add_absent_rows(self, time: Selection = None, cluster: Selection = None) -> pd.DataFrame:
        """A copy with a row of missing values for each time that has none, in order of time.

        Parameters
        ----------
        time
            The column that holds the time, or several from the coarsest to the finest. By
            default it is the index. A series gets its own regular steps, but for the calendar's
            own gaps, such as weekends.
        cluster
            Each cluster gets the table's times from its own first one on. Its new rows keep the
            columns that are constant within every cluster.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"day": [1, 2, 4], "level": [0.5, 0.7, 0.6]})
        >>> df.mcar.add_absent_rows("day")["level"].tolist()
        [0.5, 0.7, nan, 0.6]
        """
        return absent.on_pandas(self._data, time, cluster)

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
            result.isetitem(j, masked(frame.iloc[:, j], mask).array)
        return result
