"""What the held contracts need. A blank matters only where a calculation would use it."""

from dataclasses import dataclass

import numpy as np

from stressgrid.base.arrow import among, places_in
from stressgrid.base.errors import Findings, Problem, some
from stressgrid.market.day import Day
from stressgrid.market.market import LIQUIDITY_COLUMNS
from stressgrid.market.option_prices import warn_of_option_prices
from stressgrid.market.rounding import warn_of_rounded_imr, warn_of_rounded_pnl
from stressgrid.market.zeros import warn_of_zeros
from stressgrid_engine.arrays import Flags, Ints
from stressgrid_engine.quotes import Quote


@dataclass(frozen=True)
class Held:
    """The contracts that some account holds, and those held by an account whose JSPAN we compute."""

    any: Flags
    margined: Flags
    given_jspan: bool


def _sharing(ids: Ints, contracts: Flags) -> Flags:
    return np.isin(ids, ids[contracts])


def _offsets(inner: Ints, outer: Ints, contracts: Flags) -> Flags:
    """The contracts whose `outer` group has more than one `inner` group among `contracts`."""
    first = np.unique(inner[contracts], return_index=True)[1]
    return np.asarray(np.bincount(outer[contracts][first], minlength=len(outer))[outer] > 1)


def _require(day: Day, column: str, lacking: Flags, why: str, of_future: bool = True) -> None:
    day.listing.report(day.findings, column, lacking, f"a held contract needs this for {why}", of_future)


def require_values(day: Day, wanted: Flags, why: str) -> None:
    """The futures of `wanted` must have a value."""
    contracts, listing = day.market.contracts, day.listing
    _require(day, "price", wanted & np.isnan(contracts.price[contracts.future]), why)
    _require(day, "contract_size", wanted & np.isnan(contracts.quotes.size), why)
    bond = wanted & (contracts.quotes.quote == Quote.BOND_YIELD)
    if bond.any() and "bonds" not in day.unreadable:
        _require(day, "settlement_date", bond & np.isnat(listing.inherited("settlement_date")), why)
        unknown = bond & ~among(listing.inherited("underlying"), day.tables["bonds"]["underlying"])
        listing.report(day.findings, "underlying", unknown, "a bond future needs its row in the bonds table", True)


def require_model(day: Day, wanted: Flags, why: str) -> None:
    """The options among `wanted` must have all that the Black formula takes."""
    contracts, listing = day.market.contracts, day.listing
    options = wanted & (contracts.sign != 0)
    require_values(day, options, why)
    _require(day, "strike", options & np.isnan(contracts.strike), why, of_future=False)
    undated = np.isnat(listing.inherited("expiry"))
    _require(day, "expiry", options & undated, why)
    cause = (
        "Black cannot value an option whose future or strike is at or below zero; "
        "publish its risk array, stressed prices and delta"
    )
    listing.report(day.findings, "contract_id", options & contracts.outside_black, cause)
    options = options & ~contracts.outside_black
    cause = "this price is well under the option's intrinsic value; it is rands per option"
    listing.report(day.findings, "price", options & contracts.under_intrinsic, cause)
    unknown = options & np.isnan(contracts.volatility_pct) & (contracts.days > 0) & ~contracts.under_intrinsic
    cause = "no volatility gives a price as high as this; it is rands per option"
    listing.report(day.findings, "price", unknown & contracts.has_time_value, cause)
    # These lack something else, which has been reported.
    unsolvable = ~np.isnan(contracts.price) & np.isnan(contracts.intrinsic)
    faulty = listing.table.faulty.get("volatility_pct", np.zeros(len(contracts), dtype=bool))[listing.future_row]
    cause = (
        f"{why} needs a volatility above 0: give the option's own, a price above its intrinsic value, a skew, "
        "or its future's"
    )
    listing.report(day.findings, "volatility_pct", unknown & ~contracts.has_time_value & ~unsolvable & ~faulty, cause)


def require_arrays(day: Day, wanted: Flags) -> None:
    """The risk arrays of `wanted` must be computable."""
    contracts, why = day.market.contracts, "its risk array"
    require_values(day, wanted, why)
    require_model(day, wanted, why)
    _require(day, "imr", wanted & np.isnan(contracts.imr), why)
    _require(day, "vsr_pct", wanted & (contracts.sign != 0) & np.isnan(contracts.vsr_pct), why)


def _check_offsets(day: Day, held: Flags) -> None:
    groups, imr, listing = day.market.groups, day.market.contracts.imr, day.listing
    grouped = held & (listing.inherited("csg") != "")
    undated = grouped & np.isnat(listing.inherited("expiry"))
    _require(day, "expiry", undated, "its class")
    cause = "this class (its csg and expiry) has no base future, whose imr and csmr JSPAN needs"
    listing.report(day.findings, "size_type", grouped & ~undated & ~_sharing(groups.class_id, groups.base), cause, True)
    classes = groups.base & _sharing(groups.class_id, grouped)
    calendar = classes & _offsets(groups.class_id, groups.csg_id, grouped)
    series = _sharing(groups.csg_id, grouped) & _offsets(groups.csg_id, groups.ssg_id, grouped)
    divisors = calendar | (groups.base & series)
    listing.report(day.findings, "imr", divisors & ~(imr > 0), "deltas for spread margins need an imr above 0 here")
    _require(day, "csmr", calendar & np.isnan(groups.csmr), "the spread margin between expiries")
    table = day.tables["spread_groups"]
    lacking = among(table["csg"], listing.inherited("csg")[series]) & np.isnan(table["ssmr"])
    table.report(day.findings, "ssmr", lacking, "the spread margin between held CSGs needs this; 0 waives it")


def _check_liquidity(day: Day, held: Flags) -> None:
    contracts, table, why = day.market.contracts, day.tables["underlyings"], "the LPAO"
    require_values(day, held, why)
    require_model(day, held & np.isnan(contracts.given_delta), "its delta")
    underlying = day.listing.inherited("underlying")
    cause = f"a held underlying needs its liquidity data in {table.name} for the LPAO"
    day.listing.report(day.findings, "underlying", held & ~among(underlying, table["underlying"]), cause, True)
    rows = among(table["underlying"], underlying[held])
    for column in LIQUIDITY_COLUMNS:
        table.report(day.findings, column, rows & np.isnan(table[column]), f"a held underlying needs this for {why}")
    untradable = table["advt"] * day.settings.liquidation.participation_pct < 0.5
    table.report(day.findings, "advt", rows & untradable, "a position cannot be liquidated if nothing trades")


def require_marks(day: Day, held: Flags, why: str) -> None:
    """`held` must have a value today."""
    contracts = day.market.contracts
    require_values(day, held & (contracts.sign == 0), why)
    require_model(day, held & np.isnan(contracts.price), why)


def require_revaluation(day: Day, held: Flags) -> None:
    require_values(day, held, "revaluation")
    require_model(day, held, "revaluation")


def require_remargining(day: Day, held: Held, why: str) -> None:
    """For margins in another market, where published risk arrays and given JSPAN figures no longer hold."""
    require_arrays(day, held.any)
    _check_offsets(day, held.any)
    if len(day.market.published_rows) or held.given_jspan:
        day.findings.warn(f"{why} uses our own risk arrays and JSPAN, not the published ones")


def _check_published(day: Day, held: Flags) -> None:
    table, ids = day.tables["stressed_prices"], day.market.contract_ids
    require_marks(day, held, "its stressed P&L")
    row = places_in(ids, table.text("contract_id"))
    for name in ids.filter(held & (row < 0)).to_pylist():
        day.findings.problems.append(
            Problem(table.name, None, "contract_id", name, "a held contract has no stressed price")
        )
    rows = row[held & (row >= 0)]
    for name, prices in table.wide.items():
        table.report(day.findings, name, rows[np.isnan(prices[rows])], "a held contract has no stressed price")


def _warn_of_scenarios(day: Day, held: Flags, findings: Findings) -> None:
    market, scenarios = day.market, day.scenarios
    contracts = market.contracts
    underlyings = np.unique(contracts.underlying[held])
    unshocked = ~scenarios.shocked[underlyings]
    if unshocked.any():
        names = scenarios.names[scenarios.set.first_shock :]
        each = [
            f"{market.underlyings[underlying] or 'contracts with no underlying'} (in "
            f"{some([names[s] for s in np.flatnonzero(row)], 3)})"
            for underlying, row in zip(underlyings, unshocked, strict=True)
            if row.any()
        ]
        findings.warn(f"held underlyings are left unshocked by some scenarios: {some(each, 20)}")
    warn_of_rounded_pnl(day, held)


def check_needs(day: Day, held: Held) -> None:
    market, scenarios = day.market, day.scenarios.set
    live, margined = held.any & ~market.expired, held.margined & ~market.expired
    if "risk_arrays" not in day.unreadable:
        computed = margined.copy()
        computed[market.published_rows] &= day.settings.margin.imr_scale != 1
        require_arrays(day, computed)
        warn_of_rounded_imr(day, computed)
        warn_of_zeros(day, held=live, computed=computed, published=margined & ~computed)
    _check_offsets(day, margined)
    if market.liquidity is not None:
        _check_liquidity(day, live)
    if scenarios.first_shock:
        _check_published(day, live)
    if len(scenarios) > scenarios.first_shock:
        require_revaluation(day, live)
    warn_of_option_prices(market, live, day.listing.table.name, day.findings)
    _warn_of_scenarios(day, live, day.findings)
