"""What one scenario does to each underlying, in words such as "price -20%; volatility +5 points"."""

import numpy as np

from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Flags, Floats, Ints

_WORDS = {
    "price_pct": ("price", "%"),
    "price_abs": ("price", " in its quote"),
    "yield_bp": ("yield", " bp"),
    "volatility_pts": ("volatility", " points"),
}


def _moves(scenario: ScenarioSet, market: Market) -> dict[str, Floats]:
    """Each kind of move, by contract. It is NaN where that kind does not apply, or no price is published."""
    contracts = market.contracts
    if scenario.first_shock:
        change = scenario.published[:, 0] - contracts.price
        with np.errstate(divide="ignore", invalid="ignore"):
            moves = {"price_pct": 100 * change / np.abs(contracts.price), "yield_bp": 100 * change}
    else:
        rows = scenario.shocks.row_of(contracts)
        moves = {kind: getattr(scenario.shocks, kind)[rows, 0] for kind in _WORDS}
    applies = {"price_pct": ~contracts.yield_quoted, "price_abs": ~contracts.yield_quoted}
    applies["yield_bp"] = contracts.yield_quoted
    return {kind: np.where(applies.get(kind, True), move, np.nan) for kind, move in moves.items()}


def _phrase(kind: str, moves: Floats) -> str | None:
    known = moves[np.isfinite(moves)]
    if not known.any():
        return None
    what, unit = _WORDS[kind]
    least, most = (f"{move + 0:+,.2f}".rstrip("0").rstrip(".") + unit for move in (known.min(), known.max()))
    return f"{what} {least}" if least == most else f"{what} {least} to {most}, by expiry"


def shocks_in_words(scenario: ScenarioSet, market: Market, underlyings: Ints, issuer_defaults: Flags) -> list[str]:
    """For each of `underlyings`, the moves of its futures in a set of one scenario.

    `issuer_defaults` flags, among all of the market's underlyings, those that a defaulter issued.
    """
    moves = {} if scenario.no_move else _moves(scenario, market)
    is_live_future = (market.contracts.sign == 0) & ~market.expired
    otherwise = "published prices" if scenario.first_shock else "no move"
    jump = f", or price {market.settings.stress.issuer_default_pct:+g}% on its issuer's default"
    words = []
    for underlying in underlyings:
        futures = np.flatnonzero(is_live_future & (market.contracts.underlying == underlying))
        phrases = [_phrase(kind, move[futures]) for kind, move in moves.items()]
        shock = "; ".join(filter(None, phrases)) or otherwise
        words.append(shock + jump if issuer_defaults[underlying] else shock)
    return words
