"""One scenario opened: from its headroom to groups, members, accounts and one account's parts."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import no_such
from stressgrid.commands.common import identity, provenance, require
from stressgrid.commands.daily import stages
from stressgrid.commands.explain import fund_parts
from stressgrid.commands.explain.account_losses import OneDefault
from stressgrid.commands.explain.account_parts import explain_account
from stressgrid.commands.explain.cash_parts import explain_cash
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import ScenarioExplanationSummary


@dataclass(frozen=True)
class Question:
    """The names of what is to be opened."""

    scenario: str
    member: str | None
    account: str | None

    @classmethod
    def of(cls, *, scenario: str, member: str | None, account: str | None) -> "Question":
        require(member is None or account is None, "member", "give a member or an account, not both", member)
        return cls(
            scenario=str(scenario),
            member=None if member is None else str(member),
            account=None if account is None else str(account),
        )


def _place_of(name: str, names: list[str], what: str) -> int:
    if name not in names:
        raise no_such(what, name, names)
    return names.index(name)


def explain_scenario(margined: MarginedDay, question: Question, output: Output) -> Result:
    loaded = margined.loaded
    members = loaded.members
    member_names = members.names.to_pylist()
    scenarios = loaded.day.scenarios
    names = [*scenarios.names, scenarios.no_move_name] if scenarios.names else []
    scenario = _place_of(question.scenario, names, "scenario")
    member = None if question.member is None else _place_of(question.member, member_names, "member")
    default = OneDefault.of(margined, scenarios.tested.select(np.array([scenario])))
    test = default.test
    sums = default.member_sums()
    defaulters = test.default.defaulters(0)
    account = None if question.account is None else explain_account(default, question.account)
    cash = explain_cash(default) if loaded.day.tests_liquidity else None
    if account is not None:
        member = int(places_in(pa.array([account.member]), members.names)[0])
    if member is None:
        accounts = default.accounts_of(members.names.filter(np.isin(members.group, defaulters)), every=False)
    else:
        accounts = default.accounts_of(members.names.take([member]), every=True)

    tables = {
        "headroom_parts": fund_parts.headroom_parts(test),
        "group_losses": fund_parts.group_losses(test),
        "member_parts": fund_parts.member_parts(test, sums),
        "account_losses": accounts,
    }
    if account is not None:
        tables["account_parts"] = account.parts
    if cash is not None:
        tables |= cash.tables
    has_fund = members.resources is not None
    summary: ScenarioExplanationSummary = {
        "scenario": question.scenario,
        "cover": test.options.cover,
        "headroom": int(test.outcome.headroom[0]) / 100 if has_fund else None,
        "requirement": int(test.default.loss[0]) / 100,
        "fund_alone": has_fund and bool(test.outcome.fund_alone[0]),
        "defaulters": [members.groups[group].as_py() for group in defaulters],
        "member": None if member is None else member_names[member],
        "member_loss": None if member is None else int(sums.uncovered[member, 0]) / 100,
        "account": question.account,
        "account_loss": None if account is None else account.uncovered / 100,
        "liquidity_headroom": None if cash is None else cash.headroom / 100,
        "liquidity_parties": [] if cash is None else cash.parties,
        **identity(loaded),
        **provenance(loaded),
        "not_computed": stages.not_computed(loaded),
    }
    output.begin()
    return output.finish("scenario_explanation", summary, tables)
