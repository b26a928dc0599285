"""Reading Parquet so that damage is refused and not taken for data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from stressgrid.base.errors import is_out_of_memory, refusal
from stressgrid.reading.small_parts import SMALL_ROWS

UNNAMED_INDEX = "__index_level_"
# In a large file these columns repeat a few values, so each different one is checked and looked up once.
_REPEATING = ("contract_id", "clearing_member", "trading_member", "type")


@contextmanager
def _damage_refused(label: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, LookupError) as error:
        if is_out_of_memory(error):
            raise
        # Arrow reports damage as a bare OSError. A failure of the storage has an error number or a type of its own.
        if isinstance(error, OSError) and (error.errno is not None or type(error) is not OSError):
            raise
        detail = " ".join(str(error).split())
        cause = f"this is not a readable parquet file: it is cut off or damaged ({detail}); get a fresh copy"
        raise refusal(label, cause) from None


def _rows_by_group(metadata: pq.FileMetaData) -> list[int]:
    """No checksum covers the footer, so its counts are checked against each other."""
    rows = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    if sum(rows) != metadata.num_rows:
        raise ValueError(f"it declares {metadata.num_rows:,} rows and its row groups {sum(rows):,}")
    return rows


def group_rows(label: str, file: IO[bytes]) -> list[int]:
    """How many rows each row group has."""
    with _damage_refused(label):
        return _rows_by_group(pq.read_metadata(file))


def read_groups(label: str, file: IO[bytes], groups: Sequence[int] | None) -> pa.Table:
    """The data columns of some row groups, or of all. Page checksums are verified where the file has them."""
    with _damage_refused(label):
        options = {"pre_buffer": False, "page_checksum_verification": True}
        parquet = pq.ParquetFile(file, **options)
        metadata = parquet.metadata
        rows = _rows_by_group(metadata)
        if sum(rows) >= SMALL_ROWS:
            repeating = [name for name in metadata.schema.names if name in _REPEATING]
            parquet = pq.ParquetFile(file, metadata=metadata, read_dictionary=repeating, **options)
        groups = range(len(rows)) if groups is None else groups
        table = parquet.read_row_groups(groups, _data_columns(parquet.schema_arrow), use_threads=False)
        table.validate(full=True)
        declared = sum(rows[group] for group in groups)
        if table.num_columns and table.num_rows != declared:
            raise ValueError(f"{table.num_rows:,} rows were found where it declares {declared:,}")
        return table


def _data_columns(schema: pa.Schema) -> list[str]:
    """A writer's own columns, such as pandas' row numbers, are left out; an unnamed index of dates is data."""
    return [
        column.name
        for column in schema
        if not column.name.startswith("__") or (column.name.startswith(UNNAMED_INDEX) and _holds_dates(column.type))
    ]


def _holds_dates(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))
