"""Putting many small parts of a table end to end, so that their cells are typed and checked once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import Findings
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.sheet import Sheet

# Below this many rows, a part costs more in calls than in cells.
SMALL_ROWS = 50_000


def is_small_part(sheet: Sheet) -> bool:
    """Whether it is worth joining to others. A spreadsheet's stored numbers would not survive the joining."""
    return 0 < len(sheet) < SMALL_ROWS and not sheet.stored


def can_join(first: Sheet, other: Sheet) -> bool:
    """Whether both are small, and are laid out alike."""
    return (
        is_small_part(first)
        and is_small_part(other)
        and first.headers == other.headers
        and first.delimiter == other.delimiter
        and [column.type for column in first.columns] == [column.type for column in other.columns]
    )


def end_to_end(sheets: Sequence[Sheet]) -> Sheet:
    """One sheet under the first one's name. Each row keeps the number that it has in its own file."""
    columns = [pa.concat_arrays(parts) for parts in zip(*(sheet.columns for sheet in sheets), strict=True)]
    return replace(sheets[0], columns=columns, rows=np.concatenate([sheet.rows for sheet in sheets]))


def read_plainly(file: str, findings: Findings, conventions: Conventions) -> bool:
    """Whether every cell was used as it stands. If not, a part read alone could mean, or report, something else."""
    reading = findings.reading(file)
    return not (
        findings.problems
        or findings.warnings
        or reading.columns_ignored
        or reading.rows_left_out
        or reading.decimal_mark
        or reading.date_order
        or conventions.relied_on
        or any(conventions.shown.values())
    )
