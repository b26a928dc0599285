"""The interest-rate market's Daily MTM Report: a row for each future and option, and then totals."""

from datetime import date

from stressgrid.base.errors import Findings, refusal
from stressgrid.reading.jse.cells import Cells, Row, find_columns, says_synthetic, text_of, title_date
from stressgrid.reading.jse.report import Contract, LeftOut, Report
from stressgrid.reading.schema import plain_name

FIRST_HEADER = "Contract Details"
_HEADERS = (
    FIRST_HEADER,
    "Strike",
    "Call /Put",
    "MTM Yield",
    "Mark Price",
    "Premium On Option",
    "Volatility",
    "Delta",
    "Open Interest",
)
_KINDS = {"": "future", "call": "call", "put": "put"}
_BOND_FUTURE = "bondfuture"
_QUOTES = {_BOND_FUTURE: "bond_yield", "jibartradeablefuture": "rate", "indexfuture": "price", "govi": "price"}
_NOT_PRICED = {
    "pricecontribution": "a price contribution is not a contract",
    "liveindex": "an index level is not a contract",
    "interestrateswap": "there is no value function for swaps",
}


def _future(row: Row, expiry: date, open_interest: int | None) -> Contract:
    quote = _QUOTES[plain_name(row.text("type"))]
    mtm = row.figure("MTM Yield")
    mark = row.figure_unless_zero("Mark Price")
    # An inflation-linked bond's future has its price in the yield column too.
    if quote == "bond_yield" and mtm == mark:
        quote = "price"
    if row.figure_unless_zero("Strike") is not None:
        row.report("Call /Put", "a row with a strike must be a Call or a Put")
    return Contract(
        row=row.number,
        underlying=row.text(FIRST_HEADER),
        expiry=expiry,
        kind="future",
        quote=quote,
        # With no mark price, the yield column holds a placeholder.
        price=mark if quote == "price" or mark is None else mtm,
        volatility_pct=row.figure_unless_zero("Volatility"),
        open_interest=open_interest,
        all_in_price=mark if quote == "bond_yield" else None,
    )


def _option(row: Row, kind: str, expiry: date, open_interest: int | None) -> Contract | None:
    strike = row.figure_unless_zero("Strike")
    if strike is None:
        row.report("Strike", "an option needs a strike")
        return None
    return Contract(
        row=row.number,
        underlying=row.text(FIRST_HEADER),
        expiry=expiry,
        kind=kind,
        quote="",
        price=row.figure("Premium On Option"),
        volatility_pct=row.figure_unless_zero("Volatility"),
        open_interest=open_interest,
        strike=strike,
        delta=row.figure_unless_zero("Delta"),
    )


def _add_row(row: Row, report: Report) -> None:
    underlying = row.text(FIRST_HEADER)
    expiry = row.expiry("expiry")
    open_interest = row.open_interest("Open Interest")
    kind = _KINDS.get(row.text("Call /Put").lower())
    contract_type = plain_name(row.text("type"))
    if not underlying:
        row.report(FIRST_HEADER, "this cannot be blank")
    if kind is None:
        row.report("Call /Put", "this must be Call, Put or blank")
    if expiry is None or kind is None:
        return
    if contract_type not in _QUOTES:
        report.left_out.append(
            LeftOut(
                row=row.number,
                underlying=underlying,
                expiry=expiry,
                type=row.text("type"),
                open_interest=open_interest,
                reason=_NOT_PRICED.get(contract_type, "this type of contract is not known"),
            )
        )
    elif kind == "future":
        report.contracts.append(_future(row, expiry, open_interest))
    elif option := _option(row, kind, expiry, open_interest):
        report.contracts.append(option)


def read_interest_rates(file: str, cells: Cells, header: int, findings: Findings) -> Report:
    places = find_columns(file, header + 1, [text_of(cell) for cell in cells[header]], _HEADERS)
    # The first header spans four columns: the underlying, the word "On", the expiry and the type.
    places["expiry"] = places[FIRST_HEADER] + 2
    places["type"] = places[FIRST_HEADER] + 3
    report = Report(file, title_date(file, cells, header), says_synthetic(cells, header))
    problems_before = len(findings.problems)
    grand_total = None
    for number, line in enumerate(cells[header + 1 :], header + 2):
        row = Row(file, number, line, places, findings)
        label = plain_name(row.text(FIRST_HEADER))
        is_heading = row.filled == 1 and bool(label)
        if label == "grandtotal":
            grand_total = row
        elif row.filled and not is_heading and not label.startswith("totalfor"):
            _add_row(row, report)
    if grand_total is None:
        raise refusal(file, "there is no Grand Total row, so the report may be cut short; download it again")
    report.stated_open_interest = grand_total.open_interest("Open Interest")
    counted = report.written_open_interest + report.left_out_open_interest
    # A faulty cell has its own message, and would also spoil the sum.
    if len(findings.problems) == problems_before and counted != report.stated_open_interest:
        grand_total.report("Open Interest", f"the rows' open interest adds up to {counted:,}, not to this total")
    return report
