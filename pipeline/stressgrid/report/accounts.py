"""The sections of the reports that list accounts: a comparison and a margin call."""

from collections.abc import Iterator

from stressgrid.report.blocks import Section, rows
from stressgrid.report.wording import amount, label
from stressgrid.results.result import Result


def comparison_sections(result: Result) -> Iterator[Section]:
    money = {"first": ("First", amount), "second": ("Second", amount), "difference": ("Second less first", amount)}
    if len(differences := result.differences):
        yield Section(
            "Differences, largest first",
            "",
            [rows(differences, {"account": ("Account", label), "figure": ("Figure", label)} | money, 30)],
        )
    yield Section("Totals", "", [rows(result.totals, {"figure": ("Figure", label)} | money)])


def call_sections(result: Result) -> Iterator[Section]:
    names = ("variation_margin", "initial_margin", "additional_margin", "collateral", "call")
    money = {name: (name.replace("_", " ").capitalize(), amount) for name in names}
    member = {"clearing_member": ("Clearing member", label)}
    lead = "Variation margin is positive for a gain. One account's excess does not reduce another's call."
    yield Section("Members", lead, [rows(result.members.nlargest(len(result.members), "call"), member | money, 40)])
    yield Section(
        "Largest calls",
        "",
        [rows(result.accounts.nlargest(20, "call"), {"account": ("Account", label)} | member | money)],
    )
