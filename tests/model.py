"""A plain model of the specifications in exact fractions. It shares nothing with the product, and is slow.

Tables are lists of dicts of text, as typed. Amounts are rands.
"""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal, getcontext
from fractions import Fraction as F
from functools import cache
from itertools import permutations
from math import ceil, exp, floor, log, pi, sqrt
from statistics import NormalDist

getcontext().prec = 50
EXACT_NORMAL = NormalDist().cdf


def rounded(value, decimals):
    return F(floor(F(value) * 10**decimals + F(1, 2)), 10**decimals)


def root(value):
    return F(Decimal(value).sqrt())


def polynomial_normal(d):
    """The technical specification's appendix A."""
    k = 1 / (1 + 0.2316419 * abs(d))
    terms = (0.31938153, -0.356563782, 1.781477937, -1.821255978, 1.330274429)
    tail = exp(-d * d / 2) / sqrt(2 * pi) * sum(b * k**power for power, b in enumerate(terms, start=1))
    if d == 0:
        return 0.5
    return 1 - tail if d > 0 else tail


def rpve_category(today, expiry):
    """N of the technical specification's 4.2.4, for a month whose third Thursday is a business day."""
    days = [today.replace(day=1) + timedelta(days) for days in range(21)]
    rpve_day = [day for day in days if day.weekday() == 3][2]
    months = 12 * (expiry.year - today.year) + expiry.month - today.month
    if months == 0:
        return 45
    quarters = months // 3 if today < rpve_day else (months - 1) // 3
    return 90 * quarters + 45


def black_delta(future, strike, volatility_pct, days, kind):
    deviation = float(volatility_pct) / 100 * sqrt(days / 365)
    call = EXACT_NORMAL((log(future / strike) + deviation**2 / 2) / deviation)
    return F(call if kind == "call" else call - 1)


def black(future, strike, volatility_pct, days, kind, normal=EXACT_NORMAL):
    intrinsic = max(future - strike if kind == "call" else strike - future, 0)
    if days <= 0 or volatility_pct <= 0 or future <= 0:
        return intrinsic
    deviation = float(volatility_pct) / 100 * sqrt(days / 365)
    d1 = (log(future / strike) + deviation**2 / 2) / deviation
    call = F(float(future) * normal(d1) - float(strike) * normal(d1 - deviation))
    time_value = (call if kind == "call" else call - future + strike) - intrinsic
    # Less than this is the noise of the floats above, which must not decide a tie of exactly half a cent.
    return intrinsic + (time_value if time_value > max(future, strike) * F(8, 10**16) else 0)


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


def covers(losses):
    """The plain requirements, from one scenario's losses by group."""
    first, second, third = sorted([*losses.values(), 0, 0, 0], reverse=True)[:3]
    return {"cover1": first, "cover2": first + second, "cover_emir": max(first, second + third)}


def headroom(losses, contributions, skin_in_the_game, cover, shared=False):
    """The least further loss that gets past the prefunded layers, found by trying every ordered pair of groups."""
    fund = sum(contributions.values())
    resources = fund + skin_in_the_game
    plain = covers(losses)
    if cover == "cover1":
        return resources - plain["cover1"]
    draws = [losses[g] + max(losses[h], 0 if shared else contributions[h]) for g, h in permutations(losses, 2)]
    left = resources - max(draws, default=plain["cover1"])
    return min(left, fund - plain["cover_emir"]) if cover == "emir" else left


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
        legacy=False,
    ):
        self.legacy = legacy
        self.risk_array = cache(self.risk_array)
        self.stressed_pnl = cache(self.stressed_pnl)
        self.account = cache(self.account)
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

    def to_value(self, amount):
        return rounded(amount, 0) if self.legacy else amount

    def volatility(self, contract):
        return F(self.contracts[contract]["volatility_pct"] or self.future(contract)["volatility_pct"])

    def expiry(self, contract):
        return date.fromisoformat(self.future(contract)["expiry"])

    def black_terms(self, contract, future_value, volatility_shift, day):
        row = self.contracts[contract]
        return {
            "future": self.to_value(future_value),
            "strike": self.to_value(F(row["strike"]) * F(self.future(contract)["contract_size"])),
            "volatility_pct": self.volatility(contract) + volatility_shift,
            "days": (self.expiry(contract) - day).days,
            "kind": row["kind"],
        }

    def option_value(self, contract, future_value, volatility_shift, day):
        terms = self.black_terms(contract, future_value, volatility_shift, day)
        return self.to_value(black(**terms, normal=polynomial_normal if self.legacy else EXACT_NORMAL))

    def future_value(self, contract):
        return self.to_value(F(self.future(contract)["price"]) * F(self.future(contract)["contract_size"]))

    def delta(self, contract):
        row = self.contracts[contract]
        if row["kind"] == "future":
            return 1
        if row.get("delta"):
            return F(row["delta"])
        return black_delta(**self.black_terms(contract, self.future_value(contract), 0, self.today))

    def volatility_shift(self, contract, x, y):
        """From today's volatility to a risk array scenario's; in `legacy`, by equation 7."""
        shift = y * F(self.future(contract)["vsr_pct"])
        if not self.legacy:
            return shift
        n = rpve_category(self.today, self.expiry(contract))
        factor = F(sqrt((F(7, 2) * x) ** 2 / (n + 1) + F(n - 1, n)))
        return self.volatility(contract) * (factor - 1) + shift

    def risk_array(self, contract):
        if published := self.lookup("risk_arrays", "contract_id", contract):
            return [F(value) for name, value in published.items() if name != "contract_id"]
        future, value, array = self.future(contract), self.future_value(contract), []
        for y in span(self.volatility_step):
            for x in span(self.price_step):
                moved = self.to_value(max(value + x * F(future["imr"]), 0))
                if self.contracts[contract]["kind"] == "future":
                    array.append(rounded(moved - value, 2))
                else:
                    then = self.option_value(contract, moved, self.volatility_shift(contract, x, y), self.next_day)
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
            delta = self.delta(contract)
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
        moved = price + abs(price) * F(row["price_shock_pct"]) / 100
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

    def member_losses(self, house_covers=False, posted=True):
        """By scenario and member. Margin as posted is the lesser of margin and collateral; a blank has paid."""
        sums = defaultdict(lambda: defaultdict(F))
        for row in self.rows["accounts"]:
            figures, vm = self.account(row["account"])
            held = figures["initial_margin"]
            if posted and row.get("collateral"):
                held = min(held, F(row["collateral"]))
            kind = row.get("type") or "client"
            for scenario, gain in vm.items():
                own = sums[scenario, row["clearing_member"]]
                own[kind] += max(-gain - held, 0)
                own["surplus"] += max(gain + held, 0) * (house_covers and kind == "house")
        return {key: own["house"] + max(own["client"] - own["surplus"], 0) for key, own in sums.items()}

    def group(self, member):
        return self.lookup("members", "clearing_member", member).get("group") or member

    def contributions(self):
        """By group."""
        sums = defaultdict(F)
        for row in self.rows["members"]:
            sums[self.group(row["clearing_member"])] += F(row["fund_contribution"])
        return dict(sums)

    def group_losses(self, **options):
        """For each scenario, the loss of every group, with or without accounts."""
        sums = defaultdict(lambda: dict.fromkeys(self.contributions(), 0))
        for (scenario, member), loss in self.member_losses(**options).items():
            sums[scenario][self.group(member)] += loss
        return dict(sums)
