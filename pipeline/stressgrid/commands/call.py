"""Variation margin (technical specification, section 3) and the call against collateral, at the close or intraday."""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.arrow import among, places_in
from stressgrid.base.errors import MAX_LISTED, Findings, Problem
from stressgrid.base.settings import LargeExposure
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.grid.book import Book
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, load_day, open_grid
from stressgrid.grid.margins import (
    Margins,
    Revaluation,
    Terms,
    base_margins,
    margin_terms,
    revalue_after_move,
    with_large_exposure,
    worst_vm,
)
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.runner import constant, task
from stressgrid.grid.shuffle import by_block
from stressgrid.market.day import Day, DayFiles, DayLike, find_day, read_day
from stressgrid.market.intraday import check_intraday_options, intraday_market
from stressgrid.market.market import Market
from stressgrid.market.needs import Held, require_marks
from stressgrid.market.trades import deals
from stressgrid.reading.folder import named_sources
from stressgrid.reading.settings_files import Configs
from stressgrid.reading.sources import Frame
from stressgrid.results.columns import from_frame, rands
from stressgrid.results.output import Output
from stressgrid.results.parts import Parts
from stressgrid.results.result import Result
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.calls import margin_calls
from stressgrid_engine.money import to_cents
from stressgrid_engine.positions import net_positions

if TYPE_CHECKING:
    from distributed import Client

_AMOUNTS = ["variation_margin", "initial_margin", "additional_margin", "collateral", "call", "excess"]
TableLike: TypeAlias = PathLike | pd.DataFrame


def _breaks(today: Book, before: Book, dealt: pa.Table, carried: Ints, names: pa.Array) -> list[tuple[str, int, int]]:
    """Where today's positions are not those brought forward plus the deals: account, contract and the excess."""
    now, then = today.positions, before.positions
    live = carried[then.contract] >= 0
    account = [
        places_in(today.text("account"), names)[now.account],
        places_in(before.text("account"), names)[then.account][live],
    ]
    account.append(places_in(dealt["account"].combine_chunks(), names))
    contract = [now.contract, carried[then.contract][live], dealt["contract"].to_numpy()]
    quantity = [now.quantity, -then.quantity[live], -dealt["quantity"].to_numpy()]
    left = net_positions(np.concatenate(account), np.concatenate(contract), np.concatenate(quantity), len(names))
    return list(zip(names.take(left.account).to_pylist(), left.contract.tolist(), left.quantity.tolist(), strict=True))[
        :MAX_LISTED
    ]


def _accounts(today: Book, before: Book, dealt: pa.Table) -> pd.DataFrame:
    """Today's accounts, then those that closed since yesterday, then those that only dealt in between."""
    listed = pd.concat(
        [book.accounts.to_pandas() for book in (today, before)] + [dealt.select(["account"]).to_pandas()]
    )
    listed["clearing_member"] = listed["clearing_member"].fillna(listed["account"])
    return listed.drop_duplicates("account", ignore_index=True)


def _block_call(
    today: Book,
    before: Book,
    margins: Margins,
    marks: tuple[Cents, Cents, Ints],
    *,
    dealt: pa.Table,
    parts: Parts,
    block: int,
) -> tuple[pa.Table | None, pd.DataFrame, list[tuple[str, int, int]], int, list[str]]:
    """The MtM formula, rearranged: the value of today's positions, less yesterday's, less the cost of the deals."""
    value, brought_forward, carried = marks
    accounts = _accounts(today, before, dealt)
    names = pa.array(accounts["account"].tolist(), pa.string())
    vm, margin = np.zeros((2, len(names)), dtype=np.int64)
    with today.naming_overflow():
        vm[: len(today)], margin[: len(today)] = today.positions.total(value), margins.initial
    with before.naming_overflow():
        vm[places_in(before.text("account"), names)] -= before.positions.total(brought_forward)
    np.subtract.at(vm, places_in(dealt["account"].combine_chunks(), names), dealt["cost"].to_numpy())
    collateral = to_cents(accounts["collateral"])
    calls = margin_calls(margin, accounts["additional_margin_pct"].to_numpy(), vm, collateral)
    cents = dict(
        zip(_AMOUNTS, (vm, margin, calls.additional_margin, collateral, calls.call, calls.excess), strict=True)
    )
    members = pa.array(accounts["clearing_member"].tolist(), pa.string())
    table = pa.table(
        {"account": names, "clearing_member": members} | {name: rands(part) for name, part in cents.items()}
    )
    sums = pd.DataFrame(cents).groupby(accounts["clearing_member"]).sum()
    unlisted = names.filter(
        (places_in(names, today.text("account")) < 0) & (places_in(names, before.text("account")) < 0)
    ).to_pylist()
    return parts.save(table, block), sums, _breaks(today, before, dealt, carried, names), len(names), unlisted


def _marks(today: Market, before: LoadedDay, findings: Findings) -> tuple[Cents, Cents, Ints]:
    """Today's values; what each of yesterday's contracts is carried at; and its row today, or -1 once settled."""
    then, day = before.day.market, before.day
    row = places_in(then.contract_ids, today.contract_ids)
    value, carried_at = np.append(today.contracts.value, np.nan), to_cents(then.contracts.value)
    settled = (row < 0) | np.append(today.expired, True)[row]
    # A contract that expired at yesterday's close had its last mark then; a later one needs its final price today.
    ended = (then.contracts.days == 0) & ~np.isnat(day.listing.inherited("expiry"))
    final = np.where(ended, then.contracts.value, value[row])
    for name in then.contract_ids.filter(before.held.any & np.isnan(final)).to_pylist():
        findings.problems.append(
            Problem("instruments", None, "contract_id", name, "this was held yesterday and has no price today")
        )
    return (
        to_cents(today.contracts.value),
        carried_at - np.where(settled, to_cents(final), 0),
        np.where(settled, -1, row),
    )


def _jspan_differences(close: Book, published: Terms, ours: Terms) -> Cents:
    """Each account's closing JSPAN, on the given figures and published arrays, less our own."""
    return base_margins(close, published).model - base_margins(close.with_our_jspan(), ours).model


def _intraday_margins(
    book: Book,
    close: Book,
    differences: Cents | None,
    terms: Terms,
    revaluations: list[Revaluation],
    *,
    options: LargeExposure,
) -> Margins:
    """The closing JSPAN moves by the change in our own, so that unchanged prices neither call nor release margin."""
    base = base_margins(book.with_our_jspan(), terms)
    if differences is not None:
        row = places_in(book.text("account"), close.text("account"))
        # An account that opened since the close has row -1, and no difference.
        base = base.with_models_of(Margins({"jspan": np.maximum(base.model + np.append(differences, 0)[row], 0)}))
    worst = [worst_vm(book, block) for block in revaluations if block.counted.any()]
    return with_large_exposure(base, *worst, options=options)


def _margins(today: LoadedDay, before: LoadedDay, moved: Market | None) -> list[Delayed]:
    day = today.day
    if moved is None:
        graph = StressGraph.for_large_exposure(today)
        return [graph.margins(book) for book in today.books]
    differences = [constant(None)] * len(before.books)
    if before.held.given_jspan or len(day.market.published_rows):
        closing = replace(day.market, liquidity=None)
        published = task(margin_terms, constant(closing))
        ours = task(margin_terms, constant(closing.remarked(closing.contracts)))
        differences = [task(_jspan_differences, book, published, ours) for book in before.books]
    market = constant(moved)
    shared = (task(margin_terms, market), task(revalue_after_move, today.market, market, scenarios=day.scenarios.set))
    blocks = zip(today.books, before.books, differences, strict=True)
    return [task(_intraday_margins, *block, *shared, options=day.settings.large_exposure) for block in blocks]


def _needs_marks(day: Day, held: Held) -> None:
    require_marks(day, held.any, "variation margin")


def _needs_margins(day: Day, held: Held, moved: Market | None) -> None:
    check_needs(day, held)
    _needs_marks(day, held)
    if moved is not None:
        require_remargining(day, held, "the change in margin since the close")
        check_intraday_options(day, moved, held.any & ~moved.expired)


def _with_trades(files: DayFiles, trades: TableLike | None, intraday: bool) -> DayFiles:
    """The folder's own trades led up to its close, so an intraday call must not count them again."""
    sources = {name: found for name, found in files.sources.items() if not (intraday and name == "trades")}
    if trades is not None:
        sources["trades"] = named_sources(trades, "trades", files.settings.storage.endpoint_url)
    return replace(files, sources=sources)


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

    With `previous`, the call at `day`'s close: its positions must be those of `previous` plus the trades.
    With `prices`, an intraday call: `day` is the last close, and `trades` are those since.
    """
    require(
        (previous is None) != (prices is None),
        "call",
        "give yesterday's folder (--previous) or intraday prices (--prices), but not both",
    )
    settings = with_cluster(settings, workers, scheduler)
    files = _with_trades(find_day(day, config, settings), trades, prices is not None)
    with Output(out, files.settings, overwrite, inputs=[day, previous, prices, trades, config]) as output:
        now = read_day(files)
        then = read_day(find_day(day if previous is None else previous, config, settings))
        moved = None if prices is None else intraday_market(now, prices)
        dealt = deals(now)
        if moved is not None:
            added = {
                "account": dealt["account"],
                "contract_id": now.market.contract_ids.take(dealt["contract"]),
                "quantity": dealt["quantity"],
            }
            now.sources.setdefault("positions", []).append(Frame("trades since the close", pa.table(added).to_pandas()))
        with open_grid(files, client) as (runner, blocks):
            today = load_day(now, runner, blocks, lambda day, held: _needs_margins(day, held, moved))
            before = load_day(then, runner, blocks, _needs_marks)
            dates = str(then.settings.valuation_date), str(now.settings.valuation_date)
            require(
                moved is not None or dates[0] < dates[1],
                "previous",
                f"this day must be earlier than {dates[1]}",
                dates[0],
            )
            marks = constant(_marks(moved or now.market, before, files.findings))
            files.findings.raise_problems()
            output.begin()
            parts = output.parts("accounts", blocks)
            each = zip(today.books, before.books, _margins(today, before, moved), by_block(dealt, blocks), strict=True)
            tasks = [
                task(_block_call, *books, marks, dealt=rows, parts=parts, block=block)
                for block, (*books, rows) in enumerate(each)
            ]
            saved, sums, breaks, counts, unlisted = zip(*runner.fetch("Margin calls", tasks), strict=True)
        if "accounts" in now.sources:
            deals_table = now.tables["trades"]
            missing = among(deals_table["account"], np.array([name for names in unlisted for name in names], object))
            deals_table.report(files.findings, "account", missing, "this account is missing from accounts")
        for account, contract, excess in (found for block in breaks for found in block):
            cause = (
                f"its position in {now.market.contract_ids[contract]} differs by {excess:+,} from yesterday's "
                "plus the trades"
            )
            files.findings.problems.append(Problem("positions", None, "account", account, cause))
        files.findings.raise_problems()
        if "collateral" not in today.account_columns:
            files.findings.warn("accounts has no collateral column, so each call is the whole amount due")
        members = pd.concat(sums).groupby(level=0).sum()
        summary = (
            identity(today)
            | provenance(today)
            | {"intraday": moved is not None, "previous_date": dates[0], "previous_inputs": before.digests}
        )
        summary |= {
            "totals": {name: int(members[name].sum()) / 100 for name in _AMOUNTS},
            "rows": {"accounts": sum(counts)},
        }
        return output.finish(
            "call", summary, {"members": from_frame((members / 100).reset_index())}, {"accounts": saved}
        )
