"""How one kind of result is shown. Each kind's module ends with a `Layout`, and `layouts.py` lists them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stressgrid.report.blocks import Section
from stressgrid.report.wording import Fact
from stressgrid.results.column_kinds import Kind
from stressgrid.results.result import Result


class Headline(NamedTuple):
    """A result in one sentence and a few figures."""

    title: str
    facts: list[Fact]


class Banner(NamedTuple):
    """A verdict in one sentence. Its tone is good, amber, bad or plain."""

    title: str
    tone: str


@dataclass(frozen=True)
class Layout:
    """The functions that take `Any` are given the summary of this kind of result, and read no table.

    Attributes
    ----------
    kind : the name that the command gives to `Output.finish`.
    name : the report's name, as people read it.
    headline : the answer, which opens the report, the terminal's output and a workbook.
    overview : the sections that say why, what changed and what to do. With the headline they print on two pages.
    sections : the rest of the report, which starts on a new page.
    in_terminal : the sections that are printed too.
    tone : the headline's colour, which is good, amber, bad or plain.
    liquidity : the verdict on the cash, which stands beside the headline.
    notes : the sentences under the headline's figures.
    repeats_warnings : whether the warnings that can move the answer stand under it as well.
    columns : the kind of each column of its tables that `results/column_kinds.py` does not already have.
    """

    kind: str
    name: str
    headline: Callable[[Any], Headline]
    overview: Callable[[Result], Iterable[Section]] = lambda _: ()
    sections: Callable[[Result], Iterable[Section]] = lambda _: ()
    in_terminal: Callable[[Result], Iterable[Section]] = lambda _: ()
    tone: Callable[[Any], str] = lambda _: "plain"
    liquidity: Callable[[Any], Banner | None] = lambda _: None
    notes: Callable[[Any], list[str]] = lambda _: []
    repeats_warnings: bool = False
    columns: Mapping[str, Kind] = field(default_factory=dict)
