"""The risk committee's pack. Its headline and overview fit two printed pages, and stand alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stressgrid.base.errors import some
from stressgrid.report.blocks import (
    Block,
    Cell,
    Column,
    Columns,
    HeatMap,
    HeatRow,
    Line,
    Picture,
    Rows,
    Section,
    largest_first,
    named_figures,
    rows,
    stacked,
)
from stressgrid.report.charts import AMBER, GREEN, RED, Series, lines
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import headroom_fact, rounded, what_to_do, with_members
from stressgrid.report.wording import Fact, amount, counted, gap, number, percent, rands, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import ReviewedBacktest, ReviewSummary, summary_as

# More than these would push the alerts on to a third page.
_FIRST_ALERTS = 15
_GROUPS_DRAWN = 5
_GROUPS_LISTED = 60
_DATES_SHADED = 12


def review_title(summary: ReviewSummary) -> str:
    tested = counted(summary["days_tested"], "day")
    if not summary["days_tested"]:
        title = "No run has a verdict on the default fund"
    elif summary["days_failed"]:
        worst = gap(summary["least_headroom"] or 0)
        title = f"The default fund failed on {summary['days_failed']:,} of {tested}, by up to {worst}"
    else:
        title = f"The default fund was sufficient on the {tested} tested"
    if failed := summary["liquidity_days_failed"]:
        title += f"; liquidity failed on {counted(failed, 'day')}"
    unknown = summary["days_without_verdict"] + len(summary["missing_dates"]) + len(summary["unreadable"])
    if unknown and summary["days_tested"]:
        title += f"; there is no verdict for {counted(unknown, 'more day')}"
    return title


def review_tone(summary: ReviewSummary) -> str:
    if summary["red_alerts"]:
        return "bad"
    return "amber" if summary["amber_alerts"] or summary["days_qualified"] else "good"


def review_facts(summary: ReviewSummary) -> list[Fact]:
    facts = [
        Fact("Period", f"{summary['first_date']} to {summary['last_date']}"),
        Fact("Alerts", f"{summary['red_alerts']:,} red and {summary['amber_alerts']:,} amber"),
    ]
    latest = f"on the latest day, {summary['valuation_date']}"
    if summary["latest_headroom"] is None:
        facts.append(Fact(f"Headroom {latest}", "no verdict"))
    else:
        facts.append(headroom_fact(summary["latest_headroom"], latest))
    if summary["least_headroom"] is not None:
        facts.append(headroom_fact(summary["least_headroom"], f"on the worst day, {summary['least_headroom_date']}"))
    cash_days = summary["liquidity_days_tested"]
    liquidity = f"failed on {summary['liquidity_days_failed']:,} of {counted(cash_days, 'day')}"
    facts.append(Fact("Liquidity", liquidity if cash_days else "not tested"))
    if summary["days_qualified"]:
        facts.append(
            Fact(
                "Sufficient, but in doubt for an assumption or a blind spot", counted(summary["days_qualified"], "day")
            )
        )
    if backtest := summary["backtest"]:
        coverage = f"{percent(backtest['coverage_pct'], 3)}; the target is {backtest['confidence_pct']:g}%"
        facts.append(Fact("Margin's coverage in the backtest", coverage))
    return facts


def _summary(result: Result) -> ReviewSummary:
    return summary_as(result.summary, ReviewSummary)


def _with_members(table: pd.DataFrame, column: str, summary: ReviewSummary) -> pd.DataFrame:
    """Each group in `column` is followed by its members. A cell names one group, or two joined by "and"."""
    members = summary.get("group_members", {})

    def named(cell: str) -> str:
        groups = [cell] if cell in members else cell.split(" and ")
        return " and ".join(with_members(group, members) for group in groups)

    return table.assign(**{column: table[column].map(named, na_action="ignore")})


def _with_gaps(by_date: pd.DataFrame, summary: ReviewSummary) -> pd.DataFrame:
    """With a blank row for each day that has no run, so that no line is drawn across it."""
    absent = [*summary["missing_dates"], *filter(None, summary["unreadable"].values())]
    by_date = by_date.set_axis(pd.to_datetime(by_date.index))
    return by_date.reindex(by_date.index.union(pd.to_datetime(absent).unique()))


def _with_failures_marked(series: dict[str, Series], headroom: pd.Series, words: str) -> Picture:
    if len(failed := headroom[headroom < 0]):
        series = series | {words: Series(failed.index, failed, joined=False, colour=RED, mark="X")}
    return lines(series, y_format=short_rands, caption="A break in a line is a day with no run or no verdict.")


def liquidity_section(result: Result) -> Section:
    """It has a chart of its own, since on one scale either headroom could flatten the other."""
    headroom = _with_gaps(result.days.set_index("date"), _summary(result))["liquidity_headroom"]
    series = {"Liquidity headroom": Series(headroom.index, headroom, colour=GREEN)}
    lead = "This is the cash that is left when the two parties who draw the most of it fail."
    return Section("Liquidity", lead, [_with_failures_marked(series, headroom, "Liquidity failed")])


def headroom_section(result: Result) -> Section:
    summary = _summary(result)
    days = _with_gaps(result.days.set_index("date"), summary)
    limit_pct = summary["rule"]["headroom_pct"]
    series = {
        "Fund's headroom": Series(days.index, days["headroom"]),
        f"{limit_pct:g}% of the resources": Series(days.index, days["resources"] * limit_pct / 100, colour=AMBER),
    }
    chart = _with_failures_marked(series, days["headroom"], "Fund failed")
    columns = {
        "date": "Date",
        "resources": "Resources",
        "requirement": "Cover requirement",
        "headroom": "Headroom",
        "scenario": "Worst scenario",
        "defaulters": "Defaulting groups",
    }
    tightest = result.days.sort_values("headroom", kind="stable").head(3)
    table = rows(
        _with_members(tightest, "defaulters", summary),
        columns,
        table="days",
        caption="The days with the least headroom.",
    )
    lead = (
        "Headroom is what the prefunded resources have left after the worst defaults in the worst scenario. "
        "Below zero it is a shortfall, and the fund fails."
    )
    if len(tested := days["headroom"].dropna()) > 1:
        lead += (
            f" It went from {rounded(tested.iloc[0])} on {tested.index[0]:%Y-%m-%d} to {rounded(tested.iloc[-1])} on "
            f"{tested.index[-1]:%Y-%m-%d}."
        )
    return Section("Headroom", lead, [chart, table])


def _alert_rows(result: Result, shown: slice, caption: str = "") -> Rows:
    summary = _summary(result)
    alerts = _with_members(result.alerts, "subject", summary).assign(detail=summary["alert_details"])
    alerts["level"] = alerts["level"].map(str.capitalize)
    columns = {
        "level": "Level",
        "first_date": "From",
        "last_date": "To",
        "subject": "Subject",
        "limit": "What happened",
        "detail": "At its worst",
    }
    return rows(alerts.iloc[shown], columns, table="alerts", most=None, caption=caption)


def alerts_section(result: Result) -> Section:
    count = len(result.alerts)
    if not count:
        return Section("Alerts", "No limit was exceeded, and no business day is missing.", [])
    caption = ""
    if count > _FIRST_ALERTS:
        red = max(_summary(result)["red_alerts"] - _FIRST_ALERTS, 0)
        caption = f"The first {_FIRST_ALERTS} of {count:,}. The rest, with {red:,} red, are under “Further alerts”."
    lead = (
        "Each alert covers an unbroken spell of days. Red alerts come first, and then the latest. A group's worst "
        "loss is what its margin leaves uncovered in its worst scenario, before any extra margin."
    )
    return Section("Alerts", lead, [_alert_rows(result, slice(_FIRST_ALERTS), caption)])


def _shaded_shares(losses: pd.DataFrame, resources: pd.Series, limit_pct: float) -> HeatMap:
    """`losses` has a row for each date, and a column for each group."""
    shares = 100 * losses.div(resources.where(resources > 0), axis=0)
    spans = np.array_split(np.arange(len(shares)), min(len(shares), _DATES_SHADED))
    peaks = pd.DataFrame([shares.iloc[span].max() for span in spans])
    darkest = max(limit_pct, peaks.max().fillna(0).max()) or 1
    shaded = [
        HeatRow(group, [Cell(percent(share, 0), share / darkest if share > 0 else 0) for share in peaks[group]])
        for group in peaks
    ]
    caption = "Worst loss as a share of the resources: the largest from each column's date until the next column's."
    return HeatMap([str(shares.index[span[0]]) for span in spans], shaded, caption)


def trends_section(result: Result) -> Section:
    summary = _summary(result)
    losses = result.groups.pivot(index="date", columns="group", values="worst_uncovered_loss")
    lead = (
        "A group's worst loss is the largest in any scenario. If it holds securities that another group issued, that "
        "group is taken to default too. Extra margin is not taken off this loss, though the headroom counts it."
    )
    if losses.isna().all(axis=None):
        return Section("Each group's trend", "No run has a group's loss, which needs scenarios.", [])
    losses = losses[losses.max().sort_values(ascending=False, kind="stable").index]
    trend = pd.DataFrame(
        {
            "rank": np.arange(1, losses.shape[1] + 1),
            "group": losses.columns,
            "first": losses.iloc[0].to_numpy(),
            "peak": losses.max().to_numpy(),
            "latest": losses.iloc[-1].to_numpy(),
        }
    )
    drawn = _with_gaps(losses.iloc[:, :_GROUPS_DRAWN], summary)
    series = {f"No. {rank}": Series(drawn.index, drawn[group]) for rank, group in enumerate(drawn, start=1)}
    chart = lines(series, y_format=short_rands, caption="The largest worst losses, numbered as in the table.")
    columns: Columns = {
        "rank": "No.",
        "group": "Group",
        "first": Column(f"Worst loss on {losses.index[0]}", amount),
        "peak": Column("At its peak", amount),
        "latest": Column(f"On {losses.index[-1]}", amount),
    }
    blocks: list[Block] = [
        chart,
        rows(_with_members(trend, "group", summary), columns, table="groups", most=_GROUPS_LISTED),
    ]
    if summary["days_tested"]:
        resources = result.days.set_index("date")["resources"]
        blocks.append(_shaded_shares(losses.iloc[:, :_GROUPS_LISTED], resources, summary["rule"]["group_loss_pct"]))
    return Section("Each group's trend", lead, blocks)


def concentration_section(result: Result) -> Section:
    summary = _summary(result)
    day = result.days.iloc[-1]
    groups = result.groups
    latest = largest_first(groups[groups["date"] == day["date"]], "worst_uncovered_loss")
    lead = f"These are the groups on {day['date']}."
    for column, words in (("initial_margin", "initial margin"), ("worst_uncovered_loss", "groups' worst losses")):
        if (total := latest[column].sum()) > 0:
            share = percent(100 * latest[column].nlargest(2).sum() / total, 0)
            lead += f" The two largest make up {share} of the {words}."
    blocks: list[Block] = []
    top = latest.dropna(subset="worst_uncovered_loss").head(10)
    if len(top):
        limit_pct = summary["rule"]["group_loss_pct"]
        line = Line(day["resources"] * limit_pct / 100, f"{limit_pct:g}% of the resources")
        losses = {"Worst loss": top["worst_uncovered_loss"].tolist()}
        blocks.append(stacked(top["group"], losses, line=line if pd.notna(day["resources"]) else None))
    columns = {
        "group": "Group",
        "initial_margin": "Initial margin",
        "worst_uncovered_loss": "Worst loss",
        "contribution": "Contribution",
        "unpaid_margin": "Unpaid margin",
    }
    if extra := summary["latest_extra_margin"]:
        latest = latest.assign(extra_margin=latest["group"].map(extra).fillna(0))
        columns["extra_margin"] = "Extra margin"
    blocks.append(rows(_with_members(latest, "group", summary), columns, table="groups", most=_GROUPS_LISTED))
    return Section("Concentration", lead, blocks)


def backtest_section(backtest: ReviewedBacktest) -> Section:
    book = "Each day's own positions met the prices that followed"
    if backtest["kind"] == "history":
        book = f"The positions of {backtest['book_date']}, not those held at the time, met a history of prices"
    lead = (
        f"{book}, in windows of {counted(backtest['horizon_days'], 'day')}, from {backtest['first_date']} to "
        f"{backtest['last_date']}. A breach is a loss greater than the margin. The details are in {backtest['name']}."
    )
    zones = [[f"Accounts in the {zone} zone", number(count)] for zone, count in backtest["traffic_lights"].items()]
    figures = [
        ["Coverage", percent(backtest["coverage_pct"], 3)],
        ["Target", f"{backtest['confidence_pct']:g}%"],
        ["Breaches", f"{backtest['breaches']:,} of {backtest['observations']:,}"],
        ["Peak shortfall", rands(backtest["peak_shortfall"])],
    ]
    return Section("Backtest", lead, [named_figures(["Initial margin", "Figure"], figures + zones)])


def days_section(result: Result) -> Section:
    columns: Columns = {
        "date": "Date",
        "initial_margin": "Initial margin",
        "requirement": "Cover requirement",
        "headroom": "Headroom",
        "liquidity_headroom": "Liquidity headroom",
        "defaulters": "Defaulting groups",
    }
    return Section("Day by day", "The latest comes first.", [rows(result.days[::-1], columns, table="days", most=66)])


def _steps(result: Result) -> Iterator[str]:
    summary = _summary(result)
    if (summary["latest_headroom"] or 0) < 0:
        yield f"The fund is still short. The run of {summary['valuation_date']} says what would cure the shortfall."
    if summary["days_failed"]:
        yield "Run stressgrid size on these runs, to find the least fund that would have passed on every day."
    if summary["liquidity_days_failed"]:
        yield "Review the liquid resources against the days on which they failed."
    members = summary.get("group_members", {})
    if groups := [with_members(name, members) for name in result.alerts["subject"].unique() if name in members]:
        yield f"Review the positions and the margin of {some(groups, 3)}."
    if summary["missing_dates"] or summary["unreadable"] or summary["days_without_verdict"]:
        yield "Run the days that have no verdict, since the fund may have failed on them."
    if summary["days_qualified"]:
        yield "Read the runs whose verdict is in doubt. Each names the assumption or the blind spot."
    backtest = summary["backtest"]
    if backtest and backtest["coverage_pct"] is not None and backtest["coverage_pct"] < backtest["confidence_pct"]:
        yield "Review the margin parameters, since coverage in the backtest is below its target."
    if summary["amber_alerts"]:
        yield "Decide for each amber alert below whether to act on it or to accept it."


def _overview(result: Result) -> Iterator[Section]:
    yield headroom_section(result)
    yield what_to_do(_steps(result))
    yield alerts_section(result)


def review_sections(result: Result) -> Iterator[Section]:
    yield trends_section(result)
    yield concentration_section(result)
    if _summary(result)["liquidity_days_tested"]:
        yield liquidity_section(result)
    if backtest := _summary(result)["backtest"]:
        yield backtest_section(backtest)
    if len(result.alerts) > _FIRST_ALERTS:
        yield Section("Further alerts", "", [_alert_rows(result, slice(_FIRST_ALERTS, None))])
    yield days_section(result)


LAYOUT = Layout(
    kind="review",
    name="Risk committee review",
    headline=lambda summary: Headline(review_title(summary), review_facts(summary)),
    overview=_overview,
    sections=review_sections,
    in_terminal=lambda result: [alerts_section(result)],
    tone=review_tone,
    repeats_warnings=True,
)
