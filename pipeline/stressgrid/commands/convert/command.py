"""Days' folders from the JSE's daily reports, with an account of every row and of what the reports lack."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import date

import pandas as pd

from stressgrid.base.currency import RAND
from stressgrid.base.errors import Findings, refuse_warnings, some
from stressgrid.base.progress import log
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.convert.day_tables import day_tables, missing_table
from stressgrid.commands.convert.histories import contract_history, underlying_history
from stressgrid.commands.convert.price_check import price_check
from stressgrid.commands.convert.terms import Terms, read_terms
from stressgrid.market.input_paths import paths_among
from stressgrid.reading.jse.layouts import read_reports
from stressgrid.reading.jse.report import Contract, LeftOut, Report
from stressgrid.reading.settings_files import Configs, as_list, read_settings
from stressgrid.results.day_folder import claim_folder, day_names, write_day, write_histories
from stressgrid.results.lock import Lock
from stressgrid.results.table_files import require_free
from stressgrid_engine.calendar import Calendar

Tables = dict[str, pd.DataFrame]
# Rands per contract. The rounding of the report's yields and volatilities accounts for less than this.
_TOLERANCE = 0.10


@dataclass(frozen=True)
class _Day:
    """The reports of one date."""

    valuation_date: date
    reports: list[Report]
    holidays: Sequence[date]

    @property
    def contracts(self) -> list[Contract]:
        return [contract for report in self.reports for contract in report.contracts]

    @property
    def caveats(self) -> list[str]:
        """Open interest that the day lacks, for each of its results to repeat."""
        caveats = []
        for report in self.reports:
            held = [row.underlying for row in report.left_out if row.open_interest != 0]
            if held:
                caveats.append(
                    f"{report.file}: open interest of {report.left_out_open_interest:,} is in rows that cannot be "
                    f"priced ({some(list(dict.fromkeys(held)))}); convert lists them in left_out.csv"
                )
        return caveats

    @property
    def settings(self) -> dict[str, object]:
        values: dict[str, object] = {"valuation_date": self.valuation_date, "currency": RAND}
        if any(report.synthetic for report in self.reports):
            values["synthetic"] = True
        if self.holidays:
            values["holidays"] = self.holidays
        if self.caveats:
            values["caveats"] = self.caveats
        return values


def _by_date(reports: Sequence[Report], holidays: Sequence[date]) -> list[_Day]:
    dates = sorted({report.valuation_date for report in reports})
    return [_Day(day, [report for report in reports if report.valuation_date == day], holidays) for day in dates]


def _left_out(day: _Day) -> pd.DataFrame:
    rows = [{"report": report.file, **asdict(row)} for report in day.reports for row in report.left_out]
    columns = ["report", *(field.name for field in fields(LeftOut))]
    return pd.DataFrame(rows, columns=columns).astype({"open_interest": "Int64"})


def _reconciliation(day: _Day) -> pd.DataFrame:
    rows = [
        {
            "report": report.file,
            "contracts": len(report.contracts),
            "rows_left_out": len(report.left_out),
            "open_interest_written": report.written_open_interest,
            "open_interest_left_out": report.left_out_open_interest,
            "open_interest_stated": report.stated_open_interest,
        }
        for report in day.reports
    ]
    return pd.DataFrame(rows).astype({"open_interest_stated": "Int64"})


def _tables(day: _Day, terms: Terms, calendar: Calendar, findings: Findings) -> Tables:
    tables = day_tables(day.contracts, terms, calendar, findings)
    findings.raise_problems()
    return tables | {
        "missing": missing_table(day.contracts, terms),
        "left_out": _left_out(day),
        "reconciliation": _reconciliation(day),
        "price_check": price_check(day.contracts, tables, day.valuation_date),
    }


def _of_all_days(converted: Mapping[date, Tables], name: str) -> pd.DataFrame:
    return pd.concat([tables[name] for tables in converted.values()], ignore_index=True)


def _warn_of_missing(missing: pd.DataFrame, findings: Findings) -> None:
    """One warning for each purpose, however many underlyings and days there are."""
    for purpose, rows in missing.groupby("needed_for", sort=False):
        columns = some(rows["column"].unique().tolist())
        underlyings = some(rows["underlying"].unique().tolist())
        findings.warn(f"missing for {purpose} ({columns}): {underlyings}; see missing.csv")


def _warn_of_gaps(checked: pd.DataFrame, findings: Findings) -> None:
    far = checked[checked["gap"].abs() > _TOLERANCE]
    if len(far):
        findings.warn(
            f"our values are up to R{far['gap'].abs().max():,.2f} from the JSE's for "
            f"{some(far['contract_id'].unique().tolist(), 4)}; check their terms, and see price_check.csv"
        )


def _tell(day: _Day, checked: pd.DataFrame) -> None:
    for report in day.reports:
        stated = report.stated_open_interest
        log.info(
            "%s",
            f"{report.file}, {day.valuation_date}: {len(report.contracts):,} contracts with open interest "
            f"{report.written_open_interest:,}; {len(report.left_out):,} rows left out with "
            f"{report.left_out_open_interest:,}; "
            + ("the report states no total" if stated is None else f"the report's total is {stated:,}"),
        )
    is_future = checked["kind"] == "future"
    for what, gaps in (("bond futures", checked["gap"][is_future]), ("options", checked["gap"][~is_future])):
        if len(gaps):
            log.info("%s", f"Our values of {len(gaps):,} {what} are within R{gaps.abs().max():,.2f} of the JSE's")


def _write_series(
    folder: Location, days: Sequence[_Day], converted: Mapping[date, Tables], histories: Tables, lock: Lock
) -> None:
    write_histories(folder, histories, "convert", lock)
    for day in days:
        write_day(folder / str(day.valuation_date), converted[day.valuation_date], day.settings, "convert", lock)


def convert(
    reports: PathLike | Sequence[PathLike],
    out: PathLike | None = None,
    *,
    terms: PathLike | pd.DataFrame | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Tables:
    """Turn the JSE's interest-rate or commodity reports into a day with no positions, and return its tables.

    Parameters
    ----------
    reports : path or list of paths
        The reports, as they are published.
    out : path, optional
        The day's folder. With several reports, it gets a folder for each date and the price histories.
    terms : path or DataFrame, optional
        A table by underlying of what the reports lack, such as contract sizes and margin parameters.
    config : path or list of paths, optional
        Further settings files, each overriding those before it.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    dict of str to DataFrame
        The last day's tables, with `missing`, `left_out`, `reconciliation` and `price_check`. Several reports
        add `history` and `contract_history`. Warnings are logged.

    Raises
    ------
    InputError
        If a report or the terms have problems, or `out` is taken.

    Examples
    --------
    >>> tables = stressgrid.convert("examples/jse-reports/synthetic-mtm-report.xls")
    >>> sorted(set(tables["instruments"]["kind"]))
    ['call', 'future', 'put']
    """
    options = read_settings(config or (), settings)
    storage = options.storage
    for key, jses in (("currency", RAND), ("holiday_country", "ZA")):
        cause = f"the JSE's reports are in rands and follow South Africa's holidays, so this must be {jses}"
        require(getattr(options, key) == jses, key, cause, getattr(options, key))
    locations = [locate(path, storage) for path in as_list(reports)]
    require(bool(locations), "reports", "give at least one report")
    folder = None if out is None else locate(out, storage)
    if folder:
        require_free(folder, overwrite)

    findings = Findings()
    days = _by_date(read_reports(locations, findings), options.holidays)
    underlyings = {contract.underlying for day in days for contract in day.contracts}
    known_terms = read_terms(terms, sorted(underlyings), options, findings)
    findings.raise_problems()

    calendar = Calendar.south_african(options.holidays)
    converted = {day.valuation_date: _tables(day, known_terms, calendar, findings) for day in days}
    histories = {}
    if len(locations) > 1:
        contracts = {day.valuation_date: day.contracts for day in days}
        histories["history"] = underlying_history(contracts, findings)
        histories["contract_history"] = contract_history(contracts)
    for day in days:
        for caveat in day.caveats:
            findings.warn(caveat)
    _warn_of_gaps(_of_all_days(converted, "price_check"), findings)
    _warn_of_missing(_of_all_days(converted, "missing"), findings)
    if options.strict:
        refuse_warnings(findings.warnings)

    last = converted[days[-1].valuation_date]
    inputs = [*locations, *paths_among(terms, config, storage=storage)]
    if folder and histories:
        dated = {str(when): day_names(tables) for when, tables in converted.items()}
        names = [f"{name}.csv" for name in histories]
        with claim_folder(folder, overwrite, command="convert", names=names, days=dated, inputs=inputs) as lock:
            _write_series(folder, days, converted, histories, lock)
    elif folder:
        names = day_names(last)
        with claim_folder(folder, overwrite, command="convert", names=names, inputs=inputs, tables=last) as lock:
            write_day(folder, last, days[-1].settings, "convert", lock)
    for day in days:
        _tell(day, converted[day.valuation_date]["price_check"])
    for warning in findings.warnings:
        log.warning("%s", warning)
    return last | histories
