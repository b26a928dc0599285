"""A wholly synthetic market, day after day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.synthetic import book, collateral, concentration, default_test, instruments, prices
from stressgrid_engine.money import apportion

Tables = dict[str, pd.DataFrame]

# A series of this length or more has an expiry in its last weeks, and a client who builds a concentration.
_LEAST_DAYS_OF_A_MONTH = 15
# Its other large accounts are smaller, and the fund with them, so that the one client stands out.
_LARGE_SCALE_IN_A_MONTH = 0.01
_FUND_SCALE_IN_A_MONTH = 0.4
_FEBRUARY, _MARCH = 2, 3


@dataclass(frozen=True)
class SyntheticDay:
    tables: Tables
    settings: dict[str, Any]


@dataclass(frozen=True)
class SyntheticMarket:
    """The days are made one at a time, since a large book is held only once."""

    history: pd.DataFrame
    days: Iterator[SyntheticDay]


def _trades(before: Tables, today: Tables, day: date) -> pd.DataFrame:
    """What turns yesterday's positions into today's. Expired contracts have settled and need no trade."""
    listed = today["instruments"]
    brought = before["positions"][before["positions"]["contract_id"].isin(listed["contract_id"])]
    both = pd.concat([today["positions"], brought.assign(quantity=-brought["quantity"])])
    trades = both.groupby(["account", "contract_id"], as_index=False)["quantity"].sum().query("quantity != 0")
    return trades.assign(
        price=trades["contract_id"].map(pd.Series(instruments.quotes(listed, day), listed["contract_id"]))
    )


def _fixed_tables(underlyings: pd.DataFrame, last: pd.DataFrame) -> Tables:
    first_imr = last["imr"].to_numpy()[:: instruments.PER_UNDERLYING]
    liquidity = underlyings.assign(
        var_1d_pct=(2.75 * underlyings["volatility_pct"] / np.sqrt(252)).round(2), liquidation_days=2
    )
    return {
        "spread_groups": pd.DataFrame(
            {"csg": underlyings["underlying"], "ssg": underlyings["ssg"], "ssmr": (0.25 * first_imr).round()}
        ),
        "underlyings": liquidity[["underlying", "asset_class", "advt", "var_1d_pct", "liquidation_days"]],
    }


def make_market(
    *,
    accounts: int,
    scenarios: int,
    days: int,
    contracts: int,
    seed: int,
    plain: bool = False,
    episodes: pd.DataFrame | None = None,
) -> SyntheticMarket:
    """Prices, the book, the scenarios and the pledges have a random stream each, so that none changes another.

    `episodes` are scenarios to list before the random ones.
    """
    of_prices, of_book, of_scenarios, of_pledges = (np.random.default_rng([seed, stream]) for stream in range(4))
    underlyings = prices.make_underlyings(max(9, round(contracts / instruments.PER_UNDERLYING)), of_prices)
    history = prices.make_history(underlyings, days, of_prices)
    is_month = days >= _LEAST_DAYS_OF_A_MONTH
    first_expiry = _FEBRUARY if is_month else _MARCH
    large_scale, fund_scale = (_LARGE_SCALE_IN_A_MONTH, _FUND_SCALE_IN_A_MONTH) if is_month else (1, 1)
    last = instruments.make_instruments(underlyings, history, prices.LAST_DAY, first_expiry)
    account_table, members = book.make_accounts(accounts, of_book)
    values = instruments.future_values(last)
    start = book.make_holdings(accounts, len(members), values, of_book, large_scale=large_scale)
    # Of the order that a market of this size needs, so that the verdict can go either way.
    fund = float(f"{fund_scale * (3.2e8 + 4.5e5 * accounts / len(members)):.2g}")
    seller = concentration.make_concentration(client=accounts - 1, underlyings=underlyings, last=last, fund=fund)
    sizes = account_table.groupby("clearing_member").size().to_numpy()
    members["fund_contribution"] = apportion(round(fund / 1e5), sizes + sizes.mean().astype(int)) * 100_000
    fixed = _fixed_tables(underlyings, last) | {"accounts": account_table, "members": members}
    if scenarios:
        fixed["scenarios"] = prices.make_scenarios(underlyings, scenarios, of_scenarios)
    if episodes is not None:
        fixed["scenarios"] = pd.concat([episodes, fixed.get("scenarios")], ignore_index=True)
    if not plain:
        rows = start.balanced(len(last))
        securities = default_test.make_securities(fixed["underlyings"], history.iloc[-1])
        habits = collateral.make_habits(accounts=accounts, securities=len(securities), random=of_pledges)
        fixed["underlyings"] = default_test.issuers_and_markets(
            underlyings=fixed["underlyings"], members=members, accounts=account_table, rows=rows, listed=last
        )
        fixed["liquid_resources"] = default_test.make_liquid_resources(members, fund)

    def each_day() -> Iterator[SyntheticDay]:
        holdings = start
        before: Tables | None = None
        for days_left, day in zip(reversed(range(days)), history.index[-days:], strict=True):
            listed = instruments.make_instruments(underlyings, history, day, first_expiry)
            if before:
                holdings = holdings.traded(of_book)
            whole = seller.added_to(holdings, days_left) if is_month else holdings
            held = whole.balanced(len(listed))
            positions = book.positions_table(held, account_table["account"], listed["contract_id"], of_book)
            settings = {"valuation_date": day, "synthetic": True, "fund": {"skin_in_the_game": round(fund / 10)}}
            if is_month:
                # At the default threshold the add-on would cover all that the client adds after its first days.
                settings["large_exposure"] = {"threshold": round(fund)}
            tables = {"instruments": listed, "positions": positions, **fixed}
            if not plain:
                tables["securities"] = default_test.make_securities(fixed["underlyings"], history.loc[day])
                margin = collateral.initial_margins(tables, held, settings)
                tables = collateral.with_collateral(tables, margin, habits)
            if before:
                tables["trades"] = _trades(before, tables, day)
            before = tables
            yield SyntheticDay(tables=tables, settings=settings)

    return SyntheticMarket(history=history, days=each_day())
