"""A comparison's report: the two runs' verdicts, and then their accounts."""

from collections.abc import Iterator

from stressgrid.base.errors import some
from stressgrid.report.blocks import Section, rows
from stressgrid.report.bridge import bridge_sections, bridge_sentence
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.wording import Fact, counted, number, rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import ComparisonSummary, LiquidityVerdict, RunOutcome, Verdict


def _finding(test: Verdict | LiquidityVerdict | None) -> str:
    if test is None:
        return "not tested"
    if test["sufficient"]:
        return f"sufficient with {rands(test['headroom'])} to spare"
    return f"insufficient by {rands(-test['headroom'])}"


def _in_each(first: str, second: str) -> str:
    return f"{first} in both runs" if first == second else f"{first} in the first run, and {second} in the second"


def _verdicts(first: RunOutcome, second: RunOutcome) -> list[str]:
    sentences = [f"The default fund is {_in_each(_finding(first['verdict']), _finding(second['verdict']))}"]
    if first["liquidity"] or second["liquidity"]:
        sentences.append(f"Liquidity is {_in_each(_finding(first['liquidity']), _finding(second['liquidity']))}")
    return sentences


def _amounts(outcome: RunOutcome) -> dict[str, str]:
    """The amounts behind a run's verdicts, to the cent, by their titles."""
    amounts = {}
    if verdict := outcome["verdict"]:
        amounts["Headroom"] = verdict["headroom"]
        amounts["Resources"] = verdict["resources"]
    if cover := outcome["cover"]:
        amounts["Requirement"] = cover["requirement"]
    if liquidity := outcome["liquidity"]:
        amounts["Liquidity headroom"] = liquidity["headroom"]
        amounts["Liquid resources"] = liquidity["resources"]
        amounts["Liquidity need"] = liquidity["need"]
    return {title: rands(amount) for title, amount in amounts.items()}


def comparison_title(summary: ComparisonSummary) -> str:
    sentences = []
    outcomes_differ = False
    if "first_outcome" in summary:
        sentences = _verdicts(summary["first_outcome"], summary["second_outcome"])
        outcomes_differ = _amounts(summary["first_outcome"]) != _amounts(summary["second_outcome"])
    if "bridge" in summary:
        return ". ".join([*sentences, bridge_sentence(summary["bridge"])])
    if differing := summary["accounts_differing"]:
        sentences.append(f"{differing:,} of {counted(summary['accounts'], 'account')} differ")
    elif outcomes_differ:
        sentences.append("The runs differ, though not in the accounts' margins")
    else:
        sentences.append("The figures agree to the cent")
    return ". ".join(sentences)


def comparison_facts(summary: ComparisonSummary) -> list[Fact]:
    facts = [Fact("First", summary["first"]), Fact("Second", summary["second"])]
    if "first_outcome" in summary:
        first = _amounts(summary["first_outcome"])
        second = _amounts(summary["second_outcome"])
        for title in first | second:
            facts.append(Fact(title, _in_each(first.get(title, "none"), second.get(title, "none"))))
        facts.append(Fact("Settings that differ", ", ".join(summary["settings_differing"]) or "none"))
    if "inputs_differing" in summary:
        facts.append(Fact("Inputs that differ", some(summary["inputs_differing"], 20) or "none"))
    return [
        *facts,
        Fact("Figures compared", ", ".join(summary["figures"])),
        Fact("Largest difference", rands(summary["largest_difference"])),
        Fact("Accounts in only one", number(summary["accounts_in_only_one"])),
    ]


def comparison_sections(result: Result) -> Iterator[Section]:
    if bridge := result.summary.get("bridge"):
        yield from bridge_sections(result, bridge)
    figures = {"figure": "Figure", "first": "First", "second": "Second", "difference": "Second less first"}
    if len(differences := result.differences):
        listed = rows(differences, {"account": "Account"} | figures, table="differences", most=30)
        yield Section("Differences, largest first", "", [listed])
    yield Section("Totals", "", [rows(result.totals, figures, table="totals")])


LAYOUT = Layout(
    kind="comparison",
    name="Comparison",
    headline=lambda summary: Headline(comparison_title(summary), comparison_facts(summary)),
    sections=comparison_sections,
    in_terminal=comparison_sections,
)
