"""A default on the grid: its terms, the cover of a block of accounts, and each account's result."""

from dataclasses import dataclass, fields, replace

import numpy as np

from stressgrid.base.settings import Fund
from stressgrid.grid.book import Book
from stressgrid.grid.margins import Margins, Revaluation
from stressgrid.market.market import Market
from stressgrid.market.members import Members
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.collateral import Counted, Holdings
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import whole
from stressgrid_engine.positions import Positions
from stressgrid_engine.quotes import Quotes
from stressgrid_engine.stress import TILE, PnlTile, Stakes, StakesTile


@dataclass(frozen=True)
class DefaultTest:
    """The parts to apply. Each applies only as far as the day's inputs and settings ask for it."""

    as_posted: bool = True
    collateral_stressed: bool = True
    wrong_way: bool = True
    liquidation_cost: bool = True


@dataclass(frozen=True)
class CoverTerms:
    """What every block of accounts shares in a default test.

    `after_haircut` is cents for a unit of each security. The issuers are groups, or -1 for none.
    """

    test: DefaultTest
    fund: Fund
    members: Members
    minimum_cash_pct: float
    after_haircut: Floats
    contract_issuer: Ints
    security_issuer: Ints

    @classmethod
    def of(cls, market: Market, members: Members, test: DefaultTest) -> "CoverTerms":
        return cls(
            test=test,
            fund=market.settings.fund,
            members=members,
            minimum_cash_pct=market.settings.collateral.minimum_cash_pct,
            after_haircut=cents_after_haircut(market),
            contract_issuer=members.issuer_group[market.contracts.underlying],
            security_issuer=members.issuer_group[market.securities.underlying],
        )

    @property
    def as_posted(self) -> bool:
        return self.test.as_posted and self.fund.margin_held == "posted"

    @property
    def has_jumps(self) -> bool:
        return self.test.wrong_way and bool((self.members.issuer_group >= 0).any())

    @property
    def revalues(self) -> bool:
        """Whether any account's cover or VM can differ from the plain stress test's."""
        return self.has_jumps or (self.test.collateral_stressed and len(self.after_haircut) > 0)


def cents_after_haircut(market: Market) -> Floats:
    """Today's value of a unit of each security."""
    return market.securities.value * (100 - market.securities.haircut_pct)


def holdings_of(book: Book) -> Holdings:
    held = book.holdings
    return Holdings(
        start=held.start.astype(np.int64),
        security=held.contract.astype(np.int64),
        quantity=held.quantity.astype(np.float64),
    )


def _as_posted(book: Book, margin: Cents, market: Market) -> Counted:
    return Counted.of(
        margin=margin,
        cash=book.posted_cash,
        after_haircuts=holdings_of(book).worth(cents_after_haircut(market)),
        minimum_cash_pct=market.settings.collateral.minimum_cash_pct,
    )


def posted_margin(book: Book, margin: Cents, market: Market) -> Cents:
    """Cash and securities counted. Collateral above the margin can be withdrawn, so it is left out."""
    return _as_posted(book, margin, market).posted


def securities_counted(book: Book, margin: Cents, market: Market) -> Cents:
    """Securities after haircuts, up to the share of the margin that need not be cash, rounded down."""
    counted = _as_posted(book, margin, market)
    return counted.round_down(counted.securities)


def counted_cover(book: Book, margin: Cents, terms: CoverTerms) -> Counted:
    """What counts in a default test. Where margin is held as called, any shortfall is taken as paid in cash."""
    return Counted.of(
        margin=margin,
        cash=book.posted_cash if terms.as_posted else np.full(len(book), np.inf),
        after_haircuts=holdings_of(book).worth(terms.after_haircut),
        minimum_cash_pct=terms.minimum_cash_pct,
    )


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


@dataclass(frozen=True)
class AccountOutcomes:
    """Cents for each account of a block.

    `vm` is without the issuer's jump, and `jump_vm` is the change where the account has `jumped`. `securities_cover`
    is after any jump, which changed it by `jump_cover`. `share` is the part of the account's holdings that counts.
    """

    vm: Cents
    jump_vm: Cents
    cash: Cents
    securities_cover: Cents
    jump_cover: Cents
    jumped: Flags
    liquidation_cost: Cents
    share: Floats

    @property
    def cover(self) -> Cents:
        return self.cash + self.securities_cover

    @property
    def result(self) -> Cents:
        """What is left of the cover, which is negative for an uncovered loss."""
        return self.vm + self.jump_vm + self.cover - self.liquidation_cost

    @property
    def uncovered(self) -> Cents:
        return np.maximum(-self.result, 0)

    @property
    def gross(self) -> Cents:
        """The loss before any cover."""
        return np.asarray(np.maximum(self.liquidation_cost - self.vm - self.jump_vm, 0))


def account_outcomes(
    book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, cost: Cents | None = None, *, scenario: int = 0
) -> AccountOutcomes:
    """`scenario` is a place among those of `shocked`."""
    vm = stressed_vm(book, shocked, scenario)
    return outcomes_of_vm(book, margins, shocked, terms, vm=vm, cost=cost, scenario=scenario)


def stressed_vm(book: Book, shocked: Shocked, scenario: int) -> Cents:
    tile, column = divmod(scenario, TILE)
    with book.naming_overflow():
        return book.positions.total(shocked.contracts.tiles[tile].pnl[:, column].astype(np.int64))


def outcomes_of_vm(
    book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, *, vm: Cents, cost: Cents | None, scenario: int
) -> AccountOutcomes:
    """The VM is the same under any terms, so several tests of one scenario can share it."""
    tile, column = divmod(scenario, TILE)
    zeros = np.zeros(len(book), dtype=np.int64)
    counted = counted_cover(book, margins.initial, terms)
    cover = counted.posted
    jump_vm = zeros
    jump_cover = zeros
    with book.naming_overflow():
        if terms.revalues:
            stakes = stakes_of(book, counted, terms)
            value = shocked.stakes[tile].value[:, column]
            cover = stakes.counted.cover(stakes.holdings.worth(value))
            jump_cover = stakes.counted.cover(stakes.jumped_holdings.worth(value)) - cover
            jump_vm = stakes.own_positions.total(shocked.stakes[tile].jump[:, column])
    jumped = jump_vm + jump_cover < 0
    cash = counted.round_down(counted.cash)
    return AccountOutcomes(
        vm=vm,
        jump_vm=jump_vm * jumped,
        cash=cash,
        securities_cover=cover + jump_cover * jumped - cash,
        jump_cover=jump_cover * jumped,
        jumped=jumped,
        liquidation_cost=zeros if cost is None else cost,
        share=counted.share,
    )
