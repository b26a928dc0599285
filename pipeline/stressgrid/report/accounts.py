"""The sections of the reports that list accounts: a comparison and a margin call."""

from collections.abc import Iterator

from stressgrid.report.blocks import Section, largest_first, rows
from stressgrid.report.bridge import bridge_sections
from stressgrid.results.result import Result


def comparison_sections(result: Result) -> Iterator[Section]:
    if bridge := result.summary.get("bridge"):
        yield from bridge_sections(result, bridge)
    figures = {"figure": "Figure", "first": "First", "second": "Second", "difference": "Second less first"}
    if len(differences := result.differences):
        listed = rows(differences, {"account": "Account"} | figures, table="differences", most=30)
        yield Section("Differences, largest first", "", [listed])
    yield Section("Totals", "", [rows(result.totals, figures, table="totals")])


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
