"""The quarterly disclosure's report: what is filed, from which days, and what is still needed."""

from collections.abc import Iterator

import pandas as pd

from stressgrid.report.blocks import Rows, Section, rows
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import what_to_do
from stressgrid.report.wording import Fact, counted, number
from stressgrid.results.column_kinds import Kind
from stressgrid.results.result import Result
from stressgrid.results.summaries import DisclosureSummary, summary_as


def _headline(summary: DisclosureSummary) -> Headline:
    items = summary["items"]
    due = sum(items.values()) - items["not due"]
    title = f"The disclosure for {summary['quarter']} has {due - items['blank']:,} of the {due:,} items that are due"
    if items["partial"]:
        title += f", {items['partial']:,} of them for only part of their period"
    facts = [
        Fact("Computed in full", number(items["computed"])),
        Fact("Computed for part of the period", number(items["partial"])),
        Fact("Given by you", number(items["given"])),
        Fact("Still needed", number(items["blank"])),
        Fact("Clearing members", number(summary["members"])),
        Fact(
            "Made from",
            f"{counted(len(summary['runs']), 'daily run')} and {counted(len(summary['calls']), 'margin call')}",
        ),
    ]
    return Headline(title, facts)


def _tone(summary: DisclosureSummary) -> str:
    return "amber" if summary["items"]["blank"] or summary["items"]["partial"] else "plain"


def _notes(summary: DisclosureSummary) -> list[str]:
    if not summary["items"]["blank"]:
        return []
    return ["The items table says what each blank item needs. Supply any of them with --given."]


def _by_note(items: pd.DataFrame) -> Rows:
    """One row for all of the items that share a note."""
    notes = items.groupby("note", sort=False)["item"].agg(lambda each: ", ".join(each.unique()))
    return rows(notes.reset_index(), {"item": "Items", "note": "Note"}, table="items", most=None)


def _steps(summary: DisclosureSummary) -> Iterator[str]:
    items = summary["items"]
    if items["blank"]:
        yield f"Fill the {counted(items['blank'], 'blank item')}. “What the blank items need” says how."
    if items["partial"]:
        yield (
            f"Give the missing days for the {counted(items['partial'], 'item')} computed for only part of the period. "
            "A peak over fewer days may be too low."
        )
    yield "Check that “Definitions” reads each item as your clearing house does, before anything is published."


def _sections(result: Result) -> Iterator[Section]:
    items = result.table("items")
    filed = items[(items["filed"] != "") & (items["product"] == "")]
    columns = {
        "item": "Item",
        "description": "Description",
        "filed": "Filed",
        "status": "Status",
        "period": "Period",
        "days": "Days",
        "peak_date": "Date of peak",
    }
    lead = "The days table has the daily figures behind each item. The rows for products are in DataFile_23."
    yield Section("What is filed", lead, [rows(filed, columns, table="items", most=None)])
    if len(blank := items[items["status"] == "blank"]):
        yield Section("What the blank items need", "", [_by_note(blank)])
    lead = "Clearing houses read some items differently. These are the readings that are filed here."
    yield Section("Definitions", lead, [_by_note(items[items["status"].isin(["computed", "partial"])])])


_COLUMN_KINDS = {
    "filed": Kind.TEXT,
    "period": Kind.TEXT,
    "source": Kind.TEXT,
    "run": Kind.TEXT,
    "days_due": Kind.COUNT,
    "peak_date": Kind.DATE,
    **dict.fromkeys(["cover1_excess", "cover2_excess", "one_group_shortfall", "two_group_shortfall"], Kind.MONEY),
    **dict.fromkeys(["one_group_need", "liquidity_excess", "variation_margin_paid", "one_group_paid"], Kind.MONEY),
    **{f"top{count}_{of}_pct": Kind.RATIO for count in (5, 10) for of in ("notional", "margin", "client_margin")},
}
LAYOUT = Layout(
    kind="disclosure",
    name="Quarterly disclosure",
    headline=_headline,
    overview=lambda result: [what_to_do(_steps(summary_as(result.summary, DisclosureSummary)))],
    sections=_sections,
    tone=_tone,
    notes=_notes,
    repeats_warnings=True,
    columns=_COLUMN_KINDS,
)
