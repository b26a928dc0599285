"""The full default test in exact fractions, on top of the margin models. It shares nothing with the product.

`DefaultTestModel` is a day: its prices, collateral and costs. `Default` tests that day under some `Rules`, by trying
every pair of defaulters. `jumps` is always the set of groups whose paper jumps.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta
from fractions import Fraction as F
from functools import cache
from itertools import combinations
from math import ceil, floor
from typing import NamedTuple

from model import root, rounded
from portfolio_var_model import PortfolioVarModel

NO_MOVE = "No market move"
NO_JUMP = frozenset()


def remember(model, *methods):
    for method in methods:
        setattr(model, method, cache(getattr(model, method)))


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
    def __init__(self, *arguments, minimum_cash_pct=65, issuer_default_pct=-100, **options):
        super().__init__(*arguments, **options)
        self.minimum_cash_pct = F(minimum_cash_pct)
        self.issuer_default_pct = F(issuer_default_pct)
        remember(self, "party", "members_of", "accounts_of", "issuer", "security_value", "after_haircut", "counted")
        remember(self, "cover", "pnl", "vm", "exposure", "closeout")
        self.scenarios = list(dict.fromkeys(row["scenario"] for row in self.rows["scenarios"]))
        self.accounts = {row["account"]: row for row in self.rows["accounts"]}
        self.members = {row["clearing_member"]: row for row in self.rows["members"]}
        self.groups = sorted({self.group(member) for member in self.members})
        self.holdings = defaultdict(lambda: defaultdict(F))
        for row in self.rows.get("holdings", []):
            self.holdings[row["account"]][row["security"]] += F(row["quantity"])

    def party(self, name):
        """A member stands for its group. Any other name stands for itself."""
        return self.group(name) if name in self.members else name

    def group_of(self, account):
        return self.party(self.accounts[account]["clearing_member"])

    def members_of(self, *names):
        """The members that are named, themselves or by their group."""
        return [member for member in self.members if member in names or self.party(member) in names]

    def accounts_of(self, *members):
        return [account for account, row in self.accounts.items() if row["clearing_member"] in members]

    def is_house(self, account):
        return self.accounts[account].get("type") == "house"

    def total(self, column, members):
        return sum(F(self.members[member].get(column) or 0) for member in members)

    def underlying(self, name):
        return self.lookup("underlyings", "underlying", name) or {}

    def issuer(self, underlying):
        return self.party(self.underlying(underlying).get("issuer"))

    def shock(self, underlying, scenario):
        if scenario == NO_MOVE:
            return {}
        rows = {row["target"]: row for row in self.rows["scenarios"] if row["scenario"] == scenario}
        return rows.get(underlying) or rows.get(self.underlying(underlying).get("asset_class")) or rows["*"]

    def security_value(self, security, scenario=NO_MOVE, jumps=NO_JUMP):
        """Rands a unit."""
        row = self.lookup("securities", "security", security)
        if self.issuer(row["underlying"]) in jumps:
            return self.security_value(security) * (1 + self.issuer_default_pct / 100)
        if jumps:
            return self.security_value(security, scenario)
        shock = self.shock(row["underlying"], scenario)
        if row.get("quote") != "bond_yield":
            return F(row["price"]) * (1 + F(shock.get("price_shock_pct") or 0) / 100)
        bond = self.lookup("bonds", "underlying", row["underlying"])
        yield_pct = F(row["price"]) + F(shock.get("yield_shock_bp") or 0) / 100
        return all_in_price(F(bond["coupon_pct"]), date.fromisoformat(bond["maturity"]), yield_pct, self.today) / 100

    def worst_fall_pct(self, security):
        lowest = min(self.security_value(security, scenario) for scenario in self.scenarios)
        return max(100 * (1 - lowest / self.security_value(security)), 0)

    def after_haircut(self, security):
        haircut = F(self.lookup("securities", "security", security).get("haircut_pct") or 0)
        return self.security_value(security) * (1 - haircut / 100)

    def after_haircuts(self, account):
        """H."""
        return sum(quantity * self.after_haircut(security) for security, quantity in self.holdings[account].items())

    def margin(self, account):
        """M."""
        return self.account(account)[0]["initial_margin"]

    def add_on(self, account):
        return self.account(account)[0]["large_exposure"]

    def securities_cap(self, account):
        return self.margin(account) * (1 - self.minimum_cash_pct / 100)

    def gives_a_figure(self, account):
        return bool(self.accounts[account].get("collateral") or self.holdings[account])

    def cash(self, account):
        return F(self.accounts[account].get("collateral") or 0)

    def counted(self, account, posted=True):
        """The cash counted today, and S."""
        securities = min(self.after_haircuts(account), self.securities_cap(account))
        rest = self.margin(account) - securities
        return (min(self.cash(account), rest) if posted else rest), securities

    def pro_rata_cover(self, account, scenario, jumps, posted):
        """Each security counts by the same share."""
        cash, securities = self.counted(account, posted)
        if not securities:
            return cash
        held = self.holdings[account].items()
        value = sum(quantity * self.security_value(security, scenario, jumps) for security, quantity in held)
        return cash + securities / self.after_haircuts(account) * value

    def cover_of_worst_assets(self, account, scenario, jumps):
        """The best spare assets have been withdrawn, so the worst count first."""
        assets = [_Asset(stressed_per_rand=1, rands=self.cash(account), is_security=False)]
        for security, quantity in self.holdings[account].items():
            if unit := self.after_haircut(security):
                per_rand = self.security_value(security, scenario, jumps) / unit
                assets.append(_Asset(stressed_per_rand=per_rand, rands=quantity * unit, is_security=True))
        unmet = self.margin(account)
        room = self.securities_cap(account)
        cover = 0
        for asset in sorted(assets):
            counts = min(asset.rands, unmet)
            if asset.is_security:
                counts = min(counts, room)
                room -= counts
            unmet -= counts
            cover += counts * asset.stressed_per_rand
        return cover

    def cover(self, account, scenario, jumps, posted):
        if posted:
            return down(self.cover_of_worst_assets(account, scenario, jumps))
        return down(self.pro_rata_cover(account, scenario, jumps, posted=False))

    def pnl(self, contract, scenario, jumps=NO_JUMP):
        """The jump takes the place of the price shock. The volatility shock stands."""
        future = self.future(contract)
        if self.issuer(future["underlying"]) not in jumps:
            return 0 if scenario == NO_MOVE else self.stressed_pnl(contract, scenario)
        price = F(future["price"])
        size = F(future["contract_size"])
        move = price * self.issuer_default_pct / 100
        if self.contracts[contract]["kind"] == "future":
            return rounded(move, 2) * size
        volatility_shift = F(self.shock(future["underlying"], scenario).get("volatility_shock_pts") or 0)
        then = self.option_value(contract, (price + move) * size, volatility_shift, self.today)
        return rounded(then - self.option_value(contract, price * size, 0, self.today), 2)

    def vm(self, account, scenario, jumps=NO_JUMP):
        book = self.books[account].items()
        return sum(quantity * self.pnl(contract, scenario, jumps) for contract, quantity in book)

    def vm_by_market(self, account, scenario, jumps=NO_JUMP):
        sums = defaultdict(F)
        for contract, quantity in self.books[account].items():
            market = self.underlying(self.future(contract)["underlying"]).get("market") or ""
            sums[market] += quantity * self.pnl(contract, scenario, jumps)
        return sums

    def exposure(self, account, underlying):
        """The signed PV01 in a netting set, and elsewhere the signed delta-adjusted notional."""
        book = self.books[account].items()
        held = {contract: quantity for contract, quantity in book if self.future(contract)["underlying"] == underlying}
        if self.underlying(underlying).get("netting_set"):
            return rounded(sum(held[contract] * F(self.contracts[contract]["pv01"]) for contract in held), 6)
        return sum(rounded(held[contract] * self.delta(contract) * self.future_value(contract), 6) for contract in held)

    def cost_of_closing(self, underlying, exposure):
        row = self.underlying(underlying)
        if row.get("netting_set"):
            return self.half_spread(underlying, exposure)
        notional = abs(rounded(exposure, 2))
        var = F(row["var_1d_pct"]) / 100
        daily = rounded(F(row["advt"]) * F("0.333"), 2)
        days = range(ceil(notional / daily))
        loss = sum(min(daily, notional - day * daily) * var * root(day + 2) for day in days)
        theoretical = rounded(notional * var * root(row["liquidation_days"]), 2)
        return max(loss - theoretical, 0)

    def closeout(self, multiple, porting):
        """Each account's share of its group's liquidation cost."""
        costs = dict.fromkeys(self.accounts, 0)
        for group in self.groups:
            accounts = self.accounts_of(*self.members_of(group))
            for underlying in (row["underlying"] for row in self.rows["underlyings"]):
                exposures = {account: self.exposure(account, underlying) for account in accounts}
                for sign in (1, -1):
                    side = {account: abs(own) for account, own in exposures.items() if own * sign > 0}
                    size = sum(side.values()) if porting == "winners" else sign * sum(exposures.values())
                    if size > 0:
                        cost = rounded(F(multiple) * self.cost_of_closing(underlying, sign * size), 2)
                        for account, share in shared_out(cost, side).items():
                            costs[account] += share
        return costs


class _Asset(NamedTuple):
    """`rands` are today's, after the haircut."""

    stressed_per_rand: F
    rands: F
    is_security: bool


@dataclass(frozen=True)
class Rules:
    """The settings of a default, and then what only the verdict's steps and its assumptions change."""

    cover: str = "cover2"
    shared: bool = False
    posted: bool = True
    house_covers: bool = False
    cost_multiple: float = 0
    porting: str = "none"
    skin_in_the_game: F = F(0)
    # Only for a day with no contributions.
    fund_size: F = F(0)
    recovery: str = "assessments"
    horizon_days: int = 1

    collateral_stressed: bool = True
    wrong_way: bool = True
    extra_margin_counts: bool = True
    blanks_paid: bool = True
    add_on_paid: bool = True


class Outcome(NamedTuple):
    """Resources − requirement − unused contributions = headroom."""

    headroom: F
    requirement: F
    unused_contributions: F = F(0)
    fund_alone: bool = False


def tightness(outcome):
    """The least headroom comes first, and on a tie the larger loss."""
    return outcome.headroom, -outcome.requirement


def emir_cover(losses):
    first, second, third = sorted([*losses, 0, 0, 0], reverse=True)[:3]
    return max(first, second + third)


class Default:
    """`defaulters` is always a frozenset of groups."""

    def __init__(self, day, rules):
        self.day = day
        self.rules = rules
        remember(self, "result", "jumps_taken", "member_loss", "loss", "contribution", "outcome", "need", "scenarios")
        self.costs = day.closeout(rules.cost_multiple, rules.porting)
        self.pairs = [frozenset(pair) for pair in combinations(day.groups, min(len(day.groups), 2))]
        self.fund = day.total("fund_contribution", day.members) or rules.fund_size
        self.resources = self.fund + rules.skin_in_the_game
        self.has_liquidity = "liquid_resources" in day.rows

    def but(self, **changes):
        return Default(self.day, replace(self.rules, **changes))

    # An account

    def taken_to_have_paid(self, account):
        return self.rules.posted and not self.day.gives_a_figure(account)

    def cover(self, account, scenario, jumps):
        day = self.day
        if self.taken_to_have_paid(account):
            if not self.rules.blanks_paid:
                return 0
            return day.margin(account) - (0 if self.rules.add_on_paid else day.add_on(account))
        if not self.rules.collateral_stressed:
            return down(sum(day.counted(account, self.rules.posted)))
        return day.cover(account, scenario, jumps, self.rules.posted)

    def result(self, account, scenario, jumps):
        return self.day.vm(account, scenario, jumps) + self.cover(account, scenario, jumps)

    def jumps_taken(self, account, scenario, defaulters):
        """The worst of: no jump, each alone, all that hurt alone, and all. For two defaulters that is all four."""
        if not self.rules.wrong_way:
            return NO_JUMP
        own_first = sorted(defaulters, key=lambda group: (group != self.day.group_of(account), group))
        alone = [frozenset([group]) for group in own_first]
        unjumped = self.result(account, scenario, NO_JUMP)
        hurt = NO_JUMP.union(*(jumps for jumps in alone if self.result(account, scenario, jumps) < unjumped))
        return min([NO_JUMP, *alone, hurt, defaulters], key=lambda jumps: self.result(account, scenario, jumps))

    def balance(self, account, scenario, defaulters):
        """VM + cover − liquidation cost."""
        return self.result(account, scenario, self.jumps_taken(account, scenario, defaulters)) - self.costs[account]

    def loss_before_margin(self, account, scenario, defaulters):
        vm = self.day.vm(account, scenario, self.jumps_taken(account, scenario, defaulters))
        return max(self.costs[account] - vm, 0)

    # Members and groups

    def member_loss(self, member, scenario, defaulters):
        house = clients = surplus = 0
        for account in self.day.accounts_of(member):
            balance = self.balance(account, scenario, defaulters)
            if self.day.is_house(account):
                house += max(-balance, 0)
                surplus += max(balance, 0) if self.rules.house_covers else 0
            else:
                clients += max(-balance, 0)
        return house + max(clients - surplus, 0)

    def loss(self, group, scenario, beside=NO_JUMP):
        """L(g), or L(g|h) for a `beside` that holds h."""
        return sum(self.member_loss(member, scenario, beside | {group}) for member in self.day.members_of(group))

    def worst_loss(self, group, scenario):
        """W(g)."""
        return max(self.loss(group, scenario, pair) for pair in self.pairs if group in pair)

    def joint_loss(self, scenario, defaulters):
        return sum(self.loss(group, scenario, defaulters) for group in defaulters)

    def covers(self, scenario):
        groups = self.day.groups
        return {
            "cover1": max(self.loss(group, scenario) for group in groups),
            "cover2": max(self.joint_loss(scenario, pair) for pair in self.pairs),
            "cover_emir": emir_cover(self.worst_loss(group, scenario) for group in groups),
        }

    def requirement(self, scenario):
        """Before extra margin."""
        return self.covers(scenario)["cover_emir" if self.rules.cover == "emir" else self.rules.cover]

    # The fund

    def contribution(self, group):
        return self.day.total("fund_contribution", self.day.members_of(group))

    def net(self, group, loss):
        """What the group's extra margin leaves of a loss."""
        extra_margin = self.day.total("extra_margin", self.day.members_of(group))
        return max(loss - extra_margin, 0) if self.rules.extra_margin_counts else loss

    def net_loss(self, group, scenario, beside=NO_JUMP):
        return self.net(group, self.loss(group, scenario, beside))

    def net_worst_losses(self, scenario):
        return [self.net(group, self.worst_loss(group, scenario)) for group in self.day.groups]

    def unused(self, group, loss):
        return 0 if self.rules.shared else max(self.contribution(group) - loss, 0)

    def pair_outcome(self, scenario, defaulters):
        """R − [L(g|h) + max(L(h|g), c(h))], in the worse order. A partner that changes nothing may go unnamed."""
        losses = {group: self.net_loss(group, scenario, defaulters) for group in defaulters}
        unused = max(map(self.unused, losses, losses.values()), default=0) if len(self.day.groups) > 1 else 0
        loss = sum(losses.values())
        return Outcome(self.resources - loss - unused, loss, unused)

    def tightest_pair(self, scenario):
        return min((self.pair_outcome(scenario, pair) for pair in self.pairs), key=tightness)

    def outcome(self, scenario):
        if self.rules.cover == "cover1":
            loss = max(self.net_loss(group, scenario) for group in self.day.groups)
            return Outcome(self.resources - loss, loss)
        pair = self.tightest_pair(scenario)
        emir = emir_cover(self.net_worst_losses(scenario))
        if self.rules.cover == "emir" and self.fund - emir < pair.headroom:
            return Outcome(self.fund - emir, emir, fund_alone=True)
        return pair

    def headroom(self, scenario):
        return self.outcome(scenario).headroom

    def fewest_defaulters(self, scenario):
        groups = self.day.groups

        def fails(defaulters):
            beside = frozenset(defaulters) if len(defaulters) == 2 else NO_JUMP
            losses = {group: self.net_loss(group, scenario, beside) for group in defaulters}
            return sum(loss + self.unused(group, loss) for group, loss in losses.items()) > self.resources

        counts = [count for count in range(1, len(groups) + 1) if any(map(fails, combinations(groups, count)))]
        if self.rules.cover == "emir":
            if max(self.net_loss(group, scenario) for group in groups) > self.fund:
                counts.append(1)
            if emir_cover(self.net_worst_losses(scenario)) > self.fund:
                counts.append(2)
        return min(counts, default=None)

    # The waterfall

    def call_on_others(self, scenario, defaulters):
        """What extra margin and their own contributions leave of the defaulters' losses."""
        losses = {group: self.net_loss(group, scenario, defaulters) for group in defaulters}
        return sum(max(loss - self.contribution(group), 0) for group, loss in losses.items())

    def waterfall(self, scenario, names):
        """Each layer's rands when these members or groups default. `shortfall` is what passes the prefunded layers."""
        day = self.day
        members = day.members_of(*names)
        defaulters = frozenset(map(day.party, members))
        loss = sum(self.loss_before_margin(account, scenario, defaulters) for account in day.accounts_of(*members))
        uncovered = net = own = 0
        for group in defaulters:
            failed = [member for member in members if day.party(member) == group]
            group_loss = sum(self.member_loss(member, scenario, defaulters) for member in failed)
            uncovered += group_loss
            net += self.net(group, group_loss)
            own += min(self.net(group, group_loss), day.total("fund_contribution", failed))
        skin = min(net - own, self.rules.skin_in_the_game)
        pool = self.fund - (own if self.rules.shared else day.total("fund_contribution", members))
        mutual = min(net - own - skin, pool)
        return {
            "loss": loss,
            "defaulters_margin": loss - uncovered,
            "extra_margin": uncovered - net,
            "defaulters_contributions": own,
            "skin_in_the_game": skin,
            "survivors_contributions": mutual,
            "shortfall": net - own - skin - mutual,
        }

    def assessments(self, scenario, names):
        """Each survivor can be asked for its contribution again."""
        survivors = set(self.day.members) - set(self.day.members_of(*names))
        cap = self.day.total("fund_contribution", survivors) if self.rules.recovery == "assessments" else 0
        return min(self.waterfall(scenario, names)["shortfall"], cap)

    def gains_haircut(self, scenario, names):
        """What each surviving member's accounts lose, before any rounding to the cent."""
        day = self.day
        cuts = defaultdict(F)
        if self.rules.recovery != "gains_haircut":
            return cuts
        members = day.members_of(*names)
        defaulters = frozenset(map(day.party, members))
        owed = defaultdict(F)
        gains = defaultdict(lambda: defaultdict(F))
        for account, row in day.accounts.items():
            defaults = row["clearing_member"] in members
            jumps = self.jumps_taken(account, scenario, defaulters) if defaults else NO_JUMP
            for market, vm in day.vm_by_market(account, scenario, jumps).items():
                if defaults:
                    owed[market] += max(-vm, 0)
                elif vm > 0:
                    gains[market][row["clearing_member"]] += vm
        shortfall = self.waterfall(scenario, names)["shortfall"]
        for market, by_member in gains.items():
            if owed[market]:
                total = sum(by_member.values())
                cut = min(shortfall * owed[market] / sum(owed.values()), total)
                for member, gain in by_member.items():
                    cuts[member] += cut * gain / total
        return cuts

    # Liquidity

    def netted_together(self, member):
        accounts = self.day.accounts_of(member)
        if self.rules.porting == "winners":
            return [[account] for account in accounts]
        house = [account for account in accounts if self.day.is_house(account)]
        return [house, [account for account in accounts if account not in house]]

    def need(self, party, scenario, parties):
        """An outside provider has no members, and issues nothing."""
        day = self.day
        issuers = [group for group in day.groups if group in parties]
        every_jump = [frozenset(jumps) for count in range(3) for jumps in combinations(issuers, count)]
        need = 0
        for member in day.members_of(party):
            for accounts in self.netted_together(member):
                worst = min(sum(day.vm(account, scenario, jumps) for account in accounts) for jumps in every_jump)
                need += max(-worst, 0) + sum(self.costs[account] for account in accounts)
        return need

    def liquid_resources(self):
        """What counts, by the party that provides it. None provides what never fails."""
        provided = defaultdict(F)
        for row in self.day.rows["liquid_resources"]:
            if int(row.get("days") or 0) <= self.rules.horizon_days:
                provided[self.day.party(row.get("provider") or None)] += F(row["amount"])
        return provided

    def draw(self, scenario, parties):
        """The parties' joint need, and the resources that fail with them."""
        provided = self.liquid_resources()
        return sum(self.need(party, scenario, parties) for party in parties), sum(provided[party] for party in parties)

    def liquidity_headroom(self, scenario):
        provided = self.liquid_resources()
        parties = {*self.day.groups, *provided} - {None}
        pairs = map(frozenset, combinations(parties, min(len(parties), 2)))
        return sum(provided.values()) - max(sum(self.draw(scenario, pair)) for pair in pairs)

    # The verdict

    def no_move_is_tighter(self):
        """The tests by which a default with no market move is strictly tighter than every listed scenario."""
        tests = {"headroom": self.headroom, "requirement": lambda scenario: -self.requirement(scenario)}
        if self.has_liquidity:
            tests["liquidity"] = self.liquidity_headroom
        return {name for name, test in tests.items() if test(NO_MOVE) < min(map(test, self.day.scenarios))}

    def scenarios(self):
        """Those in the tables."""
        return [*self.day.scenarios, NO_MOVE] if self.no_move_is_tighter() else self.day.scenarios

    def verdict_scenario(self):
        return min(self.scenarios(), key=lambda scenario: tightness(self.outcome(scenario)))

    def verdict_steps(self):
        """Each step's outcome. They are found backwards, by taking one rule after another from the verdict's."""
        rules_off = {
            "unused contributions": {"shared": True},
            "extra margin": {"extra_margin_counts": False},
            "liquidation cost": {"cost_multiple": 0},
            "wrong-way risk": {"wrong_way": False},
            "collateral stressed": {"collateral_stressed": False},
            "margin as posted": {"posted": False},
            "margin as called": {},
        }
        if not self.day.total("extra_margin", self.day.members):
            del rules_off["extra margin"]
        scenario = self.verdict_scenario()
        steps = []
        default = self
        for step, change in rules_off.items():
            steps.insert(0, (step, default.outcome(scenario)))
            default = default.but(**change)
        return steps

    def least_headrooms(self):
        """The fund's and the liquid resources', with or without a market move."""
        scenarios = [*self.day.scenarios, NO_MOVE]
        liquidity = min(map(self.liquidity_headroom, scenarios)) if self.has_liquidity else None
        return min(map(self.headroom, scenarios)), liquidity

    def assumptions(self):
        """The `least_headrooms` if each assumption that applies fails. `deltas_stay` is not modelled."""
        day = self.day
        rules = self.rules
        taken = [account for account in day.accounts if self.taken_to_have_paid(account)]
        failures = {}
        if taken and any(map(day.gives_a_figure, day.accounts)):
            failures["blank_collateral_is_paid"] = {"blanks_paid": False}
        if any(map(day.add_on, taken)):
            failures["add_on_is_paid"] = {"add_on_paid": False}
        if rules.cost_multiple < 1:
            failures["closing_out_is_free"] = {"cost_multiple": 1}
        if rules.porting == "none" and (rules.cost_multiple or self.has_liquidity):
            failures["no_client_is_ported"] = {"porting": "winners"}
        if failures:
            # Closing out can always be computed here, so `all` always charges for it, and so always ports.
            together = {name: value for change in failures.values() for name, value in change.items()}
            failures["all"] = together | {"porting": "winners"}
        priced = {name: self.but(**change).least_headrooms() for name, change in failures.items()}
        if not day.total("fund_contribution", day.members) and rules.cover != "cover1" and not rules.shared:
            headroom, liquidity = self.least_headrooms()
            largest = max(max(self.net_worst_losses(scenario)) for scenario in [*day.scenarios, NO_MOVE])
            priced["contributions_are_unknown"] = min(headroom, rules.skin_in_the_game - largest), liquidity
        return priced
