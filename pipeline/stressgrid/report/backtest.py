"""A backtest's report."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from stressgrid.base.errors import some
from stressgrid.report.blocks import Block, Column, Columns, Notes, Rows, Section, largest_first, named_figures, rows
from stressgrid.report.charts import Series, lines
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.sizing import disclosure_section
from stressgrid.report.studies import read_the_warnings, rounded, what_to_do, windows_in_words
from stressgrid.report.titles import base_margin_titles
from stressgrid.report.wording import Fact, counted, number, percent, rands, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import BacktestHaircuts, BacktestSpreads, BacktestSummary, summary_as

_METHODS = {
    "volatility": "3.5 standard deviations",
    "var": "Historical VaR",
    "var_buffer": "VaR, 25% buffer",
    "var_releasing_buffer": "VaR, releasing buffer",
    "var_stressed": "VaR, stressed weight",
    "var_floor": "VaR, ten-year floor",
}
_MARGIN_MODES = {
    "fixed": "today's, in every window",
    "rolling": "recalibrated as the history unfolds",
    "each day's own": "computed from each day's own inputs",
    "each day's stored run": "taken from each day's stored run",
}
_BREACHES_SHOWN = 20
# New IMRs are published every two weeks (PT03 2.2).
_JSE_EVERY_DAYS = 10
_P_VALUE = partial(number, decimals=3)
_STATISTICS: Columns = {
    "breaches": "Breaches",
    "coverage_pct": Column("Coverage", percent),
    "peak_shortfall": "Peak shortfall",
    "mean_shortfall": "Mean shortfall",
    "kupiec_p": Column("Kupiec p", _P_VALUE),
    "independence_p": Column("Independence p", _P_VALUE),
    "conditional_coverage_p": Column("Conditional p", _P_VALUE),
    "traffic_light": "Zone",
}


def _tested_margins(summary: BacktestSummary) -> dict[str, str]:
    """The title of each margin that was tested, by its name."""
    alone = {name: f"{title} alone" for name, title in base_margin_titles(summary["traffic_lights"]).items()}
    return alone | {"initial_margin": "Initial margin, with add-ons"}


def _coverage_by_margin(result: Result, summary: BacktestSummary) -> Rows:
    table = []
    for name, title in _tested_margins(summary).items():
        breaches = summary["breaches"] if name == "initial_margin" else result.summary[f"{name}_breaches"]
        coverage_pct = 100 - 100 * breaches / (summary["observations"] or 1)
        zones = summary["traffic_lights"][name]
        accounts = [number(zones[zone]) for zone in ("green", "yellow", "red")]
        table.append([title, number(breaches), percent(coverage_pct, 3), *accounts])
    return named_figures(["Margin", "Breaches", "Coverage", "Accounts green", "Accounts yellow", "Accounts red"], table)


def _recalibration_note(result: Result, summary: BacktestSummary) -> str:
    """How often a rolling backtest's margin changed, since a model that reacts sooner is breached less."""
    if summary["margin_mode"] != "rolling":
        return ""
    if "margin_rates" not in result.tables:
        return " Portfolio VaR's vectors are rebuilt weekly, whatever calibration.every_days says."
    every_days = summary["settings"]["calibration"].get("every_days", 1)
    how_often = "every day" if every_days == 1 else f"every {every_days:,} weekdays"
    note = f" IMRs are recalibrated {how_often}."
    if every_days < _JSE_EVERY_DAYS:
        note += (
            " The JSE publishes them every two weeks, so this tests a quicker model than the JSE's, and its coverage "
            f"may be higher. Set calibration.every_days = {_JSE_EVERY_DAYS} to test that pace."
        )
    return note


def _coverage(result: Result, summary: BacktestSummary) -> Section:
    days = result.days
    in_breach_pct = 100 * days["breaches"] / days["accounts"].clip(lower=1)
    chart = lines(
        {"Accounts in breach of initial margin": Series(days["date"], in_breach_pct)},
        y_format="{:g}%".format,
        caption="The share of accounts in breach, by the first day of each window.",
    )
    blocks: list[Block] = [_coverage_by_margin(result, summary), chart]
    worst = days[days["breaches"] > 0].nlargest(5, "shortfall")
    if len(worst):
        columns = {"date": "From", "end_date": "To", "breaches": "Accounts in breach", "shortfall": "Shortfall"}
        blocks.append(rows(worst, columns, table="days", caption="The windows with the largest shortfalls."))
    lead = (
        "An account-day is one account in one window. It is a breach if the account lost more than its margin, and "
        "the shortfall is the difference. Coverage is the share of account-days with no breach. An account is green "
        "if chance explains its breaches, yellow if that is doubtful, and red if it is very unlikely."
    )
    year = summary.get("last_twelve_months")
    if year and year["windows"] < summary["windows"]:
        lead += f" Over the last twelve months alone, initial margin's coverage is {percent(year['coverage_pct'])}."
    return Section("Coverage", lead + _recalibration_note(result, summary), blocks)


def _how_to_read_the_tests(summary: BacktestSummary) -> Section:
    lead = (
        "Windows that overlap are not independent, and neither are the accounts on one day. So the coverage of the "
        "whole book is a description, not a test. The tests and zones below take one account, member or contract at "
        f"a time, on {counted(summary['sampled_windows'], 'window')} with no overlap. A p below 0.05 is evidence "
        "against the margin model."
    )
    tests = [
        "Kupiec p tests whether the number of breaches fits the target. Too few breaches also give a low p.",
        "Independence p tests whether one breach tends to follow another.",
        "Conditional p tests both at once.",
    ]
    return Section("How to read the tests", lead, [Notes(tests)])


def _breaches(result: Result, summary: BacktestSummary) -> Section:
    listed = result.breaches
    lead = (
        "Each loss that was greater than the account's initial margin, by the day on which that margin was set. "
        "The underlying is the one on which the account lost most."
    )
    if summary["breaches_not_listed"]:
        lead += (
            f" The list is cut: the breaches table has the {len(listed):,} largest shortfalls of "
            f"{summary['breaches']:,}, and none that it leaves out is over {rands(listed['shortfall'].min())}. "
            "Every other figure counts them all."
        )
    columns: Columns = {
        "date": "Date",
        "account": "Account",
        "clearing_member": "Clearing member",
        "margin": "Margin",
        "loss": "Loss",
        "shortfall": "Shortfall",
        "underlying": "Underlying",
    }
    shown = largest_first(listed, "shortfall").head(_BREACHES_SHOWN).sort_index()
    caption = ""
    if len(shown) < len(listed):
        caption = f"The {len(shown)} largest shortfalls of the {len(listed):,} in the breaches table."
    return Section("Breaches", lead, [rows(shown, columns, table="breaches", most=None, caption=caption)])


def _calendar_spreads(spreads: BacktestSpreads) -> Section:
    lead = (
        "These accounts are long one expiry and short another. A breach is counted on the whole account, and not on "
        "the spread alone."
    )
    if spreads["untested_accounts"]:
        lead += (
            f" The spread margin is not tested for {spreads['untested_accounts']:,} of them, in "
            f"{some(spreads['untested_underlyings'])}: the history never moves their legs apart, so coverage is "
            "overstated. To test it, give a history by contract, with prices for each expiry that is held."
        )
    counts = [spreads["accounts"], spreads["observations"], spreads["base_margin_breaches"], spreads["breaches"]]
    titles = ["", "Accounts", "Account-days", "Breaches before add-ons", "Breaches", "Coverage"]
    row = ["With a spread", *map(number, counts), percent(spreads["coverage_pct"], 3)]
    return Section("Calendar spreads", lead, [named_figures(titles, [row])])


def _haircuts(result: Result, haircuts: BacktestHaircuts) -> Section:
    table = result.haircut_coverage
    tested = table[table["observations"] > 0]
    untested = table[table["observations"] == 0]
    lead = "A haircut is breached when its security falls by more than the haircut over a window."
    blocks: list[Block] = []
    if len(tested):
        lead += (
            f" That happened to {(tested['breaches'] > 0).sum():,} of the {len(tested):,} tested, and the haircuts "
            f"covered {percent(haircuts['coverage_pct'], 3)} of security-days."
        )
        columns: Columns = {
            "security": "Security",
            "haircut_pct": Column("Haircut", percent),
            "observations": "Windows",
            "breaches": "Breaches",
            "coverage_pct": Column("Coverage", percent),
            "worst_fall_pct": Column("Worst fall", percent),
            "date": "Worst fall from",
        }
        ranked = tested.sort_values(["coverage_pct", "worst_fall_pct"], ascending=[True, False], kind="stable")
        blocks.append(rows(ranked, columns, table="haircut_coverage", most=10))
    if haircuts["breaches"]:
        blocks.append(_haircut_breaches(result, haircuts))
    if len(untested):
        lead += f" The history cannot test {some(haircuts['untested_securities'])}."
        reasons = {"security": "Security", "note": "Why it is not tested"}
        blocks.append(rows(untested, reasons, table="haircut_coverage"))
    return Section("Collateral haircuts", lead, blocks)


def _haircut_breaches(result: Result, haircuts: BacktestHaircuts) -> Rows:
    listed = result.haircut_breaches
    excess_pct = listed["fall_pct"] - listed["haircut_pct"]
    shown = listed.loc[excess_pct.nlargest(10).index].sort_index()
    caption = "The breaches."
    if len(shown) < haircuts["breaches"]:
        caption = f"The {len(shown)} of the {haircuts['breaches']:,} breaches that exceed their haircuts by most."
    if haircuts["breaches_not_listed"]:
        caption += f" The haircut_breaches table has only the largest {len(listed):,}."
    columns: Columns = {
        "date": "From",
        "end_date": "To",
        "security": "Security",
        "haircut_pct": Column("Haircut", percent),
        "fall_pct": Column("Fall", percent),
    }
    return rows(shown, columns, table="haircut_breaches", caption=caption)


def _most_breached(frame: pd.DataFrame, first_columns: Columns, *, table: str) -> Rows:
    order = [name for name in ("breaches", "account_breaches", "peak_shortfall") if name in frame]
    ranked = frame.sort_values(order, ascending=False, kind="stable")
    return rows(ranked, first_columns | _STATISTICS, table=table, most=10)


def _procyclicality(result: Result, summary: BacktestSummary) -> Section:
    days = result.days
    margins = _tested_margins(summary)
    book = {title: Series(days["date"], days[name]) for name, title in margins.items()}
    blocks: list[Block] = [lines(book, y_format=short_rands, caption="The whole book's margin.")]
    caption = ""
    if "margin_rates" in result.tables:
        rates = result.margin_rates.dropna(axis=1, how="all")
        methods = {
            title: Series(rates["date"], rates[f"{name}_pct"])
            for name, title in _METHODS.items()
            if f"{name}_pct" in rates
        }
        what = "IMR as a share of contract value under each method, averaged over the held underlyings."
        blocks.append(lines(methods, y_format="{:g}%".format, caption=what))
        caption = (
            "A method's figures are medians over the held underlyings, on the days that it has enough history for."
        )
    medians = result.procyclicality.drop(columns="underlying").groupby("method", sort=False).median().reset_index()
    titles = {name: f"Whole book: {title}" for name, title in margins.items()} | _METHODS
    medians["method"] = medians["method"].map(titles)
    columns: Columns = {"method": "", "days": "Days", "peak_to_trough": "Peak to trough"}
    for span in (1, 5, 30):
        columns[f"largest_{span}_day_rise_pct"] = Column(f"Largest {span}-day rise", partial(percent, decimals=1))
    blocks.append(rows(medians, columns, table="procyclicality", caption=caption))
    lead = (
        "Margin that rises sharply in a crisis drains members' cash when they can least spare it. Peak to trough is "
        "the highest margin divided by the lowest."
    )
    return Section("Procyclicality", lead, blocks)


def _members(result: Result) -> Iterator[Section]:
    lead = (
        "The first figure counts the breaches of the member's accounts, one by one. The others treat the member as "
        "one portfolio, and set its accounts' net loss against the sum of their initial margins."
    )
    for name, title in {"clearing_member": "Clearing member", "trading_member": "Trading member"}.items():
        table = f"{name}s"
        members = result.table(table).query("margin == 'initial_margin'")
        if len(members):
            ranked = _most_breached(members, {name: title, "account_breaches": "Accounts' breaches"}, table=table)
            yield Section(f"{title}s", lead, [ranked])
            lead = ""  # It is said once.


def _disclosure_period(summary: BacktestSummary) -> str:
    year = summary.get("last_twelve_months")
    if year is None:
        return "Over the whole period of the backtest."
    period = (
        f"Over the last twelve months, or as much of them as the backtest has: the {year['windows']:,} windows "
        f"that end from {year['first_date']} to {year['last_date']}."
    )
    if summary["margin_mode"] in ("fixed", "rolling"):
        return f"{period} The positions are one day's, not those that were held at the time."
    return period


def _steps(summary: BacktestSummary) -> Iterator[str]:
    target = summary["confidence_pct"]
    year = summary.get("last_twelve_months")
    periods = {"the whole period": summary["coverage_pct"], "the last twelve months": year and year["coverage_pct"]}
    if below := [name for name, coverage in periods.items() if coverage is not None and coverage < target]:
        yield (
            f"Coverage is below the target over {below[0]}. Run stressgrid sensitivity to see which parameters would "
            "raise it, and at what cost in margin."
        )
    if red := summary["traffic_lights"]["initial_margin"]["red"]:
        yield f"Review the margin of the {counted(red, 'account')} in the red zone. The accounts table names them."
    if summary["breaches"]:
        yield "Look for an account or an underlying that recurs among the largest shortfalls, which are listed below."
    if (spreads := summary.get("calendar_spreads")) and spreads["untested_accounts"]:
        yield "Give a history with prices for each expiry. Without one, the coverage of calendar spreads is overstated."
    if (haircuts := summary.get("haircuts")) and haircuts["breaches"]:
        yield "Review the haircuts that were breached, under “Collateral haircuts”."
    yield from read_the_warnings(summary)


def _overview(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, BacktestSummary)
    yield _coverage(result, summary)
    yield what_to_do(_steps(summary))


def backtest_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, BacktestSummary)
    if "breaches" in result.tables and summary["breaches"]:
        yield _breaches(result, summary)
    if "calendar_spreads" in summary:
        yield _calendar_spreads(summary["calendar_spreads"])
    if "procyclicality" in result.tables:
        yield _procyclicality(result, summary)
    if "haircuts" in summary:
        yield _haircuts(result, summary["haircuts"])
    yield _how_to_read_the_tests(summary)
    yield from _members(result)
    worst = rows(result.worst_accounts.head(10), {"account": "Account", **_STATISTICS}, table="worst_accounts")
    yield Section("Accounts", "These accounts had the largest shortfalls against initial margin.", [worst])
    contracts = _most_breached(result.contracts, {"contract_id": "Contract", "side": "Side"}, table="contracts")
    lead = "Each row tests a position of one contract, long or short, against its own margin."
    if "run_digests" in summary:
        lead += " Only those that have a risk array in the stored runs are tested."
    yield Section("Contracts", lead, [contracts] if len(result.contracts) else [])
    yield disclosure_section(result, _disclosure_period(summary))


def tested_on(summary: Mapping[str, Any]) -> list[Fact]:
    """Which margin met which windows, from the summary of a backtest or of an extract from one."""
    return [
        Fact("Margin tested", _MARGIN_MODES[summary["margin_mode"]]),
        Fact("Tested on", windows_in_words(summary["windows"], summary["horizon_days"])),
        Fact("Period", f"{summary['first_date']} to {summary['last_date']}"),
    ]


def _headline(summary: BacktestSummary) -> Headline:
    title = (
        f"Initial margin covered {percent(summary['coverage_pct'], 3)} of account-days; the target is "
        f"{summary['confidence_pct']:g}%"
    )
    facts = [Fact("Breaches", f"{summary['breaches']:,} of {counted(summary['observations'], 'account-day')}")]
    for name, words in base_margin_titles(summary["traffic_lights"]).items():
        facts.append(Fact(f"Breaches of {words} alone", number(summary.get(f"{name}_breaches"))))
    facts += [Fact("Peak shortfall", rounded(summary["peak_shortfall"])), *tested_on(summary)]
    if (spreads := summary.get("calendar_spreads")) and spreads["untested_accounts"]:
        facts.append(Fact("Spread margin not tested", counted(spreads["untested_accounts"], "account")))
    if haircuts := summary.get("haircuts"):
        if haircuts["observations"]:
            facts.append(Fact("Haircut breaches", f"{haircuts['breaches']:,} of {haircuts['observations']:,}"))
        if untested := haircuts["untested_securities"]:
            facts.append(Fact("Haircuts not tested", some(untested, 3)))
    return Headline(title, facts)


LAYOUT = Layout(
    kind="backtest",
    name="Margin backtest",
    headline=_headline,
    overview=_overview,
    sections=backtest_sections,
    repeats_warnings=True,
)
