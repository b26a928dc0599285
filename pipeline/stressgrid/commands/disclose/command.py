"""The `disclose` command."""

import re
from collections.abc import Sequence
from typing import get_args

import pandas as pd

from stressgrid.base.currency import one_currency
from stressgrid.base.errors import Findings
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.commands.disclose.cells import Cell, Status
from stressgrid.commands.disclose.filing import Filing, only_those_due, with_given
from stressgrid.commands.disclose.given import read_given
from stressgrid.commands.disclose.over_periods import over_periods
from stressgrid.commands.disclose.periods import Quarter
from stressgrid.commands.disclose.products import product_cells, product_days
from stressgrid.commands.disclose.quarter_end import QuarterEnd
from stressgrid.commands.disclose.sources import Sources
from stressgrid.commands.review.stored_days import find_runs
from stressgrid.market.series import carry_warnings, runs_calendar
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.results.output import Output
from stressgrid.results.record import summary_digest
from stressgrid.results.result import Result, as_result, currencies
from stressgrid.results.summaries import DisclosureSummary

# The name is part of each file's.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_&-]{0,39}")


def _items_by_status(cells: Sequence[Cell]) -> dict[str, int]:
    """An item with several cells counts once, as the least complete of them."""
    statuses = get_args(Status)
    least: dict[str, str] = {}
    for cell in cells:
        least[cell.item] = min(least.get(cell.item, cell.status), cell.status, key=statuses.index)
    return {status: list(least.values()).count(status) for status in statuses}


def _notes(filing: Filing, *, synthetic: bool) -> list[str]:
    """The workbook is published, so it has no warning that could name a member, an account or a folder."""
    gaps = Findings()
    filing.warn_of_gaps(gaps)
    notes = ["These figures are from synthetic data."] if synthetic else []
    notes.append("The Guide has each item's definition and period, and what each blank one needs.")
    return notes + [f"{gap[0].upper()}{gap[1:]}." for gap in gaps.warnings]


def disclose(
    runs: Result | PathLike | Sequence[Result | PathLike],
    out: PathLike | None = None,
    *,
    quarter: str,
    name: str,
    backtest: Result | PathLike | None = None,
    calls: Result | PathLike | Sequence[Result | PathLike] | None = None,
    given: PathLike | pd.DataFrame | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Result:
    """Write a quarter's CPMI-IOSCO public quantitative disclosure, as CSV files and one workbook.

    An item that the results cannot give stays blank, and is listed with what it needs.

    Parameters
    ----------
    runs : Result, path or list of them
        The daily runs of the twelve months to the quarter's end, or a folder of them.
    out : path, optional
        The folder to write. Without it, the tables are kept in memory and there are no files to file.
    quarter : str
        A calendar quarter, such as ``"2026Q1"``.
    name : str
        The clearing house's short name, which starts each file's name.
    backtest : Result or path, optional
        A series backtest of the same days.
    calls : Result, path or list of them, optional
        The closing calls of the same days, or a folder of them.
    given : path or DataFrame, optional
        Further values, with the columns `item`, `description` and `value`.
    config : path or list of paths, optional
        Settings files, each overriding those before it. `holidays`, `input` and `storage` bear on a disclosure.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    Result
        `items` has each value as it is filed, with its status, period and definition. `days` and `product_days`
        have the daily figures behind them, in the runs' currency.

    Raises
    ------
    InputError
        If the quarter has no run, a result is damaged or shares its date, the backtest or a call is of another book,
        or `given` has an unknown item or a bad value.
    RunError
        If the storage fails.

    Examples
    --------
    >>> run = stressgrid.run("examples/small-market")
    >>> items = stressgrid.disclose(run, quarter="2026Q1", name="CCP").items.set_index("item")
    >>> items.loc["4.1.4", "filed"], items.loc["4.1.5", "status"]
    ('350000000.00', 'blank')
    """
    cause = "this starts each file's name, so it must be up to 40 letters, digits, _, & or -, such as ACME_Clear"
    require(bool(_NAME.fullmatch(name)), "name", cause, name)
    options = read_settings(config, settings)
    storage = options.storage
    findings = Findings()
    with Output(out, options, overwrite, inputs=[runs, backtest, calls, given, config]) as output:
        found = list(find_runs(runs, output.out, storage, findings))
        output.take_currency(currencies(found))
        given_cells, inputs = ([], {}) if given is None else read_given(given, options, findings)
        calendar = runs_calendar([run.summary["settings"] for run in found if isinstance(run, Result)], options)
        sources = Sources(Quarter.named(quarter, calendar), calendar, findings)
        sources.read_runs(found, options)
        tested = None if backtest is None else as_result(backtest, storage, "backtest")
        if tested is not None:
            sources.read_backtest(tested)
        if calls is not None:
            found_calls = list(find_runs(calls, output.out, storage, findings, "call"))
            one_currency(currencies([*found, *found_calls]))
            sources.read_calls(found_calls)

        days = sources.days
        computed = [*QuarterEnd(sources).cells(), *over_periods(sources), *product_cells(sources)]
        cells = with_given(list(only_those_due(computed, len(sources.members))), given_cells, findings)
        filing = Filing.of(name, sources.quarter.name, days[-1].date, cells)
        filing.warn_of_gaps(findings)
        sources.carry_warnings()
        carry_warnings("settings", options.caveats, findings)
        summary: DisclosureSummary = {
            "name": name,
            "quarter": filing.quarter,
            "valuation_date": str(filing.report_date),
            "synthetic": any(day.summary["synthetic"] for day in days),
            "members": len(sources.members),
            "items": _items_by_status(filing.cells),
            "runs": {str(day.date): day.name for day in days},
            "run_digests": {str(day.date): summary_digest(day.summary) for day in days},
            "backtest": None if tested is None else tested.path or "in memory",
            "calls": sources.calls,
            "inputs": inputs,
            "readings": readings(findings),
            "settings": days[-1].method,
            "warnings": findings.warnings,
        }
        tables = {
            "items": filing.items_table(),
            "days": sources.daily.table(sources.quarter.year, {day.date: day.name for day in days}),
        }
        if sources.products:
            tables["product_days"] = product_days(sources)
        documents = filing.documents(_notes(filing, synthetic=summary["synthetic"])) if output.out else {}
        output.begin()
        return output.finish("disclosure", summary, tables, documents=documents)
