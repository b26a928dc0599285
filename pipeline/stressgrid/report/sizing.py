"""The fund-sizing report."""

from collections.abc import Iterator

import pandas as pd

from stressgrid.report.assumptions import assumption_sections
from stressgrid.report.blocks import FORMATS, Rows, Section, largest_first, named_figures, rows, stacked
from stressgrid.report.charts import Series, lines
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import headroom_fact, rounded, what_to_do
from stressgrid.report.wording import COVERS, Fact, amount, counted, number, percent, rands, short_rands
from stressgrid.results.column_kinds import disclosure_kind
from stressgrid.results.fund_columns import shortfalls
from stressgrid.results.result import Result
from stressgrid.results.summaries import SizingSummary, summary_as
from stressgrid_engine.sizing import STATISTICS


def _proposal(summary: SizingSummary) -> str:
    if "fund_size_to_pass" in summary and summary["headroom"] < 0:
        passing = summary["fund_size_to_pass"]
        # Rounding must not make the fund that fails look the same as the one that passes.
        money = rands if rounded(passing) == rounded(summary["fund_size"]) else rounded
        remedy = "no fund passes, shared out this way" if passing is None else f"it would take {money(passing)}"
        return f"The rule's fund of {money(summary['fund_size'])} fails the daily test; {remedy}"
    if "current" in summary and summary["current"]["days_tested"]:
        return f"The rule proposes {short_rands(summary['fund_size'])}"
    return f"The default fund should be {short_rands(summary['fund_size'])}"


def sizing_title(summary: SizingSummary) -> str:
    """The present, where the runs had a fund, and then the proposal."""
    current = summary.get("current")
    if not current or not current["days_tested"]:
        return _proposal(summary)
    record = f"was short on {current['days_short']:,} of {counted(current['days_tested'], 'day')}"
    if current["fund_size"] is None:
        return f"The fund {record}, and the latest run has none. {_proposal(summary)}"
    return f"The fund, now {rounded(current['fund_size'])}, {record}. {_proposal(summary)}"


def _current_facts(summary: SizingSummary) -> Iterator[Fact]:
    if not (current := summary.get("current")):
        return
    fund = current["fund_size"]
    yield Fact("Current fund", "none in the latest run" if fund is None else rounded(fund))
    if current["days_tested"]:
        record = f"{current['days_short']:,} of {current['days_tested']:,}"
        if untested := summary["days_used"] - current["days_tested"]:
            record += f"; {counted(untested, 'day')} had no fund"
        yield Fact("Days on which it was short", record)
        yield headroom_fact(current["headroom"] or 0, "on its worst day")


def sizing_facts(summary: SizingSummary) -> list[Fact]:
    facts = [*_current_facts(summary), Fact("Proposed fund", rounded(summary["fund_size"]))]
    if "fund_size_to_pass" in summary:
        passing = summary["fund_size_to_pass"]
        facts.append(
            Fact("Least fund that passes", "none, shared out this way" if passing is None else rounded(passing))
        )
    # An older sizing has its period and counts only for all of its runs.
    period = summary.get("lookback") or summary
    facts += [
        Fact("Days on which the rule would have been short", f"{period['days_short']:,} of {period['days_tested']:,}"),
        Fact("Period", f"{period['first_date']} to {summary['last_date']}"),
    ]
    if summary["limited_by"]:
        facts.append(Fact("Limited by", summary["limited_by"]))
    return facts


def disclosure_section(result: Result, lead: str) -> Section:
    items = []
    for row in result.disclosure.itertuples(index=False):
        formatted = FORMATS[disclosure_kind(row.reference)]
        items.append([row.reference, row.item, formatted(row.value)])
    table = Rows(headers=["Reference", "Item", "Value"], rows=items, numeric=[False, False, True])
    return Section("CPMI-IOSCO disclosure items", lead, [table])


def _has(table: pd.DataFrame, column: str) -> bool:
    """Whether there are figures in a column, which an older sizing may lack altogether."""
    return column in table and bool(table[column].notna().any())


def _how_it_is_sized(summary: SizingSummary) -> Section:
    rule = summary["rule"]
    statistic = {"max": "peak", "mean": "mean", "quantile": f"{rule['quantile_pct']:g}% quantile"}[rule["statistic"]]
    lead = (
        f"The rule takes the {statistic} of the {COVERS[rule['cover']]} requirement over a look-back of "
        f"{counted(summary['days_used'], 'day')}, adds a buffer, and applies any floor or cap."
    )
    figures = [
        [f"{COVERS[rule['cover']]} requirement, {statistic}", amount(summary["statistic_value"])],
        ["Buffer", percent(rule["buffer_pct"], 1)],
        ["Proposed fund", amount(summary["fund_size"])],
    ]
    if (passing := summary.get("fund_size_to_pass")) is not None:
        figures.append(["Least fund that passes the daily test on every day", amount(passing)])
    if (current := summary.get("current")) and current["fund_size"] is not None:
        figures.append(["Current fund", amount(current["fund_size"])])
        figures.append(["Proposed less current", amount(summary["fund_size"] - current["fund_size"])])
    return Section("How the fund is sized", lead, [named_figures(["Figure", "Value"], figures)])


def _steps(summary: SizingSummary) -> Iterator[str]:
    """An amount to adopt keeps its cents, since a rounded one might not pass."""
    if "fund_size_to_pass" in summary and summary["headroom"] < 0:
        if (passing := summary["fund_size_to_pass"]) is None:
            yield "Change how the fund is shared out, since no fund passes the daily test with these shares."
        else:
            yield f"Adopt a fund of at least {rands(passing)}, since the rule's own fund fails the daily test."
    else:
        yield f"Decide whether to adopt the proposed fund of {rands(summary['fund_size'])}."
    if (summary.get("lookback") or summary)["days_short"]:
        yield "Consider a larger --buffer-pct, since this rule would have left the fund short on some days."
    yield "Each member's share is under “Contributions”. stressgrid export --member gives a member its own figures."


def _as_it_stood(days: pd.DataFrame) -> Section:
    title = "The fund as it stood"
    short = days[days["current_headroom"] < 0]
    if short.empty:
        return Section(title, "It passed the daily test on every day of the look-back that had a fund.", [])
    lead = (
        "These are the days of the look-back on which the fund failed that day's own test. Headroom also depends on "
        "who contributed and on the skin in the game, so it need not be the fund less the cover requirement."
    )
    columns = {
        "date": "Date",
        "requirement": "Cover requirement",
        "current_fund": "Fund",
        "current_headroom": "Headroom",
    }
    return Section(title, lead, [rows(short, columns, table="days", most=60)])


def _track_record(days: pd.DataFrame) -> Section:
    series = {"Cover requirement": Series(days["date"], days["requirement"])}
    if _has(days, "current_fund"):
        series["Fund as it stood"] = Series(days["date"], days["current_fund"])
    records = []
    for statistic in STATISTICS:
        series[f"Fund by {statistic}"] = Series(days["date"], days[f"fund_by_{statistic}"])
        shortfall = shortfalls(days, statistic)
        records.append([statistic.capitalize(), number((shortfall > 0).sum()), amount(shortfall.max())])
    table = named_figures(["Statistic", "Days short", "Largest shortfall"], records)
    lead = (
        "This replays the rule with each statistic. Each day's fund is sized on the days before it, with the same "
        "buffer, floor and cap, so early days may have less than a full look-back. A day is short if that fund is "
        "under the cover requirement or, shared out as proposed, fails the daily test."
    )
    return Section("Would the rule have been enough?", lead, [lines(series, y_format=short_rands), table])


def _contributions(contributions: pd.DataFrame, summary: SizingSummary) -> Section:
    ranked = largest_first(contributions, "contribution")
    top = ranked.head(15)
    chart = stacked(top["clearing_member"], {"Proposed": top["contribution"].tolist()})
    columns = {
        "clearing_member": "Clearing member",
        "tier": "Tier",
        "average_margin": "Average margin",
        "average_uncovered_loss": "Average worst uncovered loss",
    }
    lead = f"The proposed contributions sum to the rule's fund of {rands(summary['fund_size'])}."
    has_current = _has(contributions, "current_contribution")
    if has_current:
        columns |= {"current_contribution": "Current", "contribution": "Proposed", "top_up": "Top-up"}
        lead += " A top-up is the proposed amount less the current one, so a refund is negative."
    else:
        columns["contribution"] = "Proposed"
        if "current_contribution" in contributions:
            lead += " The latest run has no contributions, so there are no top-ups."
    if "contribution_to_pass" in contributions and summary["fund_size_to_pass"] is not None:
        columns["contribution_to_pass"] = "Contribution to the fund that passes"
        if has_current:
            columns["top_up_to_pass"] = "Top-up to pass"
        lead += (
            f" The least fund that passes the daily test on every day of the look-back is "
            f"{rands(summary['fund_size_to_pass'])}, and it is shared out in the same way."
        )
    table = rows(ranked, columns, table="contributions", most=60)
    return Section("Contributions", lead, [chart, table])


def _look_back(result: Result) -> pd.DataFrame:
    return result.days.tail(result.summary["days_used"]) if "lookback" in result.summary else result.days


def _overview(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, SizingSummary)
    yield _how_it_is_sized(summary)
    yield _track_record(_look_back(result))
    yield what_to_do(_steps(summary))


def sizing_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, SizingSummary)
    days = _look_back(result)
    if _has(days, "current_fund"):
        yield _as_it_stood(days)
    yield _contributions(result.contributions, summary)
    yield from assumption_sections(result.summary)
    yield disclosure_section(result, "The 4.4 items cover the runs in the twelve months to the latest.")


LAYOUT = Layout(
    kind="sizing",
    name="Default-fund sizing",
    headline=lambda summary: Headline(sizing_title(summary), sizing_facts(summary)),
    overview=_overview,
    sections=sizing_sections,
    repeats_warnings=True,
)
