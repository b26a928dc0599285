"""Sending each account's rows to one block, by a hash of its name that every worker agrees on."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stressgrid_engine.arrays import Ints
from stressgrid_engine.jit import kernel
from stressgrid_engine.positions import group_rows

_ROWS_IN_CACHE = 32_768


@kernel
def _hash(offsets: Ints, text: NDArray[np.uint8], blocks: int, out: Ints) -> None:
    for row in range(len(out)):
        code = np.uint64(0xCBF29CE484222325)  # FNV-1a, then a mix so that the high bits feel the last byte
        for at in range(offsets[row], offsets[row + 1]):
            code = (code ^ np.uint64(text[at])) * np.uint64(0x100000001B3)
        code = (code ^ (code >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        out[row] = ((code >> np.uint64(32)) * np.uint64(blocks)) >> np.uint64(32)


def block_of(accounts: pa.Array, blocks: int) -> Ints:
    out = np.zeros(len(accounts), dtype=np.int32)
    if blocks > 1 and len(accounts):
        _, offsets, text = accounts.buffers()
        starts = np.frombuffer(offsets, dtype=np.int32)[accounts.offset :]
        _hash(starts, np.frombuffer(text or b"", dtype=np.uint8), blocks, out)
    return out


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
