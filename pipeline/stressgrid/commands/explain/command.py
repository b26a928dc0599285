"""One account's margin step by step, from the same kernels as the daily run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Problem, refusal
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, require
from stressgrid.commands.daily.account_blocks import account_columns
from stressgrid.grid.book import Book
from stressgrid.grid.intake import open_day
from stressgrid.grid.margins import Revaluation, Terms, all_margins, revalue
from stressgrid.grid.runner import task
from stressgrid.grid.shuffle import block_of
from stressgrid.market.day import Day, DayLike, find_day
from stressgrid.market.needs import Held, check_needs
from stressgrid.reading.schema import MAX_QUANTITY
from stressgrid.reading.settings_files import Configs
from stressgrid.results.columns import from_frame, text
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid_engine import jspan
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.jspan_steps import Offset, jspan_steps
from stressgrid_engine.liquidation import LiquidationTerms, liquidation_steps
from stressgrid_engine.money import round_half_up
from stressgrid_engine.positions import Positions, net_positions
from stressgrid_engine.stress import TILE, variation_margins

Trades = Mapping[str, int] | Iterable[tuple[str, int]]


def _elements(arrays: Cents) -> dict[str, Any]:
    return {f"s{number + 1}": column / 100 for number, column in enumerate(arrays.T)}


def _parts(offsets: Sequence[Offset], requirement: str, margin: str) -> dict[str, Any]:
    """What the offset step found for each part, and the part's own array."""
    work = np.concatenate([offset.work for offset in offsets]).T
    return {
        "before": work[jspan.BEFORE] / 100,
        "after": work[jspan.AFTER] / 100,
        "benefit": (work[jspan.BEFORE] - work[jspan.AFTER]) / 100,
        "potential_slack": work[jspan.SLACK] / 100,
        "que": work[jspan.QUE] / jspan.MILLION,
        "imr": work[jspan.IMR] / jspan.MILLION,
        "max_delta": work[jspan.DELTA] / 100,
        requirement: work[jspan.SMR] / jspan.MILLION,
        margin: work[jspan.SPREAD] / 100,
        **_elements(np.concatenate([offset.parts for offset in offsets])),
    }


def _totals(offsets: Sequence[Offset]) -> dict[str, Any]:
    sums = np.array([offset.work.sum(axis=0) for offset in offsets]).T
    benefit = sums[jspan.BEFORE] - sums[jspan.AFTER]
    return {
        "after_place": [offset.place + 1 for offset in offsets],
        "total_before": sums[jspan.BEFORE] / 100,
        "total_benefit": benefit / 100,
        "total_potential_slack": sums[jspan.SLACK] / 100,
        "actual_slack": np.minimum(benefit, sums[jspan.SLACK]) / 100,
        "offset_proportion": [offset.proportion / jspan.MILLION for offset in offsets],
        "total_spread_margin": sums[jspan.SPREAD] / 100,
    }


def _jspan_tables(day: Day, held: Positions, terms: Terms) -> dict[str, pd.DataFrame]:
    steps, listing = jspan_steps(held.contract, held.quantity, terms.jspan), day.listing
    ids, csg = listing.own("contract_id"), listing.inherited("csg")
    class_name = np.where(csg == "", ids, csg + " " + listing.inherited("expiry").astype(str).astype(object))
    csg_name = np.where(csg == "", ids, csg)
    ssg_name = np.where(listing.ssg == "", csg_name, listing.ssg)
    classes, csgs = (np.concatenate([offset.contracts for offset in level]) for level in (steps.csgs, steps.ssgs))
    adjusted = np.array([offset.adjusted for offset in steps.ssgs])
    ssgs = {"ssg": [ssg_name[offset.contracts[0]] for offset in steps.ssgs], **_totals(steps.ssgs)}
    return {
        "cres": pd.DataFrame({"contract_id": ids[held.contract], **_elements(steps.cres)}),
        "classes": pd.DataFrame(
            {"class": class_name[classes], "csg": csg_name[classes], **_parts(steps.csgs, "csmr", "csm")}
        ),
        "csgs": pd.DataFrame(
            {"csg": csg_name[csgs], "ssg": ssg_name[csgs], **_totals(steps.csgs), **_parts(steps.ssgs, "ssmr", "ssm")}
        ),
        "ssgs": pd.DataFrame({**ssgs, "margin": np.maximum(-adjusted.min(axis=1), 0) / 100, **_elements(adjusted)}),
    }


def _liquidation_table(day: Day, held: Positions, terms: LiquidationTerms) -> pd.DataFrame:
    rows = np.unique(day.market.contracts.underlying[held.contract])
    notional, days, loss, margin = liquidation_steps(held, terms)[rows].T
    cents = {
        "net_notional": notional,
        "max_participation": terms.liquidity.participation[rows],
        "mpl": loss,
        "theoretical_im": margin,
        "add_on": np.maximum(loss - margin, 0),
    }
    names = {"underlying": [day.market.underlyings[row] for row in rows], "days": days.astype(np.int64)}
    return pd.DataFrame(names | {name: round_half_up(figure) / 100 for name, figure in cents.items()})


def _stress_table(day: Day, held: Positions, revaluation: Revaluation) -> pd.DataFrame:
    vm = np.concatenate(
        [vm[0, : tile.scenarios] for tile in revaluation.tiles for _, vm in variation_margins(held, tile, 1)]
    )
    table = pd.DataFrame(
        {"scenario": day.scenarios.names, "stressed_vm": vm / 100, "large_exposure": revaluation.counted}
    )
    return table.sort_values("stressed_vm", kind="stable")


@dataclass(frozen=True)
class _Proposal:
    contract_ids: list[str]
    quantities: list[int]

    def contracts(self, day: Day) -> Ints:
        return places_in(text(self.contract_ids), day.market.contract_ids)

    def needs(self, day: Day, held: Held) -> None:
        traded = np.zeros(len(held.any), dtype=bool)
        for name, contract in zip(self.contract_ids, self.contracts(day), strict=True):
            if contract < 0 or day.market.expired[contract]:
                day.findings.problems.append(
                    Problem("trades", None, "contract_id", name, "this contract is unknown or has expired")
                )
            else:
                traded[contract] = True
        check_needs(day, replace(held, any=held.any | traded, margined=held.margined | traded))

    def applied(self, day: Day, book: Book) -> Book:
        contract = np.concatenate([book.positions.contract, self.contracts(day)])
        quantity = np.concatenate([book.positions.quantity, np.array(self.quantities, dtype=np.int64)])
        return Book(book.accounts, net_positions(np.zeros(len(contract), dtype=np.int32), contract, quantity, 1))


def _proposal(trades: Trades) -> _Proposal:
    pairs = list(trades.items() if isinstance(trades, Mapping) else trades)
    for name, quantity in pairs:
        whole = (
            isinstance(quantity, int | float | np.number)
            and not isinstance(quantity, bool)
            and abs(float(quantity)) <= MAX_QUANTITY
        )
        require(
            whole and quantity == int(quantity),
            f"trade in {name}",
            "the quantity must be a whole number of contracts",
            quantity,
        )
    return _Proposal([str(name) for name, _ in pairs], [int(quantity) for _, quantity in pairs])


def _one_account(book: Book, *, account: str) -> Book:
    return book.select(np.flatnonzero(places_in(book.text("account"), text([account])) == 0))


def _tables(day: Day, book: Book, terms: Terms, revaluation: Revaluation, worst: str | None) -> dict[str, pd.DataFrame]:
    held = book.positions
    positions = pd.DataFrame({"contract_id": day.listing.own("contract_id")[held.contract], "quantity": held.quantity})
    tables = {"positions": positions}
    if len(positions) and np.isnan(book.numbers("jspan")[0]):
        tables |= _jspan_tables(day, held, terms)
    if terms.liquidation:
        tables["liquidation"] = _liquidation_table(day, held, terms.liquidation)
    if revaluation.tiles:
        tables["stress"] = _stress_table(day, held, revaluation)
    if worst is not None:
        tile, column = divmod(day.scenarios.names.index(worst), TILE)
        pnl = revaluation.tiles[tile].pnl[held.contract, column].astype(np.int64)
        positions["stressed_pnl"], positions["stressed_vm"] = pnl / 100, pnl * held.quantity / 100
    return tables


def explain(
    day: DayLike,
    account: str,
    *,
    trades: Trades = (),
    out: PathLike | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Result:
    """One account's margin, with a table for each step of the specifications.

    `trades` are proposed quantities by contract; the tables then show the account after them.
    """
    files, proposal, account = find_day(day, config, settings), _proposal(trades), str(account)
    with Output(out, files.settings, overwrite, inputs=[day, config]) as output:
        with open_day(files, None, proposal.needs) as loaded:
            block = loaded.books[block_of(pa.array([account]), len(loaded.books))[0]]
            wanted = [
                task(_one_account, block, account=account),
                loaded.terms,
                task(revalue, loaded.market, scenarios=loaded.day.scenarios.set),
            ]
            book, terms, revaluation = loaded.runner.fetch("Explaining", wanted)
        if not len(book):
            raise refusal("account", "there is no such account", account)
        books, given = [book], not np.isnan(book.numbers("jspan")[0])
        if proposal.contract_ids:
            if given:
                lacking = "its JSPAN is given, and cannot be recomputed for trades without risk arrays"
                require(bool(terms.has_array[book.positions.contract].all()), f"account {account}", lacking)
                files.findings.warn("the given JSPAN cannot follow trades, so ours is used both before and after them")
            books = [book.with_our_jspan(), proposal.applied(loaded.day, book.with_our_jspan())]
        names = text(loaded.day.scenarios.names)
        margins = [all_margins(each, terms, [revaluation], options=files.settings.large_exposure) for each in books]
        before, *after = (
            pa.table(account_columns(*pair, names)).to_pylist()[0] for pair in zip(books, margins, strict=True)
        )
        tables = _tables(loaded.day, books[-1], terms, revaluation, (after or [before])[0]["worst_scenario"])
        traded = pd.Series(proposal.quantities, proposal.contract_ids, dtype=np.int64).groupby(level=0).sum()
        tables["positions"]["traded"] = traded.reindex(tables["positions"]["contract_id"], fill_value=0).to_numpy()
        summary = {
            "account": account,
            "margin": before,
            "margin_after_trades": after[0] if after else None,
            "jspan_given": given,
        }
        summary |= identity(loaded) | provenance(loaded) | {"counts": {}}
        output.begin()
        return output.finish("explanation", summary, {name: from_frame(table) for name, table in tables.items()})
