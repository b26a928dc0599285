"""A result in one sentence and a few figures, from its summary alone."""

from collections.abc import Callable
from typing import Any

from stressgrid.report.verdict import verdict_facts, verdict_title
from stressgrid.report.wording import COVERS, counted, label, number, percent, rands, short_rands

Summary = dict[str, Any]
Headline = tuple[str, list[tuple[str, str]]]


def _run(summary: Summary) -> Headline:
    return verdict_title(summary), verdict_facts(summary)


def _check(summary: Summary) -> Headline:
    facts = [(name.capitalize(), number(count)) for name, count in summary["counts"].items()]
    return "The inputs are sound", facts + [(f"No {name}", why) for name, why in summary["not_computed"].items()]


def _explanation(summary: Summary) -> Headline:
    names = {
        "jspan": "JSPAN",
        "lpao": "Liquidation period add-on",
        "large_exposure": "Large exposure add-on",
        "initial_margin": "Initial margin",
    }
    now, after = summary["margin"], summary["margin_after_trades"]
    title = f"Account {summary['account']}: initial margin {rands(now['initial_margin'])}"
    if after:
        title += f", and {rands(after['initial_margin'])} after the trades"
    return title, [
        (
            words,
            "not computed"
            if now[name] is None
            else rands(now[name]) + (f" before, {rands(after[name])} after" if after else ""),
        )
        for name, words in names.items()
    ]


def _comparison(summary: Summary) -> Headline:
    differing = summary["accounts_differing"]
    title = (
        f"{differing:,} of {counted(summary['accounts'], 'account')} differ"
        if differing
        else "The figures agree to the cent"
    )
    return title, [
        ("First", summary["first"]),
        ("Second", summary["second"]),
        ("Figures compared", ", ".join(summary["figures"])),
        ("Largest difference", rands(summary["largest_difference"])),
        ("Accounts in only one", number(summary["accounts_in_only_one"])),
    ]


def _call(summary: Summary) -> Headline:
    totals = summary["totals"]
    title = f"{'Intraday' if summary['intraday'] else 'End-of-day'} calls come to {short_rands(totals['call'])}"
    names = {
        "call": "Calls",
        "variation_margin": "Net variation margin",
        "initial_margin": "Initial margin",
        "additional_margin": "Additional margin",
        "collateral": "Collateral",
    }
    return title, [(words, rands(totals[name])) for name, words in names.items()]


def _backtest(summary: Summary) -> Headline:
    title = (
        f"Initial margin covered {percent(summary['coverage_pct'], 3)} of account-days; the target is "
        f"{summary['confidence_pct']:g}%"
    )
    return title, [
        ("Breaches", f"{summary['breaches']:,} of {summary['observations']:,}"),
        ("Breaches of JSPAN alone", number(summary["jspan_breaches"])),
        ("Peak shortfall", rands(summary["peak_shortfall"])),
        ("Margin", summary["margin_mode"]),
        ("Windows", f"{summary['windows']:,} of {counted(summary['horizon_days'], 'day')}"),
        ("Period", f"{summary['first_date']} to {summary['last_date']}"),
    ]


def _sizing(summary: Summary) -> Headline:
    rule = summary["rule"]
    size = short_rands(summary["fund_size"])
    title = f"The default fund should be {size}"
    facts = [("Fund size", rands(summary["fund_size"]))]
    if "fund_size_to_pass" in summary:
        passing = summary["fund_size_to_pass"]
        facts.append(("Least fund that passes", "none, shared out this way" if passing is None else rands(passing)))
        if summary["headroom"] < 0:
            remedy = "no fund passes, shared out this way" if passing is None else f"{rands(passing)} passes"
            title = f"The rule's fund of {rands(summary['fund_size'])} fails the test; {remedy}"
    return title, [
        *facts,
        (
            f"{COVERS[rule['cover']]}, {rule['statistic']} over {counted(summary['days_used'], 'day')}",
            rands(summary["statistic_value"]),
        ),
        ("Buffer", percent(rule["buffer_pct"], 1)),
        ("Days it would have fallen short", f"{summary['days_short']:,} of {summary['days_tested']:,}"),
        ("Period", f"{summary['first_date']} to {summary['last_date']}"),
        *([("Limited by", summary["limited_by"])] if summary["limited_by"] else []),
    ]


def _sweep(summary: Summary) -> Headline:
    funds, margins = (" to ".join(map(short_rands, summary[name])) for name in ("fund_size_range", "margin_range"))
    facts = [("Fund size", funds), ("Average initial margin", margins), ("Days", number(summary["days"]))]
    return f"Over {counted(summary['cases'], 'case')}, the fund ranges from {funds}", facts


def _extract(summary: Summary) -> Headline:
    facts = [
        ("Initial margin", rands(summary["initial_margin"])),
        ("Worst uncovered loss", rands(summary["worst_uncovered_loss"])),
    ]
    return f"Extract for {summary['member']}", [*facts, ("Worst scenario", label(summary["worst_scenario"]))]


def _verification(summary: Summary) -> Headline:
    if summary["differences"]:
        title = f"Not verified: {counted(len(summary['differences']), 'difference')}"
    elif not summary["verified"]:
        title = "Not verified: this result has no digests, and was not recomputed"
    elif summary["recomputed"]:
        title = "Verified: the inputs are the run's, and every figure recomputes"
    else:
        title = "Verified: the files are as they were written"
    facts = [("Result", summary["run"])]
    if summary["summary_digest_found"]:
        facts.append(("Summary's digest", summary["summary_digest_found"]))
    for heading, key in (("Differs", "differences"), ("Checked", "checked"), ("Not checked", "not_checked")):
        facts += [(heading, line) for line in summary[key]]
    return title, facts


_HEADLINES: dict[str, Callable[[Summary], Headline]] = {
    "run": _run,
    "check": _check,
    "explanation": _explanation,
    "comparison": _comparison,
    "call": _call,
    "backtest": _backtest,
    "sizing": _sizing,
    "sweep": _sweep,
    "extract": _extract,
    "verification": _verification,
}


def headline(summary: Summary) -> Headline:
    return _HEADLINES[summary["kind"]](summary)
