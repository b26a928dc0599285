"""The workers' reports on the pieces of `positions` and `accounts`, put together on the client."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from stressgrid.base.errors import Problem, UnlistedRows
from stressgrid.base.readings import FileReading
from stressgrid.grid.book import MISSING_ACCOUNT, BookSummary
from stressgrid.grid.scan import ROW_BITS, ScanReport
from stressgrid.market.day import Day
from stressgrid.reading import part_findings, snapshots
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.sources import Piece

Reports = Mapping[str, Sequence[ScanReport]]


def conventions_missed(reports: Reports) -> dict[str, Conventions]:
    """Every file's conventions if a piece was read without knowing them, and otherwise nothing."""
    pieces = [
        (report.files[number], shown)
        for of_table in reports.values()
        for report in of_table
        for number, shown in report.conventions.items()
    ]
    files: dict[str, Conventions] = {}
    for file, shown in pieces:
        files.setdefault(file, Conventions()).add(shown)
    return files if any(shown.falls_short_of(files[file]) for file, shown in pieces) else {}


def _readings(reports: Sequence[ScanReport]) -> dict[str, FileReading]:
    readings: dict[str, FileReading] = {}
    for report in reports:
        for number, reading in report.readings.items():
            file = report.files[number]
            if file in readings:
                readings[file].add(reading)
            else:
                readings[file] = reading
    return readings


def _problems(
    pieces: Sequence[Piece], reports: Sequence[ScanReport], books: Sequence[BookSummary], accounts_known: bool
) -> list[Problem]:
    """With true row numbers."""
    files = {number: file for report in reports for number, file in report.files.items()}
    last_row = {number: row for report in reports for number, row in report.last_row.items()}
    offset = [0] * len(pieces)
    for number, piece in enumerate(pieces):
        offset[number] = offset[number - 1] + last_row.get(number - 1, 0) if piece.continues else 0
    problems = [problem for report in reports for problem in report.problems]
    faults = [fault for book in books for fault in book.faults if accounts_known or fault.cause != MISSING_ACCOUNT]
    unlisted = []
    file = ""
    for origin, column, value, cause in faults:
        if origin is None:
            # A count follows the rows that were listed with the same cause.
            unlisted.append(UnlistedRows.of(file, column, cause, count=int(value)))
        else:
            number, row = divmod(origin, 1 << ROW_BITS)
            file = files[number]
            problems.append((number, Problem(file, row, column, value, cause)))
    problems.sort(key=lambda numbered: (numbered[0], numbered[1].row or 0))
    return [replace(found, row=found.row and found.row + offset[number]) for number, found in problems] + unlisted


def collect(day: Day, pieces: Mapping[str, Sequence[Piece]], reports: Reports, books: Sequence[BookSummary]) -> None:
    """Add the problems, the warnings and how each file was read to the day's findings."""
    findings = day.findings
    every_report = [report for of_table in reports.values() for report in of_table]
    all_read = not any(report.unreadable for report in every_report)
    missing = any(fault.cause == MISSING_ACCOUNT for book in books for fault in book.faults)
    for name, of_table in reports.items():
        readings = _readings(of_table)
        warnings = [warning for report in of_table for warning in report.warnings]
        part_findings.add_warnings(warnings, list(readings), findings)
        part_findings.add_readings(readings, findings)
        if not readings or not all_read:
            continue
        label = part_findings.table_label(list(readings))
        parts = list(readings.values())
        if not snapshots.require_rows_of_the_day(label, DAY_TABLES[name], parts, day.settings.valuation_date, findings):
            all_read = False
        elif name == "positions" and not any(part.rows_used for part in parts):
            findings.warn(f"{label} has no rows: no account holds a position, so nothing is at risk in this result")
        elif name == "accounts" and missing and any(snapshots.OTHER_DATES in part.rows_left_out for part in parts):
            remedy = snapshots.not_a_snapshot_remedy(name)
            findings.add(label, f"only the valuation date's rows were read, and accounts are missing; {remedy}")
    every_piece = [piece for of_table in pieces.values() for piece in of_table]
    part_findings.add_problems(_problems(every_piece, every_report, books, all_read), findings)
