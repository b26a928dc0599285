"""Output columns and Parquet bytes. Money leaves as float64 rands, and what is unknown as null."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import ArrayLike

from stressgrid_engine.arrays import Flags, Ints
from stressgrid_engine.money import to_rands


def rands(cents: ArrayLike | None, rows: int = 0, unknown: Flags | None = None) -> pa.Array:
    """A money column, null where it is `unknown`. With no `cents`, it is `rows` nulls."""
    if cents is None:
        return pa.nulls(rows, pa.float64())
    return pa.array(to_rands(cents), pa.float64(), mask=unknown)


def figures(values: ArrayLike) -> pa.Array:
    return pa.array(np.asarray(values, dtype=np.float64), from_pandas=True)


def text(values: Sequence[str] | np.ndarray) -> pa.Array:
    return pa.array(values, pa.string())


def named(names: pa.Array, index: Ints) -> pa.Array:
    """The name at each index. An index of -1 gives a null."""
    return names.take(pa.array(index, pa.int64(), mask=index < 0))


def from_frame(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    # Versions of pandas differ in the type that they give to text, and a stored run must not.
    fields = [field.with_type(pa.string()) if field.type == pa.large_string() else field for field in table.schema]
    return table.cast(pa.schema(fields))


def parquet_bytes(table: pa.Table) -> bytes:
    # Dictionaries pay only for columns that repeat.
    repeating = [field.name for field in table.schema if field.type == pa.string() and field.name != "account"]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=repeating, write_statistics=False, write_page_checksum=True)
    return bytes(sink.getvalue())
