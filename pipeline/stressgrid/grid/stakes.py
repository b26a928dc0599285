"""Securities and issuers' jumps in a block of scenarios, and a block of accounts' stakes in them."""

from dataclasses import dataclass, fields, replace

import numpy as np

from stressgrid.grid.book import Book
from stressgrid.grid.cover import holdings_of
from stressgrid.grid.default_test import CoverTerms
from stressgrid.grid.margins import Revaluation
from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.collateral import Counted
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import whole
from stressgrid_engine.positions import Positions
from stressgrid_engine.quotes import Quotes
from stressgrid_engine.stress import TILE, PnlTile, Stakes, StakesTile


@dataclass(frozen=True)
class Shocked:
    """A block of scenarios, revalued. `stakes` has a tile for each of the contracts', or none if nothing needs it.

    A tile's `value` has a row for each security, and then a row for each after its issuer's default. Its `jump` has
    a row for each contract that has an issuer.
    """

    contracts: Revaluation
    stakes: list[StakesTile]

    def __sizeof__(self) -> int:
        return self.contracts.__sizeof__() + sum(tile.value.nbytes + tile.jump.nbytes for tile in self.stakes)


def _only(contracts: Contracts, rows: Ints) -> Contracts:
    """The contracts in `rows`, which rise and include each option's future."""
    every = {field.name: getattr(contracts, field.name) for field in fields(contracts)}
    kept = {name: values[rows] if isinstance(values, np.ndarray) else values for name, values in every.items()}
    quotes = contracts.quotes
    kept["quotes"] = Quotes(quote=quotes.quote[rows], size=quotes.size[rows], bond=quotes.bond[rows])
    kept["future"] = np.searchsorted(rows, contracts.future[rows])
    return Contracts(**kept)  # type: ignore[arg-type, unused-ignore]


def _pnl_after_default(market: Market, scenarios: ScenarioSet, issued: Ints) -> Cents:
    """Few contracts have an issuer, so only they are priced again."""
    narrowed = replace(scenarios, published=scenarios.published[issued])
    return whole(narrowed.pnl_after_default(market.remarked(_only(market.contracts, issued))))


def _stakes_tile(market: Market, terms: CoverTerms, scenarios: ScenarioSet, pnl: PnlTile) -> StakesTile:
    value = scenarios.security_values(market)
    after_default = scenarios.security_values_after_default(market)
    issued = np.flatnonzero(terms.contract_issuer >= 0)
    jump = np.zeros((len(issued), len(scenarios)), dtype=np.int64)
    if terms.has_jumps and len(issued):
        jump = _pnl_after_default(market, scenarios, issued) - pnl.pnl[issued, : len(scenarios)]
    return StakesTile.of(value=np.concatenate([value, after_default]) * 100, jump=jump)


def shock(market: Market, terms: CoverTerms, contracts: Revaluation, *, scenarios: ScenarioSet) -> Shocked:
    if not terms.revalues:
        return Shocked(contracts=contracts, stakes=[])
    tiles = zip(scenarios.blocks(TILE), contracts.tiles, strict=True)
    return Shocked(contracts=contracts, stakes=[_stakes_tile(market, terms, block, pnl) for block, pnl in tiles])


def _own_positions(positions: Positions, group: Ints, terms: CoverTerms) -> Positions:
    """Each account's positions in what its own group issued, numbered among the contracts that have an issuer."""
    issued = terms.contract_issuer >= 0
    rows = positions.rows_matching(terms.contract_issuer, group) if terms.has_jumps else np.empty(0, dtype=np.int64)
    account = np.searchsorted(positions.start, rows, side="right") - 1
    return Positions(
        start=np.concatenate([[0], np.cumsum(np.bincount(account, minlength=positions.accounts))]),
        contract=(np.cumsum(issued) - 1)[positions.contract[rows]],
        quantity=positions.quantity[rows].astype(np.int64),
    )


def stakes_of(book: Book, counted: Counted, terms: CoverTerms) -> Stakes:
    group = book.group_among(terms.members)
    if not terms.test.collateral_stressed:
        counted = counted.unstressed()
    holdings = holdings_of(book)
    holder = holdings.account
    is_own = (terms.security_issuer[holdings.security] == group[holder]) & terms.has_jumps
    own = _own_positions(book.positions, group, terms)
    wrong_way = np.diff(own.start) > 0
    wrong_way[holder[is_own]] = True
    return Stakes(
        revalued=wrong_way | (counted.share > 0),
        wrong_way=wrong_way,
        counted=counted,
        holdings=holdings,
        jumped_holdings=holdings._replace(security=holdings.security + is_own * len(terms.security_issuer)),
        own_start=own.start,
        own_contract=own.contract,
        own_quantity=own.quantity,
    )
