"""A plain model of the specifications in exact fractions. It shares nothing with the product, and is slow.

Tables are lists of dicts of text, as typed. Amounts are rands.
"""

from collections import defaultdict
from datetime import date
from decimal import Decimal, getcontext
from fractions import Fraction as F
from math import ceil, floor, log, sqrt
from statistics import NormalDist

getcontext().prec = 50


def rounded(value, decimals):
    return F(floor(F(value) * 10**decimals + F(1, 2)), 10**decimals)


def root(value):
    return F(Decimal(value).sqrt())


def black(future, strike, volatility_pct, days, kind):
    intrinsic = max(future - strike if kind == "call" else strike - future, 0)
    if days <= 0 or volatility_pct <= 0 or future <= 0:
        return intrinsic
    deviation = float(volatility_pct) / 100 * sqrt(days / 365)
    d1 = (log(future / strike) + deviation**2 / 2) / deviation
    normal = NormalDist().cdf
    call = F(float(future) * normal(d1) - float(strike) * normal(d1 - deviation))
    return max(call if kind == "call" else call - future + strike, intrinsic)


def span(step):
    return [-1 + step * point for point in range(int(2 / step) + 1)]


def offset(parts, price_step):
    """PT03 5.5 to 5.7. `parts` are (array, IMR, spread margin requirement); gives the adjusted array."""
    points = len(span(price_step))
    combined = [sum(elements) for elements in zip(*(array for array, _, _ in parts), strict=True)]
    place = combined.index(min(combined))
    before = [-min(array) for array, _, _ in parts]
    benefit = [b + array[place] for b, (array, _, _) in zip(before, parts, strict=True)]
    slack = [b if gain == 0 else 0 for b, gain in zip(before, benefit, strict=True)]
    proportion = rounded(min(sum(benefit), sum(slack)) / sum(slack), 6) if sum(slack) else 1
    spread = 0
    for (array, imr, requirement), own_slack in zip(parts, slack, strict=True):
        steps = [abs(array[i + 1] - array[i]) for i in range(len(array)) if (i + 1) % points]
        delta = rounded(max(steps) / (price_step * imr), 2)
        spread += rounded(delta * requirement * (proportion if own_slack > 0 else 1), 0)
    return [max(element - spread, -sum(before)) for element in combined]


class Model:
    def __init__(
        self,
        tables,
        today,
        next_day,
        price_step=F(1, 4),
        volatility_step=F(2),
        lpao_threshold=10**7,
        threshold=4 * 10**7,
    ):
        self.rows = {name: frame.to_dict("records") for name, frame in tables.items()}
        self.contracts = {row["contract_id"]: row for row in self.rows["instruments"]}
        self.today, self.next_day, self.price_step, self.volatility_step = today, next_day, price_step, volatility_step
        self.lpao_threshold, self.threshold = lpao_threshold, threshold
        self.books = defaultdict(lambda: defaultdict(int))
        for row in self.rows["positions"]:
            self.books[row["account"]][row["contract_id"]] += int(row["quantity"])

    def lookup(self, name, key, value):
        return next((row for row in self.rows.get(name, []) if row[key] == value), None)

    def future(self, contract):
        return self.contracts[self.contracts[contract].get("future_id") or contract]

    def option_value(self, contract, future_value, volatility_shift, day):
        row, future = self.contracts[contract], self.future(contract)
        volatility = F(row["volatility_pct"] or future["volatility_pct"]) + volatility_shift
        days = (date.fromisoformat(future["expiry"]) - day).days
        return black(future_value, F(row["strike"]) * F(future["contract_size"]), volatility, days, row["kind"])

    def future_value(self, contract):
        return F(self.future(contract)["price"]) * F(self.future(contract)["contract_size"])

    def risk_array(self, contract):
        if published := self.lookup("risk_arrays", "contract_id", contract):
            return [F(value) for name, value in published.items() if name != "contract_id"]
        future, value, array = self.future(contract), self.future_value(contract), []
        for y in span(self.volatility_step):
            for x in span(self.price_step):
                moved = max(value + x * F(future["imr"]), 0)
                if self.contracts[contract]["kind"] == "future":
                    array.append(rounded(moved - value, 2))
                else:
                    then = self.option_value(contract, moved, y * F(future["vsr_pct"]), self.next_day)
                    array.append(rounded(then - self.option_value(contract, value, 0, self.today), 2))
        return array

    def jspan(self, book):
        bases = [row for row in self.contracts.values() if row["kind"] == "future" and row["size_type"] == "base"]
        margin, classes = 0, defaultdict(list)
        for contract, quantity in book.items():
            cre, future = [quantity * element for element in self.risk_array(contract)], self.future(contract)
            if not future["csg"]:
                margin += max(0, -min(cre))
            elif quantity:
                classes[future["csg"], future["expiry"]].append(cre)
        csgs, ssgs = defaultdict(list), defaultdict(list)
        for (csg, expiry), cres in classes.items():
            base = next(row for row in bases if (row["csg"], row["expiry"]) == (csg, expiry))
            csgs[csg].append(([sum(column) for column in zip(*cres, strict=True)], F(base["imr"]), F(base["csmr"])))
        for csg, parts in csgs.items():
            group = self.lookup("spread_groups", "csg", csg) or {"ssg": (csg,), "ssmr": 0}
            least = min(F(row["imr"]) for row in bases if row["csg"] == csg)
            ssgs[group["ssg"]].append((offset(parts, self.price_step), least, F(group["ssmr"])))
        return margin + sum(max(0, -min(offset(parts, self.price_step))) for parts in ssgs.values())

    def lpao(self, book):
        notionals, total = defaultdict(F), 0
        for contract, quantity in book.items():
            delta = F(self.contracts[contract].get("delta") or 1)
            notionals[self.future(contract)["underlying"]] += rounded(quantity * delta * self.future_value(contract), 6)
        for name, net in notionals.items():
            row, notional = self.lookup("underlyings", "underlying", name), abs(rounded(net, 2))
            var, daily = F(row["var_1d_pct"]) / 100, rounded(F(row["advt"]) * F("0.333"), 2)
            days = ceil(notional / daily)
            loss = sum(min(daily, notional - day * daily) * var * root(day + 2) for day in range(days))
            total += max(loss - rounded(notional * var * root(row["liquidation_days"]), 2), 0)
        return rounded(max(total - self.lpao_threshold, 0), 2)

    def stressed_pnl(self, contract, scenario):
        future = self.future(contract)
        asset_class = self.lookup("underlyings", "underlying", future["underlying"])["asset_class"]
        rows = {row["target"]: row for row in self.rows["scenarios"] if row["scenario"] == scenario}
        row = rows.get(future["underlying"]) or rows.get(asset_class) or rows["*"]
        price, size = F(future["price"]), F(future["contract_size"])
        moved = price * (1 + F(row["price_shock_pct"]) / 100)
        if self.contracts[contract]["kind"] == "future":
            return rounded(moved - price, 2) * size
        then = self.option_value(contract, moved * size, F(row["volatility_shock_pts"]), self.today)
        return rounded(then - self.option_value(contract, price * size, 0, self.today), 2)

    def account(self, name):
        book = self.books[name]
        flagged = {row["scenario"]: row["large_exposure"] == "true" for row in self.rows["scenarios"]}
        vm = {s: sum(quantity * self.stressed_pnl(contract, s) for contract, quantity in book.items()) for s in flagged}
        jspan, lpao, worst = self.jspan(book), self.lpao(book), min([0, *(vm[s] for s in vm if flagged[s])])
        add_on = max(-(jspan + lpao + worst) - self.threshold, 0)
        figures = {"jspan": jspan, "lpao": lpao, "worst_stressed_vm": worst, "sead": jspan + lpao + worst}
        return figures | {"large_exposure": add_on, "initial_margin": jspan + lpao + add_on}, vm

    def member_losses(self, house_covers=False):
        """By scenario and member."""
        sums = defaultdict(lambda: defaultdict(F))
        for row in self.rows["accounts"]:
            figures, vm = self.account(row["account"])
            for scenario, gain in vm.items():
                left, own = gain + figures["initial_margin"], sums[scenario, row["clearing_member"]]
                own[row["type"]] += max(-left, 0)
                own["surplus"] += max(left, 0) * (house_covers and row["type"] == "house")
        return {key: own["house"] + max(own["client"] - own["surplus"], 0) for key, own in sums.items()}
