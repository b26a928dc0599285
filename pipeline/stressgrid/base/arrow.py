"""Arrow columns as text, as flags and as places in a list of names."""

import math
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stressgrid_engine.arrays import Flags, Ints

_PADDING = " \t\r\n\x1a\u00a0\u2007\u202f\u200b\ufeff"


def reader_of(data: bytes) -> pa.BufferReader:
    """A file over a copy of `data` that Arrow owns.

    Arrow's threads can hold a file for a moment after a read returns. Letting go of memory that Python owns takes
    the interpreter's lock, and a thread that asks for it while Python is exiting aborts the process.
    """
    copy = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(copy).write(data)
    return pa.BufferReader(copy)


def is_text(column: pa.Array) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def as_flags(column: pa.Array) -> Flags:
    return np.array(column.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def is_given(column: pa.Array) -> Flags:
    if pa.types.is_dictionary(column.type):
        return as_flags(pa.array(is_given(column.dictionary)).take(column.indices))
    if is_text(column):
        return as_flags(pc.greater(pc.binary_length(column), 0))
    return ~as_flags(pc.is_null(column, nan_is_null=True))


def cell_text(value: Any) -> str:
    """A cell as its author saw it: 1004093 and not 1004093.0."""
    if isinstance(value, str):
        return value.strip(_PADDING)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, datetime):
        # Which day a moment with a zone falls on is for the reader of dates to say.
        return value.date().isoformat() if value.tzinfo is None else value.isoformat()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() and abs(float(value)) < 1e18 else str(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _composed(column: pa.Array) -> pa.Array:
    """Unicode's NFC. Older releases of Arrow take letters apart when asked for it, so Python does the work."""
    # Text with nothing past U+02FF is composed already.
    if not pc.any(pc.match_substring_regex(column, r"[^\x00-\x{2FF}]")).as_py():
        return column
    encoded = column.dictionary_encode()
    texts = [unicodedata.normalize("NFC", text) for text in encoded.dictionary.to_pylist()]
    return pa.array(texts, column.type).take(encoded.indices)


def trimmed(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return pa.DictionaryArray.from_arrays(column.indices, trimmed(column.dictionary), safe=False)
    if not is_text(column):
        return column
    # As signed bytes, everything outside ASCII is negative, so one fast pass shows that there is nothing to trim.
    least = np.frombuffer(column.buffers()[2] or b"", dtype=np.int8).min(initial=127)
    if least > ord(" "):
        return column
    if least < 0:
        # Names that look alike must be alike: one kind of space, and one way of writing an accent.
        column = _composed(pc.replace_substring_regex(column, "[\u00a0\u2007\u202f]", " "))
    return pc.utf8_trim(column, _PADDING)


def _scalar_text(cell: pa.Scalar) -> str:
    try:
        return cell_text(cell.as_py())
    except (OverflowError, ValueError):
        # Databases write "never" as the last moment of 9999, which east of Greenwich is past Python's last date.
        if pa.types.is_timestamp(cell.type):
            cell = cell.cast(pa.timestamp(cell.type.unit, "UTC"))
        return str(cell.cast(pa.string()) if pa.types.is_temporal(cell.type) else cell.type)


def _cell_texts(column: pa.Array) -> pa.Array:
    return pa.array([_scalar_text(cell) for cell in column], pa.string())


def as_text(column: pa.Array) -> pa.Array:
    """Strings, with "" for a blank."""
    if pa.types.is_dictionary(column.type):
        return as_text(column.dictionary).take(column.indices).fill_null("")
    if is_text(column) or pa.types.is_integer(column.type) or pa.types.is_null(column.type):
        return column.cast(pa.string()).fill_null("")
    try:
        # Python is slow at each cell, and a long column here is mostly blanks, flags or dates.
        encoded = column.dictionary_encode()
    except pa.ArrowNotImplementedError:
        return _cell_texts(column)
    return _cell_texts(encoded.dictionary).take(encoded.indices).fill_null("")


def distinct(column: pa.Array) -> tuple[list[str], Ints]:
    """A column's different texts in order of appearance, and each cell's place among them."""
    encoded = as_text(column).dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def places_in(column: pa.Array, known: pa.Array) -> Ints:
    """Each cell's place in `known`, or -1."""
    if pa.types.is_dictionary(column.type):
        found = pc.index_in(as_text(column.dictionary), known).take(column.indices)
    else:
        found = pc.index_in(as_text(column), known)
    return np.asarray(found.fill_null(-1).to_numpy())


def among(names: Sequence[str] | NDArray[Any], known: Sequence[str] | NDArray[Any]) -> Flags:
    """`np.isin` for text, which NumPy would compare pair by pair."""
    return places_in(pa.array(names, pa.string()), pa.array(known, pa.string())) >= 0
