"""A table small enough for the client to read whole, from all of its parts."""

from collections.abc import Sequence
from datetime import date

from stressgrid.base.errors import Findings, InputError
from stressgrid.base.settings import Input
from stressgrid.reading import lost_columns, part_findings, snapshots
from stressgrid.reading.headers import header_score, match_headers
from stressgrid.reading.schema import Schema
from stressgrid.reading.sheet import Sheet
from stressgrid.reading.sources import Source
from stressgrid.reading.table import Table, check_key, joined
from stressgrid.reading.typed_cells import read_table


def _snapshot_date(
    sheets: Sequence[Sheet], schema: Schema, options: Input, valuation_date: date | None, findings: Findings
) -> date | None:
    """The date whose rows are to be used, or None for all rows."""
    if valuation_date is None:
        return None
    parts = [(sheet, match_headers(sheet, schema, options, Findings())) for sheet in sheets]
    dated = [(sheet, places) for sheet, places in parts if "as_of" in places]
    if not dated or snapshots.holds_snapshots(dated, schema, options):
        return valuation_date
    for sheet, places in dated:
        if not snapshots.all_of_the_day(sheet, places["as_of"], valuation_date):
            findings.warn(
                f"{sheet.file}: column {sheet.headers[places['as_of']]!r} has dates other than the valuation "
                "date. Nothing in the table is listed under two dates, so each date is taken to say when its "
                "row last changed, and all are used. If the file is for another day, its figures are out of "
                "date, so replace it; otherwise set "
                f'input.columns.{schema.name}.as_of = ""'
            )
    return None


def _parts_alike(parts: Sequence[Table]) -> list[list[str]]:
    """The files that should have the same columns. Futures and options may be listed apart, each with their own."""
    if parts[0].schema.name != "instruments" or len(parts) == 1:
        return [[part.name for part in parts]]
    kinds = {part.name: set(part["kind"]) for part in parts}
    files_with: dict[tuple[bool, bool], list[str]] = {}
    for file, listed in kinds.items():
        files_with.setdefault(("future" in listed, bool(listed - {"future"})), []).append(file)
    return list(files_with.values())


def read_whole(
    sources: Sequence[Source], schema: Schema, options: Input, findings: Findings, valuation_date: date | None = None
) -> Table | None:
    """None if the table cannot be read at all. Of dated snapshots, only the valuation date's is read."""
    found = Findings()
    files = [source.label for source in sources]
    table = None
    try:
        score = header_score(schema, options)
        sheets = [source.read(score, options, found) for source in sources]
        files += [sheet.file for sheet in sheets]
        day = _snapshot_date(sheets, schema, options, valuation_date, found)
        parts = [read_table(sheet, schema, options, found, valuation_date=day) for sheet in sheets]
        label = part_findings.table_label([sheet.file for sheet in sheets])
        if snapshots.require_rows_of_the_day(label, schema, list(found.readings.values()), day, found):
            table = joined(parts)
            check_key(table, found)
            for alike in _parts_alike(parts):
                lost_columns.warn_of_uneven_parts(schema, {file: found.reading(file) for file in alike}, findings)
            lost_columns.warn_of_flattering_absences(schema, found.readings, options, found)
    except InputError as error:
        found.problems += error.problems
    part_findings.add_problems(found.problems, findings)
    part_findings.add_warnings(found.warnings, files, findings)
    part_findings.add_readings(found.readings, findings)
    return table
