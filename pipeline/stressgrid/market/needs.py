"""What the held contracts need. A blank matters only where a calculation would use it."""

from dataclasses import dataclass

import numpy as np

from stressgrid.base.arrow import among, places_in
from stressgrid.base.currency import currency_name
from stressgrid.base.errors import Problem, some
from stressgrid.market.day import Day
from stressgrid_engine.arrays import Flags
from stressgrid_engine.quotes import Quote


@dataclass(frozen=True)
class Held:
    """The contracts that some account holds, and those held by an account whose base margin we compute.

    `securities` flags those of the market that some account has pledged. `any_margin_given` is about a
    component's figure, and `any_required` about an account's whole margin.
    """

    any: Flags
    margined: Flags
    any_margin_given: bool
    securities: Flags
    any_required: bool = False


def require_column(day: Day, column: str, lacking: Flags, why: str, of_future: bool = True) -> None:
    """Report the blank `column` of each contract in `lacking`, on its future's row unless told otherwise."""
    day.listing.report(day.findings, column, lacking, f"a held contract needs this for {why}", of_future)


def require_values(day: Day, wanted: Flags, why: str) -> None:
    """The futures of `wanted` must have a value."""
    contracts = day.market.contracts
    listing = day.listing
    require_column(day, "price", wanted & np.isnan(contracts.price[contracts.future]), why)
    require_column(day, "contract_size", wanted & np.isnan(contracts.quotes.size), why)
    bond = wanted & (contracts.quotes.quote == Quote.BOND_YIELD)
    if bond.any() and "bonds" not in day.unreadable:
        require_column(day, "settlement_date", bond & np.isnat(listing.inherited("settlement_date")), why)
        unknown = bond & ~among(listing.inherited("underlying"), day.tables["bonds"]["underlying"])
        cause = "a bond future needs its row in the bonds table"
        listing.report(day.findings, "underlying", unknown, cause, of_future=True)


def require_model(day: Day, wanted: Flags, why: str) -> None:
    """The options among `wanted` must have all that the Black formula takes."""
    contracts = day.market.contracts
    listing = day.listing
    options = wanted & (contracts.sign != 0)
    require_values(day, options, why)
    require_column(day, "strike", options & np.isnan(contracts.strike), why, of_future=False)
    undated = np.isnat(listing.inherited("expiry"))
    require_column(day, "expiry", options & undated, why)
    cause = (
        "Black's formula cannot value an option whose future or strike is at or below zero; give its risk "
        "array, stressed prices and delta yourself"
    )
    listing.report(day.findings, "contract_id", options & contracts.outside_black, cause)
    options = options & ~contracts.outside_black
    cause = f"this price is well under the option's intrinsic value; it is {currency_name()} per option"
    listing.report(day.findings, "price", options & contracts.under_intrinsic, cause)
    unknown = options & np.isnan(contracts.volatility_pct) & (contracts.days > 0) & ~contracts.under_intrinsic
    cause = f"no volatility gives a price as high as this; it is {currency_name()} per option"
    listing.report(day.findings, "price", unknown & contracts.has_time_value, cause)
    # These lack something else, which has been reported.
    unsolvable = ~np.isnan(contracts.price) & np.isnan(contracts.intrinsic)
    faulty = listing.table.faulty.get("volatility_pct", np.zeros(len(contracts), dtype=bool))[listing.future_row]
    cause = (
        f"{why} needs a volatility above 0: give the option's own, a price above its intrinsic value, a skew, "
        "or its future's"
    )
    listing.report(day.findings, "volatility_pct", unknown & ~contracts.has_time_value & ~unsolvable & ~faulty, cause)


def require_marks(day: Day, held: Flags, why: str) -> None:
    """`held` must have a value today."""
    contracts = day.market.contracts
    require_values(day, held & (contracts.sign == 0), why)
    require_model(day, held & np.isnan(contracts.price), why)


def require_revaluation(day: Day, held: Flags) -> None:
    require_values(day, held, "revaluation")
    require_model(day, held, "revaluation")


def _check_published(day: Day, held: Flags) -> None:
    table = day.tables["stressed_prices"]
    ids = day.market.contract_ids
    require_marks(day, held, "its stressed P&L")
    row = places_in(ids, table.text("contract_id"))
    for name in ids.filter(held & (row < 0)).to_pylist():
        day.findings.problems.append(
            Problem(table.name, None, "contract_id", name, "a held contract has no stressed price")
        )
    rows = row[held & (row >= 0)]
    for name, prices in table.wide.items():
        table.report(day.findings, name, rows[np.isnan(prices[rows])], "a held contract has no stressed price")


def require_stressed_pnl(day: Day, held: Flags) -> None:
    """`held` must have a P&L in each of the day's scenarios, from a published price or by revaluation."""
    scenarios = day.scenarios.set
    if scenarios.first_shock:
        _check_published(day, held)
    if len(scenarios) > scenarios.first_shock:
        require_revaluation(day, held)


def warn_of_unshocked(day: Day, held: Flags) -> None:
    market = day.market
    scenarios = day.scenarios
    shock_names = scenarios.names[scenarios.set.first_shock :]
    descriptions = []
    contracts = market.contracts
    moved_by = scenarios.set.shocks.row_of(contracts)
    for underlying in np.unique(contracts.underlying[held]):
        futures = np.unique(contracts.future[held & (contracts.underlying == underlying)])
        still = ~scenarios.shocked[moved_by[futures]]
        wholly = still.all(axis=0)
        missed = {market.underlyings[underlying] or "contracts with no underlying": wholly}
        for future, flags in zip(futures, still & ~wholly, strict=True):
            if flags.any():
                missed[f"{market.contract_ids[future].as_py()} of {market.underlyings[underlying]}"] = flags
        descriptions += [
            f"{name} (in {some([shock_names[scenario] for scenario in np.flatnonzero(flags)], 3)})"
            for name, flags in missed.items()
            if flags.any()
        ]
    if descriptions:
        day.findings.warn(
            f"held underlyings are left unshocked by some scenarios: {some(descriptions, 20)}. Their prices stand "
            "still there, so those scenarios may understate the loss; give each a shock, or write 0 if none is meant"
        )
