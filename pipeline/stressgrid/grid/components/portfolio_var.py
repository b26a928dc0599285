"""Portfolio VaR, the base margin of underlyings in a netting set: max(VaR, what-if loss) + close-out cost."""

import numpy as np
import pandas as pd

from stressgrid.grid.book import Book
from stressgrid.grid.components.component import Account, Charge, Component, Tables
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.needs import Held, require_model
from stressgrid.market.portfolio_var import VarInputs, var_rank
from stressgrid.market.portfolio_var_needs import require_var_inputs
from stressgrid_engine import curve_shifts
from stressgrid_engine.arrays import Cents, Floats
from stressgrid_engine.money import MAX_CENTS, to_cents, whole
from stressgrid_engine.portfolio_var import VarTerms, portfolio_var, working
from stressgrid_engine.quotes import Quote

NAME = "portfolio_var"


def _needs(day: Day, held: Held) -> None:
    market = day.market
    inputs = market.portfolio_var
    if inputs is None:
        return
    require_var_inputs(day, held.any)
    contracts = market.contracts
    live = held.any & inputs.margined & ~market.expired
    by_price = live & (contracts.quotes.quote == Quote.PRICE)
    has_pv01 = ~np.isnan(inputs.pv01)
    at_delta = by_price & ~has_pv01 & has_pv01[contracts.future]
    require_model(day, at_delta & np.isnan(contracts.given_delta), "its delta")


def _what_if_vectors(market: Market, inputs: VarInputs) -> Cents:
    """The given vectors, and computed ones for the rest. Those cannot join given vectors of another length."""
    given = inputs.what_if
    curves = curve_shifts.what_if_shifts().shape[1]
    width = len(given.names) if len(given.rows) and given.names else curves
    vectors = np.zeros((len(market.contracts), width), dtype=np.int64)
    computed = np.setdiff1d(np.flatnonzero(inputs.margined & ~market.expired), given.rows)
    if width == curves and len(computed):
        vectors[computed] = whole(curve_shifts.what_if_pnl(market.contracts, computed))
    if given.cents.size:
        vectors[given.rows] = given.cents
    return vectors


def _terms(market: Market) -> VarTerms | None:
    """A contract that lacks an input has zeros here. `_needs` refuses it if it is held."""
    inputs = market.portfolio_var
    if inputs is None:
        return None
    given = inputs.historical
    scenarios = max(len(given.names), 1)
    historical = np.zeros((len(market.contracts), scenarios), dtype=np.int64)
    if given.cents.size:
        historical[given.rows] = given.cents
    return VarTerms(
        netting_set=inputs.netting_set,
        underlying=market.contracts.underlying,
        historical=historical,
        what_if=_what_if_vectors(market, inputs),
        pv01=np.nan_to_num(curve_shifts.pv01(market.contracts, inputs.pv01)),
        rank=var_rank(market.settings.portfolio_var.confidence_pct, scenarios),
        from_pv01=inputs.from_pv01,
        spread_bp=inputs.spread_bp,
    )


def _what_if_name(inputs: VarInputs, scenario: int) -> str:
    """A given curve's name, or a computed curve's moves."""
    if len(inputs.what_if.rows):
        return inputs.what_if.names[scenario]
    moves = ", ".join(f"{move:+g}" for move in curve_shifts.what_if_shifts()[:, scenario])
    terms = ", ".join(f"{years:.3g}" for years in curve_shifts.WHAT_IF_TERMS_YEARS)
    return f"{moves} bp at {terms} years"


def _needs_to_remargin(day: Day, held: Held, why: str) -> None:
    if (held.any & day.market.in_netting_set).any():
        day.findings.warn(
            f"{why} holds portfolio VaR's P&L vectors and PV01s as they were before prices moved, so that margin "
            "does not respond to the move and may be too small after a large one"
        )


def _load(terms: VarTerms) -> Floats:
    peaks = np.zeros(len(terms.netting_set))
    rows = terms.netting_set >= 0
    for vectors in (terms.historical, terms.what_if):
        peaks[rows] += np.abs(vectors[rows]).max(axis=1, initial=0)
    widest = max((spreads.max(initial=0) for spreads in terms.spread_bp.values()), default=0)
    close_out_cents = 100 * np.abs(np.nan_to_num(terms.pv01)) * widest / 2
    return np.where(terms.netting_set >= 0, (peaks + close_out_cents) / MAX_CENTS, 0.0)


def _margin(book: Book, terms: VarTerms) -> Charge:
    parts = portfolio_var(book.positions, terms)
    return Charge(parts.margin, parts._asdict())


def _explanation(account: Account, terms: VarTerms | None) -> Tables:
    market = account.day.market
    inputs = market.portfolio_var
    positions = account.book.positions.without(~market.in_netting_set)
    if terms is None or inputs is None or not len(positions.contract):
        return {}
    steps = working(positions, terms)
    tail = [
        {
            "netting_set": inputs.netting_sets[tail.netting_set],
            "rank": place + 1,
            "scenario": inputs.historical.names[scenario],
            "pnl": tail.pnl[place] / 100,
        }
        for tail in steps.tails
        for place, scenario in enumerate(tail.scenario)
    ]
    # The least gain is shown when no curve loses.
    worst = int((positions.quantity.astype(np.int64) @ terms.what_if[positions.contract]).argmin())
    worst_what_if = {
        "scenario": _what_if_name(inputs, worst),
        "contract_id": account.day.listing.own("contract_id")[positions.contract],
        "quantity": positions.quantity,
        "pnl": terms.what_if[positions.contract, worst].astype(np.int64) * positions.quantity / 100,
    }
    close_out = {
        "underlying": [market.underlyings[underlying] for underlying in steps.close_out.underlying],
        "pv01": to_cents(steps.close_out.pv01) / 100,
        "spread_bp": steps.close_out.spread_bp,
        "close_out_cost": to_cents(steps.close_out.cost) / 100,
    }
    return {
        "var_tail": pd.DataFrame(tail),
        "worst_what_if": pd.DataFrame(worst_what_if),
        "close_out": pd.DataFrame(close_out),
    }


COMPONENT = Component(
    name=NAME,
    title="Portfolio VaR",
    is_model=True,
    is_optional=True,
    holds_terms=True,
    needs=_needs,
    needs_to_remargin=_needs_to_remargin,
    terms=_terms,
    load=_load,
    margin=_margin,
    columns={"historical_var": "money", "what_if_loss": "money", "close_out_cost": "money"},
    explanation=_explanation,
)
