"""The workers' reports on the pieces of the large tables, put together on the client."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from stressgrid.base.errors import Problem, UnlistedRows
from stressgrid.base.readings import FileReading
from stressgrid.grid.assembly import MISSING_ACCOUNT, UNKNOWN_HOLDER
from stressgrid.grid.book import Fault
from stressgrid.grid.pieces import TablePieces
from stressgrid.grid.rows import ROW_BITS
from stressgrid.grid.scan import PieceReport
from stressgrid.market.day import Day
from stressgrid.reading import lost_columns, part_findings, snapshots
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.sources import Piece

# For each large table, the report on each of its pieces. Pieces are numbered through all the tables, in this order.
Reports = Mapping[str, Sequence[PieceReport]]


def conventions_missed(reports: Reports) -> dict[str, Conventions]:
    """Every file's conventions if a piece was read without knowing them, and otherwise nothing."""
    opened = [
        (report.file, report.conventions)
        for of_table in reports.values()
        for report in of_table
        if report.file is not None
    ]
    by_file: dict[str, Conventions] = {}
    for file, of_piece in opened:
        by_file.setdefault(file, Conventions()).add(of_piece)
    missed = any(of_piece.falls_short_of(by_file[file]) for file, of_piece in opened)
    return by_file if missed else {}


def _readings(reports: Sequence[PieceReport]) -> dict[str, FileReading]:
    readings: dict[str, FileReading] = {}
    for report in reports:
        if report.file is None or report.reading is None:
            continue
        if report.file in readings:
            readings[report.file].add(report.reading)
        else:
            readings[report.file] = report.reading
    return readings


def _problems(pieces: Sequence[Piece], reports: Sequence[PieceReport], faults: Sequence[Fault]) -> list[Problem]:
    """The pieces' problems and the blocks' faults, in the order of the files and with their true row numbers."""
    by_piece = [list(report.findings.problems) for report in reports]
    counts = []
    for fault in faults:
        for origin, value in fault.values.items():
            number, row = divmod(origin, 1 << ROW_BITS)
            file = str(reports[number].file)
            by_piece[number].append(Problem(file=file, row=row, column=fault.column, value=value, cause=fault.cause))
        if fault.unlisted:
            # The count goes under the file of the last row that was listed.
            counts.append(UnlistedRows.of(file, fault.column, fault.cause, count=fault.unlisted))
    problems = []
    rows_before = 0
    for piece, report, of_piece in zip(pieces, reports, by_piece, strict=True):
        if not piece.continues:
            rows_before = 0
        for problem in sorted(of_piece, key=lambda problem: problem.row or 0):
            problems.append(replace(problem, row=problem.row + rows_before) if problem.row else problem)
        rows_before += report.last_row
    return problems + counts


def collect(day: Day, tables: Mapping[str, TablePieces], reports: Reports, faults: Sequence[Fault]) -> None:
    """Add the problems, the warnings and how each file was read to the day's findings."""
    findings = day.findings
    every_report = [report for of_table in reports.values() for report in of_table]
    all_read = not any(report.unreadable for report in every_report)
    missing = any(fault.cause == MISSING_ACCOUNT for fault in faults)
    for name, of_table in reports.items():
        readings = _readings(of_table)
        warnings = [warning for report in of_table for warning in report.findings.warnings]
        part_findings.add_warnings(warnings, list(readings), findings)
        part_findings.add_readings(readings, findings)
        lost_columns.warn_of_uneven_parts(DAY_TABLES[name], readings, findings)
        lost_columns.warn_of_flattering_absences(DAY_TABLES[name], readings, day.settings.input, findings)
        if not readings or not all_read:
            continue
        label = part_findings.table_label(list(readings))
        parts = list(readings.values())
        if not snapshots.require_rows_of_the_day(label, DAY_TABLES[name], parts, day.settings.valuation_date, findings):
            all_read = False
        elif name == "positions" and not any(part.rows_used for part in parts):
            findings.warn(f"{label} has no rows: no account holds a position, so nothing is at risk in this result")
        elif name == "holdings" and not any(part.rows_used for part in parts):
            findings.warn(
                f"{label} has no rows, so all collateral is taken to be cash, which loses nothing in a stress; if "
                "securities are pledged, export the table again"
            )
        elif name == "accounts" and missing and any(snapshots.OTHER_DATES in part.rows_left_out for part in parts):
            remedy = snapshots.not_a_snapshot_remedy(name)
            findings.add(label, f"only the valuation date's rows were read, and accounts are missing; {remedy}")
    if not all_read:
        # An account that seems to be missing may be among the rows that could not be read.
        faults = [fault for fault in faults if fault.cause not in (MISSING_ACCOUNT, UNKNOWN_HOLDER)]
    every_piece = [piece for table in tables.values() for piece in table.pieces]
    part_findings.add_problems(_problems(every_piece, every_report, faults), findings)
