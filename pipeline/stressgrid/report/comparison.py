"""A comparison's report: the verdicts of two days or runs, and then their accounts."""

from collections.abc import Iterator
from itertools import islice

import pandas as pd

from stressgrid.base.errors import some
from stressgrid.report.blocks import Columns, Format, Section, named_figures, rows
from stressgrid.report.bridge import bridge_sections, bridge_sentence, bridge_table_section
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import read_the_warnings, rounded, what_to_do
from stressgrid.report.wording import COVERS, Fact, counted, number, rands
from stressgrid.results.column_kinds import title_of
from stressgrid.results.result import Result
from stressgrid.results.summaries import ComparisonSummary, LiquidityVerdict, RunOutcome, Verdict, summary_as

_FIGURES: Columns = {"figure": "Figure", "first": "First", "second": "Second", "difference": "Second less first"}
_Test = Verdict | LiquidityVerdict | None


def _finding(test: _Test, money: Format) -> str:
    if test is None:
        return "not tested"
    if test["sufficient"]:
        return f"sufficient with {money(test['headroom'])} to spare"
    return f"insufficient by {money(-test['headroom'])}"


def _kind(summary: ComparisonSummary) -> str:
    """What to call the two things that are compared."""
    kinds = set(summary.get("sides", ["day" if "bridge" in summary else "run"]))
    return kinds.pop() if len(kinds) == 1 else "side"


def _in_each(first: _Test, second: _Test, kind: str) -> str:
    at = "in" if kind == "run" else "on"
    if _finding(first, rands) == _finding(second, rands):
        return f"{_finding(first, rounded)} {at} both {kind}s"
    # Rounding must not make two amounts that differ look the same.
    money = rands if _finding(first, rounded) == _finding(second, rounded) else rounded
    return f"{_finding(first, money)} {at} the first {kind}, and {_finding(second, money)} {at} the second"


def _verdicts(first: RunOutcome, second: RunOutcome, kind: str) -> list[str]:
    sentences = [f"The default fund is {_in_each(first['verdict'], second['verdict'], kind)}"]
    if first["liquidity"] or second["liquidity"]:
        sentences.append(f"Liquidity is {_in_each(first['liquidity'], second['liquidity'], kind)}")
    return sentences


def _amounts(outcome: RunOutcome) -> dict[str, str]:
    """The amounts behind a run's verdicts, to the cent, by their titles."""
    amounts = {}
    if verdict := outcome["verdict"]:
        amounts["Headroom"] = verdict["headroom"]
        amounts["Resources"] = verdict["resources"]
    if cover := outcome["cover"]:
        amounts[f"{COVERS[cover['cover']]} requirement"] = cover["requirement"]
    if liquidity := outcome["liquidity"]:
        amounts["Liquidity headroom"] = liquidity["headroom"]
        amounts["Liquid resources"] = liquidity["resources"]
        amounts["Liquidity need"] = liquidity["need"]
    return {title: rands(amount) for title, amount in amounts.items()}


def comparison_title(summary: ComparisonSummary) -> str:
    sentences = []
    outcomes_differ = False
    if "first_outcome" in summary:
        sentences = _verdicts(summary["first_outcome"], summary["second_outcome"], _kind(summary))
        outcomes_differ = _amounts(summary["first_outcome"]) != _amounts(summary["second_outcome"])
    if "bridge" in summary:
        return ". ".join([*sentences, bridge_sentence(summary["bridge"])])
    if differing := summary["accounts_differing"]:
        verb = "differs" if differing == 1 else "differ"
        sentences.append(f"{differing:,} of {counted(summary['accounts'], 'account')} {verb}")
    elif outcomes_differ:
        sentences.append(f"The {_kind(summary)}s differ, though not in the accounts' margins")
    else:
        sentences.append("The figures agree to the cent")
    return ". ".join(sentences)


def comparison_facts(summary: ComparisonSummary) -> list[Fact]:
    facts = [Fact("First", summary["first"]), Fact("Second", summary["second"])]
    if "first_outcome" in summary:
        facts.append(Fact("Settings that differ", ", ".join(summary["settings_differing"]) or "none"))
    if "inputs_differing" in summary:
        facts.append(Fact("Inputs that differ", some(summary["inputs_differing"], 20) or "none"))
    return [
        *facts,
        Fact("Figures compared", ", ".join(map(title_of, summary["figures"]))),
        Fact("Largest difference in an account", rands(summary["largest_difference"])),
        Fact("Accounts on only one side", number(summary["accounts_in_only_one"])),
    ]


def _behind_the_verdicts(summary: ComparisonSummary) -> Iterator[Section]:
    if "first_outcome" not in summary:
        return
    first = _amounts(summary["first_outcome"])
    second = _amounts(summary["second_outcome"])
    if lines := [[title, first.get(title, "none"), second.get(title, "none")] for title in first | second]:
        yield Section("The figures behind the verdicts", "", [named_figures(["Figure", "First", "Second"], lines)])


def _steps(summary: ComparisonSummary) -> Iterator[str]:
    if set(summary.get("settings_differing", ())) - {"valuation_date"}:
        yield "Confirm that the settings were meant to differ, since part of any change may come from them."
    if summary["accounts_in_only_one"]:
        yield "Check that the accounts on only one side were opened or closed, and are not missing or renamed."
    if summary["accounts_differing"]:
        yield "Run stressgrid explain on the account that differs most, to see its margin step by step."
    if summary.get("inputs_differing") and "bridge" not in summary:
        yield "Compare the two days' folders, to see how much of the change each kind of input made."
    yield from read_the_warnings(summary)


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(figure=table["figure"].map(title_of))


def _figures(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, ComparisonSummary)
    yield from _behind_the_verdicts(summary)
    if "bridge" in summary:
        yield bridge_table_section(summary["bridge"])
    yield Section("Totals over all accounts", "", [rows(_titled(result.totals), _FIGURES, table="totals")])


def _overview(result: Result) -> Iterator[Section]:
    yield from _figures(result)
    yield what_to_do(_steps(summary_as(result.summary, ComparisonSummary)))


def comparison_sections(result: Result) -> Iterator[Section]:
    if bridge := result.summary.get("bridge"):
        # The first is the bridge's own table, which is in the overview.
        yield from islice(bridge_sections(result, bridge), 1, None)
    if len(differences := result.differences):
        listed = rows(_titled(differences), {"account": "Account", **_FIGURES}, table="differences", most=30)
        yield Section("Differences, largest first", "", [listed])


LAYOUT = Layout(
    kind="comparison",
    name="Comparison",
    headline=lambda summary: Headline(comparison_title(summary), comparison_facts(summary)),
    overview=_overview,
    sections=comparison_sections,
    in_terminal=lambda result: [*_figures(result), *comparison_sections(result)],
)
