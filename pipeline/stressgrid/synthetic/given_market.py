"""A day made of a given market's contracts and open interest, with a synthetic book and fund."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stressgrid.base.errors import some
from stressgrid.commands.common import Overrides, require
from stressgrid.market.day import LARGE_TABLES, Day, DayLike, find_day, read_day
from stressgrid.reading.settings_files import Configs
from stressgrid.results.day_settings import carried_settings
from stressgrid.synthetic.book import make_accounts
from stressgrid.synthetic.open_interest import spread_open_interest
from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import apportion
from stressgrid_engine.quotes import Quote

_BOOK_TABLES = (*LARGE_TABLES, "members", "trades", "liquid_resources")
# The fund follows the size of the market and not its stress losses, so the verdict can go either way.
_FUND_SHARE_OF_OPEN_VALUE = 0.005
_SKIN_SHARE_OF_FUND = 0.1
# A market may get its margin parameters and scenarios only later, so cash cannot follow the margin itself.
# A bond or a rate moves far less than a price, and cash at a price's share would look like a slip of units.
_CASH_SHARE_OF_GROSS_VALUE = {Quote.PRICE: 0.2, Quote.BOND_YIELD: 0.1, Quote.RATE: 0.01}


def read_market(market: DayLike, config: Configs, settings: Overrides) -> Day:
    """A day that needs no positions, and whose own book is not read."""
    files = find_day(market, config, settings, needs_positions=False)
    findings = files.findings
    if replaced := [name for name in _BOOK_TABLES if files.sources.pop(name, None)]:
        findings.warn(f"the synthetic book takes the place of the market's {some(replaced)}")
    day = read_day(files)
    instruments = day.tables["instruments"]
    if instruments.files and not instruments.has("open_interest"):
        findings.add(instruments.name, "a book is spread from this column, which is missing", "open_interest")
    findings.raise_problems()
    return day


def _why_not_valued(day: Day) -> NDArray[Any]:
    """For each contract, the first thing that stops it from being valued; blank if nothing does."""
    contracts = day.market.contracts
    option = contracts.sign != 0
    bond = contracts.quotes.quote == Quote.BOND_YIELD
    no_volatility = np.isnan(contracts.volatility_pct) & (contracts.days > 0)
    reasons = {
        "expired": day.market.expired,
        "no price for the future": np.isnan(contracts.price[contracts.future]),
        "no contract size": np.isnan(contracts.quotes.size),
        "no bond terms or settlement date": bond & np.isnan(contracts.future_value),
        "no strike": option & np.isnan(contracts.strike),
        "no expiry": option & np.isnat(day.listing.inherited("expiry")),
        "no volatility": option & no_volatility,
    }
    return np.select(list(reasons.values()), list(reasons), "")


def _left_out(day: Day, reasons: NDArray[Any]) -> pd.DataFrame:
    columns = {
        "contract_id": day.listing.own("contract_id"),
        "underlying": day.listing.inherited("underlying"),
        "open_interest": pd.array(day.listing.own("open_interest"), "Int64"),
        "reason": reasons,
    }
    return pd.DataFrame(columns)[reasons != ""].reset_index(drop=True)


def _caveats(day: Day, left_out: pd.DataFrame, valued: Flags) -> list[str]:
    """What the book lacks, for every result of the new day to repeat."""
    open_interest = day.listing.own("open_interest")
    caveats = []
    by_underlying = left_out.groupby("underlying")["open_interest"].sum().sort_values(ascending=False, kind="stable")
    if lost := int(by_underlying.sum()):
        total = int(np.nansum(open_interest))
        largest = [f"{name} {count:,}" for name, count in by_underlying.items() if count]
        caveats.append(
            f"the synthetic book leaves out open interest of {lost:,} ({lost / total:.1%} of {total:,}) in contracts "
            f"that cannot be valued: {some(largest)}; generate lists them in left_out.csv"
        )
    elif len(left_out):
        day.findings.warn(f"{len(left_out):,} contracts cannot be valued, and are listed in left_out.csv")
    if unknown := day.listing.own("contract_id")[valued & np.isnan(open_interest)].tolist():
        caveats.append(f"the synthetic book holds none of these, whose open interest is blank: {some(unknown)}")
    if day.market.has_issuer.any():
        caveats.append("the market's issuers are left out, since they are not among the synthetic members")
    return caveats


def _market_tables(day: Day, left_out: pd.DataFrame) -> dict[str, pd.DataFrame]:
    tables = {name: table.frame() for name, table in day.tables.items() if table.files}
    for name, frame in tables.items():
        if "contract_id" in frame:
            tables[name] = frame[~frame["contract_id"].isin(left_out["contract_id"])].reset_index(drop=True)
    if "underlyings" in tables:
        tables["underlyings"] = tables["underlyings"].drop(columns="issuer", errors="ignore")
    if (groups := tables.get("spread_groups")) is not None:
        tables["spread_groups"] = groups[groups["csg"].isin(tables["instruments"].get("csg", []))]
    return tables


def _contributions(fund: int, members: pd.Series, holder: pd.Series, value: Floats) -> NDArray[np.int64]:
    """Whole rands: a fifth of the fund in equal parts, and the rest by the gross value that each member clears."""
    cleared = pd.Series(value).groupby(holder.to_numpy()).sum().reindex(members, fill_value=0).to_numpy()
    share = 0.2 / len(members) + 0.8 * cleared / cleared.sum()
    return apportion(fund, np.rint(1e6 * share).astype(np.int64))


def _cash(contracts: Contracts, rows: pd.DataFrame, accounts: int) -> Floats:
    """Whole rands by account, with no offsets. An option counts as its future, and none counts below its IMR."""
    share = np.array([_CASH_SHARE_OF_GROSS_VALUE[quote] for quote in Quote])[contracts.quotes.quote]
    each = np.fmax(share * np.abs(contracts.future_value), contracts.imr[contracts.future])
    by_row = np.abs(rows["quantity"].to_numpy()) * each[rows["contract"].to_numpy()]
    return np.asarray(np.ceil(np.bincount(rows["account"], by_row, accounts)))


def with_synthetic_book(
    day: Day, accounts: int, seed: int, *, plain: bool
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The new day's tables, with `left_out`, and its settings. Warnings are added to the day's findings."""
    contracts = day.market.contracts
    reasons = _why_not_valued(day)
    valued = reasons == ""
    left_out = _left_out(day, reasons)
    open_interest = np.where(valued, np.nan_to_num(day.listing.own("open_interest")), 0).astype(np.int64)
    contract_value = np.abs(np.nan_to_num(contracts.future_value * contracts.delta))
    open_value = float(open_interest @ contract_value)
    lacking = f" ({some(list(left_out['reason'].unique()))})" if len(left_out) else ""
    require(open_value > 0, "market", f"no contract with open interest can be valued{lacking}", day.name)

    random = np.random.default_rng(seed)
    account_table, members = make_accounts(accounts, random)
    rows = spread_open_interest(open_interest, contracts.sign, (account_table["type"] == "house").to_numpy(), random)
    holders = account_table.iloc[rows["account"].to_numpy()].reset_index(drop=True)
    contract = rows["contract"].to_numpy()
    positions = pd.DataFrame(
        {
            "account": holders["account"],
            "contract_id": day.listing.own("contract_id")[contract],
            "quantity": rows["quantity"],
        }
    )
    if not plain:
        account_table["collateral"] = _cash(contracts, rows, accounts)
    fund = day.settings.fund.size
    if fund is None:
        fund = float(f"{_FUND_SHARE_OF_OPEN_VALUE * open_value:.2g}")
    members["fund_contribution"] = _contributions(
        fund=round(fund),
        members=members["clearing_member"],
        holder=holders["clearing_member"],
        value=np.abs(rows["quantity"].to_numpy()) * contract_value[contract],
    )

    caveats = _caveats(day, left_out, valued)
    for caveat in caveats:
        day.findings.warn(caveat)
    values = carried_settings(day.settings, [*day.settings.caveats, *caveats]) | {"synthetic": True}
    values["fund"] = {"skin_in_the_game": round(_SKIN_SHARE_OF_FUND * fund)} | values.get("fund", {})
    book = {"positions": positions, "accounts": account_table, "members": members, "left_out": left_out}
    return _market_tables(day, left_out) | book, values
