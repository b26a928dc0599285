"""The answer to a what-if question. Cover stays as it was collected: no shock or trade raises its own margin."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from stressgrid.base.currency import money
from stressgrid.commands.common import identity, provenance, require
from stressgrid.commands.daily import stages
from stressgrid.commands.daily.cure import Curable, cure_of
from stressgrid.commands.daily.default_fund import cover_of, member_losses_table, scenario_table, verdict_of
from stressgrid.commands.daily.drivers import driver_tables, worst_case_drivers
from stressgrid.commands.daily.liquidity import liquidity_table, liquidity_verdict
from stressgrid.commands.daily.verdicts import CashTest, FundTest, TestedDay
from stressgrid.commands.daily.waterfalls import waterfall_tables
from stressgrid.commands.held_day import HeldDay
from stressgrid.commands.questions.deals import Deals
from stressgrid.commands.questions.named import NamedTest, known_names
from stressgrid.commands.questions.question import WhatIf
from stressgrid.commands.questions.scenario import AskedScenario, still_in_words
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import MemberLosses
from stressgrid.grid.margined_day import MarginedDay, netted_if_tested
from stressgrid.grid.trades import covered, dealt, losses_after
from stressgrid.market.members import Members
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import CoverSummary, LiquidityVerdict, Verdict, WhatIfSummary
from stressgrid_engine.arrays import Ints
from stressgrid_engine.fund import PairLosses, sum_by
from stressgrid_engine.money import to_cents

# A waterfall is worked out in Python, one at a time, so only this many of the tightest scenarios get one.
_WATERFALLS = 100


@dataclass(frozen=True)
class _Figures:
    """`curable` is None with no fund."""

    cover: CoverSummary | None
    verdict: Verdict | None
    liquidity: LiquidityVerdict | None
    curable: Curable | None
    tables: dict[str, pa.Table]


def _with_extra_margin(members: Members, amounts: dict[str, float]) -> Members:
    for name in amounts:
        require(known_names(members, [name], "member") == [name], "extra_margin", "give one member or group", name)
    added = sum_by(to_cents(np.array(list(amounts.values()))), members.group_of(amounts), len(members.groups))
    return replace(members, extra_margin=members.extra_margin + added)


def _liquidity(tested: TestedDay) -> LiquidityVerdict | None:
    cash = tested.cash
    return liquidity_verdict(cash.outcome, cash.resources, tested.scenarios) if cash else None


def _few(tightest_first: Ints) -> Ints:
    return np.sort(tightest_first[:_WATERFALLS])


def _of_the_worst(tested: TestedDay) -> _Figures:
    shown = tested.as_shown()
    test = shown.test
    tables = {"scenarios": scenario_table(test, shown.scenarios)}
    tables |= waterfall_tables(shown.select(_few(np.lexsort((-test.requirements, test.outcome.headroom)))), None)
    tables |= worst_case_drivers(shown)
    if shown.cash:
        tables["liquidity"] = liquidity_table(shown.cash.outcome, shown.cash.resources, shown.scenarios)
    return _Figures(
        cover=cover_of(shown),
        verdict=verdict_of(shown),
        liquidity=_liquidity(shown),
        curable=Curable.of(tested.test) if test.members.resources else None,
        tables=tables | {"member_losses": member_losses_table(test, shown.scenarios)},
    )


def _of_the_named(test: NamedTest) -> _Figures:
    shown = test.as_shown()
    few = shown.select(_few(shown.tightest_first))
    groups = shown.named.groups
    tables = shown.tables | waterfall_tables(few.tested, few.named, pairs=False)
    tables |= driver_tables(
        shown.tested, int(shown.tightest_first[0]), shown.named.defaults, dict.fromkeys(groups, groups)
    )
    return _Figures(
        cover=shown.cover,
        verdict=shown.verdict,
        liquidity=shown.liquidity,
        curable=None if test.headroom is None else test.curable,
        tables=tables,
    )


@dataclass(frozen=True)
class _Stress:
    """The question's scenarios on some day. `netted_owed` is None if it is yet to be found, or is not needed."""

    margined: MarginedDay
    names: list[str]
    scenarios: ScenarioSet
    losses: MemberLosses
    netted_owed: PairLosses | None = None

    def tested(self, *, with_cash: bool = True) -> TestedDay:
        margined = self.margined
        loaded = margined.loaded
        cash = None
        if with_cash and loaded.day.tests_liquidity:
            owed = self.losses.owed if margined.netted is None else self.netted_owed
            cash = CashTest.of(margined, owed or margined.vm_owed("Liquidity", margined.graph(self.scenarios)))
        test = replace(FundTest.of(self.losses, loaded.day.settings.fund), members=loaded.members)
        return TestedDay(margined, self.names, self.scenarios, test, cash)


def _in_every_scenario(held: HeldDay, loaded: LoadedDay, question: WhatIf) -> _Stress:
    require(bool(loaded.day.scenarios.names), "scenario", "this day has no scenarios, so give a shock")
    stressed = held.stressed
    # Up to two defaulters are read from the losses that the day already has.
    margined = held.revalued if question.trades or len(question.defaulters) > 2 else stressed.margined
    tested = stressed.tested
    grid = stressed.grid
    return _Stress(
        replace(margined, loaded=loaded), tested.scenarios, tested.scenario_set, grid.losses, grid.netted_owed
    )


def _in_one_scenario(held: HeldDay, loaded: LoadedDay, asked: AskedScenario) -> _Stress:
    margined = replace(held.stressed.margined, loaded=loaded)
    if not loaded.day.scenarios.names:
        # A day with no scenarios has had no liquidity test until now.
        day = replace(loaded.day, scenarios=replace(loaded.day.scenarios, names=[asked.name], set=asked.scenario))
        margined = replace(margined, loaded=replace(loaded, day=day))
        margined = replace(margined, netted=netted_if_tested(margined.loaded))
    margined = margined.keeping(asked.scenario)
    [losses] = margined.losses("Stressing", margined.graph(asked.scenario))
    return _Stress(margined, [asked.name], asked.scenario, losses)


def _after_trades(stress: _Stress, deals: Deals) -> list[_Stress]:
    """Before the new margin is paid, and after."""
    before = stress.margined
    traded = dealt(before, deals.paid)
    days = [covered(traded, deals.unpaid), covered(traded, deals.paid)]
    losses = losses_after(stress.losses, before.graph(stress.scenarios), before, days, deals.accounts)
    return [_Stress(day, stress.names, stress.scenarios, each) for day, each in zip(days, losses, strict=True)]


def _verdict(stress: _Stress, defaulters: list[str]) -> Verdict | None:
    tested = stress.tested(with_cash=False)
    return NamedTest.of(tested, defaulters).as_shown().verdict if defaulters else verdict_of(tested.as_shown())


def answer(held: HeldDay, question: WhatIf, output: Output) -> Result:
    loaded = held.for_a_question()
    # Every name is checked before anything is stressed.
    defaulters = known_names(loaded.members, question.defaulters, "member")
    loaded = replace(loaded, members=_with_extra_margin(loaded.members, question.extra_margin))
    asked = AskedScenario.of(loaded, question) if question.has_one_scenario else None
    deals = Deals.of(held, loaded, question.trades) if question.trades else None

    words = []
    still_pct = None
    if asked:
        stress = _in_one_scenario(held, loaded, asked)
        still_pct, still = asked.left_still(loaded.day.market, held.open_contracts)
        words += asked.words + still_in_words(still_pct, still)
    else:
        stress = _in_every_scenario(held, loaded, replace(question, defaulters=defaulters))
    unpaid = held.stressed.grid.totals.unposted
    when_paid = None
    if deals:
        stress, paid = _after_trades(stress, deals)
        when_paid = _verdict(paid, defaulters)
        unpaid = unpaid + deals.newly_unpaid
        words += deals.words
    tested = stress.tested()
    named = NamedTest.of(tested, defaulters) if defaulters else None
    figures = _of_the_named(named) if named else _of_the_worst(tested)
    words += named.words if named else []
    words += [f"{name} has paid {money(amount)} more extra margin." for name, amount in question.extra_margin.items()]

    cure = cure_of(figures.curable, tested.test, unpaid) if figures.curable else None
    tables = {**({"margins": deals.margins} if deals else {}), **figures.tables, **(cure.tables if cure else {})}
    own = held.stressed.shown
    summary: WhatIfSummary = {
        "question": words,
        "verdict": figures.verdict,
        "verdict_when_paid": when_paid,
        "cover": figures.cover,
        "liquidity": figures.liquidity,
        "cure": cure.summary["cure"] if cure else None,
        "before": {"verdict": verdict_of(own), "cover": cover_of(own), "liquidity": _liquidity(own)},
        "trade_margins": deals.totals if deals else [],
        "defaulters": defaulters,
        "left_standing": named.left_standing if named else [],
        "left_still_pct": still_pct,
        **identity(loaded),
        **provenance(loaded),
        "not_computed": stages.not_computed(stress.margined.loaded),
    }
    output.begin()
    return output.finish("whatif", summary, tables)
