"""The day's stress scenarios: published prices first, then shocks resolved to each underlying and future."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import distinct, places_in
from stressgrid.base.errors import Findings, refusal
from stressgrid.market.market import Market, by_contract
from stressgrid.market.targets import ShockRows, winning_rows
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.issuer_default import pnl_after_jump
from stressgrid_engine.revaluation import Shocks, shocked_pnl, stressed_market, stressed_pnl
from stressgrid_engine.stress import TILE, PnlTile

MAX_SCENARIOS = 100_000
MAX_SHOCKS = 50_000_000
NO_MOVE = "No market move"
SHOCK_COLUMNS = ("price_shock_pct", "price_shock_abs", "yield_shock_bp", "volatility_shock_pts")


@dataclass(frozen=True)
class ScenarioSet:
    """`counted` flags the scenarios of the large exposure add-on.

    `published` is (contracts, scenarios) and `published_securities` is (securities, scenarios), both as quoted.
    With `no_move`, a last scenario follows the shocks, in which nothing gains or loses a cent unless it jumps.
    """

    counted: Flags
    published: Floats
    shocks: Shocks
    published_securities: Floats
    no_move: bool = False

    @classmethod
    def of_shocks(cls, shocks: Shocks, market: Market) -> "ScenarioSet":
        return cls(
            counted=np.zeros(shocks.price_pct.shape[1], dtype=bool),
            published=np.empty((len(market.contracts), 0)),
            shocks=shocks,
            published_securities=np.empty((len(market.securities), 0)),
        )

    def __len__(self) -> int:
        return len(self.counted)

    @property
    def first_shock(self) -> int:
        return int(self.published.shape[1])

    @property
    def listed(self) -> int:
        """How many scenarios there are, but for the one with no move."""
        return len(self) - self.no_move

    def with_no_move(self) -> "ScenarioSet":
        """The scenario with no move sets no add-on."""
        return replace(self, counted=np.append(self.counted, False), no_move=True)

    def select(self, scenarios: Ints) -> "ScenarioSet":
        """`scenarios` must be in rising order."""
        published = scenarios[scenarios < self.first_shock]
        shocked = scenarios[(scenarios >= self.first_shock) & (scenarios < self.listed)]
        shocks = self.shocks.select(shocked - self.first_shock)
        return ScenarioSet(
            counted=self.counted[scenarios],
            published=self.published[:, published],
            shocks=shocks,
            published_securities=self.published_securities[:, published],
            no_move=bool((scenarios >= self.listed).any()),
        )

    def blocks(self, size: int) -> list["ScenarioSet"]:
        return [self.select(np.arange(at, min(at + size, len(self)))) for at in range(0, len(self), size)]

    def extremes(self) -> "ScenarioSet":
        """Up to four scenarios that span all of them, to size the P&L before it is computed."""

        def span(values: Floats) -> Floats:
            return np.stack([values.min(axis=1), values.max(axis=1)], axis=1) if values.shape[1] else values

        shocks = self.shocks
        published = span(self.published)
        spanned = Shocks(
            price_pct=span(shocks.price_pct),
            price_abs=span(shocks.price_abs),
            yield_bp=span(shocks.yield_bp),
            volatility_pts=np.abs(span(shocks.volatility_pts)),
            futures=shocks.futures,
        )
        return ScenarioSet(
            counted=np.zeros(published.shape[1] + spanned.price_pct.shape[1], dtype=bool),
            published=published,
            shocks=spanned,
            published_securities=span(self.published_securities),
        )

    def pnl(self, market: Market) -> Floats:
        """Cents per contract, (contracts, scenarios)."""
        if self.no_move:
            return np.pad(self.select(np.arange(self.listed)).pnl(market), ((0, 0), (0, 1)))
        contracts = market.contracts
        after_size = market.settings.stress.round_after_size
        if len(self) == self.first_shock:
            return stressed_pnl(contracts, self.published, after_size)
        shocked = shocked_pnl(contracts, self.shocks, after_size)
        if not self.first_shock:
            return shocked
        return np.concatenate([stressed_pnl(contracts, self.published, after_size), shocked], axis=1)

    def pnl_after_default(self, market: Market) -> Floats:
        """As `pnl`, but each underlying that has an issuer takes the jump in place of its price shock.

        A scenario's volatility shock still applies; one of published prices has none.
        """
        stress = market.settings.stress
        of_contracts = self.shocks.volatility_pts[self.shocks.row_of(market.contracts)]
        volatility_pts = np.pad(of_contracts, ((0, 0), (self.first_shock, int(self.no_move))))
        jumped = pnl_after_jump(market.contracts, stress.issuer_default_pct, volatility_pts, stress.round_after_size)
        return np.where(market.has_issuer[market.contracts.underlying, None], jumped, self.pnl(market))

    def security_values(self, market: Market) -> Floats:
        """Rands per unit before haircuts, (securities, scenarios). Only a security that is not held can be NaN."""
        securities = market.securities
        today = securities.price[:, None].repeat(self.no_move, axis=1)
        prices = np.concatenate([self.published_securities, securities.stressed_prices(self.shocks), today], axis=1)
        return securities.value_at(prices)

    def security_values_after_default(self, market: Market) -> Floats:
        """As `security_values`, but each security that has an issuer jumps from today's value."""
        securities = market.securities
        jumped = securities.value * (100 + market.settings.stress.issuer_default_pct) / 100
        return np.where(market.has_issuer[securities.underlying, None], jumped[:, None], self.security_values(market))

    def moved(self, market: Market) -> Market:
        """The market as it would be marked after a set's one scenario. Options take their model values and deltas.

        Published prices move the futures and no volatility. A future that they leave out keeps today's price.
        """
        if self.no_move:
            return market
        contracts = market.contracts
        if not self.first_shock:
            return market.remarked(stressed_market(contracts, self.shocks))
        price = np.where(np.isnan(self.published[:, 0]), contracts.price, self.published[:, 0])
        unknown = np.full(len(price), np.nan)
        return market.remarked(
            replace(contracts, price=np.where(contracts.sign == 0, price, unknown), given_delta=unknown)
        )

    def tiles(self, market: Market) -> list[PnlTile]:
        return [PnlTile.of(block.pnl(market)) for block in self.blocks(TILE)]


@dataclass(frozen=True)
class Scenarios:
    """`shocked` is shaped as the shocks are: whether a row of the scenario moves that underlying or future.

    `securities_shocked` says the same of each security.
    """

    names: list[str]
    set: ScenarioSet
    shocked: Flags
    securities_shocked: Flags

    @property
    def no_move_name(self) -> str:
        """What the default with no market move is called. A listed scenario keeps its own name."""
        name = NO_MOVE
        while name in self.names:
            name += " at all"
        return name

    @property
    def tested(self) -> ScenarioSet:
        """What a default is tested in: the listed scenarios and then, if there are any, no move at all."""
        return self.set.with_no_move() if self.names else self.set


def _counted(table: Table, scenario: Ints, count: int, findings: Findings) -> Flags:
    flag = places_in(table.text("large_exposure"), pa.array(["false", "true"]))
    counted = np.ones(count, dtype=bool)
    counted[scenario[flag == 0]] = False
    cause = "another row of this scenario says false; its rows must agree"
    table.report(findings, "large_exposure", (flag == 1) & ~counted[scenario], cause)
    return counted


def build_scenarios(tables: Mapping[str, Table], market: Market, findings: Findings) -> Scenarios:
    prices = tables["stressed_prices"]
    table = tables["scenarios"]
    names, scenario = distinct(table.text("scenario"))
    count = len(names) + len(prices.wide)
    shock_rows = ShockRows.of(table, market, findings)
    if count > MAX_SCENARIOS or len(names) * len(shock_rows) > MAX_SHOCKS:
        limit = f"the limits are {MAX_SCENARIOS:,} scenarios and {MAX_SHOCKS:,} underlyings × scenarios"
        limit += ", in which each future with a shock of its own counts" if len(shock_rows.futures) else ""
        raise refusal(table.name, f"there are {count:,} scenarios; {limit}")
    if len(table) and not any(map(table.has, SHOCK_COLUMNS)):
        findings.add(table.name, f"there is no shock column; give one of {', '.join(SHOCK_COLUMNS)}")
    clash = np.array([name in prices.wide for name in names], dtype=bool)[scenario]
    table.report(findings, "scenario", clash, f"{prices.name} has a scenario of this name too")

    securities = market.securities
    priced_ids = pa.concat_arrays([market.contract_ids, pa.array(securities.ids, market.contract_ids.type)])
    rows, figures = by_contract(prices, list(prices.wide), priced_ids, findings)
    published = np.full((len(priced_ids), len(prices.wide)), np.nan)
    published[rows] = figures
    winner = winning_rows(table, scenario, len(names), shock_rows, findings)
    # Where no row applies the winner is -1, which picks the value appended to each column.
    moves = [np.append(np.nan_to_num(table[column]), 0.0)[winner] for column in SHOCK_COLUMNS]
    shocks = Shocks(moves[0], moves[1], moves[2], moves[3], shock_rows.futures)
    by_yield = np.zeros(len(shock_rows), dtype=bool)
    by_yield[shock_rows.of_contract[market.contracts.yield_quoted]] = True
    moves_yield = np.append(~np.isnan(table["yield_shock_bp"]), False)
    moves_price = np.append(
        ~np.isnan(table["price_shock_pct"]) | ~np.isnan(table["price_shock_abs"]) | ~moves_yield[:-1], False
    )
    shocked = np.where(by_yield[:, None], moves_yield[winner], moves_price[winner])
    counted = np.concatenate([np.ones(len(prices.wide), dtype=bool), _counted(table, scenario, len(names), findings)])
    of_security = winner[securities.underlying]
    return Scenarios(
        names=[*prices.wide, *names],
        set=ScenarioSet(
            counted=counted,
            published=published[: len(market.contracts)],
            shocks=shocks,
            published_securities=published[len(market.contracts) :],
        ),
        shocked=shocked,
        securities_shocked=np.where(
            securities.yield_quoted[:, None], moves_yield[of_security], moves_price[of_security]
        ),
    )
