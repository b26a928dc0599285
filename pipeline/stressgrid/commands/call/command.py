"""The `call` command: reading the two ends of the call, checking that they reconcile, and adding up by member."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.arrow import among
from stressgrid.base.errors import Problem, some
from stressgrid.base.storage import PathLike
from stressgrid.commands.call.accounts import BlockCall, call_block
from stressgrid.commands.call.intraday import intraday_margins
from stressgrid.commands.call.marks import Marks, marks_since
from stressgrid.commands.call.payments import payments_table
from stressgrid.commands.call.splits import SplitSecurity, check_intraday_splits, split_securities
from stressgrid.commands.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, load_day, open_grid
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.runner import constant, task
from stressgrid.grid.shuffle import by_block
from stressgrid.market.crossing import adjustments_between, new_contracts_per_old, suspected_splits
from stressgrid.market.day import Day, DayFiles, DayLike, find_day, read_day
from stressgrid.market.intraday import check_intraday_options, intraday_market
from stressgrid.market.market import Market
from stressgrid.market.needs import Held, require_marks
from stressgrid.market.trades import deals
from stressgrid.reading.folder import named_sources
from stressgrid.reading.settings_files import Configs
from stressgrid.reading.sources import Frame
from stressgrid.report.wording import counted, rands
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import CallSummary

if TYPE_CHECKING:
    from distributed import Client

TableLike: TypeAlias = PathLike | pd.DataFrame
_SECURITIES_KEEP_THEIR_CLOSE = (
    "securities held as collateral keep their closing prices, so a fall in them is not called"
)


def call(
    day: DayLike,
    out: PathLike | None = None,
    *,
    previous: DayLike | None = None,
    prices: TableLike | None = None,
    trades: TableLike | None = None,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> Result:
    """Each account's and member's variation margin, initial and additional margin, and call against collateral.

    Give `previous` for the call at the close, or `prices` for an intraday call.

    Parameters
    ----------
    day : path or mapping of tables
        With `previous`, the day that has just closed. With `prices`, the last close.
    out : path, optional
        The folder to write, local or on S3. Without it the result stays in memory.
    previous : path or mapping of tables, optional
        An earlier day. Its positions plus the trades must be the positions of `day`.
    prices : path or DataFrame, optional
        Intraday prices, by contract or by underlying.
    trades : path or DataFrame, optional
        The trades since `previous`, in place of the day's own table; or with `prices`, those since the close.
    config : path or sequence of paths, optional
        Settings files, which override the day's own.
    settings : mapping, optional
        Settings that override every file, such as ``{"margin": {"method": "itac"}}``.
    workers : int, optional
        How many local worker processes to start; 0 computes in this process. The default suits the book's size.
    scheduler : str, optional
        The address of a Dask scheduler, in place of `workers`.
    client : distributed.Client, optional
        A Dask client to use, which is left open.
    overwrite : bool, default False
        Whether to replace a result that is already in `out`.

    Returns
    -------
    Result
        `accounts` and `members`, in rands. `variation_margin` is positive for a gain. `call` is what must be paid
        in and `excess` is the collateral to spare; neither is negative. `payments` parts each member's
        variation margin into house and client, and has its call for initial margin alone.

    Raises
    ------
    InputError
        If an argument, a setting or a table is wrong, a held contract has no price, or the positions do not reconcile.
    RunError
        If the cluster fails.

    Examples
    --------
    The account is long 10 March futures, of 10 units each, which fall by 100 from the close.

    >>> import pandas as pd
    >>> prices = pd.DataFrame({"contract_id": ["MAR", "JUN"], "price": [29_900, 30_400]})
    >>> result = stressgrid.call("examples/calendar-spread", prices=prices)
    >>> result.summary["totals"]["variation_margin"]
    -10000.0
    """
    require(
        (previous is None) != (prices is None),
        "call",
        "give yesterday's folder (--previous) or intraday prices (--prices), but not both",
    )
    is_intraday = prices is not None
    settings = with_cluster(settings, workers, scheduler)
    files = _with_trades(find_day(day, config, settings), trades, is_intraday=is_intraday)
    with Output(out, files.settings, overwrite, inputs=[day, previous, prices, trades, config]) as output:
        current_day = read_day(files)
        # An intraday call starts from the close of the same day.
        previous_day = read_day(find_day(day if previous is None else previous, config, settings))
        output.take_currency((each.name, each.settings.currency) for each in (current_day, previous_day))
        moved = None if prices is None else intraday_market(current_day, prices)
        dealt = deals(current_day)
        if is_intraday:
            _add_to_positions(current_day, dealt)

        with open_grid(files, client) as (runner, blocks):
            today = load_day(current_day, runner, blocks, partial(_needs_margins, moved=moved))
            before = load_day(previous_day, runner, blocks, _needs_at_the_close if is_intraday else _needs_marks)
            if moved is None:
                _require_earlier(previous_day, current_day)
            else:
                check_intraday_splits(today, moved)
            adjustments = adjustments_between([previous_day, current_day])
            held = before.held.any
            multiple = new_contracts_per_old(previous_day, current_day, adjustments, held, files.findings)
            ex_date = files.settings.valuation_date
            suspects = suspected_splits(previous_day.market, current_day.market, adjustments, held, ex_date)
            split = split_securities(previous_day.market, current_day.market, adjustments, files.findings)
            marks = marks_since(before, moved or current_day.market, multiple, files.findings)
            files.findings.raise_problems()
            output.begin()
            margins = _closing_margins(today) if moved is None else intraday_margins(today, before, moved)
            calls = _call_blocks(today, before, margins=margins, marks=marks, dealt=dealt, split=split, output=output)

        _require_reconciled(current_day, calls, suspects)
        _warn_of_splits(current_day, calls, suspects)
        _warn_of_blank_collateral(current_day, calls)
        if is_intraday and "holdings" in current_day.sources:
            files.findings.warn(_SECURITIES_KEEP_THEIR_CLOSE)
        member_cents = pd.concat([block.by_member for block in calls]).groupby(level=0).sum()
        summary: CallSummary = {
            **identity(today),
            **provenance(today),
            "intraday": is_intraday,
            "previous_date": str(previous_day.settings.valuation_date),
            "previous_inputs": before.digests,
            "totals": {name: int(member_cents[name].sum()) / 100 for name in member_cents.columns},
            "rows": {"accounts": sum(block.accounts for block in calls)},
        }
        members = from_frame((member_cents / 100).reset_index())
        payments = payments_table([block.payments for block in calls], has_types="type" in today.account_columns)
        tables = {"members": members, "payments": payments}
        return output.finish("call", summary, tables, {"accounts": [block.part for block in calls]})


def _warn_of_splits(day: Day, calls: list[BlockCall], suspects: dict[str, str]) -> None:
    for warning in suspects.values():
        day.findings.warn(warning)
    if accounts := sorted(name for block in calls for name in block.unchanged_pledges):
        day.findings.warn(
            f"these accounts pledge as many units of an adjusted share as before its ex-date: {some(accounts)}; "
            "holdings are counted as given, so their value is out by the ratio unless they are in the new units"
        )


def _warn_of_blank_collateral(day: Day, calls: list[BlockCall]) -> None:
    accounts = sum(block.blank_accounts for block in calls)
    if not accounts:
        return
    theirs = sum(block.blank_call for block in calls)
    whole_call = sum(int(block.by_member["call"].sum()) for block in calls)
    day.findings.warn(
        f"{rands(theirs / 100)} of the {rands(whole_call / 100)} call is on {counted(accounts, 'account')} with no "
        "collateral figure. The call counts a blank as no cash, so it asks again for any that was paid, whereas a "
        "daily run takes a blank with no holdings as paid in full. Give each account's cash in the collateral column "
        "of accounts, with 0 for none"
    )


def _with_trades(files: DayFiles, trades: TableLike | None, *, is_intraday: bool) -> DayFiles:
    sources = dict(files.sources)
    if is_intraday:
        # The folder's own trades led up to its close, so they must not be counted again.
        sources.pop("trades", None)
    if trades is not None:
        sources["trades"] = named_sources(trades, "trades", files.settings.storage)
    return replace(files, sources=sources)


def _add_to_positions(day: Day, dealt: pa.Table) -> None:
    positions = pa.table(
        {
            "account": dealt["account"],
            "contract_id": day.market.contract_ids.take(dealt["contract"]),
            "quantity": dealt["quantity"],
        }
    )
    day.sources.setdefault("positions", []).append(Frame("trades since the close", positions.to_pandas()))


def _needs_marks(day: Day, held: Held) -> None:
    require_marks(day, held.any, "variation margin")


def _needs_at_the_close(day: Day, held: Held) -> None:
    """A required margin moves from ours at the close, even on a position that has since been closed."""
    _needs_marks(day, held)
    if held.any_required:
        _needs_margins(day, held, moved=None)
        require_remargining(day, held, "the change in margin since the close")


def _needs_margins(day: Day, held: Held, *, moved: Market | None) -> None:
    check_needs(day, held)
    _needs_marks(day, held)
    if moved is not None:
        require_remargining(day, held, "the change in margin since the close")
        check_intraday_options(day, moved, held.any & ~moved.expired)


def _require_earlier(previous: Day, current: Day) -> None:
    previous_date = str(previous.settings.valuation_date)
    current_date = str(current.settings.valuation_date)
    require(previous_date < current_date, "previous", f"this day must be earlier than {current_date}", previous_date)


def _closing_margins(today: LoadedDay) -> list[Delayed]:
    graph = StressGraph.for_large_exposure(today)
    return [graph.margins(book) for book in today.books]


def _call_blocks(
    today: LoadedDay,
    before: LoadedDay,
    *,
    margins: list[Delayed],
    marks: Marks,
    dealt: pa.Table,
    split: list[SplitSecurity],
    output: Output,
) -> list[BlockCall]:
    """An account's block depends on its name alone, so it is the same on both days and for its deals."""
    blocks = len(today.books)
    parts = output.parts("accounts", blocks)
    shared_marks = constant(marks)
    tasks = [
        task(
            call_block,
            today.books[block],
            before.books[block],
            margins[block],
            shared_marks,
            today.market,
            deals=block_deals,
            split_securities=split,
            parts=parts,
            block=block,
        )
        for block, block_deals in enumerate(by_block(dealt, blocks))
    ]
    return today.runner.fetch("Margin calls", tasks)


def _require_reconciled(day: Day, calls: list[BlockCall], suspects: dict[str, str]) -> None:
    """Refuse a trade of an unknown account, and a position that is not the previous one plus the trades."""
    if "accounts" in day.sources:
        trades = day.tables["trades"]
        unlisted = np.array([name for block in calls for name in block.unlisted], dtype=object)
        is_unlisted = among(trades["account"], unlisted)
        trades.report(day.findings, "account", is_unlisted, "this account is missing from accounts")
    for block in calls:
        for account in block.fractions:
            cause = "an adjustment leaves it with part of a contract, and how that was rounded and paid for is unknown"
            day.findings.problems.append(Problem("positions", None, "account", account, cause))
        for found in block.breaks:
            contract = day.market.contract_ids[found.contract]
            cause = f"its position in {contract} differs by {found.difference:+,} from yesterday's plus the trades"
            if hint := suspects.get(day.market.underlyings[day.market.contracts.underlying[found.contract]]):
                cause += f"; {hint}"
            day.findings.problems.append(Problem("positions", None, "account", found.account, cause))
    day.findings.raise_problems()
