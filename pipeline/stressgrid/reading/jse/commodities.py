"""The commodity market's price report: each product's name above its expiries, and then other tables."""

from collections.abc import Sequence
from itertools import zip_longest

from stressgrid.base.errors import Findings
from stressgrid.base.progress import log
from stressgrid.reading.jse.cells import Cells, Row, date_of, find_columns, says_synthetic, text_of, title_date
from stressgrid.reading.jse.report import Contract, Report

FIRST_HEADER = "Contract"
_HEADERS = (FIRST_HEADER, "MTM", "Open Interest", "Option Volatility")


def _future(row: Row, product: str) -> Contract | None:
    expiry = row.expiry(FIRST_HEADER)
    if expiry is None:
        return None
    return Contract(
        row=row.number,
        underlying=product,
        expiry=expiry,
        kind="future",
        quote="price",
        price=row.figure_unless_zero("MTM"),
        volatility_pct=row.figure_unless_zero("Option Volatility"),
        open_interest=row.open_interest("Open Interest"),
    )


def _is_dated(row: Row) -> bool:
    return date_of(row.cell(FIRST_HEADER)) is not None


def _end_of_futures(rows: Sequence[Row]) -> int:
    """The place of the first blank row after the last expiry. An earlier blank row hides nothing."""
    last = max((place for place, row in enumerate(rows) if _is_dated(row)), default=0)
    return next((place for place in range(last, len(rows)) if not rows[place].filled), len(rows))


def read_commodities(file: str, cells: Cells, header: int, findings: Findings) -> Report:
    headers = [" ".join(map(text_of, column)) for column in zip_longest(*cells[header : header + 2])]
    places = find_columns(file, header + 1, headers, _HEADERS)
    report = Report(file, title_date(file, cells, header), says_synthetic(cells, header))
    rows = [Row(file, number, line, places, findings) for number, line in enumerate(cells[header + 2 :], header + 3)]
    end = _end_of_futures(rows)
    product = None
    for row in rows[:end]:
        if row.filled == 1 and not _is_dated(row):
            product = row.text(FIRST_HEADER)
        elif row.filled and not product:
            row.report(FIRST_HEADER, "this row is under no product's name")
        elif row.filled and product and (future := _future(row, product)):
            report.contracts.append(future)
    if others := [row.number for row in rows[end:] if row.filled]:
        log.info("%s: rows %d to %d are other tables, and are not read", file, others[0], others[-1])
    return report
