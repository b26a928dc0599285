"""What the full default test needs of a synthetic day: collateral, issuers, markets and liquid resources."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressgrid.synthetic.book import PositionRows
from stressgrid.synthetic.instruments import PER_UNDERLYING, future_values
from stressgrid_engine.arrays import Floats, Ints

_MARKETS = {"index": "Equity", "equity": "Equity", "currency": "Currency", "commodity": "Commodity"}
_PLEDGING_SHARE = 0.2
_HOLDINGS_EACH = 3
_MOST_ISSUERS = 5
_MOST_SHARES = 12
_INDEX_POINTS_PER_UNIT = 1000
# Synthetic government bonds, with their yields in percent.
_BONDS = pd.DataFrame(
    [("GOV2030", 8.0, "2030-01-31", 7.9, 6.0), ("GOV2037", 8.5, "2037-01-31", 8.8, 10.0)],
    columns=["underlying", "coupon_pct", "maturity", "price", "haircut_pct"],
)


@dataclass(frozen=True)
class Pledges:
    """`cash` has a figure for every account, which is blank unless the account pledges securities too."""

    holdings: pd.DataFrame
    cash: Floats


def _largest_groups(members: pd.DataFrame, count: int) -> list[str]:
    return list(members.groupby("group")["fund_contribution"].sum().nlargest(count).index)


def issuers_and_markets(
    *,
    underlyings: pd.DataFrame,
    members: pd.DataFrame,
    accounts: pd.DataFrame,
    rows: PositionRows,
    listed: pd.DataFrame,
) -> pd.DataFrame:
    """The largest groups are listed banks. Each issues the share that it clears least, as its limits would ensure."""
    group_of_account = accounts["clearing_member"].map(members.set_index("clearing_member")["group"])
    notional = np.abs(rows.quantity) * future_values(listed)[rows.slot]
    shares = underlyings.index[underlyings["asset_class"] == "equity"][:_MOST_SHARES].tolist()
    issuers = {}
    for bank in _largest_groups(members, min(_MOST_ISSUERS, len(shares) - 1)):
        own = (group_of_account == bank).to_numpy()[rows.account]
        cleared = np.bincount(rows.slot[own] // PER_UNDERLYING, notional[own], len(underlyings))
        share = shares.pop(int(cleared[shares].argmin()))
        issuers[share] = bank
    return underlyings.assign(issuer=pd.Series(issuers), market=underlyings["asset_class"].map(_MARKETS))


def make_securities(underlyings: pd.DataFrame, closes: "pd.Series[float]") -> pd.DataFrame:
    """Index funds and shares. A haircut is about six one-day VaRs, rounded up to a multiple of five."""
    funds = underlyings[underlyings["asset_class"] == "index"].head(2)
    shares = underlyings[underlyings["asset_class"] == "equity"].head(_MOST_SHARES)
    accepted = pd.concat([funds, shares], ignore_index=True)
    is_fund = accepted["asset_class"] == "index"
    level = accepted["underlying"].map(closes)
    return pd.DataFrame(
        {
            "security": accepted["underlying"] + np.where(is_fund, " fund", " share"),
            "underlying": accepted["underlying"],
            "price": level.where(~is_fund, level / _INDEX_POINTS_PER_UNIT).round(2),
            "haircut_pct": 5 * np.ceil(6 * accepted["var_1d_pct"] / 5),
        }
    )


def _rough_margin(rows: PositionRows, listed: pd.DataFrame, underlyings: pd.DataFrame, accounts: int) -> Floats:
    """Each position's margin with no offsets, grown with the days that it would take to sell."""
    size = np.abs(rows.quantity)
    daily_sales = underlyings["advt"].to_numpy()[rows.slot // PER_UNDERLYING] / 3
    days_to_sell = size * future_values(listed)[rows.slot] / daily_sales
    margin = size * listed["imr"].ffill().to_numpy()[rows.slot] * np.sqrt(1 + days_to_sell / 2)
    return np.asarray(np.bincount(rows.account, margin, accounts), dtype=np.float64)


def _three_each(holders: int, securities: int, random: np.random.Generator) -> Ints:
    """Different securities for each holder, by their places."""
    return np.argsort(random.random((holders, securities)), axis=1)[:, :_HOLDINGS_EACH]


def make_pledges(
    *,
    accounts: pd.Series,
    rows: PositionRows,
    listed: pd.DataFrame,
    underlyings: pd.DataFrame,
    securities: pd.DataFrame,
    random: np.random.Generator,
) -> Pledges:
    """A fifth of the accounts pledge three securities each, and keep enough cash for the rest of their margin."""
    margin = _rough_margin(rows, listed, underlyings, len(accounts))
    holders = np.sort(random.choice(len(accounts), int(np.ceil(_PLEDGING_SHARE * len(accounts))), replace=False))
    security = _three_each(len(holders), len(securities), random).ravel()
    holder = np.repeat(holders, _HOLDINGS_EACH)
    worth = margin[holder] * random.uniform(0.04, 0.14, len(holder))
    holdings = {
        "account": accounts.array.take(holder),
        "security": securities["security"].array.take(security),
        "quantity": 1 + (worth / securities["price"].to_numpy()[security]).astype(np.int64),
    }
    cash = np.full(len(accounts), np.nan)
    cash[holders] = 1000 * np.ceil(margin[holders] * random.uniform(1, 1.2, len(holders)) / 1000)
    return Pledges(holdings=pd.DataFrame(holdings), cash=cash)


def make_liquid_resources(members: pd.DataFrame, fund: float) -> pd.DataFrame:
    """Margin and the fund on deposit, partly with the largest members' own banks, and committed lines."""
    banks = _largest_groups(members, 3)
    resources = [
        ("Central bank account", 6.0, None, 0),
        *((f"Call deposit with {bank}", 1.5, bank, 0) for bank in banks),
        ("Call deposit with Outside Bank", 2.0, "Outside Bank", 0),
        ("Committed line from Overseas Lender", 1.5, "Overseas Lender", 1),
        ("Treasury bills", 2.0, None, 3),
    ]
    table = pd.DataFrame(resources, columns=["resource", "amount", "provider", "days"])
    return table.assign(amount=(table["amount"] * fund).round(-6))


def with_government_bonds(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Each holder's first security gives way to a bond. Yields rise a basis point for each 0.1% that indices fall."""
    securities = tables["securities"]
    holdings = tables["holdings"].copy()
    first = holdings.iloc[::_HOLDINGS_EACH]
    worth = first["quantity"] * first["security"].map(securities.set_index("security")["price"])
    holdings.loc[first.index, "security"] = np.resize(_BONDS["underlying"].to_numpy(), len(first))
    holdings.loc[first.index, "quantity"] = 1000 * np.ceil(worth / 1000).astype(np.int64)

    scenarios = tables["scenarios"]
    on_indices = scenarios[scenarios["target"].isin(["index", securities["underlying"].iloc[0]])]
    on_indices = on_indices.drop_duplicates("scenario")
    yield_shocks = on_indices[["scenario", "large_exposure"]].assign(
        target="bond", yield_shock_bp=(-10 * on_indices["price_shock_pct"]).round()
    )
    bonds = _BONDS[["underlying", "price", "haircut_pct"]].assign(security=_BONDS["underlying"], quote="bond_yield")
    classes = _BONDS[["underlying"]].assign(asset_class="bond")
    return tables | {
        "bonds": _BONDS[["underlying", "coupon_pct", "maturity"]],
        "securities": pd.concat([securities.assign(quote="price"), bonds], ignore_index=True),
        "holdings": holdings,
        "underlyings": pd.concat([tables["underlyings"], classes], ignore_index=True),
        "scenarios": pd.concat([scenarios, yield_shocks], ignore_index=True),
    }
