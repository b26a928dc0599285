"""The daily report's sections on the default fund. `ranked` is the scenarios table, with the worst first."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stressgrid.base.currency import currency_name
from stressgrid.base.errors import some
from stressgrid.report.blocks import (
    LONGEST_BAR_PCT,
    Bar,
    Bars,
    Block,
    Cell,
    Column,
    Columns,
    HeatMap,
    HeatRow,
    Line,
    Section,
    Segment,
    largest_first,
    rows,
    stacked,
)
from stressgrid.report.concentration import frontier_section, multiple_column, owners_section
from stressgrid.report.wording import ALONE, COVERS, counted, number, rands, short_rands
from stressgrid.results.fund_columns import COVER_COLUMNS
from stressgrid.results.result import Result
from stressgrid.results.summaries import CoverSummary, RunSummary, Verdict


class _Layer(NamedTuple):
    column: str
    title: str
    colour: str


_LAYERS = (
    _Layer("defaulters_margin", "Defaulters' margin", "one"),
    _Layer("extra_margin", "Defaulters' extra margin", "one"),
    _Layer("defaulters_contributions", "Defaulters' own contributions", "one"),
    _Layer("skin_in_the_game", "Skin in the game", "two"),
    _Layer("survivors_contributions", "Survivors' contributions", "two"),
    _Layer("assessments", "Assessments on survivors", "three"),
    _Layer("gains_haircut", "Haircut on survivors' gains", "three"),
    _Layer("unfunded", "Unfunded", "loss"),
)
_CASES = {
    "worst pair": "Default waterfall",
    "least headroom": "Waterfall for the pair with the least headroom",
    "largest call": "Waterfall for the largest call on the survivors",
    "named": "Waterfall for the named defaulters",
}


def _cover(
    ranked: pd.DataFrame, standard: str, verdict: Verdict | None, *, has_pairs: bool, has_extra_margin: bool
) -> Section:
    top = ranked.head(12)
    requirement = top[COVER_COLUMNS[standard]]
    parts = {COVERS[standard]: requirement.tolist()}
    if standard == "cover2":
        second = "Second group, and each other's paper" if has_pairs else "Second group"
        parts = {"Largest group": top["cover1"].tolist(), second: (top["cover2"] - top["cover1"]).tolist()}
    lead = f"The loss left after margin, in the worst {len(top)} of {counted(len(ranked), 'scenario')}."
    columns = {"scenario": "Scenario"} | {column: COVERS[name] for name, column in COVER_COLUMNS.items()}
    line = None
    if verdict:
        lead += f" The fund falls short in {counted(verdict['scenarios_breached'], 'scenario')}."
        columns["headroom"] = "Headroom"
    if verdict and standard == "emir":
        line = Line(verdict["fund"], f"The fund alone, {short_rands(verdict['fund'])}")
    elif verdict:
        line = Line(verdict["resources"], f"Resources, {short_rands(verdict['resources'])}")
        unused = (verdict["resources"] - requirement - top["headroom"]).round(2)
        if has_extra_margin:
            lead += " The headroom counts the defaulters' extra margin, and the cover figures do not."
        elif unused.any():
            parts["Unused contributions"] = unused.tolist()
            lead += (
                " A defaulter's contribution meets only its own loss, "
                "so what it leaves unused helps no other defaulter."
            )
    columns |= {"first_group": "Largest group", "second_group": "Second group"}
    chart = stacked(top["scenario"], parts, line=line)
    return Section("Cover by scenario", lead, [chart, rows(top.head(5), columns, table="scenarios")])


def _unless_nil(frame: pd.DataFrame, columns: dict[str, str]) -> dict[str, str]:
    return {name: title for name, title in columns.items() if name in frame and frame[name].any()}


def _worst_positions(result: Result, most: int = 10) -> list[Block]:
    if "worst_positions" not in result.tables or result.worst_positions.empty:
        return []
    columns = {
        "account": "Account",
        "clearing_member": "Clearing member",
        "contract_id": "Contract",
        "quantity": "Quantity",
        "stressed_vm": "Stressed VM",
        "loss_removed": "Loss removed",
    }
    caption = (
        "Loss removed is the fall in uncovered loss if that position alone were closed. Margins and "
        "closing costs are kept as they are."
    )
    return [rows(result.worst_positions.head(most), columns, table="worst_positions", caption=caption)]


def worst_positions_sections(result: Result, most: int) -> Iterator[Section]:
    if blocks := _worst_positions(result, most):
        yield Section("The positions that drive the loss", "", blocks)


def drivers_section(result: Result, worst_case: CoverSummary) -> Section:
    losses = zip(worst_case["groups"], worst_case["group_losses"], strict=True)
    groups = " and ".join(f"{name} ({short_rands(loss)})" for name, loss in losses)
    # A run stored by an earlier version took all of the initial margin to be held.
    margin_held = "margin_held" if "margin_held" in result.worst_accounts else "initial_margin"
    columns = {
        "account": "Account",
        "clearing_member": "Clearing member",
        "stressed_vm": "Stressed VM",
        margin_held: "Margin held",
    }
    largest = result.worst_accounts.head(10)
    columns |= _unless_nil(largest, {"securities_cover": "Of which securities", "liquidation_cost": "Liquidation cost"})
    columns["uncovered_loss"] = "Uncovered loss"
    columns |= _unless_nil(largest, {"wrong_way_loss": "Wrong-way loss included"})
    accounts = rows(largest, columns, table="worst_accounts", caption="The largest uncovered losses.")
    losing = result.worst_underlyings.query("stressed_vm < 0").head(8)
    caption = "Loss before margin by underlying, over the defaulters' accounts that have an uncovered loss."
    underlyings = stacked(losing["underlying"], {"Loss": (-losing["stressed_vm"]).tolist()}, caption=caption)
    lead = f"{worst_case['scenario']}, with the default of {groups}."
    return Section("What drives the worst case", lead, [accounts, underlyings, *_worst_positions(result)])


def _heat_map(result: Result, ranked: pd.DataFrame) -> Section:
    members = result.members
    exposed = largest_first(members, "worst_uncovered_loss").head(16)
    scenarios = ranked.head(10)
    # The table is in scenario order, then member order.
    all_losses = result._arrow("member_losses")["uncovered_loss"].to_numpy().reshape(len(ranked), len(members))
    losses_by_member = all_losses[np.ix_(scenarios.index, exposed.index)].T
    largest = losses_by_member.max(initial=0)
    in_millions = largest >= 5e6
    unit = 1e6 if in_millions else 1e3
    lines = []
    for name, losses in zip(exposed["clearing_member"], losses_by_member, strict=True):
        cells = [
            Cell(text=number(loss / unit, 1) if loss else "", shade=float(loss / (largest or 1))) for loss in losses
        ]
        lines.append(HeatRow(name, cells))
    whose = "every member"
    if len(exposed) < len(members):
        whose = f"the {len(exposed)} most exposed of {len(members):,} members"
    unit_name = f"{'millions' if in_millions else 'thousands'} of {currency_name()}"
    lead = f"The uncovered loss, in {unit_name}, of {whose} in the worst {counted(len(scenarios), 'scenario')}."
    if "pair_losses" in result.tables:
        lead += f" {ALONE}"
    return Section("Members and scenarios", lead, [HeatMap(scenarios["scenario"].tolist(), lines)])


def _deepest(falls: pd.DataFrame) -> "pd.Series[Any]":
    """The waterfall that goes furthest past the prefunded resources, or else into the mutual ones, or past margin."""
    depth = pd.DataFrame(
        {
            "past_prefunded": falls.filter(["assessments", "gains_haircut", "unfunded"]).sum(axis=1),
            "mutual": falls["skin_in_the_game"] + falls["survivors_contributions"],
            "uncovered": falls["loss"] - falls["defaulters_margin"],
        }
    ).round(2)
    deepest_first = depth.sort_values(list(depth), ascending=False)
    return falls.loc[deepest_first.index[0]]


def _waterfall(result: Result, fall: "pd.Series[Any]", title: str) -> Section:
    rands_per_pct = (fall["loss"] or 1) / LONGEST_BAR_PCT
    loss = Segment(fall["loss"] / rands_per_pct, "loss")
    bars = [Bar(label="Loss on the defaulters' accounts", segments=[loss], value=short_rands(fall["loss"]))]
    start_pct = 0.0
    cuts_gains = result.summary["settings"]["fund"].get("recovery") == "gains_haircut"
    other_recovery = "assessments" if cuts_gains else "gains_haircut"
    for layer in _LAYERS:
        if layer.column == other_recovery or (layer.column == "extra_margin" and not fall.get("extra_margin")):
            continue
        used = fall[layer.column]
        segment = Segment(used / rands_per_pct, layer.colour)
        bars.append(Bar(label=layer.title, segments=[segment], value=short_rands(used), start_pct=start_pct))
        start_pct += segment.width_pct
    blocks: list[Block] = [Bars(bars)]
    survivors = result.survivor_losses
    survivors = survivors[(survivors["case"] == fall["case"]) & (survivors["scenario"] == fall["scenario"])]
    if len(survivors):
        recovery = {"gains_haircut": "Gains haircut"} if cuts_gains else {"assessment": "Assessment"}
        columns = {
            "clearing_member": "Clearing member",
            "contribution_used": "Contribution used",
            **recovery,
            "loss": "Survivor's loss",
        }
        blocks.append(rows(largest_first(survivors, "loss"), columns, table="survivor_losses", most=8))
    lead = f"Defaulters: {fall['defaulters']}. Scenario: {fall['scenario']}. Loss: {rands(fall['loss'])}."
    return Section(title, lead, blocks)


def waterfall_sections(result: Result, scenario: str) -> Iterator[Section]:
    """The verdict's scenario for the pairs that the run chose, and the deepest for each further case."""
    all_falls = result.waterfall
    for case, title in _CASES.items():
        falls = all_falls[all_falls["case"] == case]
        if case in ("worst pair", "least headroom"):
            falls = falls[falls["scenario"] == scenario]
        if falls["loss"].any():
            yield _waterfall(result, _deepest(falls), title)


def _reverse(result: Result, ranked: pd.DataFrame, max_multiple: float) -> Section:
    holds_others_paper = "pair_losses" in result.tables

    def defaulters_text(count: int) -> str:
        if not count > 0:
            return "more than 2" if holds_others_paper else "covered even if all default"
        return f"at most {number(count)}" if holds_others_paper and count > 2 else number(count)

    lead = (
        "Reverse stress asks what it would take to exhaust the resources: more groups defaulting in the scenario as "
        "it is, or a multiple of the scenario's shocks. The margin held stays as it is today."
    )
    if holds_others_paper:
        lead += " A count of more than two groups leaves out what they hold of each other's paper."
    columns: Columns = {
        "scenario": "Scenario",
        "fewest_defaulters": Column("Fewest defaulting groups at 1×", defaulters_text),
    }
    shown = ranked
    if "reverse_stress" in result.tables:
        shown = result.reverse_stress.merge(ranked, on="scenario")
        # The default with no market move comes after the listed scenarios, and has no multiples.
        ranked = ranked[ranked.index < result.summary["counts"]["scenarios"]]
        searched = ranked["scenario"].isin(shown["scenario"])
        lead += (
            f" Multiples were searched for {searched.sum():,} of {counted(len(ranked), 'scenario')}, fully revalued."
        )
        if not searched.all():
            lead += f" Not searched: {some(ranked['scenario'][~searched].tolist(), 10)}."
        columns["multiple"] = multiple_column(max_multiple)
        columns["requirement"] = "Defaulters' loss at that multiple"
    return Section("Reverse stress", lead, [rows(shown, columns, table="reverse_stress", most=10)])


def default_fund_sections(result: Result, summary: RunSummary) -> Iterator[Section]:
    cover = summary["cover"]
    if not cover:
        return
    verdict = summary["verdict"]
    # This is the verdict's order: the least headroom, and then the larger requirement.
    ranked = result.scenarios.sort_values(["headroom", COVER_COLUMNS[cover["cover"]]], ascending=[True, False])
    has_extra_margin = "extra_margin" in result.members and bool(result.members["extra_margin"].any())
    yield _cover(
        ranked, cover["cover"], verdict, has_pairs="pair_losses" in result.tables, has_extra_margin=has_extra_margin
    )
    if "worst_accounts" in result.tables:
        if len(result.worst_accounts):
            yield drivers_section(result, verdict or cover)
        yield _heat_map(result, ranked)
    if "waterfall" in result.tables:
        yield from waterfall_sections(result, ranked["scenario"].iloc[0])
        yield _reverse(result, ranked, summary["settings"]["reverse"]["max_multiple"])
    if "defaulters_frontier" in result.tables:
        yield frontier_section(result, summary["settings"]["reverse"]["max_multiple"])
    if "owners" in result.tables:
        yield owners_section(result)
