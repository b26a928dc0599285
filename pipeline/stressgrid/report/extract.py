"""The report of one clearing member's extract from a run, a call, a backtest or a sizing."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from stressgrid.report.backtest import tested_on
from stressgrid.report.blocks import (
    FORMATS,
    Column,
    Columns,
    Section,
    largest_first,
    named_figures,
    rows,
    stacked,
    whole_rows,
)
from stressgrid.report.daily import COLLATERAL_AND_COST, stressed_margin_section
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import rounded
from stressgrid.report.titles import base_margin_titles, margin_titles
from stressgrid.report.wording import Fact, counted, label, number, percent
from stressgrid.results.column_kinds import kind_of, title_of
from stressgrid.results.result import Result
from stressgrid.results.summaries import ExtractSummary, summary_as

_MOST_ROWS = 200
_RUN_TOTALS = {
    "initial_margin": "Initial margin",
    "margin_call": "Total call",
    "collateral": "Cash held",
    "securities_counted": "Securities counted",
    "fund_contribution": "Fund contribution",
}
_CALL_TOTALS = {
    "call": "Total call",
    "variation_margin": "Variation margin",
    "initial_margin": "Initial margin",
    "additional_margin": "Additional margin",
    "collateral": "Collateral",
}
_SIZING_TOTALS = {
    "contribution": "Proposed contribution",
    "current_contribution": "Current contribution",
    "contribution_to_pass": "Contribution to the fund that passes",
    "average_margin": "Average margin",
}
_STATISTICS: Columns = {
    "observations": "Windows",
    "breaches": "Breaches",
    "coverage_pct": Column("Coverage", percent),
    "peak_shortfall": "Peak shortfall",
    "mean_shortfall": "Mean shortfall",
    "traffic_light": "Zone",
}


def _amounts(summary: ExtractSummary, titles: dict[str, str]) -> list[Fact]:
    """An amount that is not known is left to the notes."""
    figures = summary["figures"]
    return [Fact(title, rounded(figures[name])) for name, title in titles.items() if figures[name] is not None]


def _run_facts(summary: ExtractSummary) -> list[Fact]:
    figures = summary["figures"]
    return [
        *_amounts(summary, _RUN_TOTALS),
        Fact("Worst uncovered loss", rounded(figures["worst_uncovered_loss"])),
        Fact("Worst scenario", label(figures["worst_scenario"])),
    ]


def _run_sections(result: Result) -> Iterator[Section]:
    accounts = largest_first(result.accounts, "initial_margin")
    columns = {"account": "Account"} | margin_titles(accounts.columns)
    columns |= {
        name: title for name, title in ({"collateral": "Cash"} | COLLATERAL_AND_COST).items() if name in accounts
    }
    columns["worst_scenario"] = "Worst scenario"
    yield Section("Accounts", "", [rows(accounts, columns, table="accounts", most=_MOST_ROWS)])
    if "member_losses" in result.tables and len(result.member_losses):
        worst = largest_first(result.member_losses, "uncovered_loss").head(15)
        chart = stacked(worst["scenario"], {"Loss": worst["uncovered_loss"].tolist()})
        lead = "This is what the member's margin would leave uncovered if it defaulted in each of its worst scenarios."
        yield Section("Uncovered loss by scenario", lead, [chart])
    if "margin_under_stress" in result.tables:
        yield stressed_margin_section(result)


def _call_facts(summary: ExtractSummary) -> list[Fact]:
    when = "Intraday, since the close of" if summary["intraday"] else "End of day, since the close of"
    return [*_amounts(summary, _CALL_TOTALS), Fact(when, summary["previous_date"])]


def _call_sections(result: Result) -> Iterator[Section]:
    accounts = largest_first(result.accounts, "call").drop(columns="clearing_member")
    lead = (
        "Variation margin is positive for a gain. Collateral is cash and the securities counted. One account's excess "
        "does not reduce another's call."
    )
    yield Section("Accounts", lead, [whole_rows(accounts, "accounts", _MOST_ROWS)])


def _backtest_facts(summary: ExtractSummary) -> list[Fact]:
    figures = summary["figures"]
    observations = figures["observations"]
    coverage_pct = 100 - 100 * figures["breaches"] / observations if observations else None
    return [
        Fact("Coverage", percent(coverage_pct, 3)),
        Fact("Target", f"{summary['confidence_pct']:g}%"),
        Fact("Breaches", number(figures["breaches"])),
        Fact("Account-days", number(observations)),
        Fact("Peak shortfall", rounded(figures["peak_shortfall"])),
        *tested_on(summary),
    ]


def _backtest_sections(result: Result) -> Iterator[Section]:
    portfolio = result.clearing_members
    if len(portfolio):
        titles = {name: f"{title} alone" for name, title in base_margin_titles(set(portfolio["margin"])).items()}
        portfolio["margin"] = portfolio["margin"].replace(titles | {"initial_margin": "Initial margin, with add-ons"})
        table = rows(portfolio, {"margin": "Margin", **_STATISTICS}, table="clearing_members")
        yield Section("As one portfolio", "The accounts' net loss against the sum of their margins.", [table])
    accounts = largest_first(result.accounts.query("margin == 'initial_margin'"), "peak_shortfall")
    lead = "A breach is a loss greater than initial margin. The zones count only windows that do not overlap."
    table = rows(accounts, {"account": "Account", **_STATISTICS}, table="accounts", most=_MOST_ROWS)
    yield Section("Accounts", lead, [table])
    if "breaches" in result.tables and len(result.breaches):
        listed = largest_first(result.breaches, "shortfall").drop(columns="clearing_member")
        lead = "The largest shortfall is first. The date is the day on which the margin was set."
        yield Section("Breaches", lead, [whole_rows(listed, "breaches", _MOST_ROWS)])


def _sizing_facts(summary: ExtractSummary) -> list[Fact]:
    look_back = f"{counted(summary['days_used'], 'day')} to {summary['last_date']}"
    return [*_amounts(summary, _SIZING_TOTALS | {"top_up": "Top-up"}), Fact("Look-back", look_back)]


def _sizing_sections(result: Result) -> Iterator[Section]:
    own = result.contributions.drop(columns="clearing_member")
    lead = (
        "A top-up is the proposed amount less the current one, so a refund is negative. The amounts to pass are for "
        "the least fund that passes the daily test on every day of the look-back."
    )
    lines = [[title_of(name), FORMATS[kind_of("contributions", name)](own[name].iloc[0])] for name in own]
    yield Section("Contribution", lead, [named_figures(["", "This member"], lines)])


class _View(NamedTuple):
    """How the extract of one kind of result is shown. `totals` has the title of each figure in that table."""

    title: str
    totals: dict[str, str]
    facts: Callable[[ExtractSummary], list[Fact]]
    sections: Callable[[Result], Iterator[Section]]


_VIEWS = {
    "run": _View("Extract", _RUN_TOTALS, _run_facts, _run_sections),
    "call": _View("Margin call", _CALL_TOTALS, _call_facts, _call_sections),
    "backtest": _View(
        "Margin backtest", {"observations": "Account-days", "breaches": "Breaches"}, _backtest_facts, _backtest_sections
    ),
    "sizing": _View("Default-fund contribution", _SIZING_TOTALS, _sizing_facts, _sizing_sections),
}


def _headline(summary: ExtractSummary) -> Headline:
    view = _VIEWS[summary["of"]]
    return Headline(f"{view.title} for {summary['member']}", view.facts(summary))


def _beside_the_others(totals: pd.DataFrame, summary: ExtractSummary) -> Section:
    lines = []
    for name, title in _VIEWS[summary["of"]].totals.items():
        own, others = map(FORMATS[kind_of("totals", name)], totals[name])
        if name in summary["withheld"]:
            lines.append([title, own, "withheld"])
        elif totals[name].notna().any():
            lines.append([title, own, others])
    lead = "This member's totals are given to the cent. The other members are shown only as a sum."
    return Section("Beside the other members", lead, [named_figures(["", *totals["party"]], lines)])


def extract_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, ExtractSummary)
    yield from _VIEWS[summary["of"]].sections(result)


LAYOUT = Layout(
    kind="extract",
    name="Clearing member extract",
    headline=_headline,
    overview=lambda result: [_beside_the_others(result.totals, summary_as(result.summary, ExtractSummary))],
    sections=extract_sections,
    notes=lambda summary: list(summary["notes"]),
)
