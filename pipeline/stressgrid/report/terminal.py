"""Results on standard output. Names are printed as text, never as markup or escape codes."""

import textwrap

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from stressgrid.base.text import printable
from stressgrid.report.blocks import Rows
from stressgrid.report.headline import headline
from stressgrid.report.page import sections
from stressgrid.report.readings import file_notes
from stressgrid.report.verdict import verdict_notes, verdict_warnings
from stressgrid.results.result import Result

# These are read in the terminal; the rest have a report.
_SHOWN_WHOLE = ("explanation", "comparison")


def _lines(rows: list[list[str]], numeric: list[bool]) -> list[str]:
    """Aligned, and never wrapped or cut short, since half a figure misleads."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if right else cell + gap

    return ["  " + "  ".join(map(padded, row, widths, numeric)).rstrip() for row in cells]


def show(result: Result) -> None:
    console, summary = Console(soft_wrap=True), result.summary

    def say(text: str, style: str = "") -> None:
        console.print(Text(text, style))

    title, facts = headline(summary)
    verdict = summary.get("verdict")
    colour = "" if not verdict else " green" if verdict["sufficient"] else " red"
    say(printable(title) + " (synthetic data)" * summary.get("synthetic", False), "bold" + colour)
    say("\n".join(_lines([list(fact) for fact in facts], [False, False])))
    for note in verdict_notes(summary):
        say(printable(note))
    # Warnings go to standard error, so a verdict that is sent to a file would otherwise lose them.
    for warning in [] if console.is_terminal else verdict_warnings(summary):
        say(printable(warning))
    for section in sections(result) if summary["kind"] in _SHOWN_WHOLE else []:
        say(f"\n{section.title}", "bold")
        if section.lead:
            say(textwrap.fill(printable(section.lead), 100))
        for block in (block for block in section.blocks if isinstance(block, Rows)):
            header, *lines = _lines([block.headers, *block.rows], block.numeric)
            say(f"\n{header}", "dim")
            say("\n".join(lines + [f"  {block.caption}"] * bool(block.caption)))
    if summary["kind"] == "check":
        say("\nHow each file was read", "bold")
        for note in file_notes(summary):
            say(f"  {printable(note)}")
    if result.path:
        say(printable(f"Report: {result.path}/report.html"))
