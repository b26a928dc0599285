"""One account's margin, step by step, under the specifications' own names."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from stressgrid.report.blocks import Block, Column, Columns, Rows, Section, rows
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.titles import component_titles, margin_titles
from stressgrid.report.wording import Fact, amount, number, rands
from stressgrid.results.result import Result
from stressgrid.results.summaries import ExplanationSummary, summary_as

_ARRAYS_ACROSS = 5
_SIX_DECIMALS = partial(number, decimals=6)
_POSITIONS = {"contract_id": "Contract", "quantity": "Position"}
_OFFSET_PARTS: Columns = {
    "before": "Before",
    "after": "After",
    "benefit": "Benefit",
    "potential_slack": "Potential slack",
    "que": Column("QUE", _SIX_DECIMALS),
    "imr": "IMR",
    "max_delta": "Max delta",
}
_OFFSET_TOTALS: Columns = {
    "after_place": "After place",
    "total_before": "Total before",
    "total_benefit": "Total benefit",
    "total_potential_slack": "Total potential slack",
    "actual_slack": "Actual slack",
    "offset_proportion": Column("Offset proportion", _SIX_DECIMALS),
    "total_spread_margin": "Total spread margin",
}


def _whole(result: Result, table: str, columns: Columns) -> Rows:
    return rows(result.table(table), columns, table=table, most=None)


def _explained_margin(summary: ExplanationSummary) -> dict[str, Any]:
    return summary["margin_after_trades"] or summary["margin"]


def _arrays(table: pd.DataFrame, named_by: str) -> list[Block]:
    """Scenarios run down the page, a few arrays abreast, so that any skeleton fits a terminal."""
    elements = table.filter(regex=r"^s\d+$")
    blocks: list[Block] = []
    for first in range(0, len(table), _ARRAYS_ACROSS):
        abreast = slice(first, first + _ARRAYS_ACROSS)
        headers = ["Scenario", *table[named_by][abreast]]
        lines = [[name.removeprefix("s"), *map(amount, figures[abreast])] for name, figures in elements.items()]
        blocks.append(Rows(headers=headers, rows=lines, numeric=[True] * len(headers)))
    return blocks


def _jspan(result: Result, summary: ExplanationSummary) -> Iterator[Section]:
    if "ssgs" not in result.tables:
        if summary["jspan_given"]:
            given = _explained_margin(summary)["jspan"]
            yield Section("JSPAN", f"{rands(given)}, as given in the accounts table.", [])
        return
    lead = (
        "Each figure is the position times the contract's risk array: its gain or loss in one of JSPAN's scenarios. "
        "The numbers in brackets are sections of the JSE's specification PT03 (5.2)."
    )
    yield Section("Contract residual exposures (CREs)", lead, _arrays(result.cres, "contract_id"))

    lead = "The CREs are added up for each class, which is one expiry of one class spread group, or CSG (5.3)."
    yield Section("Net residual exposures (NREs)", lead, _arrays(result.classes, "class"))

    parts = _whole(result, "classes", {"class": "Class", **_OFFSET_PARTS, "csmr": "CSMR", "csm": "CSM"})
    totals = _whole(result, "csgs", {"csg": "CSG", **_OFFSET_TOTALS})
    lead = (
        "Expiries of one CSG offset each other, and pay a class spread margin (CSM) for it. QUE is the share of a "
        "class that is used in the offset. CSM = CSMR × max delta × QUE (5.4 to 5.6)."
    )
    yield Section("Deltas and class spread margins", lead, [parts, totals])

    lead = (
        "A CSG's NREs add up to its PRE. The total spread margin is taken off that, but the result is never worse "
        "than with no offset (5.7)."
    )
    yield Section("Adjusted NREs", lead, _arrays(result.csgs, "csg"))

    parts = _whole(result, "csgs", {"csg": "CSG", **_OFFSET_PARTS, "ssmr": "SSMR", "ssm": "SSM"})
    totals = _whole(result, "ssgs", {"ssg": "SSG", **_OFFSET_TOTALS})
    lead = (
        "The CSGs of one series spread group (SSG) offset each other in the same way, and pay a series spread margin. "
        "SSM = SSMR × max delta × QUE (5.8 to 5.10)."
    )
    yield Section("Group deltas and series spread margins", lead, [parts, totals])

    yield Section(
        "Group adjusted PREs",
        "Each SSG's margin is its largest loss in any scenario (5.11).",
        _arrays(result.ssgs, "ssg"),
    )

    lead = f"The sum over SSGs is {rands(result.ssgs['margin'].sum())} (5.12)."
    yield Section("JSPAN", lead, [_whole(result, "ssgs", {"ssg": "SSG", "margin": "Margin"})])


def _offset_cap(result: Result, summary: ExplanationSummary) -> Iterator[Section]:
    if "offsets" not in result.tables:
        lead = "The account holds no two products of one SSG, so there is no top-up."
        if summary["jspan_given"] and "ssgs" not in result.tables:
            lead = "The offsets within a given JSPAN cannot be tested, so there is no top-up."
        yield Section("Offset cap", lead, [])
        return
    lead = "A product is the contracts of an SSG that share an underlying. Each is margined alone†."
    columns: Columns = {"ssg": "SSG", "underlying": "Product", "separate_margin": "JSPAN alone"}
    yield Section("Separate margins", lead, [_whole(result, "products", columns)])

    lead = (
        "The combined loss is the largest loss in the summed adjusted NREs. The least margin is the separate margins "
        f"less {summary['settings']['margin']['offset_cap_pct']:g}% of the gap between the two. Each SSG's JSPAN is "
        f"topped up to that, by {rands(_explained_margin(summary)['offset_cap'])} in all†."
    )
    columns = {
        "ssg": "SSG",
        "separate_margin": "Separate margins",
        "combined_loss": "Combined loss",
        "least_margin": "Least margin",
        "margin": "JSPAN",
        "top_up": "Top-up",
    }
    yield Section("Offset cap", lead, [_whole(result, "offsets", columns)])


def _portfolio_var(result: Result, summary: ExplanationSummary) -> Iterator[Section]:
    if "var_tail" not in result.tables:
        return
    margin = _explained_margin(summary)
    lead = (
        f"The worst scenarios are listed down to the one that sets each netting set's VaR, which is never below 0. "
        f"The VaRs add up to {rands(margin['historical_var'])}."
    )
    columns: Columns = {"netting_set": "Netting set", "rank": "Rank", "scenario": "Scenario", "pnl": "P&L"}
    yield Section("Historical VaR", lead, [_whole(result, "var_tail", columns)])

    curve = result.table("worst_what_if")["scenario"].iloc[0]
    lead = f"The worst curve is {curve}. The loss, at least 0, is {rands(margin['what_if_loss'])}."
    yield Section("What-if loss", lead, [_whole(result, "worst_what_if", {**_POSITIONS, "pnl": "P&L"})])

    lead = f"½ × |PV01| × the spread, over all underlyings, is {rands(margin['close_out_cost'])}."
    columns = {"underlying": "Underlying", "pv01": "PV01", "spread_bp": "Spread (bp)", "close_out_cost": "Cost"}
    yield Section("Close-out cost", lead, [_whole(result, "close_out", columns)])

    lead = f"The larger of the VaR and the what-if loss, plus the close-out cost, is {rands(margin['portfolio_var'])}."
    yield Section("Portfolio VaR", lead, [])


def _lpao(result: Result, summary: ExplanationSummary) -> Iterator[Section]:
    if "liquidation" not in result.tables:
        return
    columns: Columns = {
        "underlying": "Underlying",
        "days": "Days to liquidate",
        "net_notional": "Net notional",
        "max_participation": "Max participation",
        "mpl": "MPL",
        "theoretical_im": "Theoretical IM",
        "add_on": "Add-on",
    }
    threshold = summary["settings"]["liquidation"]["threshold"]
    lead = (
        f"This charges for positions that would take longer to close out than margin allows for. MPL is the maximum "
        f"potential loss while closing out. The add-ons less the threshold of {rands(threshold)}, and at least 0, "
        f"give {rands(_explained_margin(summary)['lpao'])} (equations 1 to 11)."
    )
    yield Section("Liquidation period add-on (LPAO)", lead, [_whole(result, "liquidation", columns)])


def _large_exposure(result: Result, summary: ExplanationSummary) -> Iterator[Section]:
    margin = _explained_margin(summary)
    if margin["sead"] is None:
        return
    settings = summary["settings"]["large_exposure"]
    words = {"jspan": "JSPAN", "offset_cap": "offset cap", "portfolio_var": "portfolio VaR"}
    models = " + ".join(word for name, word in words.items() if name in margin)
    before_add_on = f"{models} + LPAO" if settings["include_lpao"] else models
    lead = (
        f"The worst stressed variation margin (VM) is {rands(margin['worst_stressed_vm'])}, in "
        f"{margin['worst_scenario'] or 'no scenario'}. "
        f"The stressed exposure at default (sEAD) is the margin before the add-on plus that VM: "
        f"sEAD = {before_add_on} + worst stressed VM = {rands(margin['sead'])}. What falls below the threshold of "
        f"{rands(-settings['threshold'])} is the add-on: {rands(margin['large_exposure'])} (equations 12 to 17)."
    )
    columns: Columns = {
        "scenario": "Scenario",
        "stressed_vm": "Stressed VM",
        "large_exposure": Column("Counts for the add-on", lambda counts: "yes" if counts else "no"),
    }
    blocks = [rows(result.stress, columns, table="stress", most=10)]
    if margin["worst_scenario"]:
        columns = {
            **_POSITIONS,
            "stressed_pnl": "sPnL per contract in the worst scenario",
            "stressed_vm": "Stressed VM",
        }
        blocks.append(_whole(result, "positions", columns))
    yield Section("Large exposure add-on", lead, blocks)


def _required(summary: ExplanationSummary) -> Section:
    margin = _explained_margin(summary)
    source = "as given in the accounts table"
    if summary["margin_after_trades"] or summary.get("prices_of") or summary["settings"]["margin"]["imr_scale"] != 1:
        source = "which is the figure in the accounts table moved by the change in our own margin, and at least 0"
    ours = "The day lacks the parameters for our own margin on these positions."
    if margin["model_margin"] is not None:
        ours = f"Our own margin would be {rands(margin['model_margin'])}."
    lead = f"{rands(margin['required_margin'])}, {source}. It replaces every component. {ours}"
    return Section("Required margin", lead, [])


# How each component's steps are laid out. One that is not here is shown as its amount alone.
_STEPS: dict[str, Callable[[Result, ExplanationSummary], Iterator[Section]]] = {
    "jspan": _jspan,
    "offset_cap": _offset_cap,
    "portfolio_var": _portfolio_var,
    "lpao": _lpao,
    "large_exposure": _large_exposure,
}


def explanation_sections(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, ExplanationSummary)
    columns: Columns = {**_POSITIONS}
    lead = ""
    if summary["margin_after_trades"]:
        columns["traded"] = "Of which traded"
        lead = "These positions, and all the steps below, are after the trades."
    yield Section("Positions", lead, [_whole(result, "positions", columns)])
    margin = _explained_margin(summary)
    if margin.get("required_margin") is not None:
        yield _required(summary)
        return
    for name, title in component_titles(margin).items():
        if name in _STEPS:
            yield from _STEPS[name](result, summary)
        elif margin[name] is not None:
            yield Section(title, f"{rands(margin[name])}.", [])


def _headline(summary: ExplanationSummary) -> Headline:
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


LAYOUT = Layout(
    kind="explanation",
    name="Margin explanation",
    headline=_headline,
    sections=explanation_sections,
    in_terminal=explanation_sections,
)
