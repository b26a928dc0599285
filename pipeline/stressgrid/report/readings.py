"""How each input file was read, as a section of a report."""

from collections.abc import Iterator, Mapping
from typing import Any

from stressgrid.base.errors import some
from stressgrid.report.blocks import Notes, Section
from stressgrid.report.wording import counted

_MOST_FILES = 100
_MOST_COLUMNS = 24
_DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def _conventions(reading: Mapping[str, Any]) -> str:
    """All that parts of one table are likely to share."""
    parts = []
    if reading.get("sheet"):
        parts.append(f"sheet {reading['sheet']}")
    if reading.get("sheets_ignored"):
        parts.append(f"other sheets ignored: {some(reading['sheets_ignored'], _MOST_COLUMNS)}")
    if reading["header_row"]:
        parts.append(f"header in row {reading['header_row']}")
    used = [name if header == name else f"{header} as {name}" for name, header in reading["columns_used"].items()]
    parts.append(f"used {some(used, _MOST_COLUMNS) or 'no columns'}")
    if reading["columns_ignored"]:
        parts.append(f"ignored {some(reading['columns_ignored'], _MOST_COLUMNS)}")
    if reading["encoding"]:
        parts.append(reading["encoding"])
    if reading["decimal_mark"]:
        parts.append("decimal comma" if reading["decimal_mark"] == "," else "decimal point")
    if reading["date_order"]:
        parts.append(f"dates {_DATE_ORDERS.get(reading['date_order'], reading['date_order'])}")
    return "; ".join(parts)


def reading_notes(readings: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A sentence for each file. Files of one folder that were read alike share one."""
    alike: dict[tuple[str, str], list[str]] = {}
    for file, reading in readings.items():
        folder = file.partition("/")[0]
        alike.setdefault((folder, _conventions(reading)), []).append(file)
    notes = []
    for (_, conventions), files in alike.items():
        name = files[0] if len(files) == 1 else f"{files[0]} and {counted(len(files) - 1, 'more file')}"
        rows = sum(readings[file]["rows_used"] for file in files)
        note = f"{name}: {counted(rows, 'row')}; {conventions}"
        left_out: dict[str, int] = {}
        for file in files:
            for reason, count in readings[file]["rows_left_out"].items():
                left_out[reason] = left_out.get(reason, 0) + count
        for reason, count in left_out.items():
            note += f"; left out {counted(count, 'row')} ({reason})"
        notes.append(f"{note}.")
    return notes


def file_notes(summary: Mapping[str, Any]) -> list[str]:
    """The files that were passed over, and then how each of the others was read."""
    notes = reading_notes(summary.get("readings", {}))
    if ignored := summary.get("files_ignored"):
        notes.insert(0, f"Not read, since no table has such a name: {some(ignored, _MOST_COLUMNS)}.")
    return notes


def reading_sections(summary: Mapping[str, Any]) -> Iterator[Section]:
    if notes := file_notes(summary):
        lead = (
            f"The first {_MOST_FILES} of {len(notes):,}; all are in summary.json." if len(notes) > _MOST_FILES else ""
        )
        yield Section("How each file was read", lead, [Notes(notes[:_MOST_FILES])])
