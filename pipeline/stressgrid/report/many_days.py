"""A run of many days: one line for each, and what went wrong."""

from collections import Counter
from collections.abc import Iterator

from stressgrid.report.blocks import Notes, Section
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.wording import Fact, counted, gap
from stressgrid.results.result import Result
from stressgrid.results.summaries import DayOutcome, DaysSummary, summary_as

_MOST_DAYS = 15


def days_title(summary: DaysSummary) -> str:
    days = summary["days"]
    count = Counter(day["status"] for day in days)
    title = f"{counted(len(days), 'day')}: {count['run']} run, {count['skipped']} skipped, {count['failed']} failed"
    if breached := sum(day["breached"] for day in days):
        title += f"; the fund or the liquid resources are insufficient on {counted(breached, 'day')}"
    return title


def _standing(headroom: float) -> str:
    return f"{'shortfall' if headroom < 0 else 'headroom'} {gap(headroom)}"


def _line(day: DayOutcome) -> str:
    parts = [f"{day['status']:<7}"]
    if day["headroom"] is not None:
        parts.append(_standing(day["headroom"]))
    elif day["status"] != "failed":
        parts.append(f"no verdict: {day['no_verdict']}")
    if day["liquidity_headroom"] is not None:
        parts.append(f"liquidity {_standing(day['liquidity_headroom'])}")
    if day["breached"]:
        parts.append("INSUFFICIENT")
    if day["date"] and day["folder"] != day["date"]:
        parts.append(f"from {day['folder']}")
    if day["note"]:
        parts.append(f"({day['note']})")
    return "  ".join(parts).rstrip()


def _needs_attention(day: DayOutcome) -> bool:
    return day["status"] == "failed" or day["breached"] or day["headroom"] is None or bool(day["note"])


def _listed(days: list[DayOutcome]) -> list[DayOutcome]:
    """Every day that needs attention, and as many of the latest as there is room for."""
    room = max(_MOST_DAYS - sum(map(_needs_attention, days)), 0)
    quiet = [place for place, day in enumerate(days) if not _needs_attention(day)]
    left_out = set(quiet[: max(len(quiet) - room, 0)])
    return [day for place, day in enumerate(days) if place not in left_out]


def _notes(summary: DaysSummary) -> list[str]:
    days = summary["days"]
    notes = []
    if left_out := len(days) - len(_listed(days)):
        notes.append(f"The fund is sufficient on the {counted(left_out, 'day')} not listed here.")
    if any(day["status"] == "skipped" for day in days):
        notes.append("A skipped day already has a finished run, whose figures are shown.")
    if summary["failures"]:
        notes.append(
            "A failed day could not be run, so it has no verdict. Correct it, and give the same command again."
        )
    return notes


def days_facts(summary: DaysSummary) -> list[Fact]:
    facts = [Fact(day["date"] or day["folder"], _line(day)) for day in _listed(summary["days"])]
    return [*facts, Fact("Runs", summary["runs"])] if summary["runs"] else facts


def days_sections(result: Result) -> Iterator[Section]:
    for failure in summary_as(result.summary, DaysSummary)["failures"]:
        yield Section(f"{failure['folder']} failed", "", [Notes(failure["problems"])])


LAYOUT = Layout(
    kind="days",
    name="Many days",
    headline=lambda summary: Headline(days_title(summary), days_facts(summary)),
    sections=days_sections,
    notes=_notes,
)
