"""The one scenario that a question asks about, and what it does in words."""

import re
from dataclasses import dataclass, replace

import numpy as np

from stressgrid.base.currency import HOME_CURRENCY, RAND
from stressgrid.base.errors import no_such, refusal, some
from stressgrid.commands.common import require
from stressgrid.commands.questions.question import WhatIf
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.needs import require_revaluation
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.market.targets import known_targets, target_levels
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.revaluation import Shocks, future_prices

_FIELDS = {"shocks": "price_pct", "volatility": "volatility_pts", "yields": "yield_bp"}


def _listed(day: Day, question: WhatIf) -> ScenarioSet:
    """The scenario that the question starts from, scaled. With none, nothing moves."""
    if question.scenario is None:
        still = np.zeros((len(day.market.underlyings), 1))
        return ScenarioSet.of_shocks(Shocks(still, still, still, still), day.market)
    names = [*day.scenarios.names, day.scenarios.no_move_name] if day.scenarios.names else []
    if question.scenario not in names:
        raise no_such("scenario", question.scenario, names)
    listed = day.scenarios.tested.select(np.array([names.index(question.scenario)]))
    if not question.moves and question.times == 1:
        return listed
    if listed.no_move:
        return _listed(day, replace(question, scenario=None))
    cause = "this scenario is of published prices, which can be neither scaled nor shocked"
    require(not listed.first_shock, "scenario", cause, question.scenario)
    return ScenarioSet.of_shocks(listed.shocks.select(slice(None), question.times), day.market)


def _with_rows_for(shocks: Shocks, market: Market, targets: set[str]) -> Shocks:
    """The same shocks, with a row of its own for each future that `targets` names."""
    listed = market.contracts.futures
    names = target_levels(market, listed)[0][len(market.underlyings) :]
    futures = np.union1d(shocks.futures, listed[np.array([name in targets for name in names], dtype=bool)])
    rows = np.concatenate([np.arange(len(market.underlyings)), shocks.row_of(market.contracts)[futures]])
    return Shocks(
        shocks.price_pct[rows], shocks.price_abs[rows], shocks.yield_bp[rows], shocks.volatility_pts[rows], futures
    )


def _feeling(kind: str, shocks: Shocks, market: Market) -> Flags:
    """The rows of `shocks` that have a contract or a security which this kind of shock moves."""
    contracts = market.contracts
    securities = market.securities
    row = shocks.row_of(contracts)
    if kind == "volatility":
        rows = row[contracts.options]
    else:
        by_yield = kind == "yields"
        rows = np.append(
            row[contracts.yield_quoted == by_yield], securities.underlying[securities.yield_quoted == by_yield]
        )
    return np.isin(np.arange(len(shocks.price_pct)), rows)


def _moves_nothing(kind: str, target: str) -> Exception:
    causes = {
        "shocks": "all that this target covers is quoted by yield, so give its move in basis points, as a yield shock",
        "yields": "nothing that this target covers is quoted by yield, so give its move in percent, as a price shock",
        "volatility": "this target covers no listed option, so its volatility would move nothing",
    }
    return refusal(kind, causes[kind], target)


def _shocked(listed: ScenarioSet, question: WhatIf, market: Market) -> ScenarioSet:
    """Each shock replaces the scenario's, in its own column, for all that it covers. The most specific target wins."""
    known = known_targets(market)
    targets = [target for moves in question.moves.values() for target in moves]
    for target in targets:
        if target not in known:
            raise no_such("target", target, sorted(known))
    shocks = _with_rows_for(listed.shocks, market, set(targets))
    levels = np.array(target_levels(market, shocks.futures), dtype=object)
    for kind, moves in question.moves.items():
        feeling = _feeling(kind, shocks, market)
        for target in moves:
            if not feeling[(levels == target).any(axis=0)].any():
                raise _moves_nothing(kind, target)
        column = getattr(shocks, _FIELDS[kind]).copy()
        for names in levels[::-1]:
            for target, move in moves.items():
                column[names == target] = move
        shocks = replace(shocks, **{_FIELDS[kind]: column})
    return replace(listed, shocks=shocks)


def _change(percent: float) -> str:
    return f"{'falls' if percent < 0 else 'rises'} {abs(percent):.3g}%"


def _in_words(kind: str, target: str, move: float, market: Market, prices: Floats) -> str:
    """`prices` has each future's stressed quote. A single underlying is told by its nearest future."""
    size = {"shocks": f"{move:+g}%", "volatility": f"{move:+g} points", "yields": f"{move:+g} bp"}[kind]
    if kind == "volatility":
        return f"The volatility of {'everything' if target == '*' else target} moves {size}."
    contracts = market.contracts
    listed = contracts.futures
    own_names = np.array(target_levels(market, listed)[:2], dtype=object)[:, len(market.underlyings) :]
    own = np.flatnonzero((own_names == target).any(axis=0) & ~market.expired[listed] & ~np.isnan(prices))
    if not len(own):
        return (
            f"{'Prices' if kind == 'shocks' else 'Yields'} of {'everything' if target == '*' else target} move {size}."
        )
    nearest = own[np.argmin(market.expiry_rank[listed[own]])]
    before = contracts.price[listed[nearest]]
    after = prices[nearest]
    words = f"{target} from {before:,.2f} to {after:,.2f}"
    home = HOME_CURRENCY.get()
    if kind == "shocks" and re.match(f"[A-Z]{{3}}[/ -]?{home}", target) and after > 0:
        return f"{words}: {'the rand' if home == RAND else home} {_change(100 * (before / after - 1))}."
    return f"{words} ({size})."


@dataclass(frozen=True)
class AskedScenario:
    name: str
    scenario: ScenarioSet
    words: list[str]

    @classmethod
    def of(cls, loaded: LoadedDay, question: WhatIf) -> "AskedScenario":
        day = loaded.day
        market = day.market
        scenario = _listed(day, question)
        name = question.scenario or ""
        if question.times != 1:
            name = f"{question.times:g} × {name}"
        words = [f"The scenario is {name}."] if name else []
        if not question.moves:
            return cls(name, scenario, words)
        scenario = _shocked(scenario, question, market)
        require_revaluation(day, loaded.held.any & ~market.expired)
        day.findings.raise_problems()
        prices = future_prices(market.contracts, scenario.shocks)[:, 0]
        for kind, moves in question.moves.items():
            words += [_in_words(kind, target, move, market, prices) for target, move in moves.items()]
        return cls(f"{name}, with shocks" if name else "What if", scenario, words)

    def left_still(self, market: Market, open_contracts: Ints) -> tuple[float, list[str]]:
        """The share, in percent, of the book's gross notional whose price stays still, and those underlyings.

        Each contract, long or short, counts at its future's value.
        """
        if self.scenario.first_shock:
            return 0, []
        contracts = market.contracts
        shocks = self.scenario.shocks
        row = shocks.row_of(contracts)
        by_price = (shocks.price_pct[row, 0] != 0) | (shocks.price_abs[row, 0] != 0)
        is_still = ~np.where(contracts.yield_quoted, shocks.yield_bp[row, 0] != 0, by_price)
        notional = open_contracts * np.abs(np.nan_to_num(contracts.value[contracts.future]))
        still = np.bincount(contracts.underlying, weights=notional * is_still)
        largest_first = np.argsort(-still, kind="stable")[: np.count_nonzero(still)]
        return float(100 * still.sum() / (notional.sum() or 1)), [market.underlyings[place] for place in largest_first]


def still_in_words(share_pct: float, underlyings: list[str]) -> list[str]:
    if not underlyings:
        return []
    return [f"{share_pct:.1f}% of the book's gross notional stays still: {some(underlyings, 4)}."]
