"""The daily run's report."""

from collections.abc import Iterator

from stressgrid.market.method import differing_keys, made_with
from stressgrid.report.assumptions import assumption_sections
from stressgrid.report.blind_spots import blind_spot_sections, unstressed_share
from stressgrid.report.blocks import Notes, Section, largest_first, named_figures, rows, stacked
from stressgrid.report.bridge import bridge_cause_sections, bridge_table_section
from stressgrid.report.cure import action_sections, cure_sections
from stressgrid.report.default_fund import default_fund_sections
from stressgrid.report.default_test import bridge_section, liquidity_and_haircut_sections
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.offsets import offset_sections
from stressgrid.report.titles import component_titles
from stressgrid.report.verdict import (
    fund_tone,
    liquidity_banner,
    loss_without_add_on,
    run_notes,
    verdict_facts,
    verdict_title,
)
from stressgrid.report.wording import COVERS, amount, counted, gap, label, number, percent
from stressgrid.report.worst_case import worst_case_sections
from stressgrid.results.result import Result
from stressgrid.results.summaries import PreviousRun, RunSummary, summary_as

COLLATERAL_AND_COST = {
    "securities_counted": "Securities counted",
    "margin_call": "Margin call",
    "liquidation_cost": "Liquidation cost",
}


def _margin(result: Result, summary: RunSummary) -> Section:
    totals = summary["margin"]
    initial_margin = totals["initial_margin"]
    members = result.members
    top = largest_first(members, "initial_margin").head(12)
    lines = []
    parts = {}
    for name, title in component_titles(totals).items():
        total = totals[name]
        if total is None:
            lines.append([title, "not computed", "", ""])
            continue
        share_pct = 100 * total / (initial_margin or 1)
        lines.append([title, amount(total), percent(share_pct, 1), number(summary["accounts_paying"][name])])
        parts[title] = top[name].tolist()
    lines.append(["Initial margin", amount(initial_margin), "", ""])
    table = named_figures(["Component", "Amount", "Share", "Accounts paying"], lines)
    caption = f"The largest {len(top)} of {counted(len(members), 'member')}."
    return Section("Margin by component", "", [table, stacked(top["clearing_member"], parts, caption=caption)])


def stressed_margin_section(result: Result) -> Section:
    columns = {
        "scenario": "Scenario",
        "clearing_member": "Clearing member",
        "variation_margin": "Variation margin",
        "initial_margin": "Margin today",
        "stressed_initial_margin": "Margin after",
    }
    lead = (
        "The cash call is the variation margin to pay plus the rise in initial margin, recomputed in the "
        "stressed market. A release of margin is not netted off it."
    )
    calls = largest_first(result.margin_under_stress, "cash_call")
    if "collateral_fall" in calls and calls["collateral_fall"].any():
        columns["collateral_fall"] = "Fall in securities"
        lead += " It also makes good the fall, after haircuts, in the securities that count toward margin."
    columns["cash_call"] = "Cash to pay"
    return Section("Margin under stress", lead, [rows(calls, columns, table="margin_under_stress", most=15)])


def _change_line(title: str, then: float | None, now: float | None) -> list[str]:
    change = None if then is None or now is None else now - then
    return [title, amount(then), amount(now), amount(change)]


def _changed_settings(summary: RunSummary, earlier: PreviousRun) -> list[str]:
    differing = differing_keys(made_with(earlier["settings"]), made_with(summary["settings"]))
    return [key for key in differing if key != "valuation_date"]


def _change(summary: RunSummary) -> Section:
    earlier = summary["previous"]
    verdict = summary["verdict"]
    worst_case = verdict or summary["cover"]
    lines = [
        _change_line("Initial margin", earlier["initial_margin"], summary["margin"]["initial_margin"]),
        _change_line("Defaulters' loss", earlier.get("requirement"), worst_case["requirement"] if worst_case else None),
        _change_line("Resources", earlier.get("resources"), verdict["resources"] if verdict else None),
        _change_line("Headroom", earlier.get("headroom"), verdict["headroom"] if verdict else None),
        ["Worst scenario", label(earlier.get("scenario")), label(worst_case["scenario"] if worst_case else None), ""],
    ]
    cash_then = earlier.get("liquidity_headroom")
    liquidity = summary.get("liquidity")
    if liquidity or cash_then is not None:
        lines.append(_change_line("Liquidity headroom", cash_then, liquidity["headroom"] if liquidity else None))
    changed = _changed_settings(summary, earlier)
    lead = f"These settings differ too: {', '.join(changed)}." if changed else ""
    totals = named_figures(["", "Then", "Now", "Change"], lines)
    return Section(f"Change since {earlier['valuation_date']}", lead, [totals])


def _change_by_member(result: Result) -> Section:
    columns = {
        "clearing_member": "Clearing member",
        "initial_margin_change": "Change in initial margin",
        "worst_uncovered_loss_change": "Change in worst uncovered loss",
    }
    members = rows(result.member_changes, columns, table="member_changes", most=10)
    return Section("Change by member", "The largest changes come first.", [members])


def _limits(summary: RunSummary) -> Iterator[Section]:
    notes = []
    if (cover := summary["cover"]) and (uncapped := loss_without_add_on(cover)):
        notes.append(
            f"If no large exposure add-on were held, the {COVERS[cover['cover']]} requirement would be "
            f"{gap(uncapped)} in place of {gap(cover['requirement'])}. The add-on is worked out from the "
            "stress scenarios, so it covers their losses well. It may cover much less of a move that they leave out."
        )
    if notes := notes + unstressed_share(summary):
        yield Section("What the scenarios may miss", "", [Notes(notes)])


def run_overview(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, RunSummary)
    yield from worst_case_sections(result)
    if "bridge" in summary:
        yield bridge_table_section(summary["bridge"])
    elif "previous" in summary:
        yield _change(summary)
    yield from action_sections(result)
    yield from assumption_sections(summary)
    yield from _limits(summary)


def run_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, RunSummary)
    yield from cure_sections(result)
    if "bridge" in summary:
        yield from bridge_cause_sections(result, summary["bridge"])
    if "verdict_steps" in result.tables and (verdict := summary["verdict"]):
        yield bridge_section(result, verdict)
    yield from blind_spot_sections(result, summary.get("blind_spots"))
    yield from default_fund_sections(result, summary)
    yield from liquidity_and_haircut_sections(result, summary)
    yield _margin(result, summary)
    yield from offset_sections(result, summary)
    if "margin_under_stress" in result.tables:
        yield stressed_margin_section(result)
    if "previous" in summary:
        if "bridge" in summary:
            yield _change(summary)
        yield _change_by_member(result)


LAYOUT = Layout(
    kind="run",
    name="Default-fund sufficiency report",
    headline=lambda summary: Headline(verdict_title(summary), verdict_facts(summary)),
    overview=run_overview,
    sections=run_sections,
    tone=fund_tone,
    liquidity=liquidity_banner,
    notes=run_notes,
    repeats_warnings=True,
)
