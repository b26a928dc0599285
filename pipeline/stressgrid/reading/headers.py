"""Which of a sheet's headers is which of a table's columns."""

from collections.abc import Mapping, Sequence

from stressgrid.base.arrow import is_given
from stressgrid.base.errors import Findings, InputError, Problem, did_you_mean, nearest, some
from stressgrid.base.settings import Input
from stressgrid.reading.schema import AS_OF, SCHEMAS, Column, Schema, plain_name
from stressgrid.reading.sheet import HeaderScore, Sheet

_MAPPED = 3


def _ranks(column: Column, mapped: Mapping[str, str]) -> dict[str, int]:
    if column.name in mapped:
        # A column that is mapped to "" is not in the file, whatever the headers suggest.
        return {plain_name(mapped[column.name]): _MAPPED} if mapped[column.name] else {}
    taken = {plain_name(header) for header in mapped.values()}
    return {name: rank for name, rank in column.ranks.items() if name not in taken}


def header_score(schema: Schema, options: Input) -> HeaderScore:
    mapped = options.columns.get(schema.name, {})
    ranks = [_ranks(column, mapped) for column in schema.accepted if column is not AS_OF]
    date_headers = _ranks(AS_OF, mapped) if schema.dated else {}

    def score(cells: Sequence[str]) -> int:
        # A wide table has thousands of figures in a row, and none of them is a header unless a setting says so.
        names = {plain_name(cell) for cell in cells if mapped or cell.strip("0123456789.,-")}
        # A title above the header often has the word "Date" too, so it counts only alone, as a folder's key does.
        if len(cells) == 1 and not names.isdisjoint(date_headers):
            return 1
        return sum(not names.isdisjoint(known) for known in ranks)

    return score


def check_column_map(options: Input, findings: Findings) -> None:
    for table, mapped in options.columns.items():
        if table not in SCHEMAS:
            findings.add("settings", "unknown table" + did_you_mean(table, SCHEMAS), f"input.columns.{table}")
            continue
        known = [column.name for column in SCHEMAS[table].accepted]
        for name in mapped.keys() - known:
            findings.add("settings", "unknown column" + did_you_mean(name, known), f"input.columns.{table}.{name}")


def match_headers(sheet: Sheet, schema: Schema, options: Input, findings: Findings) -> dict[str, int]:
    """Each column's place in the sheet. Raises if a required one is missing or two headers claim one."""
    names = [plain_name(header) for header in sheet.headers]
    mapped = options.columns.get(schema.name, {})
    places: dict[str, int] = {}
    faults = []
    for column in schema.accepted:
        ranks = _ranks(column, mapped)
        claims = {
            index: ranks[name] for index, name in enumerate(names) if name in ranks and index not in places.values()
        }
        best = [index for index, rank in claims.items() if rank == max(claims.values())]
        remedy = f'set input.columns.{schema.name}.{column.name} = "its header"'
        if any(not sheet.columns[index].equals(sheet.columns[best[0]]) for index in best):
            cause = f"headers {some([sheet.headers[index] for index in best])} could each be it; rename one or {remedy}"
            faults.append(Problem(sheet.file, None, column.name, None, cause))
        elif best:
            places[column.name] = best[0]
        elif column.required or mapped.get(column.name):
            found = some([repr(header) for header in sheet.headers if header]) or "none"
            cause = f"this column is missing (headers found: {found}); add it or {remedy}"
            faults.append(Problem(sheet.file, None, mapped.get(column.name, column.name), None, cause))
    if "long" in places and "short" in places:
        if "quantity" not in places:
            faults = [fault for fault in faults if fault.column != "quantity" or "is missing" not in fault.cause]
            places.pop("side", None)
        elif _only_turnover(sheet, schema, places) and "long" not in mapped:
            del places["long"], places["short"]
    elif lone := next((name for name in ("long", "short") if name in places), None):
        other = "short" if lone == "long" else "long"
        setting = f"input.columns.{schema.name}"
        cause = f'there is no {other} column beside it; set {setting}.{other} = "its header", or {setting}.{lone} = ""'
        faults.append(Problem(sheet.file, None, sheet.headers[places[lone]], None, cause))
    if faults:
        raise InputError(faults)
    _check_unused(sheet, schema, places, findings)
    return places


def _only_turnover(sheet: Sheet, schema: Schema, places: Mapping[str, int]) -> bool:
    """Beside a net position, "Bought" and "Sold" are the day's trading and need not add up to it."""
    net = plain_name(sheet.headers[places["quantity"]]) not in ("quantity", "qty")
    return net and schema["long"].ranks.get(plain_name(sheet.headers[places["long"]])) == 0


def _check_unused(sheet: Sheet, schema: Schema, places: Mapping[str, int], findings: Findings) -> None:
    absent = {name: column.name for column in schema.columns if column.name not in places for name in column.ranks}
    for index, header in enumerate(sheet.headers):
        if index in places.values():
            continue
        if not header and index > min(places.values()):
            cause = "this cell is under no header; a delimiter inside a value needs quotation marks"
            sheet.report(findings, index, is_given(sheet.columns[index]), cause)
        elif not schema.wide and (match := nearest(plain_name(header), absent)):
            findings.warn(f"{sheet.file}: column {header!r} is not used; did you mean {absent[match]!r}?")
