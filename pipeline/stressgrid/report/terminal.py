"""Results on standard output. Names are printed as text, never as markup or escape codes."""

import textwrap

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from stressgrid.base.text import printable
from stressgrid.report.blocks import Notes, Rows, Section
from stressgrid.report.layouts import layout_of, verdict_notes, verdict_warnings
from stressgrid.results.result import Result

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
    layout = layout_of(summary)
    title, facts = layout.headline(summary)
    if summary.get("synthetic"):
        title += " (synthetic data)"
    _say(console, printable(title), _STYLES[layout.tone(summary)])
    if liquidity := layout.liquidity(summary):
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
        elif isinstance(block, Notes):
            for note in block.items:
                _say(console, f"  {printable(note)}")


def show(result: Result) -> None:
    console = Console(soft_wrap=True)
    _show_headline(console, result)
    for section in layout_of(result.summary).in_terminal(result):
        _show_section(console, section)
    if result.path:
        _say(console, printable(f"Report: {result.path}/report.html"))
