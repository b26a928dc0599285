"""The full default test in exact fractions, on top of the margin models. It shares nothing with the product."""

from collections import defaultdict
from datetime import date, timedelta
from fractions import Fraction as F
from functools import cache
from math import ceil, floor

from model import root, rounded
from portfolio_var_model import PortfolioVarModel


def down(amount):
    return F(floor(amount * 100), 100)


def shared_out(amount, weights):
    """Pro rata and to the cent. The odd cents go to the largest remainders, and on a tie to the first name."""
    total = sum(weights.values())
    if not total:
        return dict.fromkeys(weights, 0)
    exact = {name: F(amount) * weight / total for name, weight in weights.items()}
    shares = {name: down(share) for name, share in exact.items()}
    odd_cents = int(100 * (amount - sum(shares.values())))
    for name in sorted(weights, key=lambda name: (shares[name] - exact[name], name))[:odd_cents]:
        shares[name] += F(1, 100)
    return shares


def all_in_price(coupon_pct, maturity, yield_pct, today):
    """The South African formula, per 100 of nominal, for a bond with more than one coupon to come."""
    months = (maturity.month, (maturity.month + 5) % 12 + 1)
    dates = sorted(
        date(year, month, maturity.day) for year in range(today.year - 1, maturity.year + 1) for month in months
    )
    last = max(day for day in dates if day <= today)
    coming = [day for day in dates if today < day <= maturity]
    cum_coupon = today < coming[0] - timedelta(10)
    flows = [float(coupon_pct) / 2] * len(coming)
    flows[0] *= cum_coupon
    flows[-1] += 100
    broken_period = (coming[0] - today).days / (coming[0] - last).days
    price = sum(flow / (1 + float(yield_pct) / 200) ** (broken_period + n) for n, flow in enumerate(flows))
    accrued = coupon_pct * (today - (last if cum_coupon else coming[0])).days / 365
    return rounded(F(price) - accrued, 5) + rounded(accrued, 5)


class DefaultTestModel(PortfolioVarModel):
    def __init__(
        self, *arguments, minimum_cash_pct=65, issuer_default_pct=-100, liquidation_cost=0, horizon_days=1, **options
    ):
        super().__init__(*arguments, **options)
        self.minimum_cash_pct = F(minimum_cash_pct)
        self.issuer_default_pct = F(issuer_default_pct)
        self.cost_multiple = F(liquidation_cost)
        self.horizon_days = horizon_days
        self.closeout = cache(self.closeout)
        self.security_value = cache(self.security_value)
        self.scenarios = list(dict.fromkeys(row["scenario"] for row in self.rows["scenarios"]))
        self.accounts = {row["account"]: row for row in self.rows["accounts"]}
        self.holdings = defaultdict(lambda: defaultdict(F))
        for row in self.rows.get("holdings", []):
            self.holdings[row["account"]][row["security"]] += F(row["quantity"])

    def party(self, name):
        """A member stands for its group. Any other name stands for itself."""
        return self.group(name) if self.lookup("members", "clearing_member", name) else name

    def group_of(self, account):
        return self.group(self.accounts[account]["clearing_member"])

    def underlying(self, name):
        return self.lookup("underlyings", "underlying", name) or {}

    def issued_by(self, underlying, group):
        issuer = self.underlying(underlying).get("issuer")
        return bool(issuer) and self.party(issuer) == group

    def shock(self, underlying, scenario):
        rows = {row["target"]: row for row in self.rows["scenarios"] if row["scenario"] == scenario}
        return rows.get(underlying) or rows.get(self.underlying(underlying).get("asset_class")) or rows["*"]

    def security_value(self, security, scenario=None, defaulter=None):
        """Rands a unit: today, in a scenario, or in a scenario in which a group defaults."""
        row = self.lookup("securities", "security", security)
        if self.issued_by(row["underlying"], defaulter):
            return self.security_value(security) * (1 + self.issuer_default_pct / 100)
        shock = self.shock(row["underlying"], scenario) if scenario else {}
        if row.get("quote") != "bond_yield":
            return F(row["price"]) * (1 + F(shock.get("price_shock_pct") or 0) / 100)
        bond = self.lookup("bonds", "underlying", row["underlying"])
        yield_pct = F(row["price"]) + F(shock.get("yield_shock_bp") or 0) / 100
        return all_in_price(F(bond["coupon_pct"]), date.fromisoformat(bond["maturity"]), yield_pct, self.today) / 100

    def after_haircuts(self, account):
        """H."""
        total = 0
        for security, quantity in self.holdings[account].items():
            haircut = F(self.lookup("securities", "security", security).get("haircut_pct") or 0)
            total += quantity * self.security_value(security) * (1 - haircut / 100)
        return total

    def counted(self, account, posted=True):
        """The cash counted, and S."""
        margin = self.account(account)[0]["initial_margin"]
        securities = min(self.after_haircuts(account), margin * (1 - self.minimum_cash_pct / 100))
        cash = self.accounts[account].get("collateral")
        if not posted or not (cash or self.holdings[account]):
            return margin - securities, securities
        return min(F(cash or 0), margin - securities), securities

    def cover(self, account, scenario, defaulter=None, posted=True):
        cash, securities = self.counted(account, posted)
        if not securities:
            return down(cash)
        held = self.holdings[account].items()
        value = sum(quantity * self.security_value(security, scenario, defaulter) for security, quantity in held)
        return down(cash + securities / self.after_haircuts(account) * value)

    def pnl(self, contract, scenario, defaulter=None):
        """The jump takes the place of the price shock. The volatility shock stands."""
        future = self.future(contract)
        if not self.issued_by(future["underlying"], defaulter):
            return self.stressed_pnl(contract, scenario)
        price = F(future["price"])
        size = F(future["contract_size"])
        move = price * self.issuer_default_pct / 100
        if self.contracts[contract]["kind"] == "future":
            return rounded(move, 2) * size
        volatility_shift = F(self.shock(future["underlying"], scenario)["volatility_shock_pts"])
        then = self.option_value(contract, (price + move) * size, volatility_shift, self.today)
        return rounded(then - self.option_value(contract, price * size, 0, self.today), 2)

    def vm(self, account, scenario, defaulter=None):
        book = self.books[account].items()
        return sum(quantity * self.pnl(contract, scenario, defaulter) for contract, quantity in book)

    def notional(self, account, underlying):
        parts = [
            rounded(quantity * self.delta(contract) * self.future_value(contract), 6)
            for contract, quantity in self.books[account].items()
            if self.future(contract)["underlying"] == underlying
        ]
        return sum(parts)

    def pv01(self, account, underlying):
        parts = [
            quantity * F(self.contracts[contract]["pv01"])
            for contract, quantity in self.books[account].items()
            if self.future(contract)["underlying"] == underlying
        ]
        return rounded(sum(parts), 6)

    def spread_shares(self, underlying, accounts):
        pv01s = {account: self.pv01(account, underlying) for account in accounts}
        net = sum(pv01s.values())
        side = {account: own for account, own in pv01s.items() if own * net > 0}
        return shared_out(rounded(self.cost_multiple * self.half_spread(underlying, net), 2), side)

    def cost_of_closing(self, underlying, notional):
        row = self.underlying(underlying)
        var = F(row["var_1d_pct"]) / 100
        daily = rounded(F(row["advt"]) * F("0.333"), 2)
        days = range(ceil(notional / daily))
        loss = sum(min(daily, notional - day * daily) * var * root(day + 2) for day in days)
        theoretical = rounded(notional * var * root(row["liquidation_days"]), 2)
        return rounded(self.cost_multiple * max(loss - theoretical, 0), 2)

    def closeout(self):
        """Each account's share of its group's liquidation cost."""
        costs = dict.fromkeys(self.accounts, 0)
        for group in self.contributions():
            accounts = [account for account in self.accounts if self.group_of(account) == group]
            for row in self.rows["underlyings"]:
                if row.get("netting_set"):
                    for account, share in self.spread_shares(row["underlying"], accounts).items():
                        costs[account] += share
                    continue
                notionals = {account: self.notional(account, row["underlying"]) for account in accounts}
                net = rounded(sum(notionals.values()), 2)
                if net:
                    side = {account: abs(own) for account, own in notionals.items() if own * net > 0}
                    for account, share in shared_out(self.cost_of_closing(row["underlying"], abs(net)), side).items():
                        costs[account] += share
        return costs

    def result(self, account, scenario, posted=True, stressed=True, wrong_way=True, liquidation=True):
        """VM + cover - liquidation cost. The options are the steps from margin as called to the verdict."""
        defaulters = [None, self.group_of(account)] if wrong_way else [None]
        results = []
        for defaulter in defaulters:
            if stressed:
                cover = self.cover(account, scenario, defaulter, posted)
            else:
                cover = down(sum(self.counted(account, posted)))
            results.append(self.vm(account, scenario, defaulter) + cover)
        return min(results) - self.closeout()[account] * liquidation

    def member_losses(self, house_covers=False, **steps):
        sums = defaultdict(lambda: defaultdict(F))
        for account, row in self.accounts.items():
            kind = row.get("type") or "client"
            for scenario in self.scenarios:
                result = self.result(account, scenario, **steps)
                own = sums[scenario, row["clearing_member"]]
                own[kind] += max(-result, 0)
                own["surplus"] += max(result, 0) * (house_covers and kind == "house")
        return {key: own["house"] + max(own["client"] - own["surplus"], 0) for key, own in sums.items()}

    def worst_fall_pct(self, security):
        lowest = min(self.security_value(security, scenario) for scenario in self.scenarios)
        return max(100 * (1 - lowest / self.security_value(security)), 0)

    def needs(self, scenario):
        """By group."""
        net_vm = defaultdict(F)
        needs = defaultdict(F)
        for account, row in self.accounts.items():
            net_vm[row["clearing_member"]] += self.vm(account, scenario)
            needs[self.group_of(account)] += self.closeout()[account]
        for member, vm in net_vm.items():
            needs[self.group(member)] += max(-vm, 0)
        return needs

    def liquidity_headroom(self, scenario):
        draws = self.needs(scenario)
        resources = 0
        for row in self.rows["liquid_resources"]:
            if int(row.get("days") or 0) <= self.horizon_days:
                resources += F(row["amount"])
                if row.get("provider"):
                    draws[self.party(row["provider"])] += F(row["amount"])
        return resources - sum(sorted(draws.values())[-2:])

    def vm_by_market(self, account, scenario, defaulter=None):
        sums = defaultdict(F)
        for contract, quantity in self.books[account].items():
            market = self.underlying(self.future(contract)["underlying"]).get("market") or ""
            sums[market] += quantity * self.pnl(contract, scenario, defaulter)
        return sums

    def takes_jump(self, account, scenario, posted):
        return self.result(account, scenario, posted) < self.result(account, scenario, posted, wrong_way=False)

    def gains_haircut(self, scenario, defaulters, shortfall, posted=True):
        """What each surviving member's accounts lose, before any rounding to the cent."""
        owed = defaultdict(F)
        gains = defaultdict(lambda: defaultdict(F))
        for account, row in self.accounts.items():
            group = self.group_of(account)
            jumps = group in defaulters and self.takes_jump(account, scenario, posted)
            for market, vm in self.vm_by_market(account, scenario, group if jumps else None).items():
                if group in defaulters:
                    owed[market] += max(-vm, 0)
                elif vm > 0:
                    gains[market][row["clearing_member"]] += vm
        cuts = defaultdict(F)
        for market, by_member in gains.items():
            if owed[market]:
                total = sum(by_member.values())
                cut = min(shortfall * owed[market] / sum(owed.values()), total)
                for member, gain in by_member.items():
                    cuts[member] += cut * gain / total
        return cuts
