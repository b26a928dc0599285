"""A run of many days: one line for each, and what went wrong."""

from collections import Counter
from collections.abc import Iterator

from stressgrid.report.blocks import Notes, Section
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.wording import Fact, counted, rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import DayOutcome, DaysSummary, summary_as


def days_title(summary: DaysSummary) -> str:
    days = summary["days"]
    count = Counter(day["status"] for day in days)
    title = f"{counted(len(days), 'day')}: {count['run']} run, {count['skipped']} skipped, {count['failed']} failed"
    if breached := sum(day["breached"] for day in days):
        title += f"; the fund or the liquid resources are insufficient on {counted(breached, 'day')}"
    return title


def _line(day: DayOutcome, width: int) -> str:
    parts = [f"{day['status']:<7}"]
    if day["headroom"] is not None:
        parts.append(f"headroom {rands(day['headroom']):>{width}}")
    elif day["status"] != "failed":
        parts.append(f"no verdict: {day['no_verdict']}")
    if day["liquidity_headroom"] is not None:
        parts.append(f"liquidity {rands(day['liquidity_headroom'])}")
    if day["breached"]:
        parts.append("INSUFFICIENT")
    if day["date"] and day["folder"] != day["date"]:
        parts.append(f"from {day['folder']}")
    if day["note"]:
        parts.append(f"({day['note']})")
    return "  ".join(parts).rstrip()


def days_facts(summary: DaysSummary) -> list[Fact]:
    width = max((len(rands(day["headroom"])) for day in summary["days"]), default=0)
    facts = [Fact(day["date"] or day["folder"], _line(day, width)) for day in summary["days"]]
    return [*facts, Fact("Runs", summary["runs"])] if summary["runs"] else facts


def days_sections(result: Result) -> Iterator[Section]:
    for failure in summary_as(result.summary, DaysSummary)["failures"]:
        yield Section(f"{failure['folder']} failed", "", [Notes(failure["problems"])])


LAYOUT = Layout(
    kind="days",
    name="Many days",
    headline=lambda summary: Headline(days_title(summary), days_facts(summary)),
    sections=days_sections,
)
