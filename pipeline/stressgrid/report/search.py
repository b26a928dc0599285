"""The sections of a search's report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from stressgrid.report.assumptions import assumption_sections
from stressgrid.report.blocks import Block, Column, Columns, Rows, Section, largest_first, rows
from stressgrid.report.charts import Series, lines
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.search_verdict import fund_fails, search_facts, search_notes, search_title
from stressgrid.report.studies import rounded, what_to_do
from stressgrid.report.verdict import untested
from stressgrid.report.wording import COVERS, NOTHING, amount, gap, rands, short_rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import SearchSummary, summary_as

# How each column of a shock is written.
_SHOCK_FORMATS = {
    "price_shock_pct": "{:+,.2f}%",
    "price_shock_abs": "{:+,.4f} in price",
    "yield_shock_bp": "{:+,.1f} bp",
    "volatility_shock_pts": "volatility {:+,.1f} pts",
}
_MOST_SHOCKS = 8
_MOST_SHOCKS_OF_A_RUNNER_UP = 5


def _shock_in_words(row: dict[Any, Any]) -> str:
    known = [name for name in _SHOCK_FORMATS if pd.notna(row[name])]
    parts = [_SHOCK_FORMATS[name].format(row[name]) for name in known if row[name]]
    words = ", ".join(parts) or ("unmoved" if known else NOTHING)
    return f"{row['contract_id']} {words}" if pd.notna(row.get("contract_id")) else words


def _shocks(result: Result, summary: SearchSummary, scenario: str, most: int) -> Rows:
    """A found scenario's largest shocks, beside what the worst listed scenario does to the same underlyings."""
    shocks = result.shocks
    shocks["shock"] = [_shock_in_words(row) for row in shocks.to_dict("records")]
    found = shocks[shocks["scenario"] == scenario]
    columns: Columns = {
        "underlying": "Underlying",
        "shock": Column("Shock found", str),
        "standard_deviations": "In its own standard deviations",
    }
    caption = "The largest shocks come first."
    if worst := summary["worst_listed"]:
        listed = (
            shocks[shocks["scenario"] == worst["scenario"]].groupby("underlying", sort=False)["shock"].agg("; ".join)
        )
        found = found.assign(listed=[listed.get(underlying, NOTHING) for underlying in found["underlying"]])
        columns["listed"] = Column(f"Worst listed: {worst['scenario']}", str)
        if len(found) > most and len(listed):
            caption += f" The listed scenario's own largest is {listed.index[0]}, {listed.iloc[0]}."
    return rows(found, columns, table="shocks", most=most, caption=caption)


def _larger_requirement(found: pd.DataFrame, summary: SearchSummary) -> str:
    """Defaulters' unused contributions count against headroom, so the least headroom may not be the largest loss."""
    failure = summary["failure"]
    within = found[found["scenario"] != failure["scenario"]] if failure else found
    larger = largest_first(within[within["requirement"] > summary["requirement"]], "requirement")
    if larger.empty:
        return ""
    largest = larger.iloc[0]
    # The two can be close, so this one keeps its cents.
    requirement = rands(largest["requirement"])
    return f" That is the least headroom, but {largest['scenario']} has a cover requirement of {requirement}."


def _scenario_section(result: Result, summary: SearchSummary, found: Any, *, title: str, most_shocks: int) -> Section:
    """`found` is the scenario's row of the table of that name."""
    cover = COVERS[summary["cover"]]
    lead = f"At {found.distance:,.2f} standard deviations, the {cover} requirement is {rounded(found.requirement)}"
    if pd.notna(found.headroom):
        lead += f" and the {'shortfall' if found.headroom < 0 else 'headroom'} is {gap(found.headroom)}"
    lead += "."
    if found.scenario == summary["scenario"]:
        lead += _larger_requirement(result.found, summary)
    if pd.notna(found.largest_real_move_date):
        lead += (
            f" The largest real move in this direction was {found.largest_real_move:,.2f} standard deviations, "
            f"in the window that ended on {found.largest_real_move_date}."
        )
    blocks: list[Block] = [_shocks(result, summary, found.scenario, most_shocks)]
    defaulters = result.defaulters
    defaulters = largest_first(defaulters[defaulters["scenario"] == found.scenario], "uncovered_loss")
    if len(defaulters):
        columns = {
            "group": "Defaulting group",
            "clearing_member": "Clearing member",
            "uncovered_loss": "Uncovered loss",
        }
        blocks.append(rows(defaulters, columns, table="defaulters"))
    return Section(title, lead, blocks)


def _headroom_against_distance(result: Result, summary: SearchSummary) -> Section:
    figure = "requirement" if summary["headroom"] is None else "headroom"
    frontier = result.frontier
    series = {"Worst found within the distance": Series(frontier["distance"], frontier[figure])}
    caption = f"The {figure} against distance, in standard deviations."
    listed = result.listed
    shown = listed[listed["distance"] <= summary["searched_to"]]
    if len(shown):
        series["Listed scenarios"] = Series(shown["distance"], shown[figure], joined=False)
    if left_off := len(listed) - len(shown):
        caption += f" Listed scenarios that are further out or have no distance are left off: {left_off:,}."
    chart = lines(series, x_format="{:g}".format, y_format=short_rands, caption=caption)
    lead = "Each point is a full revaluation, and the lines only join them."
    if figure == "headroom":
        lead += " Below zero, the fund is exhausted."
    return Section(f"{figure.capitalize()} against distance", lead, [chart])


def _listed_distance(distance: float | None) -> str:
    return "not measurable" if pd.isna(distance) else amount(distance)


def _listed(listed: pd.DataFrame) -> Section:
    ranked = listed.sort_values(["headroom", "requirement"], ascending=[True, False], kind="stable")
    columns: Columns = {
        "scenario": "Scenario",
        "distance": Column("Distance", _listed_distance),
        "requirement": "Cover requirement",
        "headroom": "Headroom",
    }
    lead = "The worst come first. A distance measures prices and yields, and volatility only where a series has it."
    if listed["distance"].isna().any():
        lead += (
            " A scenario has none if it lacks a published price, or moves in a way that the history never did "
            "or cannot show, as one expiry against another."
        )
    return Section("The listed scenarios", lead, [rows(ranked, columns, table="listed")])


def _steps(summary: SearchSummary) -> Iterator[str]:
    if fund_fails(summary):
        yield "Judge whether the moves that exhaust the fund are plausible. If one is, raise the margin or the fund."
    elif summary["failure"]:
        yield "The nearest failure lies beyond the radius. Judge whether the fund should withstand it even so."
    if summary["worse_than_listed"] or not summary["worst_listed"]:
        yield (
            "Add the worst case to the day's scenarios, so that every daily run tests it. stressgrid export writes "
            "the scenarios that were found to scenarios.csv."
        )
    yield "Search again when the positions change, since the weak spots move with them."


def _overview(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, SearchSummary)
    found = {row.scenario: row for row in result.found.itertuples(index=False)}
    worst = found[summary["scenario"]]
    if failure := summary["failure"]:
        nearest = found.get(failure["scenario"], worst)
        yield _scenario_section(result, summary, nearest, title="The nearest failure", most_shocks=_MOST_SHOCKS)
    yield _scenario_section(result, summary, worst, title="The worst case within the radius", most_shocks=_MOST_SHOCKS)
    yield what_to_do(_steps(summary))


def search_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, SearchSummary)
    found = {row.scenario: row for row in result.found.itertuples(index=False)}
    del found[summary["scenario"]]
    if failure := summary["failure"]:
        found.pop(failure["scenario"], None)
    yield _headroom_against_distance(result, summary)
    for name, other in found.items():
        title = f"Another weak spot: {name}"
        yield _scenario_section(result, summary, other, title=title, most_shocks=_MOST_SHOCKS_OF_A_RUNNER_UP)
    if len(result.listed):
        yield _listed(result.listed)
    yield from assumption_sections(result.summary)


def _tone(summary: SearchSummary) -> str:
    """A search is never good, since it can miss a failure."""
    return "bad" if fund_fails(summary) else "plain"


LAYOUT = Layout(
    kind="search",
    name="Search for the scenario that nobody listed",
    headline=lambda summary: Headline(search_title(summary), search_facts(summary)),
    overview=_overview,
    sections=search_sections,
    tone=_tone,
    notes=lambda summary: search_notes(summary) + untested(summary["not_computed"]),
    repeats_warnings=True,
)
