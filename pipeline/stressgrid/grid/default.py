"""A default on the grid: its terms, what things are worth in its scenarios, and a block of accounts in it."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from stressgrid.grid.book import Book
from stressgrid.grid.margins import Margins, Revaluation
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.members import Members
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.closeout import Closing
from stressgrid_engine.collateral import Collateral, Counted, Holdings, measure_of
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.default_loss import Accounts, Issuers, MemberSums, Outcomes, Together, Values, account_outcomes
from stressgrid_engine.money import whole
from stressgrid_engine.quotes import Quotes
from stressgrid_engine.stress import FIRST_CASE, TILE, Ledger, Paper, PaperTile, PnlTile, Revalued, Worst, stress


@dataclass(frozen=True)
class Rules:
    """The rules that find an account's VM and cover. Each applies only as far as the day's inputs ask for it."""

    as_posted: bool = True
    collateral_stressed: bool = True
    wrong_way: bool = True


@dataclass(frozen=True)
class Case:
    """What is taken from an account in every scenario. One pass over the book tests several cases.

    The two flags are about the accounts that are taken to have paid: whether they hold any margin, and the add-on.
    """

    closing: Closing
    blank_is_paid: bool = True
    add_on_is_paid: bool = True


@dataclass(frozen=True)
class DefaultTerms:
    """What every block of accounts shares. `after_haircut` is cents for a unit of each security today.

    `sums_owed` asks the tiles for the VM that accounts owe one by one: the need for cash if clients are ported.
    """

    rules: Rules
    cases: tuple[Case, ...]
    members: Members
    house_covers_clients: bool
    minimum_cash_pct: float
    after_haircut: Floats
    issuers: Issuers
    sums_owed: bool

    @classmethod
    def of(cls, day: Day, members: Members, rules: Rules, cases: tuple[Case, ...]) -> "DefaultTerms":
        market = day.market
        settings = market.settings
        issuer_group = members.issuer_group if rules.wrong_way else np.full_like(members.issuer_group, -1)
        return cls(
            rules=replace(rules, as_posted=rules.as_posted and settings.fund.margin_held == "posted"),
            cases=cases,
            members=members,
            house_covers_clients=settings.fund.house_covers_clients,
            minimum_cash_pct=settings.collateral.minimum_cash_pct,
            after_haircut=cents_after_haircut(market),
            issuers=Issuers(issuer_group[market.contracts.underlying], issuer_group[market.securities.underlying]),
            sums_owed=day.tests_liquidity and any(case.closing.sides_apart for case in cases),
        )

    @property
    def revalues(self) -> bool:
        """Whether any account's cover or VM can differ from the plain stress test's."""
        return len(self.issuers.groups) > 0 or (self.rules.collateral_stressed and len(self.after_haircut) > 0)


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


@dataclass(frozen=True)
class Shocked:
    """A block of scenarios, revalued. `paper` has a tile for each of the contracts'."""

    contracts: Revaluation
    paper: list[PaperTile]

    def __len__(self) -> int:
        return len(self.contracts.counted)

    def __sizeof__(self) -> int:
        return self.contracts.__sizeof__() + sum(tile.ratio.nbytes + tile.jump.nbytes for tile in self.paper)

    def values(self, scenarios: Ints | None = None) -> Values:
        """The values in some of the block's scenarios, by default all, as the plain rule takes them."""
        tiles, columns = np.divmod(np.arange(len(self)) if scenarios is None else scenarios, TILE)
        places = list(zip(tiles, columns, strict=True))
        ratios = np.stack([self.paper[tile].ratio[..., column] for tile, column in places], axis=-1)
        pnl = np.column_stack([self.contracts.tiles[tile].pnl[:, column] for tile, column in places])
        return Values(
            pnl=pnl.astype(np.int64),
            jump=np.column_stack([self.paper[tile].jump[:, column] for tile, column in places]),
            ratio=ratios[0],
            jumped_ratio=ratios[1],
        )


def only(contracts: Contracts, rows: Ints) -> Contracts:
    """The contracts in `rows`, which rise and include each option's future."""
    every = {field.name: getattr(contracts, field.name) for field in fields(contracts)}
    kept = {name: values[rows] if isinstance(values, np.ndarray) else values for name, values in every.items()}
    quotes = contracts.quotes
    kept["quotes"] = Quotes(quote=quotes.quote[rows], size=quotes.size[rows], bond=quotes.bond[rows])
    kept["future"] = np.searchsorted(rows, contracts.future[rows])
    return Contracts(**kept)  # type: ignore[arg-type, unused-ignore]


def _paper_tile(market: Market, terms: DefaultTerms, scenarios: ScenarioSet, pnl: PnlTile) -> PaperTile:
    issued = terms.issuers.contracts
    jump = np.zeros((len(issued), len(scenarios)), dtype=np.int64)
    if len(issued):
        # Few contracts have an issuer, so only they are priced again.
        narrowed = replace(scenarios, published=scenarios.published[issued], shocks=scenarios.shocks.among(issued))
        after_default = narrowed.pnl_after_default(market.remarked(only(market.contracts, issued)))
        jump = whole(after_default) - pnl.pnl[issued, : len(scenarios)]
    measure = measure_of(terms.after_haircut)[:, None]
    return PaperTile.of(
        jump=jump,
        ratio=scenarios.security_values(market) * 100 / measure,
        jumped_ratio=scenarios.security_values_after_default(market) * 100 / measure,
    )


def shock(market: Market, terms: DefaultTerms, contracts: Revaluation, *, scenarios: ScenarioSet) -> Shocked:
    tiles = zip(scenarios.blocks(TILE), contracts.tiles, strict=True)
    return Shocked(contracts=contracts, paper=[_paper_tile(market, terms, block, pnl) for block, pnl in tiles])


@dataclass(frozen=True)
class Block:
    """A block of accounts with its margins called.

    `costs` is (cases, accounts): each account's liquidation cost in each case, or None if no case charges one.
    """

    book: Book
    margins: Margins
    terms: DefaultTerms
    costs: Cents | None

    def select(self, accounts: Ints) -> "Block":
        costs = None if self.costs is None else self.costs[:, accounts]
        return Block(self.book.select(accounts), self.margins.select(accounts), self.terms, costs)

    @cached_property
    def group(self) -> Ints:
        return self.book.group_among(self.terms.members)

    def of_groups(self, groups: list[int]) -> "Block":
        return self.select(np.flatnonzero(np.isin(self.group, groups)))

    def of_members(self, flagged: Flags) -> "Block":
        """`flagged` has an element for each of the day's members."""
        return self.select(np.flatnonzero(flagged[self.book.member_among(self.terms.members.names)]))

    @property
    def covers_clients(self) -> Flags:
        return self.book.house & self.terms.house_covers_clients

    @cached_property
    def counted(self) -> Counted:
        """What counts at today's prices. Where margin is held as called, any shortfall is taken as paid in cash."""
        return Counted.of(
            margin=self.margins.initial,
            cash=self.book.posted_cash if self.terms.rules.as_posted else np.full(len(self.book), np.inf),
            after_haircuts=holdings_of(self.book).worth(self.terms.after_haircut),
            minimum_cash_pct=self.terms.minimum_cash_pct,
        )

    def _collateral(self) -> Collateral:
        terms = self.terms
        if not terms.rules.collateral_stressed or not len(terms.after_haircut):
            return Collateral.of_cash(self.counted.posted)
        if not terms.rules.as_posted:
            return Collateral.pro_rata(self.counted, holdings_of(self.book), terms.after_haircut)
        return Collateral.weakest_first(
            margin=self.margins.initial,
            cash=self.book.posted_cash,
            holdings=holdings_of(self.book),
            after_haircut=terms.after_haircut,
            minimum_cash_pct=terms.minimum_cash_pct,
        )

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.book.positions, self._collateral(), self.group)

    def _charge(self, number: int, case: Case) -> Cents:
        """Each account's liquidation cost in the case, and any margin that the case takes it not to have paid."""
        cost = np.zeros(len(self.book), dtype=np.int64) if self.costs is None else self.costs[number]
        if case.blank_is_paid and case.add_on_is_paid:
            return cost
        unpaid = self.margins.initial - (self.margins.base if case.blank_is_paid else 0)
        return np.asarray(cost + unpaid * self.book.is_taken_as_paid)

    @property
    def _charges(self) -> list[Cents]:
        return [self._charge(number, case) for number, case in enumerate(self.terms.cases)]

    def stress(self, shocked: Shocked) -> tuple[Worst, Cents]:
        """The fused tile's results. Its members are the block's own."""
        return self._stress(shocked, self._charges)

    def change_from(self, lower: Margins, shocked: Shocked) -> Cents:
        """What the rise from `lower` margins to the block's own adds to the sums of `stress`."""
        before = replace(self, margins=lower)
        if len(self.accounts.collateral.security):
            # The margin also changes which securities count.
            return self.stress(shocked)[1] - before.stress(shocked)[1]
        # Cash alone is the same in every scenario, so having less of it is just another case.
        less_cash = self.counted.posted - before.counted.posted
        _, sums = self._stress(shocked, [*self._charges, *(charge + less_cash for charge in before._charges)])
        now, then = np.split(sums[:, :, FIRST_CASE:], 2, axis=2)
        return np.concatenate([np.zeros_like(sums[:, :, :FIRST_CASE]), now - then], axis=2)

    def _stress(self, shocked: Shocked, charges: list[Cents]) -> tuple[Worst, Cents]:
        terms = self.terms
        ledger = Ledger.of(
            self.book.members.of_account,
            charge=np.column_stack(charges),
            covers_clients=self.covers_clients if terms.house_covers_clients else None,
            sums_owed=terms.sums_owed,
        )
        contracts = shocked.contracts
        with self.book.naming_overflow():
            return stress(
                self.book.positions,
                contracts.tiles,
                contracts.counted,
                self.accounts.collateral,
                ledger,
                first=contracts.first,
                revalued=Revalued(Paper.of(self.accounts, terms.issuers), shocked.paper) if terms.revalues else None,
            )

    def outcomes(self, values: Values, together: Together) -> Outcomes:
        """The plain rule's results, in the first case."""
        cost = None if self.costs is None else self.costs[0]
        with self.book.naming_overflow():
            return account_outcomes(self.accounts, self.terms.issuers, values, liquidation_cost=cost, together=together)

    def member_sums(self, outcomes: Outcomes) -> MemberSums:
        """By each of the day's members."""
        names = self.terms.members.names
        member = self.book.member_among(names)
        return MemberSums.of(outcomes, member=member, members=len(names), covers_clients=self.covers_clients)
