"""The report of one clearing member's extract from a daily run."""

from collections.abc import Iterator

from stressgrid.report.blocks import Section, largest_first, rows, stacked
from stressgrid.report.daily import COLLATERAL_AND_COST, stressed_margin_section
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.titles import margin_titles
from stressgrid.report.wording import Fact, label, rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import ExtractSummary


def _headline(summary: ExtractSummary) -> Headline:
    facts = [
        Fact("Initial margin", rands(summary["initial_margin"])),
        Fact("Worst uncovered loss", rands(summary["worst_uncovered_loss"])),
        Fact("Worst scenario", label(summary["worst_scenario"])),
    ]
    return Headline(f"Extract for {summary['member']}", facts)


def extract_sections(result: Result) -> Iterator[Section]:
    accounts = largest_first(result.accounts, "initial_margin")
    columns = {"account": "Account"} | margin_titles(accounts.columns)
    columns |= {name: title for name, title in COLLATERAL_AND_COST.items() if name in accounts}
    columns["worst_scenario"] = "Worst scenario"
    yield Section("Accounts", "", [rows(accounts, columns, table="accounts", most=200)])
    worst = largest_first(result.member_losses, "uncovered_loss").head(15)
    if len(worst):
        chart = stacked(worst["scenario"], {"Loss": worst["uncovered_loss"].tolist()})
        yield Section("Uncovered loss by scenario", "", [chart])
    if "margin_under_stress" in result.tables:
        yield stressed_margin_section(result)


LAYOUT = Layout(kind="extract", name="Clearing member extract", headline=_headline, sections=extract_sections)
