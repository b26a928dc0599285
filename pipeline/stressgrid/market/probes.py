"""The directions in which no scenario moves a held underlying by its margin parameter, and a probe for each.

The rule is this project's own (docs/daily/shocks.md).
Moves are measured on the contracts' values, so it does not matter
which rows a scenarios file has. A probe is the blind move alone, at twice the parameter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.portfolio_var import var_rank
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.revaluation import Shocks, future_prices

_DIRECTIONS = {"down": -1, "up": 1}
_PROBE_MULTIPLE = 2
# A move that is short of its parameter by less than this, in rands or in volatility points, is binary noise.
_NOISE = 1e-6
_DECIMALS = 6
_SCENARIOS_AT_ONCE = 1024
_NEWTON_STEPS = 12


class Probe(NamedTuple):
    """One move of one underlying. The arrays have an element for each future that moves, and NaN for no shock."""

    underlying: int
    kind: str
    futures: Ints
    price_pct: Floats
    price_abs: Floats
    yield_bp: Floats
    volatility_pts: Floats

    @property
    def columns(self) -> dict[str, Floats]:
        """By the scenarios table's names."""
        return {
            "price_shock_pct": self.price_pct,
            "price_shock_abs": self.price_abs,
            "yield_shock_bp": self.yield_bp,
            "volatility_shock_pts": self.volatility_pts,
        }


def shocks_of(probes: Sequence[Probe], market: Market) -> Shocks:
    """A scenario for each probe. No underlying's own row moves, so pledged securities stay still."""
    futures = np.unique(np.concatenate([probe.futures for probe in probes]))
    first = len(market.underlyings)
    moves = np.zeros((4, first + len(futures), len(probes)))
    for scenario, probe in enumerate(probes):
        moves[:, first + np.searchsorted(futures, probe.futures), scenario] = list(probe.columns.values())
    price_pct, price_abs, yield_bp, volatility_pts = np.nan_to_num(moves)
    return Shocks(price_pct, price_abs, yield_bp, volatility_pts, futures)


def _yield_shock(market: Market, futures: Ints, rands: Floats) -> Floats:
    """The basis points that change each future's value by `rands`, by Newton's method on its value function."""
    contracts = market.contracts
    today = contracts.price[futures]
    wanted = np.maximum(contracts.future_value[futures] + rands, contracts.future_value[futures] / 10)
    quote = today.copy()
    for _ in range(_NEWTON_STEPS if len(futures) else 0):
        value, after_step = contracts.quotes.value(futures, quote[:, None] + np.array([0, 0.01])).T
        quote = quote + np.clip((wanted - value) * 0.01 / (after_step - value), -5, 5)
    return np.asarray((quote - today) * 100)


def _price_shocks(market: Market, futures: Ints, rands: Floats) -> Floats:
    """(3, futures): the percentage, amount or basis points that changes each future's value by `rands`."""
    contracts = market.contracts
    by_yield = contracts.yield_quoted[futures]
    value = np.abs(contracts.future_value[futures])
    by_amount = ~by_yield & (value == 0)
    by_pct = ~by_yield & ~by_amount
    shocks = np.full((3, len(futures)), np.nan)
    shocks[0, by_pct] = 100 * rands[by_pct] / value[by_pct]
    shocks[0] = np.where(contracts.can_be_negative[futures], shocks[0], np.maximum(shocks[0], -100))
    shocks[1, by_amount] = rands[by_amount] / contracts.quotes.size[futures[by_amount]]
    shocks[2, by_yield] = _yield_shock(market, futures[by_yield], rands[by_yield])
    return shocks.round(_DECIMALS)


@dataclass(frozen=True)
class HeldCurves:
    """The futures that are held, or whose options are, and how far the day's scenarios move them."""

    day: Day
    held: Flags

    @property
    def market(self) -> Market:
        return self.day.market

    @cached_property
    def futures(self) -> Ints:
        return np.unique(self.market.contracts.future[self.held & ~self.market.expired])

    @cached_property
    def _underlying(self) -> Ints:
        return self.market.contracts.underlying[self.futures]

    def _value_changes(self, scenarios: ScenarioSet) -> Iterator[Floats]:
        """Rands per contract, (futures, some scenarios). It is 0 where a published price is missing."""
        contracts = self.market.contracts
        today = contracts.quotes.value(self.futures, contracts.price[self.futures, None])
        for block in scenarios.blocks(_SCENARIOS_AT_ONCE):
            shocked = future_prices(contracts, block.shocks)[np.searchsorted(contracts.futures, self.futures)]
            prices = np.concatenate([block.published[self.futures], shocked], axis=1)
            yield np.nan_to_num(contracts.quotes.value(self.futures, prices) - today)

    def _price_parameter(self, sign: int) -> Floats:
        """Rands for each future: its IMR, or else the portfolio VaR of one contract that loses on this move."""
        market = self.market
        contracts = market.contracts
        parameter = contracts.imr * market.settings.margin.imr_scale
        if (inputs := market.portfolio_var) and inputs.historical.cents.size:
            vectors = inputs.historical
            rank = var_rank(market.settings.portfolio_var.confidence_pct, len(vectors.names))
            var = -np.partition(-sign * vectors.cents, rank - 1, axis=1)[:, rank - 1] / 100
            parameter[vectors.rows] = np.where(parameter[vectors.rows] > 0, parameter[vectors.rows], var)
        known = (parameter > 0) & ~np.isnan(contracts.future_value)
        # A price cannot fall further than to zero.
        furthest = np.where(contracts.can_be_negative | (sign > 0), np.inf, contracts.future_value)
        return np.where(known, np.minimum(parameter, furthest), np.nan)[self.futures]

    @property
    def unmeasured(self) -> list[str]:
        """The underlyings with a held future that has no value or no parameter to measure its moves against."""
        return [
            self.market.underlyings[place] for place in np.unique(self._underlying[np.isnan(self._price_parameter(1))])
        ]

    def _price_probes(self) -> Iterator[Probe]:
        # A future's value rises or falls steadily with its quote, so only the extreme quotes are valued.
        contracts = self.market.contracts
        scenarios = self.day.scenarios.set
        place = np.searchsorted(contracts.futures, self.futures)
        today = contracts.price[self.futures]
        lowest = today
        highest = today
        for block in scenarios.blocks(_SCENARIOS_AT_ONCE):
            prices = np.hstack([block.published[self.futures], future_prices(contracts, block.shocks)[place]])
            lowest = np.fmin(lowest, np.fmin.reduce(prices, axis=1))
            highest = np.fmax(highest, np.fmax.reduce(prices, axis=1))
        values = contracts.quotes.value(self.futures, np.column_stack([today, lowest, highest]))
        for direction, sign in _DIRECTIONS.items():
            parameter = self._price_parameter(sign)
            furthest = (sign * (values - values[:, :1])).max(axis=1)
            known = ~np.isnan(parameter)
            for underlying in np.unique(self._underlying[furthest < parameter - _NOISE]):
                moved = known & (self._underlying == underlying)
                yield self._probe(f"price_{direction}", self.futures[moved], sign * parameter[moved])

    def _probe(self, kind: str, futures: Ints, parameter: Floats) -> Probe:
        price_pct, price_abs, yield_bp = _price_shocks(self.market, futures, _PROBE_MULTIPLE * parameter)
        underlying = int(self.market.contracts.underlying[futures[0]])
        return Probe(underlying, kind, futures, price_pct, price_abs, yield_bp, np.full(len(futures), np.nan))

    def _volatility_probes(self) -> Iterator[Probe]:
        """Published prices do not say what volatility they hold, so with them it is not measured."""
        scenarios = self.day.scenarios.set
        contracts = self.market.contracts
        options = np.flatnonzero(self.held & (contracts.sign != 0) & (contracts.days > 0))
        if scenarios.first_shock or not len(options):
            return
        volatility = pd.Series(contracts.volatility_pct[options]).groupby(contracts.future[options]).min()
        futures = volatility.index.to_numpy()
        vsr = contracts.vsr_pct[futures]
        shocks = scenarios.shocks.volatility_pts[scenarios.shocks.row_of(contracts)[futures]]
        for direction, sign in _DIRECTIONS.items():
            parameter = np.where(vsr > 0, vsr, volatility.to_numpy() / 4)
            blind = (sign * shocks).max(axis=1) < parameter - _NOISE
            for underlying in np.unique(contracts.underlying[futures[blind]]):
                moved = contracts.underlying[futures] == underlying
                none = np.full(moved.sum(), np.nan)
                points = (sign * _PROBE_MULTIPLE * parameter[moved]).round(_DECIMALS)
                yield Probe(int(underlying), f"volatility_{direction}", futures[moved], none, none, none, points)

    def _twist_probes(self) -> Iterator[Probe]:
        """An expiry is blind if there is another from which no scenario parts it by twice its CSMR.

        Both are taken per unit of contract size, so that a mini stands on the same curve as its base contract.
        """
        market = self.market
        contracts = market.contracts
        size = contracts.quotes.size[self.futures]
        held = pd.DataFrame(
            {
                "place": np.arange(len(self.futures)),
                "underlying": self._underlying,
                "quote": contracts.quotes.quote[self.futures],
                "rank": market.expiry_rank[self.futures],
                "parameter": 2 * self.day.listing.own("csmr")[self.futures] / size,
            }
        )
        named = np.array([name != "" for name in market.underlyings], dtype=bool)[self._underlying]
        held = held[named & (held["rank"] > 0) & ~np.isnan(contracts.future_value[self.futures])]
        expiry = ["underlying", "quote", "rank"]
        held["parameter"] = held.groupby(expiry)["parameter"].transform("max")
        pairs = held[held["parameter"] > 0].merge(held, on=["underlying", "quote"], suffixes=("", "_other"))
        pairs = pairs[pairs["rank"] != pairs["rank_other"]]
        if pairs.empty:
            return
        parted = {sign: np.zeros(len(pairs)) for sign in _DIRECTIONS.values()}
        for changes in self._value_changes(self.day.scenarios.set):
            per_unit = changes / size[:, None]
            apart = per_unit[pairs["place"]] - per_unit[pairs["place_other"]]
            parted = {sign: np.maximum(furthest, (sign * apart).max(axis=1)) for sign, furthest in parted.items()}
        places = held.groupby(expiry).indices
        for direction, sign in _DIRECTIONS.items():
            blind = pairs[parted[sign] < pairs["parameter"] - _NOISE].drop_duplicates(expiry)
            for *key, parameter in blind[[*expiry, "parameter"]].itertuples(index=False):
                moved = held["place"].to_numpy()[places[tuple(key)]]
                yield self._probe(f"twist_{direction}", self.futures[moved], sign * parameter * size[moved])

    def probes(self) -> list[Probe]:
        """In order of underlying. A twist has one for each blind expiry."""
        found = [*self._price_probes(), *self._volatility_probes(), *self._twist_probes()]
        return sorted(found, key=lambda probe: probe.underlying)

    def can_revalue(self, probe: Probe) -> bool:
        """A day of published prices need not give what the Black formula takes."""
        return not self._lacks_a_model[probe.futures].any()

    @cached_property
    def _lacks_a_model(self) -> Flags:
        """For each future, whether one of its held options cannot be revalued."""
        contracts = self.market.contracts
        options = contracts.options
        model = contracts.option_value(
            contracts.future_value[options, None], contracts.volatility_pct[options, None], contracts.days
        )
        undated = np.isnat(self.day.listing.inherited("expiry"))[options]
        unknown = np.isnan(model[:, 0]) | contracts.outside_black[options] | undated
        return np.isin(np.arange(len(contracts)), contracts.future[options[unknown & self.held[options]]])
