"""One scenario's headroom, opened down to an account's positions and securities."""

from collections.abc import Iterator

from stressgrid.report.blocks import Column, Columns, Section, rows
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import members_by_group, rounded, with_members
from stressgrid.report.wording import COVERS, Fact, gap, label, rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import ScenarioExplanationSummary, summary_as

_ACCOUNT_PARTS = {
    "stressed_vm": "Stressed VM",
    "cash_counted": "Cash",
    "securities_cover": "Securities",
    "wrong_way_loss": "Wrong-way loss",
    "liquidation_cost": "Liquidation cost",
    "unused_cover": "Unused cover",
}
# The parts of the default test that a day's inputs may not allow, by their names in `not_computed`.
_OPTIONAL_PARTS = {
    "collateral_stress": "No collateral is stressed",
    "wrong_way": "No wrong-way risk is counted",
    "liquidation_cost": "The losses leave out some or all of the cost of closing out",
}


def scenario_title(summary: ScenarioExplanationSummary) -> str:
    lead = f"In the scenario {summary['scenario']}"
    if summary["headroom"] is None:
        return f"{lead}, the defaulters' loss is {gap(summary['requirement'])}; there is no fund to test"
    return f"{lead}, the {'shortfall' if summary['headroom'] < 0 else 'headroom'} is {gap(summary['headroom'])}"


def scenario_facts(summary: ScenarioExplanationSummary) -> list[Fact]:
    facts = [
        Fact(f"The defaulters' loss, under {COVERS[summary['cover']]}", rounded(summary["requirement"])),
        Fact("Defaulting groups", ", ".join(summary["defaulters"]) or "none"),
    ]
    if (cash := summary.get("liquidity_headroom")) is not None:
        facts.append(Fact(f"Liquidity {'shortfall' if cash < 0 else 'headroom'}", gap(cash)))
    if summary["member"] is not None:
        facts.append(Fact(f"Uncovered loss of member {summary['member']}", rounded(summary["member_loss"])))
    if summary["account"] is not None:
        facts.append(Fact(f"Uncovered loss of account {summary['account']}", rounded(summary["account_loss"])))
    return facts


def scenario_notes(summary: ScenarioExplanationSummary) -> list[str]:
    reasons = summary["not_computed"]
    return [f"{sentence}, because {reasons[name]}." for name, sentence in _OPTIONAL_PARTS.items() if name in reasons]


def _headroom(result: Result, summary: ScenarioExplanationSummary) -> Section:
    if summary["headroom"] is None:
        return Section("Headroom", "There is none to show, because no default fund is given.", [])
    lead = (
        "Headroom is the resources, less the defaulters' loss and their unused contributions. "
        f"These add up to {rands(summary['headroom'])}."
    )
    if summary["fund_alone"]:
        lead += " EMIR's test of the fund alone binds, so skin in the game is left out."
    columns: Columns = {"part": "Part", "group": "Group", "amount": "Amount"}
    return Section("Headroom", lead, [rows(result.headroom_parts, columns, table="headroom_parts", most=None)])


def _groups(result: Result, summary: ScenarioExplanationSummary) -> Section:
    columns: Columns = {
        "group": "Group",
        "defaults": Column("Defaults", lambda defaults: "yes" if defaults else "no"),
        "uncovered_loss": "Uncovered loss",
    }
    lead = "This is what each group's margin would leave uncovered if it defaulted, summed over its members."
    if "wrong_way" not in summary["not_computed"] and "beside" in result.group_losses:
        lead += (
            " A defaulter also loses on securities that it or the other defaulter issued. For any other group, only "
            "its own securities count."
        )
        columns["beside"] = "Beside the default of"
    elif "wrong_way" not in summary["not_computed"]:
        lead += " One defaulter's loss on securities that the other issued is left out."
    members = members_by_group(result.member_parts)
    groups = result.group_losses
    groups = groups.assign(group=[with_members(group, members) for group in groups["group"]])
    return Section("Groups", lead, [rows(groups, columns, table="group_losses", most=10)])


def _members(result: Result, summary: ScenarioExplanationSummary) -> Iterator[Section]:
    members = result.member_parts
    groups = summary["defaulters"]
    if summary["member"] is not None:
        groups = members["group"][members["clearing_member"] == summary["member"]].tolist()
    if not groups:
        return
    columns: Columns = {
        "clearing_member": "Member",
        "group": "Group",
        "accounts_loss": "Accounts' losses",
        "house_surplus_used": "House surplus used",
        "uncovered_loss": "Uncovered loss",
    }
    lead = "A member's loss is the sum of its accounts' losses, less any house surplus that covers its clients."
    shown = rows(members[members["group"].isin(groups)], columns, table="member_parts", most=None)
    yield Section("Members", lead, [shown])


def _accounts(result: Result, summary: ScenarioExplanationSummary) -> Iterator[Section]:
    accounts = result.account_losses
    if accounts.empty:
        return
    columns: Columns = {"account": "Account", "clearing_member": "Member", "initial_margin": "Margin called"}
    columns |= {name: header for name, header in _ACCOUNT_PARTS.items() if accounts[name].any()}
    columns["uncovered_loss"] = "Uncovered loss"
    lead = (
        "Uncovered loss = wrong-way loss + liquidation cost + unused cover − stressed VM − cash − securities. "
        "A column of zeros is left out."
    )
    if summary["member"] is None:
        lead = f"These are the defaulters' accounts that have a loss, and their house accounts. {lead}"
    yield Section("Accounts", lead, [rows(accounts, columns, table="account_losses")])


def _account(result: Result, summary: ScenarioExplanationSummary) -> Section:
    columns: Columns = {"part": "Part", "item": Column("Of", label), "units": "Quantity", "amount": "Adds to the loss"}
    lead = f"These add up to {rands(summary['account_loss'])}. Gains and cover are negative."
    if (result.account_parts["part"] == "security").any():
        lead += (
            " A security is at its stressed value before haircuts, times the share of the holding that counts"
            " toward the margin."
        )
    shown = rows(result.account_parts, columns, table="account_parts", most=None)
    return Section("Positions and collateral of the account", lead, [shown])


def _liquidity(result: Result, summary: ScenarioExplanationSummary) -> Section:
    lead = (
        f"These add up to {rands(summary['liquidity_headroom'])}. The two parties that draw the most cash fail, and "
        "they need not be the fund's defaulters. A group's need is the sum of its members' needs."
    )
    parts = rows(
        result.liquidity_parts, {"part": "Part", "party": "Party", "amount": "Amount"}, table="liquidity_parts"
    )
    needs = result.member_needs
    shown = needs[needs["defaults"] | (needs["clearing_member"] == summary["member"])]
    columns = {
        "clearing_member": "Member",
        "group": "Group",
        "house_owes": "House owes",
        "clients_owe": "Clients owe",
        "wrong_way_loss": "Wrong-way loss",
        "liquidation_cost": "Liquidation cost",
        "need": "Need",
    }
    members = [rows(shown, columns, table="member_needs", most=None)] if len(shown) else []
    return Section("Liquidity", lead, [parts, *members])


def _overview(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, ScenarioExplanationSummary)
    yield _headroom(result, summary)
    yield _groups(result, summary)
    yield from _members(result, summary)


def scenario_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, ScenarioExplanationSummary)
    yield from _accounts(result, summary)
    if summary["account"] is not None:
        yield _account(result, summary)
    if "liquidity_parts" in result.tables:
        yield _liquidity(result, summary)


LAYOUT = Layout(
    kind="scenario_explanation",
    name="Scenario explanation",
    headline=lambda summary: Headline(scenario_title(summary), scenario_facts(summary)),
    overview=_overview,
    sections=scenario_sections,
    in_terminal=lambda result: [*_overview(result), *scenario_sections(result)],
    notes=scenario_notes,
)
