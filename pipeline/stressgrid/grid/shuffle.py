"""Sending each account's rows to one block, by a hash of its name that every worker agrees on."""

import pyarrow as pa

from stressgrid.grid.names import block_of
from stressgrid_engine.positions import group_rows

_ROWS_IN_CACHE = 32_768


def by_block(table: pa.Table, blocks: int) -> list[pa.Table]:
    """The table's rows for each block, each with memory of its own so that it can be moved or freed alone."""
    if blocks == 1:
        return [table]
    parts: list[list[pa.RecordBatch]] = [[] for _ in range(blocks)]
    for batch in table.to_batches(_ROWS_IN_CACHE):
        order, start = group_rows(block_of(batch["account"], blocks), blocks)
        ordered = batch.take(order)
        for block, part in enumerate(parts):
            part.append(ordered[start[block] : start[block + 1]])
    return [pa.Table.from_batches([pa.concat_batches(part)] if part else [], table.schema) for part in parts]
