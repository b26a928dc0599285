"""Hashing accounts' names, to choose their blocks and to find them in a block.

Arrow's own look-up suits any text. This one keeps four bytes a slot, so a block's table stays in the processor's cache.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stressgrid_engine.arrays import Ints
from stressgrid_engine.jit import kernel, step

Bytes = NDArray[np.uint8]
Unsigned = NDArray[np.uint32]
Words = NDArray[np.uint64]
_EMPTY = -1
_SLOTS_PER_NAME = 3
_TAIL_BYTES = 8


class _Names(NamedTuple):
    """Name `n` is the bytes from `start[n]` to `start[n + 1]` of `text`. Unsigned indices compile to less code.

    `code` is its hash, and `tail` its last eight bytes as one number.
    """

    start: Unsigned
    text: Bytes
    code: Unsigned
    tail: Words


@kernel
def _hash(start: Unsigned, text: Bytes, out: Unsigned, tails: Words) -> None:
    for row in range(len(out)):
        code = np.uint64(0xCBF29CE484222325)  # FNV-1a, then a mix so that the high bits feel the last byte
        tail = np.uint64(0)
        for at in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            code = (code ^ np.uint64(text[at])) * np.uint64(0x100000001B3)
            tail = (tail << np.uint64(8)) | np.uint64(text[at])
        code = (code ^ (code >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        out[row] = code >> np.uint64(32)
        tails[row] = tail


def _hashed(names: pa.Array) -> _Names:
    _, offsets, data = names.buffers()
    start = np.frombuffer(offsets or b"", dtype=np.uint32)[names.offset :]
    text = np.frombuffer(data or b"", dtype=np.uint8)
    # Arrow's buffers may or may not be writable, and each sort would be compiled for.
    start.flags.writeable = False
    text.flags.writeable = False
    code = np.empty(len(names), dtype=np.uint32)
    tail = np.empty(len(names), dtype=np.uint64)
    with np.errstate(over="ignore"):  # The hash wraps around, of which NumPy warns when it is not compiled.
        _hash(start, text, code, tail)
    return _Names(start=start, text=text, code=code, tail=tail)


def block_of(accounts: pa.Array, blocks: int) -> Ints:
    """Each account's block, on which every worker agrees."""
    if blocks == 1:
        return np.zeros(len(accounts), dtype=np.int32)
    return ((_hashed(accounts).code * np.uint64(blocks)) >> np.uint64(32)).astype(np.int32)


@step
def _same(names: _Names, row: int, known: _Names, place: int) -> bool:
    if names.tail[row] != known.tail[place]:
        return False
    first = np.int64(names.start[row])
    known_first = np.int64(known.start[place])
    length = np.int64(names.start[row + 1]) - first
    if length != np.int64(known.start[place + 1]) - known_first:
        return False
    at = 0
    while at < length - _TAIL_BYTES and names.text[first + at] == known.text[known_first + at]:
        at += 1
    return bool(at >= length - _TAIL_BYTES)


@kernel
def _find(names: _Names, known: _Names, slots: Ints, adding: bool, out: Ints) -> None:
    """Open addressing. A block's names share the high bits of their codes, so the low bits choose the slot."""
    mask = len(slots) - 1
    # With no branch to mispredict, this pass waits for many slots at once.
    for row in range(len(out)):
        out[row] = slots[names.code[row] & mask]
    for row in range(len(out)):
        slot = names.code[row] & mask
        place = slots[slot] if adding else out[row]
        while place != _EMPTY and not _same(names, row, known, place):
            slot = (slot + 1) & mask
            place = slots[slot]
        if adding and place == _EMPTY:
            slots[slot] = row
        out[row] = place


def account_places(accounts: pa.ChunkedArray, known: pa.Array) -> Ints:
    """Each account's first place in `known`, or -1. Both are strings with no nulls."""
    out = np.empty(len(accounts), dtype=np.int32)
    if not len(out):
        return out
    listed = _hashed(known)
    slots = np.full(1 << (_SLOTS_PER_NAME * len(known)).bit_length(), _EMPTY, dtype=np.int32)
    _find(listed, listed, slots, True, np.empty(len(known), dtype=np.int32))
    done = 0
    for chunk in accounts.chunks:
        _find(_hashed(chunk), listed, slots, False, out[done : done + len(chunk)])
        done += len(chunk)
    return out
