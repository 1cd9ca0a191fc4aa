"""Arrow tables as pandas frames that share their buffers."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pdmcar._errors import missing_extra
from pdmcar._hosts.pandas import DataFrameAccessor
from pdmcar._read.options import Reading
from pdmcar._read.strays import Tidied, tidied

try:
    import pyarrow as pa
except ImportError as error:
    raise missing_extra("pyarrow", "polars") from error

from pdmcar._read.arrow import array_of


class StreamAccessor(DataFrameAccessor):
    """For anything that offers the Arrow stream interface. It reads the whole stream."""

    def __init__(self, data: Any) -> None:
        # PyArrow 18 crashes when it streams its own views of short text.
        table = pa.Table.from_batches([data]) if isinstance(data, pa.RecordBatch) else data
        try:
            if not isinstance(table, pa.Table):
                table = pa.RecordBatchReader.from_stream(data).read_all()
        except pa.ArrowInvalid as error:
            name = type(data).__name__
            raise TypeError(f"This {name} is not a table of columns: {error}") from None
        super().__init__(frame_of_arrays(table.column_names, list(map(array_of, table.columns))))
        self._stored = table.schema.pandas_metadata or {}

    def _tidied(self, reading: Reading) -> Tidied:
        """With the index that pandas stored, except for levels that the call takes for columns."""
        frame, levels, names = self._data, [], []
        own = {column["field_name"]: column["name"] for column in self._stored.get("columns", ())}
        fields = frame.columns.tolist()
        for level in self._stored.get("index_columns", ()):
            if isinstance(level, dict):  # a RangeIndex, which has no column
                steps = range(level["start"], level["stop"], level["step"])
                if level["name"] is not None and len(steps) == len(frame):
                    frame = frame.set_axis(pd.RangeIndex.from_range(steps, level["name"]))
            elif fields.count(level) == 1 and level not in reading.mentioned:
                levels.append(level)
                names.append(own.get(level))
        if levels:
            arrays = [_for_index(frame[level]) for level in levels]
            index = pd.MultiIndex.from_arrays(arrays, names=names)
            frame = frame.drop(columns=levels)
            frame = frame.set_axis(index if len(levels) > 1 else index.get_level_values(0))
        return tidied(frame, reading.mentioned)


def frame_of_arrays(names: list[str], arrays: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    frame.columns = pd.Index(names, dtype=object)
    return frame


def _for_index(values: pd.Series[Any]) -> Any:
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    return pa.array(values).to_pandas(date_as_object=False)
