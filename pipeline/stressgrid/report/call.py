"""A margin call's report."""

from collections.abc import Iterator

from stressgrid.report.blocks import Section, largest_first, named_figures, rows
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import read_the_warnings, rounded, what_to_do
from stressgrid.report.wording import Fact, amount, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import CallSummary, summary_as

_TOTALS = {
    "call": "Calls",
    "variation_margin": "Net variation margin",
    "initial_margin": "Initial margin",
    "additional_margin": "Additional margin",
    "collateral": "Collateral",
}
_COLUMNS = {
    "clearing_member": "Clearing member",
    "variation_margin": "Variation margin",
    "initial_margin": "Initial margin",
    "additional_margin": "Additional margin",
    "collateral": "Collateral",
    "call": "Call",
}


def _headline(summary: CallSummary) -> Headline:
    totals = summary["totals"]
    title = f"{'Intraday' if summary['intraday'] else 'End-of-day'} calls come to {short_rands(totals['call'])}"
    facts = [Fact(title, rounded(totals[name])) for name, title in _TOTALS.items()]
    return Headline(title, [*facts, Fact("Since the close of", summary["previous_date"])])


def _steps(summary: CallSummary) -> Iterator[str]:
    if summary["totals"]["call"]:
        yield "Send each clearing member its call. stressgrid export --member gives a member its own accounts alone."
    yield from read_the_warnings(summary)


def _overview(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, CallSummary)
    lead = (
        "An account's call is its initial and additional margin, less its variation margin and its collateral. "
        "Variation margin is positive for a gain. One account's excess does not reduce another's call."
    )
    totals = [[title, amount(summary["totals"][name])] for name, title in _TOTALS.items()]
    members = rows(largest_first(result.members, "call"), _COLUMNS, table="members", most=40)
    yield Section("Members", lead, [members, named_figures(["All members", "Amount"], totals)])
    yield what_to_do(_steps(summary))


def call_sections(result: Result) -> Iterator[Section]:
    accounts = rows(result.accounts.nlargest(20, "call"), {"account": "Account"} | _COLUMNS, table="accounts")
    yield Section("Largest calls", "", [accounts])


LAYOUT = Layout(kind="call", name="Margin call", headline=_headline, overview=_overview, sections=call_sections)
