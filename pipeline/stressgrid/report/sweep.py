"""The report of a sweep of margin against fund size."""

from collections.abc import Iterator

from stressgrid.report.assumptions import assumption_sections
from stressgrid.report.blocks import Section, rows
from stressgrid.report.charts import Series, lines
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.wording import COVERS, Fact, counted, number, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import SweepSummary


def _headline(summary: SweepSummary) -> Headline:
    funds = " to ".join(map(short_rands, summary["fund_size_range"]))
    margins = " to ".join(map(short_rands, summary["margin_range"]))
    facts = [Fact("Fund size", funds), Fact("Average initial margin", margins), Fact("Days", number(summary["days"]))]
    return Headline(f"Over {counted(summary['cases'], 'case')}, the fund ranges from {funds}", facts)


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


LAYOUT = Layout(
    kind="sweep", name="Margin against fund size", headline=_headline, sections=sweep_sections, repeats_warnings=True
)
