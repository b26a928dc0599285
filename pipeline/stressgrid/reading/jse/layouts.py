"""Telling a report's layout, and the checks that every layout shares."""

from collections.abc import Sequence

from stressgrid.base.errors import Findings, InputError, Problem, refusal
from stressgrid.base.storage import Location
from stressgrid.reading.jse import commodities, interest_rates
from stressgrid.reading.jse.cells import text_of
from stressgrid.reading.jse.report import Report
from stressgrid.reading.schema import plain_name
from stressgrid.reading.sheet import HEADER_SEARCH_ROWS
from stressgrid.reading.workbooks.workbook import raw_rows, sheet_names

_READERS = {
    plain_name(interest_rates.FIRST_HEADER): interest_rates.read_interest_rates,
    plain_name(commodities.FIRST_HEADER): commodities.read_commodities,
}


def _read_layout(location: Location, findings: Findings) -> Report:
    entry = location.entry()
    if entry is None or entry.is_folder:
        raise refusal(location, "there is no such file")
    data = location.read()
    for title in sheet_names(entry.name, data):
        cells = raw_rows(entry.name, data, title)
        for header, row in enumerate(cells[:HEADER_SEARCH_ROWS]):
            first = next(filter(None, map(text_of, row)), "")
            if reader := _READERS.get(plain_name(first)):
                return reader(entry.name, cells, header, findings)
    raise refusal(entry.name, "this is neither the interest-rate Daily MTM Report nor the commodity price report")


def _leave_out_unpriced(report: Report) -> None:
    listed = report.contracts
    marked = {future.future_id for future in listed if future.kind == "future" and future.price is not None}
    report.contracts = []
    for contract in listed:
        if contract.expiry < report.valuation_date:
            report.leave_out(contract, "it expired before the report's date")
        elif contract.future_id in marked:
            report.contracts.append(contract)
        elif contract.kind == "future":
            report.leave_out(contract, "it has no mark price")
        else:
            report.leave_out(contract, "its future has no mark price in the report")
    report.left_out.sort(key=lambda left_out: left_out.row)


def _check_repeats(reports: Sequence[Report], findings: Findings) -> None:
    """One contract twice on a date would count its open interest twice."""
    seen = set()
    for report in reports:
        for contract in report.contracts:
            key = (report.valuation_date, contract.contract_id)
            if key in seen:
                cause = f"an earlier row or report has this contract on {report.valuation_date}"
                findings.problems.append(Problem(report.file, contract.row, None, contract.contract_id, cause))
            seen.add(key)


def read_reports(locations: Sequence[Location], findings: Findings) -> list[Report]:
    """Problems are left in `findings`, so that those of all the files come at once."""
    reports = []
    for location in locations:
        try:
            report = _read_layout(location, findings)
        except InputError as error:
            findings.problems += error.problems
            continue
        _leave_out_unpriced(report)
        if not report.contracts:
            findings.add(report.file, "this report has no contract that can be priced")
        reports.append(report)
    _check_repeats(reports, findings)
    return reports
