"""The report of a sweep of margin against fund size."""

from collections.abc import Iterator

import pandas as pd

from stressgrid.report.assumptions import assumption_sections
from stressgrid.report.blocks import Rows, Section, rows
from stressgrid.report.charts import Series, lines
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import what_to_do
from stressgrid.report.wording import COVERS, Fact, counted, number, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import SweepSummary


def _headline(summary: SweepSummary) -> Headline:
    funds = " to ".join(map(short_rands, summary["fund_size_range"]))
    margins = " to ".join(map(short_rands, summary["margin_range"]))
    facts = [Fact("Fund size", funds), Fact("Average initial margin", margins), Fact("Days", number(summary["days"]))]
    return Headline(f"Over {counted(summary['cases'], 'case')}, the fund ranges from {funds}", facts)


def _trade_off(cases: pd.DataFrame) -> Section:
    longest = cases[cases["lookback"] == cases["lookback"].max()].sort_values("average_margin")
    series = {}
    for (cover, scale), part in longest.groupby(["cover", "imr_scale"]):
        series[f"{COVERS[cover]}, IMR × {scale:g}"] = Series(part["average_margin"], part["fund_size"])
    caption = (
        "Fund size against average initial margin, for the longest look-back. Each point is a large exposure threshold."
    )
    chart = lines(series, x_format=short_rands, y_format=short_rands, caption=caption)
    lead = (
        "The more margin the members post, the less of a default is left for the fund. Each case sizes the fund "
        "with another cover, scale of IMRs, large exposure threshold or look-back."
    )
    by_fund = cases.sort_values("fund_size", kind="stable")
    ends = by_fund.drop(by_fund.index[1:-1])
    return Section("Margin against fund size", lead, [chart, _cases(ends, "The smallest fund and the largest.")])


def _cases(cases: pd.DataFrame, caption: str = "") -> Rows:
    columns = {
        "cover": "Cover",
        "imr_scale": "IMR scale",
        "threshold": "Large exposure threshold",
        "lookback": "Look-back, in days",
        "average_margin": "Average initial margin",
        "fund_size": "Fund size",
    }
    if "fund_size_to_pass" in cases:
        columns["fund_size_to_pass"] = "Least fund that passes"
    return rows(cases.replace({"cover": COVERS}), columns, table="cases", most=100, caption=caption)


def _steps(cases: pd.DataFrame) -> Iterator[str]:
    yield "Choose the case whose balance of margin and fund suits the members, from the table of every case below."
    if "fund_size_to_pass" in cases:
        yield "Compare its fund with the least fund that passes, since a fund below that fails the daily test."
    yield "Run the days with that case's settings, and then stressgrid size, for each member's contribution."


def _overview(result: Result) -> Iterator[Section]:
    yield _trade_off(result.cases)
    yield what_to_do(_steps(result.cases))


def sweep_sections(result: Result) -> Iterator[Section]:
    yield Section("Every case", "", [_cases(result.cases)])
    yield from assumption_sections(result.summary)


LAYOUT = Layout(
    kind="sweep",
    name="Margin against fund size",
    headline=_headline,
    overview=_overview,
    sections=sweep_sections,
    repeats_warnings=True,
)
