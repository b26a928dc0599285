"""A margin call's report."""

from collections.abc import Iterator

from stressgrid.report.blocks import Section, largest_first, rows
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.wording import Fact, rands, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import CallSummary


def _headline(summary: CallSummary) -> Headline:
    totals = summary["totals"]
    title = f"{'Intraday' if summary['intraday'] else 'End-of-day'} calls come to {short_rands(totals['call'])}"
    facts = [
        Fact("Calls", rands(totals["call"])),
        Fact("Net variation margin", rands(totals["variation_margin"])),
        Fact("Initial margin", rands(totals["initial_margin"])),
        Fact("Additional margin", rands(totals["additional_margin"])),
        Fact("Collateral", rands(totals["collateral"])),
    ]
    return Headline(title, facts)


def call_sections(result: Result) -> Iterator[Section]:
    columns = {
        "clearing_member": "Clearing member",
        "variation_margin": "Variation margin",
        "initial_margin": "Initial margin",
        "additional_margin": "Additional margin",
        "collateral": "Collateral",
        "call": "Call",
    }
    lead = "Variation margin is positive for a gain. One account's excess does not reduce another's call."
    members = rows(largest_first(result.members, "call"), columns, table="members", most=40)
    yield Section("Members", lead, [members])
    accounts = rows(result.accounts.nlargest(20, "call"), {"account": "Account"} | columns, table="accounts")
    yield Section("Largest calls", "", [accounts])


LAYOUT = Layout(kind="call", name="Margin call", headline=_headline, sections=call_sections)
