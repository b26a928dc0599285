"""Results on standard output. Names are printed as text, never as markup or escape codes."""

import textwrap

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from stressgrid.base.text import printable
from stressgrid.report.blocks import Rows, Section
from stressgrid.report.bridge import bridge_table_section
from stressgrid.report.default_fund import worst_positions_sections
from stressgrid.report.headline import headline
from stressgrid.report.page import sections
from stressgrid.report.readings import file_notes
from stressgrid.report.review import alerts_section
from stressgrid.report.verdict import liquidity_banner, verdict_notes, verdict_tone, verdict_warnings
from stressgrid.results.result import Result

# These are read in the terminal; the rest have a report.
_SHOWN_WHOLE = ("explanation", "scenario_explanation", "comparison")
_STYLES = {"good": "bold green", "amber": "bold yellow", "bad": "bold red", "plain": "bold"}


def _lines(rows: list[list[str]], numeric: list[bool]) -> list[str]:
    """Aligned, and never wrapped or cut short, since half a figure misleads."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if right else cell + gap

    return ["  " + "  ".join(map(padded, row, widths, numeric)).rstrip() for row in cells]


def _say(console: Console, text: str, style: str = "") -> None:
    console.print(Text(text, style))


def _show_headline(console: Console, result: Result) -> None:
    summary = result.summary
    title, facts = headline(summary)
    if summary.get("synthetic"):
        title += " (synthetic data)"
    _say(console, printable(title), _STYLES[verdict_tone(summary)])
    if liquidity := liquidity_banner(summary):
        _say(console, liquidity.title, _STYLES[liquidity.tone])
    _say(console, "\n".join(_lines([[fact.name, fact.value] for fact in facts], numeric=[False, False])))
    notes = verdict_notes(summary)
    # Warnings go to standard error, so a verdict that is sent to a file would otherwise lose them.
    if not console.is_terminal:
        notes += verdict_warnings(summary)
    for note in notes:
        _say(console, printable(note))


def _show_section(console: Console, section: Section) -> None:
    _say(console, f"\n{section.title}", "bold")
    if section.lead:
        _say(console, textwrap.fill(printable(section.lead), 100))
    for block in section.blocks:
        if isinstance(block, Rows):
            header, *lines = _lines([block.headers, *block.rows], block.numeric)
            if block.caption:
                lines.append(f"  {block.caption}")
            _say(console, f"\n{header}", "dim")
            _say(console, "\n".join(lines))


def show(result: Result) -> None:
    console = Console(soft_wrap=True)
    kind = result.summary["kind"]
    _show_headline(console, result)
    if kind in _SHOWN_WHOLE:
        for section in sections(result):
            _show_section(console, section)
    if kind == "run" and "bridge" in result.summary:
        _show_section(console, bridge_table_section(result.summary["bridge"]))
    if kind == "whatif":
        for section in worst_positions_sections(result, most=3):
            _show_section(console, section)
    if kind == "review":
        _show_section(console, alerts_section(result))
    if kind == "check":
        _say(console, "\nHow each file was read", "bold")
        for note in file_notes(result.summary):
            _say(console, f"  {printable(note)}")
    if result.path:
        _say(console, printable(f"Report: {result.path}/report.html"))
