"""What the held securities need, and what wrong-way risk needs of the held contracts."""

import numpy as np

from stressgrid.base.arrow import among
from stressgrid.base.currency import currency_name
from stressgrid.base.errors import Problem, some
from stressgrid.market.day import Day
from stressgrid.market.needs import Held, require_model, require_values
from stressgrid_engine.arrays import Flags

# A yield this high, in percent, is more likely a price per R100.
_SUSPECT_YIELD = 50
# A security whose price is this share away from every future on its underlying is on another scale.
_OTHER_SCALE = 0.25


def _require_bond_terms(day: Day, held_rows: Flags) -> None:
    if "bonds" in day.unreadable:
        return
    table = day.tables["securities"]
    bonds = day.tables["bonds"]
    held_bonds = held_rows & (table["quote"] == "bond_yield")
    unknown = held_bonds & ~among(table["underlying"], bonds["underlying"])
    table.report(day.findings, "underlying", unknown, "a held bond needs its row in the bonds table")
    matured = bonds["underlying"][bonds["maturity"] <= np.datetime64(day.settings.valuation_date, "D")]
    cause = "this bond has matured, so it cannot be held as collateral"
    table.report(day.findings, "underlying", held_bonds & among(table["underlying"], matured), cause)
    cause = "a bond's price is its yield in percent, and this one gives it no value"
    table.report(day.findings, "price", held_bonds & (table["price"] <= -100), cause)
    if suspect := table["security"][held_bonds & (table["price"] >= _SUSPECT_YIELD)].tolist():
        day.findings.warn(
            f"{table.name}: a bond's price is its yield in percent; check that of {some(suspect)}, which is "
            f"{_SUSPECT_YIELD:g} or more. If it is a price per 100 of nominal, the bond is valued far too low; give "
            "the yield"
        )


def _require_published(day: Day, held_rows: Flags) -> None:
    table = day.tables["securities"]
    prices = day.tables["stressed_prices"]
    names = table["security"]
    cause = f"a contract has this name too, and one row of {prices.name} cannot price both"
    table.report(day.findings, "security", held_rows & among(names, day.listing.table["contract_id"]), cause)
    cause = "a held security has no stressed price"
    for name in names[held_rows & ~among(names, prices["contract_id"])]:
        day.findings.problems.append(Problem(prices.name, None, "contract_id", name, cause))
    of_held = among(prices["contract_id"], names[held_rows])
    of_shares = among(prices["contract_id"], names[held_rows & (table["quote"] != "bond_yield")])
    for scenario, quotes in prices.wide.items():
        prices.report(day.findings, scenario, of_held & np.isnan(quotes), cause)
        impossible = np.where(of_shares, quotes < 0, of_held & (quotes <= -100))
        prices.report(day.findings, scenario, impossible, "a security cannot be valued at this price")


def _warn_of_unshocked(day: Day, held: Flags) -> None:
    scenarios = day.scenarios
    shock_names = scenarios.names[scenarios.set.first_shock :]
    descriptions = []
    for security in np.flatnonzero(held):
        if missed := [shock_names[scenario] for scenario in np.flatnonzero(~scenarios.securities_shocked[security])]:
            descriptions.append(f"{day.market.securities.ids[security]} (in {some(missed, 3)})")
    if descriptions:
        day.findings.warn(
            f"held securities are left unshocked by some scenarios: {some(descriptions, 20)}. They keep today's "
            "value there, so the collateral may be overstated; give each a shock, or write 0 if none is meant"
        )


def _warn_of_blanks(day: Day, held_rows: Flags) -> None:
    table = day.tables["securities"]
    underlyings = day.tables["underlyings"]
    if uncut := table["security"][held_rows & np.isnan(table["haircut_pct"])].tolist():
        day.findings.warn(
            f"{table.name}: these held securities have no haircut_pct, and count in full: {some(uncut)}. That "
            "overstates the margin held by the haircut that is missing; give one, or write 0"
        )
    unlisted = held_rows & ~among(table["underlying"], underlyings["underlying"])
    if underlyings.has("issuer") and unlisted.any():
        day.findings.warn(
            f"{underlyings.name} lacks the underlyings of these held securities, so they have no issuer and no "
            f"wrong-way risk: {some(table['security'][unlisted].tolist())}. One that a defaulter issued would "
            "keep its value; add their rows, with the issuer"
        )


def _warn_of_bonds_quoted_by_price(day: Day, held_rows: Flags) -> None:
    table = day.tables["securities"]
    of_bonds = among(table["underlying"], day.tables["bonds"]["underlying"])
    if names := table["security"][held_rows & of_bonds & (table["quote"] != "bond_yield")].tolist():
        day.findings.warn(
            f"{table.name}: these held securities are on a bond, but their quote is not bond_yield, so their "
            f"price is read as {currency_name()} a unit and takes no yield shock: {some(names)}. If the price is "
            "a yield, set their quote to bond_yield"
        )


def _warn_of_absolute_shocks(day: Day, held: Flags) -> None:
    """An amount that is meant for an index's level would be another percentage of a fund's price."""
    securities = day.market.securities
    instruments = day.tables["instruments"]
    shocked_by_amount = day.scenarios.set.shocks.price_abs[securities.underlying].any(axis=1)
    names = []
    for security in np.flatnonzero(held & shocked_by_amount & ~securities.yield_quoted):
        underlying = day.market.underlyings[securities.underlying[security]]
        prices = instruments["price"][(instruments["kind"] == "future") & (instruments["underlying"] == underlying)]
        alike = np.abs(prices - securities.price[security]) <= _OTHER_SCALE * np.abs(prices)
        if len(prices) and not alike.any():
            names.append(securities.ids[security])
    if names:
        day.findings.warn(
            "price_shock_abs moves these held securities by the same amount as their underlying's futures, though "
            f"their prices are far apart; give the shock in percent: {some(names)}"
        )


def check_securities(day: Day, held: Held) -> None:
    """Each held security must have a value today and in every scenario."""
    if not held.securities.any():
        return
    held_names = np.array(day.market.securities.ids, dtype=object)[held.securities]
    held_rows = among(day.tables["securities"]["security"], held_names)
    _require_bond_terms(day, held_rows)
    if day.scenarios.set.first_shock:
        _require_published(day, held_rows)
    _warn_of_unshocked(day, held.securities)
    _warn_of_blanks(day, held_rows)
    _warn_of_bonds_quoted_by_price(day, held_rows)
    _warn_of_absolute_shocks(day, held.securities)


def require_issuer_jump(day: Day, held: Flags) -> None:
    """No published price covers an issuer's default, so the contracts on what it issued are revalued."""
    scenarios = day.scenarios.set
    # Scenarios of shocks ask this of every held contract.
    if len(scenarios) and len(scenarios) == scenarios.first_shock:
        issued = held & day.market.has_issuer[day.market.contracts.underlying]
        require_values(day, issued, "its issuer's default")
        require_model(day, issued, "its issuer's default")
