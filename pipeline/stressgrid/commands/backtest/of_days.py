"""A series of days: each day's margin against what its positions went on to make or lose."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, Problem, some
from stressgrid.commands.backtest.outcomes import Outcomes, OutcomeTile
from stressgrid.commands.backtest.scoreboard import Scoreboard, procyclicality_table
from stressgrid.commands.backtest.scoring import Tallies, array_extremes, fixed_margins, in_turn, score, score_contracts
from stressgrid.commands.common import identity, provenance, readings, require
from stressgrid.commands.windows import non_overlapping
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, load_day, open_grid
from stressgrid.grid.needs import check_needs
from stressgrid.grid.runner import constant, item, task
from stressgrid.market.day import Day, DayFiles, read_day
from stressgrid.market.needs import Held, require_marks
from stressgrid.market.series import labelled, series_calendar, series_dates
from stressgrid.reading.dates import Dates
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid_engine.arrays import Floats
from stressgrid_engine.calendar import Calendar

if TYPE_CHECKING:
    from distributed import Client


def _needs(day: Day, held: Held) -> None:
    check_needs(day, held)
    require_marks(day, held.any, "its P&L")


def _pnl(loaded: LoadedDay, later: Sequence[Day]) -> Floats:
    """Cents per contract, unrounded. One that expires inside the horizon ends at its last mark."""
    day, market = loaded.day, loaded.day.market
    value, settled = market.contracts.value, np.zeros(len(market.contracts), dtype=bool)
    expiry = day.listing.inherited("expiry")
    final, seen = value, np.full(len(value), np.datetime64(day.settings.valuation_date))
    for other in later:
        settled = seen >= expiry
        mark = np.append(other.market.contracts.value, np.nan)[
            places_in(market.contract_ids, other.market.contract_ids)
        ]
        fresh = ~settled & ~np.isnan(mark)
        final = np.where(fresh, mark, final)
        seen = np.where(fresh, np.datetime64(other.settings.valuation_date), seen)
    end = np.datetime64(later[-1].settings.valuation_date)
    unmarked = loaded.held.any & (seen < end) & ~(seen >= expiry)
    for name in market.contract_ids.filter(unmarked & ~(expiry <= end)).to_pylist():
        day.findings.problems.append(
            Problem(
                "instruments", None, "contract_id", name, f"this is held, has not expired, and has no price on {end}"
            )
        )
    if (early := unmarked & (expiry <= end)).any():
        day.findings.warn(
            f"no final price for {some(market.contract_ids.filter(early).to_pylist())}; the last mark "
            "before expiry is used"
        )
    day.findings.raise_problems()
    return 100 * (final - value)


def _read(files: DayFiles, findings: Findings, inputs: dict[str, str]) -> Day:
    with labelled(files, findings):
        day = read_day(files)
        files.findings.raise_problems()
        inputs.update({f"{files.name}/{source.label}": source.digest() for source in files.sources["instruments"]})
    return day


def _windows(dates: Dates, horizon: int, calendar: Calendar, findings: Findings) -> tuple[list[tuple[int, int]], int]:
    """Each window's first and last day, as places in `dates`; and how many are left out for a missing day."""
    business_days = calendar.business_days_between(np.full(len(dates), dates[0]), dates)
    pairs = []
    left_out = []
    for first in range(len(dates) - 1):
        ahead = business_days[first + 1 : first + horizon + 1] - business_days[first]
        if len(ahead) == horizon and ahead[-1] <= horizon:
            pairs.append((first, first + horizon))
        elif horizon in ahead:
            pairs.append((first, first + 1 + int(np.argmax(ahead == horizon))))
        elif ahead[-1] > horizon:
            left_out.append(dates[first])
    require(
        bool(pairs),
        "backtest",
        f"no two of these days make a {horizon}-day window; give the missing days, or a --horizon that fits them",
    )
    if left_out:
        findings.warn(
            f"{len(left_out):,} of {len(left_out) + len(pairs):,} windows are left out, since their last day is "
            f"missing: those from {some(left_out)}"
        )
    return pairs, len(left_out)


def against_later_days(series: Sequence[DayFiles], horizon: int, client: "Client | None", output: Output) -> Result:
    findings, inputs = Findings(), dict[str, str]()
    calendar = series_calendar(series)
    dates = series_dates([(files.name, files.settings.valuation_date) for files in series], calendar, findings)
    pairs, left_out = _windows(dates, horizon, calendar, findings)
    start = dates[[first for first, _ in pairs]]
    end = dates[[last for _, last in pairs]]
    sampled = non_overlapping(start, end)
    board = Scoreboard(start, end, sampled, series[0].settings.calibration.confidence_pct)
    accounts: list[Delayed] = []
    contracts: list[Tallies] = []
    # Only one horizon of days is held at a time.
    window: dict[int, Day] = {}
    with open_grid(series[0], client) as (runner, blocks):
        for number, (first, last) in enumerate(pairs):
            window = {
                place: window.get(place) or _read(series[place], findings, inputs) for place in range(first, last + 1)
            }
            day, *later = window.values()
            with labelled(day, findings):
                loaded = load_day(day, runner, blocks, _needs)
                tile = OutcomeTile.of(day.market.contracts, _pnl(loaded, later)[:, None])
                pnl = constant(Outcomes([tile], sampled[[number]]))
                graph = StressGraph.for_large_exposure(loaded)
                scores = [
                    task(
                        score, book, task(fixed_margins, graph.margins(book)), pnl, by_member="accounts" in day.sources
                    )
                    for book in loaded.books
                ]
                so_far = [
                    task(in_turn, *accounts[block : block + 1], item(scored, 0)) for block, scored in enumerate(scores)
                ]
                by_contract = task(
                    score_contracts, loaded.market, task(array_extremes, loaded.terms), pnl, held=loaded.held.margined
                )
                (today, *totals), accounts = runner.run(
                    "Backtesting", [by_contract, *(item(scored, 1) for scored in scores)], so_far
                )
            contracts = [in_turn(*contracts, today)]
            inputs |= {f"{day.name}/{label}": digest for label, digest in loaded.digests.items()}
            for part in totals:
                board.add(part, number)
        output.begin()
        summary, tables, saved = board.finish(runner, accounts, contracts[0], output)
    summary |= (
        {"horizon_days": horizon, "margin_mode": "each day's own", "windows_left_out": left_out}
        | identity(loaded, "calibration")
        | provenance(loaded)
    )
    how_read = {
        f"{files.name}/{file}": reading for files in series for file, reading in readings(files.findings).items()
    }
    summary |= {"inputs": inputs, "readings": how_read, "warnings": findings.warnings}
    return output.finish(
        "backtest", summary, tables | {"procyclicality": procyclicality_table(tables["days"])}, {"accounts": saved}
    )
