"""The liquidation period add-on (LPAO): the cost of a position that takes longer to close than its margin assumes."""

import numpy as np
import pandas as pd

from stressgrid.base.arrow import among
from stressgrid.grid.book import Book
from stressgrid.grid.components.component import Account, Charge, Component, Tables
from stressgrid.market.day import Day
from stressgrid.market.lots import Lots, ways_apart
from stressgrid.market.market import LIQUIDITY_COLUMNS, Market
from stressgrid.market.needs import Held, require_model, require_values
from stressgrid_engine.arrays import Cents, Floats
from stressgrid_engine.liquidation import (
    LiquidationTerms,
    Notionals,
    delta_notionals,
    liquidation_add_on,
    liquidation_steps,
)
from stressgrid_engine.money import round_half_up, to_cents


def _needs(day: Day, held: Held) -> None:
    if day.market.liquidity is None:
        return
    live = held.any & ~day.market.expired & ~day.market.in_netting_set
    require_values(day, live, "the LPAO")
    require_model(day, live & np.isnan(day.market.contracts.given_delta), "its delta")

    table = day.tables["underlyings"]
    underlying = day.listing.inherited("underlying")
    unlisted = live & ~among(underlying, table["underlying"])
    cause = f"a held underlying needs its liquidity data in {table.name} for the LPAO"
    day.listing.report(day.findings, "underlying", unlisted, cause, of_future=True)

    held_rows = among(table["underlying"], underlying[live])
    for column in LIQUIDITY_COLUMNS:
        blank = held_rows & np.isnan(table[column])
        table.report(day.findings, column, blank, "a held underlying needs this for the LPAO")
    # Rands × per cent is cents, so this is a daily participation that rounds to nothing.
    untradable = table["advt"] * day.settings.liquidation.participation_pct < 0.5
    table.report(day.findings, "advt", held_rows & untradable, "a position cannot be liquidated if nothing trades")


def _why_left_out(day: Day) -> str | None:
    if day.market.liquidity is None:
        return "there is no liquidity data in an underlyings table"
    return None


def _terms(market: Market) -> list[LiquidationTerms] | None:
    """One for each way of netting the futures in delivery. An account pays the dearer."""
    if market.liquidity is None:
        return None
    return [_terms_of(market, Lots.of(market, apart=apart)) for apart in ways_apart(market)]


def _terms_of(market: Market, lots: Lots) -> LiquidationTerms:
    assert lots.limits is not None
    options = market.settings.liquidation
    # A contract under portfolio VaR pays a close-out cost in place of this add-on.
    notionals = np.where(market.in_netting_set, 0.0, delta_notionals(market.contracts))
    return LiquidationTerms(
        notionals=Notionals.of(lots.of_contract, notionals),
        liquidity=lots.limits,
        non_trading_days=options.non_trading_days,
        threshold=int(to_cents(options.threshold)),
    )


def _load(ways: list[LiquidationTerms]) -> Floats:
    return ways[0].notionals.load


def _margin(book: Book, ways: list[LiquidationTerms]) -> Charge:
    return Charge(np.max([liquidation_add_on(book.positions, terms) for terms in ways], axis=0))


def _rands(cents: Floats | Cents) -> Floats:
    return round_half_up(cents) / 100


def _explanation(account: Account, ways: list[LiquidationTerms] | None) -> Tables:
    if ways is None:
        return {}
    market = account.day.market
    positions = account.book.positions.without(market.in_netting_set)
    terms = max(ways, key=lambda way: int(liquidation_add_on(positions, way).sum()))
    lots = Lots.of(market)
    underlyings = np.unique(terms.notionals.underlying[positions.contract])
    notional, days, potential_loss, theoretical_margin = liquidation_steps(positions, terms)[underlyings].T
    columns = {
        "underlying": pd.array([lots.names[underlying] for underlying in underlyings], dtype="string"),
        "days": days.astype(np.int64),
        "net_notional": _rands(notional),
        "max_participation": _rands(terms.liquidity.participation[underlyings]),
        "mpl": _rands(potential_loss),
        "theoretical_im": _rands(theoretical_margin),
        "add_on": _rands(np.maximum(potential_loss - theoretical_margin, 0)),
    }
    return {"liquidation": pd.DataFrame(columns)}


COMPONENT = Component(
    name="lpao",
    title="Liquidation period add-on",
    needs=_needs,
    why_left_out=_why_left_out,
    terms=_terms,
    load=_load,
    margin=_margin,
    explanation=_explanation,
)
