"""Notes below a table, such as a disclaimer or a source."""

import re

import numpy as np

from stressgrid.base.arrow import as_text, is_given
from stressgrid.base.errors import Findings
from stressgrid.reading.sheet import Sheet

_MOST_ROWS = 10
# A sentence, a label with its text or a marked note. A bare name is none: it may be a record that was cut short.
_NOTE = re.compile(r"(\S+\s+){3,}\S*[.!]|(\S+\s+){7,}\S+|[^\W\d_][\w ]*: .+|[*#©].+|end of \w+", re.I | re.S)


def without_footer(sheet: Sheet, findings: Findings) -> Sheet:
    """Leaves out the last rows, if each holds nothing but a note in its first cell."""
    if not len(sheet) or all(is_given(column[-1:])[0] for column in sheet.columns[1:2]):
        return sheet
    tail = [as_text(column[-_MOST_ROWS:]).to_pylist() for column in sheet.columns]
    notes = []
    for first, *others in reversed(list(zip(*tail, strict=True))):
        if any(others) or not _NOTE.fullmatch(first):
            break
        notes.append(first)
    if not notes:
        return sheet
    records = len(sheet) - len(notes)
    for row, note in zip(sheet.rows[records:], reversed(notes), strict=True):
        findings.warn(f"{sheet.file}, row {row}: {note!r} is left out as a footer; delete it, or complete the row")
    findings.reading(sheet.file).leave_out("a footer", len(notes))
    return sheet.keep(np.arange(len(sheet)) < records)
