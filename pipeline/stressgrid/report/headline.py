"""A result in one sentence and a few figures, from its summary alone."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from stressgrid.report.comparison import comparison_facts, comparison_title
from stressgrid.report.many_days import days_facts, days_title
from stressgrid.report.review import review_facts, review_title
from stressgrid.report.scenario_explanation import scenario_facts, scenario_title
from stressgrid.report.search_verdict import search_facts, search_title
from stressgrid.report.sizing import sizing_facts, sizing_title
from stressgrid.report.titles import base_margin_titles, margin_titles
from stressgrid.report.verdict import verdict_facts, verdict_title
from stressgrid.report.whatif import whatif_facts, whatif_title
from stressgrid.report.wording import Fact, counted, label, number, percent, rands, short_rands
from stressgrid.results.summaries import (
    BacktestSummary,
    CallSummary,
    CheckSummary,
    ComparisonSummary,
    DaysSummary,
    ExplanationSummary,
    ExtractSummary,
    ReviewSummary,
    RunSummary,
    ScenarioExplanationSummary,
    SearchSummary,
    SizingSummary,
    SweepSummary,
    VerificationSummary,
    WhatIfSummary,
)


class Headline(NamedTuple):
    title: str
    facts: list[Fact]


def _run(summary: RunSummary) -> Headline:
    return Headline(verdict_title(summary), verdict_facts(summary))


def _days(summary: DaysSummary) -> Headline:
    return Headline(days_title(summary), days_facts(summary))


def _check(summary: CheckSummary) -> Headline:
    facts = [Fact(name.capitalize(), number(count)) for name, count in summary["counts"].items()]
    facts += [Fact(f"No {name}", why) for name, why in summary["not_computed"].items()]
    return Headline("The inputs are sound", facts)


def _explanation(summary: ExplanationSummary) -> Headline:
    before = summary["margin"]
    after = summary["margin_after_trades"]
    title = f"Account {summary['account']}: initial margin {rands(before['initial_margin'])}"
    if after:
        title += f", and {rands(after['initial_margin'])} after the trades"
    facts = []
    if today := summary.get("margin_today"):
        title += f", at the prices of {summary['prices_of']}"
        facts.append(Fact("Initial margin at today's prices", rands(today["initial_margin"])))
    for name, words in margin_titles(before).items():
        if before[name] is None:
            if name != "required_margin" and before.get("required_margin") is None:
                facts.append(Fact(words, "not computed"))
        elif after:
            facts.append(Fact(words, f"{rands(before[name])} before, {rands(after[name])} after"))
        else:
            facts.append(Fact(words, rands(before[name])))
    return Headline(title, facts)


def _scenario_explanation(summary: ScenarioExplanationSummary) -> Headline:
    return Headline(scenario_title(summary), scenario_facts(summary))


def _whatif(summary: WhatIfSummary) -> Headline:
    return Headline(whatif_title(summary), whatif_facts(summary))


def _comparison(summary: ComparisonSummary) -> Headline:
    return Headline(comparison_title(summary), comparison_facts(summary))


def _call(summary: CallSummary) -> Headline:
    totals = summary["totals"]
    title = f"{'Intraday' if summary['intraday'] else 'End-of-day'} calls come to {short_rands(totals['call'])}"
    facts = [
        Fact("Calls", rands(totals["call"])),
        Fact("Net variation margin", rands(totals["variation_margin"])),
        Fact("Initial margin", rands(totals["initial_margin"])),
        Fact("Additional margin", rands(totals["additional_margin"])),
        Fact("Collateral", rands(totals["collateral"])),
    ]
    return Headline(title, facts)


def _backtest(summary: BacktestSummary) -> Headline:
    title = (
        f"Initial margin covered {percent(summary['coverage_pct'], 3)} of account-days; the target is "
        f"{summary['confidence_pct']:g}%"
    )
    facts = [Fact("Breaches", f"{summary['breaches']:,} of {summary['observations']:,}")]
    for name, words in base_margin_titles(summary["traffic_lights"]).items():
        facts.append(Fact(f"Breaches of {words} alone", number(summary.get(f"{name}_breaches"))))
    facts += [
        Fact("Peak shortfall", rands(summary["peak_shortfall"])),
        Fact("Margin", summary["margin_mode"]),
        Fact("Windows", f"{summary['windows']:,} of {counted(summary['horizon_days'], 'day')}"),
        Fact("Period", f"{summary['first_date']} to {summary['last_date']}"),
    ]
    if (spreads := summary.get("calendar_spreads")) and spreads["untested_accounts"]:
        facts.append(Fact("Spread margin not tested", counted(spreads["untested_accounts"], "account")))
    return Headline(title, facts)


def _review(summary: ReviewSummary) -> Headline:
    return Headline(review_title(summary), review_facts(summary))


def _sizing(summary: SizingSummary) -> Headline:
    return Headline(sizing_title(summary), sizing_facts(summary))


def _sweep(summary: SweepSummary) -> Headline:
    funds = " to ".join(map(short_rands, summary["fund_size_range"]))
    margins = " to ".join(map(short_rands, summary["margin_range"]))
    facts = [Fact("Fund size", funds), Fact("Average initial margin", margins), Fact("Days", number(summary["days"]))]
    return Headline(f"Over {counted(summary['cases'], 'case')}, the fund ranges from {funds}", facts)


def _search(summary: SearchSummary) -> Headline:
    return Headline(search_title(summary), search_facts(summary))


def _extract(summary: ExtractSummary) -> Headline:
    facts = [
        Fact("Initial margin", rands(summary["initial_margin"])),
        Fact("Worst uncovered loss", rands(summary["worst_uncovered_loss"])),
        Fact("Worst scenario", label(summary["worst_scenario"])),
    ]
    return Headline(f"Extract for {summary['member']}", facts)


def _verification(summary: VerificationSummary) -> Headline:
    if summary["differences"]:
        title = f"Not verified: {counted(len(summary['differences']), 'difference')}"
    elif not summary["verified"]:
        title = "Not verified: this result has no digests, and was not recomputed"
    elif summary["recomputed"]:
        title = "Verified: the inputs are the run's, and every figure recomputes"
    else:
        title = "Verified: the files are as they were written"
    facts = [Fact("Result", summary["run"])]
    if summary["summary_digest_found"]:
        facts.append(Fact("Summary's digest", summary["summary_digest_found"]))
    facts += [Fact("Differs", line) for line in summary["differences"]]
    facts += [Fact("Checked", line) for line in summary["checked"]]
    facts += [Fact("Not checked", line) for line in summary["not_checked"]]
    return Headline(title, facts)


# Each function takes the summary of its own kind of result.
_HEADLINES: dict[str, Callable[[Any], Headline]] = {
    "run": _run,
    "days": _days,
    "check": _check,
    "explanation": _explanation,
    "scenario_explanation": _scenario_explanation,
    "whatif": _whatif,
    "comparison": _comparison,
    "call": _call,
    "backtest": _backtest,
    "review": _review,
    "sizing": _sizing,
    "sweep": _sweep,
    "search": _search,
    "extract": _extract,
    "verification": _verification,
}


def headline(summary: Mapping[str, Any]) -> Headline:
    return _HEADLINES[summary["kind"]](summary)
