"""Results on standard output, in one screen. Names are printed as text, never as markup or escape codes."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from stressgrid.base.currency import currency_of, in_currency
from stressgrid.base.errors import some
from stressgrid.base.text import printable
from stressgrid.report.blocks import Notes, Rows, Section
from stressgrid.report.layouts import labelled_title, layout_of, verdict_notes, verdict_warnings
from stressgrid.report.wording import Fact, counted
from stressgrid.results.result import Result

MOST_LINES = 25
_STYLES = {"good": "bold green", "amber": "bold yellow", "bad": "bold red", "plain": "bold"}


class _Line(NamedTuple):
    """`leads_in` marks a heading, or the like, which means nothing without the line that follows it."""

    text: str
    style: str = ""
    leads_in: bool = False
    section: str = ""


def _aligned(rows: list[list[str]], numeric: list[bool]) -> list[str]:
    """Never wrapped or cut short, since half a figure misleads."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if right else cell + gap

    return ["  " + "  ".join(map(padded, row, widths, numeric)).rstrip() for row in cells]


def _section_lines(section: Section) -> list[_Line]:
    lines = [_Line("", leads_in=True), _Line(section.title, "bold", leads_in=True)]
    lines += [_Line(text, leads_in=bool(section.blocks)) for text in textwrap.wrap(printable(section.lead), 100)]
    for block in section.blocks:
        if isinstance(block, Rows):
            header, *rows = _aligned([block.headers, *block.rows], block.numeric)
            if not lines[-1].leads_in:
                lines.append(_Line("", leads_in=True))
            lines.append(_Line(header, "dim", leads_in=True))
            lines += map(_Line, rows)
            if block.caption:
                lines.append(_Line(f"  {block.caption}"))
        elif isinstance(block, Notes):
            lines += [_Line(f"  {note}") for note in block.items]
    return [line._replace(section=section.title) for line in lines]


def _warnings(summary: Mapping[str, Any], every_warning: bool) -> list[str]:
    """Those that can move the answer come first. Without `every_warning`, they come alone."""
    warnings = [f"Warning: {text}" for text in summary.get("warnings", [])]
    weighty = verdict_warnings(summary)
    if not every_warning:
        # `verdict_warnings` ends a long list with a count, and here the last line does the counting.
        return _warnings(summary, every_warning=True) if set(weighty) - set(warnings) else weighty
    return sorted(warnings, key=lambda warning: warning not in weighty)


def _shares(wanted: Sequence[int], room: int) -> list[int]:
    """Lines are dealt out in turn, so that no long list crowds out another."""
    shares = [0] * len(wanted)
    while sum(shares) < min(room, sum(wanted)):
        unfilled = [place for place, count in enumerate(wanted) if shares[place] < count]
        shares[min(unfilled, key=shares.__getitem__)] += 1
    return shares


def _chief_facts(summary: Mapping[str, Any], facts: list[Fact], most: int) -> list[Fact]:
    """The first facts. A folder of days has one for each day, and keeps its bad days and then its latest."""
    if summary["kind"] != "days":
        return facts[:most]
    bad = {day["date"] or day["folder"] for day in summary["days"] if day["breached"] or day["status"] == "failed"}
    ranked = sorted(range(len(facts)), key=lambda place: (facts[place].name in bad, place), reverse=True)
    return [facts[place] for place in sorted(ranked[:most])]


def _start_of(details: list[_Line], room: int) -> list[_Line]:
    shown = details[:room]
    while shown and shown[-1].leads_in and len(shown) < len(details):
        shown.pop()
    return shown


def _left_out(counts: Mapping[str, int], details: list[_Line], has_report: bool) -> list[_Line]:
    parts = [counted(count, noun) for noun, count in counts.items() if count]
    if details:
        titles = dict.fromkeys(f'"{line.section}"' for line in details)
        parts.append(f"{counted(len(details), 'line')} of {some(list(titles), 2)}")
    if not parts:
        return []
    where = "The report has everything." if has_report else "Add --full to print everything."
    return [_Line(f"Not shown: {'; '.join(parts)}. {where}", "bold" if counts["warning"] else "")]


def _screen(result: Result, most_lines: int | None, every_warning: bool) -> list[_Line]:
    summary = result.summary
    layout = layout_of(summary)
    facts = layout.headline(summary).facts
    verdicts = [_Line(labelled_title(summary), _STYLES[layout.tone(summary)])]
    if liquidity := layout.liquidity(summary):
        verdicts.append(_Line(liquidity.title, _STYLES[liquidity.tone]))
    notes = verdict_notes(summary)
    warnings = _warnings(summary, every_warning)
    details = [line for section in layout.in_terminal(result) for line in _section_lines(section)]
    report = [_Line(f"Report: {result.path}/report.html")] if result.path else []

    wanted = [len(facts), len(notes), len(warnings)]
    room = sum(wanted) + len(details)
    if most_lines is not None and len(verdicts) + room + len(report) > most_lines:
        # One line goes to saying what is left out.
        room = max(most_lines - len(verdicts) - len(report) - 1, 0)
    shares = _shares(wanted, room)
    most_facts, most_notes, most_warnings = shares
    shown_facts = [[fact.name, fact.value] for fact in _chief_facts(summary, facts, most_facts)]
    shown_details = _start_of(details, room - sum(shares))
    unshown = {
        "warning": len(warnings) - most_warnings,
        "note": len(notes) - most_notes,
        "day" if summary["kind"] == "days" else "figure": len(facts) - most_facts,
    }
    return [
        *verdicts,
        *map(_Line, _aligned(shown_facts, numeric=[False, False])),
        *map(_Line, notes[:most_notes]),
        *map(_Line, warnings[:most_warnings]),
        *shown_details,
        *_left_out(unshown, details[len(shown_details) :], has_report=bool(report)),
        *report,
    ]


def show(result: Result, *, most_lines: int | None = MOST_LINES, every_warning: bool = False) -> None:
    """The headline, then as much of the layout's `in_terminal` as fits. Whatever is left out is counted.

    Pass `every_warning` if the reader gets the warnings nowhere else.
    """
    with in_currency(currency_of(result.summary)):
        lines = _screen(result, most_lines, every_warning)
    console = Console(soft_wrap=True)
    for line in lines:
        console.print(Text(printable(line.text), line.style))
