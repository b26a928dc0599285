"""The disclosure's figures in plain pandas, from the days' CSV files and the runs' basic tables.

It shares no code with the product. From a run it takes only each account's margin and securities counted, each
contract's value and each scenario's cover. A day has a folder named by its date in both `days` and `runs`.
"""

import tomllib
from pathlib import Path

import holidays
import numpy as np
import pandas as pd


def cents(rands):
    return np.floor(np.round(rands * 100, 7) + 0.5)


class Day:
    def __init__(self, folder, run):
        self.read = lambda name: pd.read_csv(folder / f"{name}.csv")
        self.has_trades = (folder / "trades.csv").exists()
        self.fund = tomllib.loads((folder / "settings.toml").read_text())["fund"]
        self.members = self.read("members").set_index("clearing_member")
        self.positions = self.read("positions").groupby(["account", "contract_id"], as_index=False)["quantity"].sum()
        self.positions = self.positions[self.positions["quantity"] != 0]
        self.scenarios = pd.read_parquet(run / "scenarios.parquet")
        stored = pd.read_parquet(run / "accounts.parquet").set_index("account")
        self.accounts = self.read("accounts").set_index("account")
        self.accounts["margin"] = cents(stored["initial_margin"])
        self.accounts["counted"] = cents(self.accounts["collateral"]) + cents(stored["securities_counted"])
        self.accounts["group"] = self.accounts["clearing_member"].map(self.members["group"])
        listed = self.read("instruments").set_index("contract_id")
        future = listed["future_id"].fillna(listed.index.to_series()) if "future_id" in listed else listed.index
        self.contracts = pd.DataFrame(
            {
                "value": pd.read_parquet(run / "contracts.parquet").set_index("contract_id")["value"],
                "size": listed["contract_size"].fillna(1),
                "kind": listed["kind"].map({"future": "Futures", "call": "Options", "put": "Options"}),
                "future": pd.Series(future, listed.index),
            }
        )
        self.contracts["underlying"] = self.contracts["future"].map(listed["underlying"])
        self.contracts["notional"] = cents(self.contracts["future"].map(listed["price"] * listed["contract_size"]))

    def by_account(self, rows, each):
        amounts = rows["quantity"] * rows["contract_id"].map(each)
        return amounts.groupby(rows["account"]).sum().reindex(self.accounts.index, fill_value=0)

    def by(self, amounts, *columns):
        return amounts.groupby([self.accounts[column] for column in columns]).sum()

    def by_product(self, rows):
        sides = rows.assign(long=rows["quantity"].clip(lower=0), short=-rows["quantity"].clip(upper=0))
        contracts = self.contracts.assign(count=sides.groupby("contract_id")[["long", "short"]].sum().max(axis=1))
        contracts["total"] = contracts["count"] * contracts["notional"]
        return contracts.groupby(["underlying", "kind"])[["count", "total"]].sum()

    def liquidity(self):
        """The largest need of one group and the largest excess, for futures under shocks in percent by underlying."""
        shocks = self.read("scenarios").pivot(index="target", columns="scenario", values="price_shock_pct").fillna(0)
        moves = {name: self.contracts["underlying"].map(shock) / 100 for name, shock in shocks.items()}
        owed = {}
        for name, move in moves.items():
            pnl = self.by_account(self.positions, cents(self.contracts["value"] * move))
            owed[name] = (-self.by(pnl, "group", "clearing_member", "type")).clip(lower=0).groupby("group").sum()
        need = pd.DataFrame(owed).max(axis=1)
        cash = self.read("liquid_resources")
        own = cents(cash.groupby("provider")["amount"].sum()).reindex(need.index, fill_value=0)
        return need.max(), max((need + own).max() - cents(cash["amount"].sum()), 0)


def top(amounts, count):
    return 100 * amounts.nlargest(count).sum() / amounts.sum()


def stress_of(day):
    resources = cents(day.members["fund_contribution"].sum() + day.fund["skin_in_the_game"])
    losses = cents(day.scenarios[["cover1", "cover2"]].max())
    is_client = day.accounts["type"] == "client"
    gross = day.by_account(day.positions.assign(quantity=day.positions["quantity"].abs()), day.contracts["notional"])
    amounts = {"notional": gross, "margin": day.accounts["margin"], "client": day.accounts["margin"] * is_client}
    shares = {f"{name}{n}": top(day.by(each, "clearing_member"), n) for name, each in amounts.items() for n in (5, 10)}
    return {**losses, **(losses - resources).clip(lower=0).add_prefix("over_"), **shares}


def window_of(day, later):
    last_mark = day.contracts["value"]
    for each in later:
        last_mark = each.contracts["value"].reindex(last_mark.index).fillna(last_mark)
    loss = -day.by_account(day.positions, cents(last_mark - day.contracts["value"]))
    shortfall = (loss - day.accounts["margin"]).clip(lower=0)
    groups = day.by(shortfall, "group")
    return {
        "observations": day.positions["account"].nunique(),
        "breaches": (shortfall > 0).sum(),
        "total": shortfall.sum(),
        "peak": shortfall.max(),
        "one": groups.max(),
        "two": groups.nlargest(2).sum(),
    }


def call_of(before, day):
    value = cents(day.contracts["value"])
    gain = day.by_account(before.positions, (value - cents(before.contracts["value"])).fillna(0))
    trades = day.read("trades")
    cost = cents(trades["price"] * trades["contract_id"].map(day.contracts["size"]))
    dealt = trades["quantity"] * (trades["contract_id"].map(value) - cost)
    gain = gain.add(dealt.groupby(trades["account"]).sum(), fill_value=0)
    paid = (-day.by(gain, "group", "clearing_member", "type")).clip(lower=0)
    called = (day.accounts["margin"] - day.accounts["counted"]).clip(lower=0).sum()
    return {"paid": paid.sum(), "group": paid.groupby("group").sum().max(), "called": called}


def money(amount):
    return f"{np.floor(amount + 0.5) / 100:.2f}"


def percent(share):
    return f"{cents(share) / 100:.2f}%"


def excesses(amounts):
    """`amounts` has a column for each item and a row for each day."""
    rows = amounts[amounts.any(axis=1)].reset_index(drop=True)
    if rows.empty:
        return {(item, "AmountExceeded"): "0.00" for item in amounts}
    return {(item, f"AmountExceeded{n + 1}"): money(rows[item][n]) for item in rows for n in rows.index}


def at_the_end(day):
    paid = day.members["fund_contribution"]
    skin = day.fund["skin_in_the_game"]
    margin = day.by(day.accounts["margin"], "type")
    amounts = {
        ("4.1.1", ""): cents(skin),
        ("4.1.2", ""): 0,
        ("4.1.3", ""): 0,
        ("4.1.4", ""): cents(paid.sum()),
        ("4.1.8", ""): paid.sum() * day.fund.get("assessment_cap_pct", 100),
        ("4.3.15", "PostHaircut"): cents(paid.sum() + skin),
        ("6.1.1", "House_Net"): margin["house"],
        ("6.1.1", "Client_Gross"): margin["client"],
        ("6.1.1", "Client_Net"): 0,
        ("6.1.1", "Total"): margin.sum(),
    }
    securities = day.read("securities").set_index("security")
    holdings = day.read("holdings").rename(columns={"security": "contract_id"})
    for when, kept in (("Pre", 1), ("Post", 1 - securities["haircut_pct"] / 100)):
        worth = cents(day.by_account(holdings, securities["price"] * kept)) + cents(day.accounts["collateral"])
        held = day.by(worth, "type")
        for side, amount in (("House", held["house"]), ("Client", held["client"]), ("Total", held.sum())):
            amounts["6.2.15", f"{side}IM_{when}Haircut"] = amount
    filed = {key: money(amount) for key, amount in amounts.items()}
    filed["19.1.2", ""] = str(day.accounts.query("type == 'client'")["clearing_member"].nunique())
    return filed


def concentration(last, quarter):
    filed = {}
    for number, count in ({2: 5, 3: 10} if len(last.members) >= 25 else {1: 5}).items():
        for stem, name in (("18.2", "notional"), ("18.3", "margin")):
            filed[f"{stem}.{number}", "AverageInQuarter"] = percent(quarter[f"{name}{count}"].mean())
            filed[f"{stem}.{number}", "PeakInQuarter"] = percent(quarter[f"{name}{count}"].max())
        filed[f"18.4.{number}", ""] = percent(top(last.members["fund_contribution"], count))
        stem = "19.1.3" if count == 5 else "19.1.4"
        filed[f"{stem}.1", ""] = percent(quarter[f"client{count}"].max())
        filed[f"{stem}.2", ""] = percent(quarter[f"client{count}"].mean())
    return filed


def products(last, quarter):
    traded = [day.by_product(day.read("trades")) for day in quarter if day.has_trades]
    mean = sum(traded) / len(traded)
    filed = {}
    for key, still_open in last.by_product(last.positions)["total"].items():
        name = f"ETD {key[0]} {key[1]}"
        filed["23.1.1", name] = f"{cents(mean['count'][key]) / 100:.2f}"
        filed["23.1.2", name] = money(mean["total"][key])
        filed["23.2.1", name] = money(still_open)
    return filed


def model(days, runs, quarter, *, horizon, with_liquidity):
    """Each figure as it should be filed, by item and description, for a book of at least ten members."""
    period = pd.Period(quarter)
    folders = sorted(Path(days).glob("20*"))
    every = {pd.Timestamp(folder.name): Day(folder, Path(runs) / folder.name) for folder in folders}
    year = {date: day for date, day in every.items() if period - 3 <= date.to_period("Q") <= period}
    step = pd.offsets.CustomBusinessDay(holidays=list(holidays.ZA(years=range(period.year - 2, period.year + 2))))

    def frame(rows):
        whole = pd.DataFrame.from_dict(rows, orient="index")
        return whole, whole[whole.index >= period.start_time]

    stress, stress_in_quarter = frame({date: stress_of(day) for date, day in year.items()})
    spans = {date: [every.get(date - back * step) for back in range(horizon, -1, -1)] for date in year}
    windows, _ = frame({date: window_of(span[0], span[1:]) for date, span in spans.items() if all(span)})
    calls, calls_in_quarter = frame(
        {date: call_of(every[date - step], day) for date, day in year.items() if date - step in every}
    )
    breached = windows[windows["breaches"] > 0]
    breaches = windows["breaches"].sum()
    filed = {
        ("4.4.4", ""): str((stress["over_cover1"] > 0).sum()),
        ("4.4.8", ""): str((stress["over_cover2"] > 0).sum()),
        **excesses(pd.DataFrame({"4.4.5": stress["over_cover1"], "4.4.9": stress["over_cover2"]})),
        ("6.5.1.1", ""): str(breaches),
        ("6.5.2", ""): str(windows["observations"].sum()),
        ("6.5.3", ""): percent(100 - 100 * breaches / windows["observations"].sum()),
        ("6.5.4", ""): money(windows["peak"].max()),
        ("6.5.5", ""): money(windows["total"].sum() / breaches),
        ("6.6.1", ""): money(calls_in_quarter["paid"].mean()),
        ("6.7.1", ""): money(calls_in_quarter["paid"].max()),
        ("6.8.1", ""): money(calls_in_quarter["called"].max()),
        ("7.3.4", "SameDayPayment_Total"): money(calls["group"].max()),
    }
    by_day = {"4.4.3": stress["cover1"], "4.4.7": stress["cover2"], "4.4.6": breached["one"], "4.4.10": breached["two"]}
    for item, amounts in by_day.items():
        filed[item, "PeakDayAmountInPast12Months"] = money(amounts.max())
        filed[item, "MeanAverageOverPrevious12Months"] = money(amounts.mean())
    if with_liquidity:
        cash, cash_in_quarter = frame({date: day.liquidity() for date, day in year.items()})
        over = cash_in_quarter[1]
        filed |= dict.fromkeys(
            [("7.3.1", "SameDayPayment_Total"), ("7.3.5", "SameDayPayment_Total")], money(cash[0].max())
        )
        filed |= dict.fromkeys([("7.3.2", ""), ("7.3.6", "NumberOfDays_ZAR")], str((over > 0).sum()))
        filed |= excesses(pd.DataFrame({"7.3.3": over, "7.3.7": over}))
    last = year[max(year)]
    in_quarter = [day for date, day in year.items() if date >= period.start_time]
    return filed | at_the_end(last) | concentration(last, stress_in_quarter) | products(last, in_quarter)


def as_filed(folder):
    """Every value in a disclosure's CSV files, keyed as `model` keys them."""
    filed = {}
    for file in Path(folder).glob("*.csv"):
        for row in pd.read_csv(file, dtype=str, keep_default_na=False).to_dict("records"):
            name = " ".join(filter(None, (row.get(column) for column in ("Description", "23_2_4", "23_2_3"))))
            filed |= {(item.replace("_", "."), name): value for item, value in row.items() if item[0].isdigit()}
    return filed
