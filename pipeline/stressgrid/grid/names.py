"""Hashing accounts' names, to choose their blocks. Arrow has no hash of each row, and Python's varies by process."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stressgrid_engine.arrays import Ints
from stressgrid_engine.jit import kernel

Unsigned = NDArray[np.uint32]


@kernel
def _hash(start: Unsigned, text: NDArray[np.uint8], out: Unsigned) -> None:
    """Name `n` is the bytes from `start[n]` to `start[n + 1]` of `text`. Unsigned indices compile to less code."""
    for row in range(len(out)):
        code = np.uint64(0xCBF29CE484222325)  # FNV-1a, then a mix so that the high bits feel the last byte
        for at in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            code = (code ^ np.uint64(text[at])) * np.uint64(0x100000001B3)
        code = (code ^ (code >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        out[row] = code >> np.uint64(32)


def _hashed(names: pa.Array) -> Unsigned:
    _, offsets, data = names.buffers()
    start = np.frombuffer(offsets or b"", dtype=np.uint32)[names.offset :]
    text = np.frombuffer(data or b"", dtype=np.uint8)
    # Arrow's buffers may or may not be writable, and each sort would be compiled for.
    start.flags.writeable = False
    text.flags.writeable = False
    codes = np.empty(len(names), dtype=np.uint32)
    with np.errstate(over="ignore"):  # The hash wraps around, of which NumPy warns when it is not compiled.
        _hash(start, text, codes)
    return codes


def block_of(accounts: pa.Array, blocks: int) -> Ints:
    """Each account's block, on which every worker agrees."""
    if blocks == 1:
        return np.zeros(len(accounts), dtype=np.int32)
    return ((_hashed(accounts) * np.uint64(blocks)) >> np.uint64(32)).astype(np.int32)
