"""Arrow tables as pandas frames that share their buffers."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pdmcar._errors import missing_extra

try:
    import pyarrow as pa
except ImportError as error:
    raise missing_extra("pyarrow", "polars") from error


def frame_of_stream(data: Any) -> pd.DataFrame:
    """From anything that offers the Arrow stream interface."""
    try:
        table = pa.RecordBatchReader.from_stream(data).read_all()
    except pa.ArrowInvalid as error:
        raise TypeError(f"This {type(data).__name__} is not a table of columns: {error}") from None
    return frame_of_arrays(table.column_names, [array_of(column) for column in table.columns])


def frame_of_arrays(names: list[str], arrays: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    frame.columns = pd.Index(names, dtype=object)
    return frame


def array_of(column: Any) -> Any:
    kind = column.type
    if pa.types.is_dictionary(kind):
        values = pa.large_string() if _is_view(kind.value_type) else kind.value_type
        chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
        plain = [
            pa.DictionaryArray.from_arrays(
                chunk.indices.cast(pa.int32()), chunk.dictionary.cast(values), ordered=kind.ordered
            )
            for chunk in chunks
        ]
        return (
            pa.chunked_array(plain, pa.dictionary(pa.int32(), values, kind.ordered))
            .to_pandas()
            .array
        )
    if _is_view(kind):
        column = column.cast(
            pa.large_string() if pa.types.is_string_view(kind) else pa.large_binary()
        )
    return pd.arrays.ArrowExtensionArray(
        column.cast(pa.float64()) if pa.types.is_null(kind) else column
    )


def _is_view(kind: Any) -> bool:
    return bool(pa.types.is_string_view(kind) or pa.types.is_binary_view(kind))
