"""A series of days: each day's margin against what its positions went on to make or lose."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, Problem, some
from stressgrid.base.settings import Settings
from stressgrid.commands.backtest.breach_list import BreachList, merged
from stressgrid.commands.backtest.outcomes import Outcomes, OutcomeTile
from stressgrid.commands.backtest.procyclicality import procyclicality_table
from stressgrid.commands.backtest.scoreboard import Scoreboard
from stressgrid.commands.backtest.scoring import fixed_margins, list_of, score, score_contracts, tallies_of, totals_of
from stressgrid.commands.backtest.single_contracts import covered_moves
from stressgrid.commands.backtest.stored_margins import RunLike, StoredMargins, StoredRun, find_runs
from stressgrid.commands.backtest.tallies import Tallies, in_turn
from stressgrid.commands.backtest.totals import Totals
from stressgrid.commands.backtest.windows import windows_of_days
from stressgrid.commands.common import identity, provenance, readings
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, load_day, open_grid
from stressgrid.grid.needs import check_needs
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.crossing import adjustments_between, new_contracts_per_old, suspected_splits
from stressgrid.market.day import Day, DayFiles, read_day
from stressgrid.market.method import check_one_method, method_of
from stressgrid.market.needs import Held, require_marks
from stressgrid.market.series import labelled, series_calendar, series_dates
from stressgrid.results.output import Output
from stressgrid.results.record import summary_digest
from stressgrid.results.result import Result
from stressgrid.results.summaries import BacktestSummary
from stressgrid_engine.arrays import Flags, Floats

if TYPE_CHECKING:
    from distributed import Client


class _Progress(NamedTuple):
    """The tallies of every window so far, with a task for each block of accounts, and the latest window's totals."""

    accounts: list[Delayed]
    contracts: Tallies
    listed: BreachList
    totals: list[Totals]


class _DayMargins(NamedTuple):
    """Tasks for each block's margins, and for the moves that the margins of the flagged `contracts` cover."""

    accounts: list[Delayed]
    covered_moves: Delayed
    contracts: Flags


def against_later_days(
    series: Sequence[DayFiles],
    *,
    runs: RunLike | Sequence[RunLike] | None,
    given: Settings,
    horizon: int,
    client: "Client | None",
    output: Output,
) -> Result:
    """With `runs`, the margins are theirs, and they must have been made with the settings that were `given`."""
    findings = Findings()
    calendar = series_calendar(series)
    dates = series_dates([(files.name, files.settings.valuation_date) for files in series], calendar, findings)
    methods = [(files.name, method_of(files.settings.recorded())) for files in series]
    # A backtest scores the margin that each day really called, so a change of method is said and not refused.
    check_one_method(methods, findings, allow_mixed=True)
    windows = windows_of_days(dates, horizon, calendar, findings)
    stored_runs = [] if runs is None else find_runs(runs, windows.start, given, findings)
    board = Scoreboard(windows, series[0].settings.calibration.confidence_pct)
    digests: dict[str, str] = {}
    open_days: dict[int, Day] = {}
    progress = None
    with open_grid(series[0], client) as (runner, blocks):
        for window in range(len(windows)):
            places = np.flatnonzero((dates >= windows.start[window]) & (dates <= windows.end[window])).tolist()
            # Only one window's days are in memory at a time, and each is read once.
            open_days = {place: open_days.get(place) or _read(series[place], findings, digests) for place in places}
            day, *later = open_days.values()
            stored = stored_runs[window].read() if stored_runs else None
            with labelled(day, findings):
                loaded = load_day(day, runner, blocks, _needs_for_pnl if stored else _needs)
                margins = _stored_margins(loaded, stored) if stored else _computed_margins(loaded)
                _warn_of_splits(loaded, later)
                tile = OutcomeTile.of(day.market.contracts, _pnl(loaded, later)[:, None])
                outcomes = Outcomes(tiles=[tile], sampled=windows.sampled[[window]])
                progress = _score_window(loaded, margins, constant(outcomes), window, progress)
            if _under_var(loaded).any() or loaded.held.any_required or (stored and stored.has_other_models):
                board.include_other_models()
            digests |= {f"{day.name}/{label}": digest for label, digest in loaded.digests.items()}
            for totals in progress.totals:
                board.add(totals, first_window=window)
        assert progress is not None
        output.begin()
        scorecard = board.finish(
            runner, accounts=progress.accounts, contracts=progress.contracts, listed=progress.listed, output=output
        )

    summary: BacktestSummary = {
        **scorecard.figures,
        **identity(loaded, "calibration"),
        **provenance(loaded),
        "horizon_days": horizon,
        "margin_mode": "each day's own",
        "windows_left_out": windows.left_out,
        "inputs": digests,
        "readings": {
            f"{files.name}/{file}": reading for files in series for file, reading in readings(files.findings).items()
        },
        "warnings": findings.warnings,
    }
    if stored_runs:
        _record_runs(summary, stored_runs)
    tables = scorecard.tables | {"procyclicality": procyclicality_table(scorecard.tables["days"])}
    return output.finish("backtest", summary, tables, {"accounts": scorecard.account_parts})


def _record_runs(summary: BacktestSummary, runs: Sequence[StoredRun]) -> None:
    """What the summary says of the margins must be true of the runs, whatever the days hold."""
    summary["margin_mode"] = "each day's stored run"
    summary["run_digests"] = {run.summary["valuation_date"]: summary_digest(run.summary) for run in runs}
    summary["not_computed"] = runs[-1].add_ons_left_out
    summary["synthetic"] |= any(run.summary["synthetic"] for run in runs)


def _under_var(loaded: LoadedDay) -> Flags:
    return loaded.held.any & loaded.day.market.in_netting_set


def _needs(day: Day, held: Held) -> None:
    check_needs(day, held)
    _needs_for_pnl(day, held)


def _needs_for_pnl(day: Day, held: Held) -> None:
    require_marks(day, held.any, "its P&L")


def _read(files: DayFiles, findings: Findings, digests: dict[str, str]) -> Day:
    """Read a day's small tables, and add its prices to `digests`: the last days are used for nothing else."""
    with labelled(files, findings):
        day = read_day(files)
        files.findings.raise_problems()
        digests.update({f"{files.name}/{source.label}": source.digest() for source in files.sources["instruments"]})
    return day


def _computed_margins(loaded: LoadedDay) -> _DayMargins:
    graph = StressGraph.for_large_exposure(loaded)
    held = loaded.held.margined | _under_var(loaded)
    return _DayMargins(
        accounts=[task(fixed_margins, graph.margins(book)) for book in loaded.books],
        covered_moves=task(covered_moves, loaded.terms, held=held),
        contracts=held,
    )


def _stored_margins(loaded: LoadedDay, stored: StoredMargins) -> _DayMargins:
    """A run has a margin for one contract alone only where it has a risk array."""
    stored.require_made_from(loaded)
    extremes, has_array = stored.covered_moves(loaded.day.market.contract_ids)
    return _DayMargins(
        accounts=stored.by_block(loaded.books),
        covered_moves=constant([extremes]),
        contracts=loaded.held.any & has_array & ~_under_var(loaded),
    )


def _score_window(
    loaded: LoadedDay, margins: _DayMargins, outcomes: Delayed, window: int, earlier: _Progress | None
) -> _Progress:
    """Set the margins of the window's first day against its outcomes, and join that to the earlier windows."""
    by_member = "accounts" in loaded.day.sources
    accounts = []
    totals = []
    lists = []
    for block, book in enumerate(loaded.books):
        scored = task(
            score, loaded.market, book, margins.accounts[block], outcomes, by_member=by_member, first_window=window
        )
        lists.append(task(list_of, scored))
        tallies = task(tallies_of, scored)
        accounts.append(tallies if earlier is None else task(in_turn, earlier.accounts[block], tallies))
        totals.append(task(totals_of, scored))
    contracts = task(score_contracts, loaded.market, margins.covered_moves, outcomes, held=margins.contracts)

    found = loaded.runner.run(
        "Backtesting",
        fetch={"contracts": contracts, "totals": totals, "listed": fold(merged, lists)},
        keep={"accounts": accounts},
    )
    by_contract = found["contracts"] if earlier is None else in_turn(earlier.contracts, found["contracts"])
    listed = found["listed"] if earlier is None else merged(earlier.listed, found["listed"])
    return _Progress(accounts=found["accounts"], contracts=by_contract, listed=listed, totals=found["totals"])


def _warn_of_splits(loaded: LoadedDay, later: Sequence[Day]) -> None:
    """Each step of the window is looked at alone, so that a warning has the date of the move."""
    day = loaded.day
    held = day.market.contract_ids.filter(loaded.held.any)
    adjustments = adjustments_between([day, *later])
    for before, after in pairwise([day, *later]):
        first = np.datetime64(before.settings.valuation_date)
        last = np.datetime64(after.settings.valuation_date)
        listed = [row for row in adjustments if first < row.ex_date <= last]
        is_held = places_in(before.market.contract_ids, held) >= 0
        for warning in suspected_splits(before.market, after.market, listed, is_held, last).values():
            day.findings.warn(warning)


def _pnl(loaded: LoadedDay, later: Sequence[Day]) -> Floats:
    """Cents per contract, unrounded. One that is settled inside the horizon ends at its last mark."""
    day = loaded.day
    market = day.market
    # A contract is at risk until it is delivered, or with no delivery date until it expires.
    settles_on = day.listing.last_date
    last_mark = market.contracts.value
    marked_on = np.full(len(last_mark), np.datetime64(day.settings.valuation_date))
    adjustments = adjustments_between([day, *later])
    for other in later:
        so_far = [row for row in adjustments if row.ex_date <= np.datetime64(other.settings.valuation_date)]
        multiple = new_contracts_per_old(day, other, so_far, loaded.held.any, day.findings)
        row = places_in(market.contract_ids, other.market.contract_ids)
        # A contract that is not listed on that day has row -1, which picks the NaN at the end.
        mark = multiple * np.append(other.market.contracts.value, np.nan)[row]
        # A delivery date may be given only as it draws near.
        settles_on = np.fmax(settles_on, np.append(other.listing.last_date, np.datetime64("NaT", "D"))[row])
        settled = marked_on >= settles_on
        is_marked = ~settled & ~np.isnan(mark)
        last_mark = np.where(is_marked, mark, last_mark)
        marked_on = np.where(is_marked, np.datetime64(other.settings.valuation_date), marked_on)

    end = np.datetime64(later[-1].settings.valuation_date)
    settled = marked_on >= settles_on
    is_due = settles_on <= end
    lacks_final_mark = loaded.held.any & ~settled & (marked_on < end)
    for name in market.contract_ids.filter(lacks_final_mark & ~is_due).to_pylist():
        cause = f"this is held, has not expired or awaits delivery, and has no price on {end}"
        day.findings.problems.append(Problem("instruments", None, "contract_id", name, cause))
    if names := market.contract_ids.filter(lacks_final_mark & is_due).to_pylist():
        day.findings.warn(f"no final price for {some(names)}; the last mark before expiry or delivery is used")
    day.findings.raise_problems()
    return 100 * (last_mark - market.contracts.value)
