"""Worker tasks for margins: the market's terms, then JSPAN, LPAO and large exposure for a block of accounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from stressgrid.base.settings import LargeExposure
from stressgrid.grid.book import Book
from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.jspan import JspanTerms, jspan
from stressgrid_engine.liquidation import LiquidationTerms, liquidation_add_on, notionals
from stressgrid_engine.money import MAX_CENTS, to_cents, whole
from stressgrid_engine.risk_arrays import risk_arrays
from stressgrid_engine.stress import Ledger, PnlTile, Worst, large_exposure, stress


@dataclass(frozen=True)
class Terms:
    """`has_array` is False for a contract that nobody needs and that lacks an input."""

    jspan: JspanTerms
    has_array: Flags
    liquidation: LiquidationTerms | None


@dataclass(frozen=True)
class Revaluation:
    """Each contract's P&L in a block of scenarios, which are numbered from `first`."""

    tiles: list[PnlTile]
    counted: Flags
    first: int

    def __sizeof__(self) -> int:
        return sum(tile.pnl.nbytes for tile in self.tiles)


@dataclass(frozen=True)
class Margins:
    """Cents per account. None is a part that was not computed."""

    jspan: Cents
    lpao: Cents | None
    worst: Worst | None = None
    sead: Cents | None = None
    large_exposure: Cents | None = None

    def __sizeof__(self) -> int:
        return 6 * self.jspan.nbytes

    @property
    def base(self) -> Cents:
        return self.jspan if self.lpao is None else self.jspan + self.lpao

    @property
    def initial(self) -> Cents:
        return self.base if self.large_exposure is None else self.base + self.large_exposure


def margin_terms(market: Market) -> Terms:
    scale, options = market.settings.margin.imr_scale, market.settings.liquidation
    if scale != 1:
        market = market.remarked(market.contracts.with_imr(market.contracts.imr * scale))
    contracts = market.contracts
    arrays = risk_arrays(contracts, market.skeleton)
    arrays[market.published_rows] = market.published
    terms = JspanTerms(market.groups.hierarchy(contracts.imr), whole(arrays), market.skeleton.prices)
    liquidation = market.liquidity and LiquidationTerms(
        notionals(contracts), market.liquidity, options.non_trading_days, int(to_cents(options.threshold))
    )
    return Terms(terms, np.asarray(~np.isnan(arrays).any(axis=1)), liquidation or None)


def contract_load(market: Market, terms: Terms, *, extremes: ScenarioSet) -> Floats:
    """The share of the exact range that one of each contract can use, in any of the day's calculations."""
    loads = [terms.jspan.load]
    if terms.liquidation:
        loads.append(terms.liquidation.load)
    if len(extremes):
        contracts = market.contracts
        # An option can lose all of its value between the extremes.
        premium = np.where(contracts.sign != 0, np.nan_to_num(contracts.value) * 100, 0)
        loads.append(np.maximum(np.abs(whole(extremes.pnl(market))).max(axis=1), premium) / MAX_CENTS)
    return np.asarray(np.max(loads, axis=0))


def revalue(market: Market, *, scenarios: ScenarioSet, first: int = 0) -> Revaluation:
    return Revaluation(scenarios.tiles(market), scenarios.counted, first)


def revalue_after_move(today: Market, moved: Market, *, scenarios: ScenarioSet) -> list[Revaluation]:
    """The large exposure scenarios on top of a move. Published prices cannot be moved, so keep today's P&L."""
    counted = np.flatnonzero(scenarios.counted)
    parts = ((today, counted[counted < scenarios.first_shock]), (moved, counted[counted >= scenarios.first_shock]))
    return [revalue(market, scenarios=scenarios.select(chosen)) for market, chosen in parts if len(chosen)]


def base_margins(book: Book, terms: Terms) -> Margins:
    given = book.numbers("jspan")
    with book.naming_overflow():
        ours = jspan(book.positions, terms.jspan) if np.isnan(given).any() else 0
        lpao = liquidation_add_on(book.positions, terms.liquidation) if terms.liquidation else None
    return Margins(np.where(np.isnan(given), ours, to_cents(given)), lpao)


def worst_vm(book: Book, revaluation: Revaluation) -> Worst:
    """For when no member's loss is wanted."""
    zeros = np.zeros(len(book), dtype=np.int64)
    with book.naming_overflow():
        ledger = Ledger(zeros, zeros, zeros - 1)
        return stress(book.positions, revaluation.tiles, revaluation.counted, ledger, 1, revaluation.first)[0]


def with_large_exposure(margins: Margins, *worst: Worst, options: LargeExposure) -> Margins:
    """`worst` has one item for each block of scenarios, in order, and none if no scenario counts."""
    if not worst:
        return margins
    overall = reduce(Worst.then, worst)
    held = margins.base if options.include_lpao else margins.jspan
    sead, add_on = large_exposure(held, overall.vm, int(to_cents(options.threshold)))
    return replace(margins, worst=overall, sead=sead, large_exposure=add_on)


def all_margins(book: Book, terms: Terms, revaluations: Sequence[Revaluation], *, options: LargeExposure) -> Margins:
    """The same steps as the daily run's graph, in one task."""
    worst = [worst_vm(book, block) for block in revaluations if block.counted.any()]
    return with_large_exposure(base_margins(book, terms), *worst, options=options)
