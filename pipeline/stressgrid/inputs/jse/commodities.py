"""The commodity market's price report: each product's name above its expiries, and then other tables."""

from itertools import zip_longest

from stressgrid._errors import Findings
from stressgrid._progress import log
from stressgrid.inputs.jse.cells import Cells, Row, date_of, find_columns, says_synthetic, text_of, title_date
from stressgrid.inputs.jse.report import Contract, Report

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


def read_commodities(file: str, cells: Cells, header: int, findings: Findings) -> Report:
    headers = [" ".join(map(text_of, column)) for column in zip_longest(*cells[header : header + 2])]
    places = find_columns(file, header + 1, headers, _HEADERS)
    report = Report(file, title_date(file, cells, header), says_synthetic(cells, header))
    product = None
    last_future = header + 2
    rows = [Row(file, number, line, places, findings) for number, line in enumerate(cells[header + 2 :], header + 3)]
    for row in rows:
        dated = date_of(row.cell(FIRST_HEADER)) is not None
        has_figures = bool(row.text("MTM") or row.text("Open Interest"))
        if product and (dated or has_figures):
            last_future = row.number
            if future := _future(row, product):
                report.contracts.append(future)
        elif dated:
            row.report(FIRST_HEADER, "this expiry is under no product's name")
        else:
            # A name stands alone in its row. A blank row, or any other, ends the product.
            product = row.text(FIRST_HEADER) if row.filled == 1 else None
    if others := sum(row.filled > 0 for row in rows if row.number > last_future):
        log.info("%s: the %d rows below row %d are other tables, and are not read", file, others, last_future)
    return report
