"""The sections of the fund-sizing and sweep reports."""

from collections.abc import Iterator

import pandas as pd

from stressgrid.report.assumptions import assumption_sections
from stressgrid.report.blocks import FORMATS, Rows, Section, largest_first, named_figures, rows, stacked
from stressgrid.report.charts import Series, lines
from stressgrid.report.wording import COVERS, amount, number, rands, short_rands
from stressgrid.results.column_kinds import disclosure_kind
from stressgrid.results.fund_columns import shortfalls
from stressgrid.results.result import Result
from stressgrid.results.summaries import SizingSummary, summary_as
from stressgrid_engine.sizing import STATISTICS


def disclosure_section(result: Result, lead: str) -> Section:
    items = []
    for row in result.disclosure.itertuples(index=False):
        formatted = FORMATS[disclosure_kind(row.reference)]
        items.append([row.reference, row.item, formatted(row.value)])
    table = Rows(headers=["Reference", "Item", "Value"], rows=items, numeric=[False, False, True])
    return Section("CPMI-IOSCO disclosure items", lead, [table])


def _track_record(days: pd.DataFrame) -> Section:
    series = {"Requirement": Series(days["date"], days["requirement"])}
    records = []
    for statistic in STATISTICS:
        series[f"Fund by {statistic}"] = Series(days["date"], days[f"fund_by_{statistic}"])
        shortfall = shortfalls(days, statistic)
        records.append([statistic.capitalize(), number((shortfall > 0).sum()), amount(shortfall.max())])
    table = named_figures(["Statistic", "Days short", "Largest shortfall"], records)
    lead = (
        "Each day's fund is sized on the days before it, with the same buffer, floor and cap. Early days have "
        "less than a full look-back. A day is short if that fund is under the requirement or, shared out as "
        "proposed, fails the daily test."
    )
    return Section("Would it have been enough?", lead, [lines(series, y_format=short_rands), table])


def _contributions(contributions: pd.DataFrame, summary: SizingSummary) -> Section:
    ranked = largest_first(contributions, "contribution")
    top = ranked.head(15)
    chart = stacked(top["clearing_member"], {"Contribution": top["contribution"].tolist()})
    columns = {
        "clearing_member": "Clearing member",
        "tier": "Tier",
        "average_margin": "Average margin",
        "average_uncovered_loss": "Average worst uncovered loss",
        "contribution": "Contribution",
    }
    lead = f"The contributions sum to the rule's fund of {rands(summary['fund_size'])}."
    if "contribution_to_pass" in contributions and summary["fund_size_to_pass"] is not None:
        columns["contribution_to_pass"] = "Contribution to the fund that passes"
        lead += (
            f" The last column shares out {rands(summary['fund_size_to_pass'])} in the same way. That is the least "
            "fund that passes the daily test on every day of the look-back."
        )
    table = rows(ranked, columns, table="contributions", most=60)
    return Section("Contributions", lead, [chart, table])


def sizing_sections(result: Result) -> Iterator[Section]:
    yield _track_record(result.days)
    yield _contributions(result.contributions, summary_as(result.summary, SizingSummary))
    yield from assumption_sections(result.summary)
    yield disclosure_section(result, "The 4.4 items cover the runs in the twelve months to the latest.")


def sweep_sections(result: Result) -> Iterator[Section]:
    cases = result.cases
    longest = cases[cases["lookback"] == cases["lookback"].max()].sort_values("average_margin")
    series = {}
    for (cover, scale), part in longest.groupby(["cover", "imr_scale"]):
        series[f"{COVERS[cover]}, IMR × {scale:g}"] = Series(part["average_margin"], part["fund_size"])
    caption = (
        "Fund size against average initial margin, for the longest look-back. Each point is a large exposure threshold."
    )
    chart = lines(series, x_format=short_rands, y_format=short_rands, caption=caption)
    columns = {
        "cover": "Cover",
        "imr_scale": "IMR scale",
        "threshold": "Large exposure threshold",
        "lookback": "Look-back",
        "average_margin": "Average initial margin",
        "fund_size": "Fund size",
    }
    if "fund_size_to_pass" in cases:
        columns["fund_size_to_pass"] = "Least fund that passes"
    table = rows(cases.replace({"cover": COVERS}), columns, table="cases", most=100)
    yield Section("Margin against fund size", "", [chart, table])
    yield from assumption_sections(result.summary)
