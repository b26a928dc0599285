"""The answer to a what-if question, beside the day's own figures."""

from collections.abc import Iterator

from stressgrid.report.blocks import Section, named_figures, rows
from stressgrid.report.cure import action_sections, cure_notes, cure_sections
from stressgrid.report.default_fund import drivers_section, waterfall_sections, worst_positions_sections
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.titles import margin_titles
from stressgrid.report.verdict import fund_tone, liquidity_banner
from stressgrid.report.wording import Fact, amount, counted, gap, label, rands
from stressgrid.report.worst_case import worst_case_sections
from stressgrid.results.result import Result
from stressgrid.results.summaries import DayVerdicts, LiquidityVerdict, Verdict, WhatIfSummary, summary_as

_MOST_ACCOUNTS = 5


def _standing(verdict: Verdict | LiquidityVerdict) -> str:
    if verdict["sufficient"]:
        return f"{gap(verdict['headroom'])} to spare"
    return f"short by {gap(verdict['headroom'])}"


def whatif_title(summary: WhatIfSummary) -> str:
    verdict = summary["verdict"]
    if not verdict:
        return f"No verdict on the default fund: {summary['not_computed']['verdict']}"
    if verdict["sufficient"]:
        return f"The default fund would be sufficient, with {gap(verdict['headroom'])} to spare"
    return f"The default fund would be insufficient, by {gap(verdict['headroom'])}"


def whatif_facts(summary: WhatIfSummary) -> list[Fact]:
    before = summary["before"]
    when_paid = summary["verdict_when_paid"]
    standings: dict[str, Verdict | LiquidityVerdict | None] = {
        "The fund, once new margin is paid": when_paid,
        "The fund, on the day as it is": before["verdict"],
        "Liquidity, on the day as it is": before["liquidity"],
    }
    facts = []
    if answer := summary["verdict"]:
        # An answer is often read in the terminal and never stored, so its own figure keeps its cents.
        name = "Headroom" if answer["sufficient"] else "Shortfall"
        facts.append(Fact(f"{name}, before new margin is paid" if when_paid else name, rands(abs(answer["headroom"]))))
    facts += [Fact(name, _standing(verdict)) for name, verdict in standings.items() if verdict]
    if case := summary["verdict"] or summary["cover"]:
        facts.append(Fact("Defaulters' loss", gap(case["requirement"])))
        facts.append(Fact("Defaulting groups", " and ".join(case["groups"]) or "none"))
        facts.append(Fact("Scenario", case["scenario"] or "none leaves an uncovered loss"))
    for margin in summary["trade_margins"][:_MOST_ACCOUNTS]:
        facts.append(Fact(f"Margin of {margin['account']}", f"{rands(margin['before'])} to {rands(margin['after'])}"))
    return facts


def whatif_notes(summary: WhatIfSummary) -> list[str]:
    question = summary["question"] or ["The question changes nothing, so this is the day as it is."]
    held = (
        "Margin stays as it was collected. The answer makes the same assumptions as the daily run, whose report says "
        "what each is worth on the day as it is."
    )
    return [*question, *cure_notes(summary), held]


def _column(figures: DayVerdicts) -> list[str]:
    verdict = figures["verdict"]
    case = verdict or figures["cover"]
    liquidity = figures["liquidity"]
    return [
        amount(verdict and verdict["resources"]),
        amount(case and case["requirement"]),
        amount(verdict and verdict.get("unused_contributions")),
        amount(verdict and verdict["headroom"]),
        label(case and case["scenario"]),
        label(", ".join(case["groups"]) if case and case["groups"] else None),
        amount(liquidity and liquidity["headroom"]),
    ]


def _beside_the_day(summary: WhatIfSummary) -> Section:
    columns = {"The day as it is": _column(summary["before"]), "What if": _column(summary)}
    if when_paid := summary["verdict_when_paid"]:
        columns["Once new margin is paid"] = _column(
            {"verdict": when_paid, "cover": None, "liquidity": summary["liquidity"]}
        )
    names = [
        "Resources",
        "Defaulters' loss",
        "Unused contributions",
        "Headroom",
        "Scenario",
        "Defaulting groups",
        "Liquidity headroom",
    ]
    lines = [list(line) for line in zip(names, *columns.values(), strict=True)]
    return Section("Beside the day's own verdict", "", [named_figures(["", *columns], lines)])


def _margins(result: Result) -> Section:
    margins = result.margins
    margins["component"] = margins["component"].map(margin_titles(set(margins["component"])))
    columns = {
        "account": "Account",
        "component": "Component",
        "before": "Before",
        "after": "After",
        "difference": "Change",
    }
    lead = "Until an account pays its new margin, only the lesser of its old and its new margin counts as cover."
    return Section("Margin before and after the trades", lead, [rows(margins, columns, table="margins", most=100)])


def whatif_overview(result: Result) -> Iterator[Section]:
    yield _beside_the_day(summary_as(result.summary, WhatIfSummary))
    yield from worst_case_sections(result, "would be")
    yield from action_sections(result)


def whatif_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, WhatIfSummary)
    yield from cure_sections(result)
    if "margins" in result.tables:
        yield _margins(result)
    case = summary["verdict"] or summary["cover"]
    if case and "worst_accounts" in result.tables and len(result.worst_accounts):
        yield drivers_section(result, case)
    if case and case["scenario"] and "waterfall" in result.tables:
        yield from waterfall_sections(result, case["scenario"])
    if summary["verdict"] and len(scenarios := result.scenarios) > 1:
        lead = f"The fund would fall short in {counted(summary['verdict']['scenarios_breached'], 'scenario')}."
        columns = {"scenario": "Scenario", "headroom": "Headroom"}
        tightest = scenarios.sort_values("headroom", kind="stable")
        yield Section("The tightest scenarios", lead, [rows(tightest, columns, table="scenarios", most=10)])


LAYOUT = Layout(
    kind="whatif",
    name="What if",
    headline=lambda summary: Headline(whatif_title(summary), whatif_facts(summary)),
    overview=whatif_overview,
    sections=whatif_sections,
    in_terminal=lambda result: worst_positions_sections(result, most=3),
    tone=fund_tone,
    liquidity=lambda summary: liquidity_banner(summary, "would be"),
    notes=whatif_notes,
    repeats_warnings=True,
)
