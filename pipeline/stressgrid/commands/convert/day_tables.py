"""A day's tables from the reports' contracts and their terms, and the list of what is still missing."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from stressgrid.base.errors import Findings
from stressgrid.commands.convert.terms import TERM_COLUMNS, Terms
from stressgrid.market.market import LIQUIDITY_COLUMNS
from stressgrid.reading.jse.report import Contract
from stressgrid_engine.calendar import Calendar

# The JSE's future on a nominal bond.
_BOND_NOMINAL = 100_000.0
_SETTLEMENT_DAYS = 3

_INSTRUMENT_COLUMNS = (
    "contract_id",
    "kind",
    "underlying",
    "expiry",
    "future_id",
    "strike",
    "quote",
    "price",
    "volatility_pct",
    "delta",
    "open_interest",
    "settlement_date",
    *TERM_COLUMNS["instruments"],
)
_NEEDED_FOR = {
    "contract_size": "a contract's value",
    "coupon_pct": "a bond's price",
    "maturity": "a bond's price",
    "imr": "margin",
    "vsr_pct": "margin on options",
    "csmr": "offsets between expiries",
    "ssmr": "offsets between spread groups",
    "asset_class": "scenarios and proxies by asset class",
    **dict.fromkeys(LIQUIDITY_COLUMNS, "the liquidation period add-on"),
    "open_interest": "a synthetic book",
}


def _settlement_date(expiry: date, calendar: Calendar) -> date:
    day = expiry
    for _ in range(_SETTLEMENT_DAYS):
        day = calendar.next_business_day(day)
    return day


def _spread_group(terms: Mapping[str, Any]) -> str:
    """Contracts on one underlying are one class spread group, unless the terms name a wider one."""
    return str(terms.get("csg", terms["underlying"]))


def _instrument(contract: Contract, terms: Mapping[str, Any], calendar: Calendar) -> dict[str, Any]:
    row = {
        "contract_id": contract.contract_id,
        "kind": contract.kind,
        "underlying": contract.underlying,
        "expiry": contract.expiry,
        "price": contract.price,
        "volatility_pct": contract.volatility_pct,
        "open_interest": contract.open_interest,
    }
    if contract.kind != "future":
        return row | {"future_id": contract.future_id, "strike": contract.strike, "delta": contract.delta}
    row["quote"] = contract.quote
    if contract.quote == "bond_yield":
        row["contract_size"] = _BOND_NOMINAL
        row["settlement_date"] = _settlement_date(contract.expiry, calendar)
    row |= {column: terms[column] for column in TERM_COLUMNS["instruments"] if column in terms}
    row["csg"] = _spread_group(terms)
    return row


def _by_underlying(terms: Sequence[Mapping[str, Any]], table: str) -> pd.DataFrame:
    """Only the columns that hold something: an empty liquidity column would ask for the add-on."""
    frame = pd.DataFrame(terms, columns=["underlying", *TERM_COLUMNS[table]])
    return frame.dropna(axis="columns", how="all")


def _spread_groups(terms: Sequence[Mapping[str, Any]], findings: Findings) -> pd.DataFrame:
    rows = [{**each, "csg": _spread_group(each)} for each in terms if "ssg" in each]
    frame = pd.DataFrame(rows, columns=["csg", "ssg", "ssmr"]).drop_duplicates()
    for csg in frame["csg"][frame["csg"].duplicated()]:
        findings.add("terms", f"the underlyings of {csg} must agree on their ssg and ssmr", "csg")
    for each in terms:
        if "ssmr" in each and "ssg" not in each:
            findings.warn(f"terms: the ssmr of {each['underlying']} is not used, since it has no ssg")
    return frame


def day_tables(
    contracts: Sequence[Contract], terms: Terms, calendar: Calendar, findings: Findings
) -> dict[str, pd.DataFrame]:
    """Tables that would be empty are left out."""
    rows = [_instrument(contract, terms[contract.underlying], calendar) for contract in contracts]
    listed = [terms[name] for name in dict.fromkeys(contract.underlying for contract in contracts)]
    bonds = [each for each in listed if "coupon_pct" in each and "maturity" in each]
    tables = {
        "instruments": pd.DataFrame(rows, columns=_INSTRUMENT_COLUMNS).astype({"open_interest": "Int64"}),
        "bonds": _by_underlying(bonds, "bonds"),
        "underlyings": _by_underlying(
            [each for each in listed if each.keys() & TERM_COLUMNS["underlyings"]], "underlyings"
        ),
        "spread_groups": _spread_groups(listed, findings),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _lacking(contracts: Sequence[Contract], terms: Mapping[str, Any]) -> dict[str, Sequence[Contract]]:
    """For one underlying, each term that is not known and the contracts that need it."""
    is_bond = any(contract.quote == "bond_yield" for contract in contracts)
    has_spreads = len({contract.expiry for contract in contracts}) > 1 or "csg" in terms
    needing = {
        "contract_size": [] if is_bond else contracts,
        "coupon_pct": contracts if is_bond else [],
        "maturity": contracts if is_bond else [],
        "imr": contracts,
        "vsr_pct": [contract for contract in contracts if contract.kind != "future"],
        "csmr": contracts if has_spreads else [],
        "ssmr": contracts if "ssg" in terms else [],
        "asset_class": contracts,
        **dict.fromkeys(LIQUIDITY_COLUMNS, contracts),
        "open_interest": [contract for contract in contracts if contract.open_interest is None],
    }
    if "netting_set" in terms:
        for column in ("imr", "vsr_pct", "csmr", "ssmr", *LIQUIDITY_COLUMNS):
            del needing[column]
    return {column: needy for column, needy in needing.items() if needy and column not in terms}


def _open_interest(contracts: Sequence[Contract]) -> int | None:
    known = [contract.open_interest for contract in contracts if contract.open_interest is not None]
    return sum(known) if known else None


def missing_table(contracts: Sequence[Contract], terms: Terms) -> pd.DataFrame:
    """A row for each underlying and each term that it lacks, the gravest first."""
    by_underlying: dict[str, list[Contract]] = {}
    for contract in contracts:
        by_underlying.setdefault(contract.underlying, []).append(contract)
    lacking = {name: _lacking(own, terms[name]) for name, own in by_underlying.items()}
    rows = [
        (name, column, purpose, len(needy[column]), _open_interest(needy[column]))
        for column, purpose in _NEEDED_FOR.items()
        for name, needy in lacking.items()
        if column in needy
    ]
    frame = pd.DataFrame(rows, columns=["underlying", "column", "needed_for", "contracts", "open_interest"])
    return frame.astype({"open_interest": "Int64"})
