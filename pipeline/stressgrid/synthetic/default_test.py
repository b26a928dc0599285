"""What the full default test needs of a synthetic day: securities, issuers, markets and liquid resources."""

import numpy as np
import pandas as pd

from stressgrid.synthetic.book import PositionRows
from stressgrid.synthetic.collateral import HOLDINGS_EACH
from stressgrid.synthetic.instruments import PER_UNDERLYING, future_values

_MARKETS = {"index": "Equity", "equity": "Equity", "currency": "Currency", "commodity": "Commodity"}
_MOST_ISSUERS = 5
_MOST_SHARES = 12
_INDEX_POINTS_PER_UNIT = 1000
# Synthetic government bonds, with their yields in percent.
_BONDS = pd.DataFrame(
    [("GOV2030", 8.0, "2030-01-31", 7.9, 6.0), ("GOV2037", 8.5, "2037-01-31", 8.8, 10.0)],
    columns=["underlying", "coupon_pct", "maturity", "price", "haircut_pct"],
)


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
    first = holdings.iloc[::HOLDINGS_EACH]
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
