"""The sections of the daily run's report, and of a member's extract from it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.base.errors import some
from stressgrid.report.blocks import Bar, Bars, Block, Format, HeatMap, Rows, Section, rows, stacked
from stressgrid.report.wording import COVER_COLUMNS, COVERS, amount, counted, label, number, percent, rands, short_rands
from stressgrid.results.result import Result

_COMPONENTS = {"jspan": "JSPAN", "lpao": "Liquidation period add-on", "large_exposure": "Large exposure add-on"}
_LAYERS = {
    "defaulters_margin": ("Defaulters' margin", "one"),
    "defaulters_contributions": ("Defaulters' own contributions", "one"),
    "skin_in_the_game": ("Skin in the game", "two"),
    "survivors_contributions": ("Survivors' contributions", "two"),
    "assessments": ("Assessments on survivors", "three"),
    "unfunded": ("Unfunded", "loss"),
}
_CASES = {
    "worst pair": "Default waterfall",
    "least headroom": "Waterfall for the pair with the least headroom",
    "largest call": "Waterfall for the largest call on the survivors",
    "named": "Waterfall for the named defaulters",
}
_MEMBER = {"clearing_member": ("Clearing member", label)}
_SCENARIO: dict[str, tuple[str, Format]] = {"scenario": ("Scenario", label)}


def _largest(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame.sort_values(column, ascending=False, kind="stable")


def _worst_first(result: Result) -> pd.DataFrame:
    """Scenarios in the verdict's order: the least headroom, then the larger requirement."""
    requirement = COVER_COLUMNS[result.summary["settings"]["fund"]["cover"]]
    return result.scenarios.sort_values(["headroom", requirement], ascending=[True, False])


def _cover(result: Result, ranked: pd.DataFrame) -> Section:
    standard, verdict = result.summary["cover"]["cover"], result.summary["verdict"]
    top = ranked.head(12)
    parts = {COVERS[standard]: top[COVER_COLUMNS[standard]].tolist()}
    if standard == "cover2":
        parts = {"Largest group": top["cover1"].tolist(), "Second group": (top["cover2"] - top["cover1"]).tolist()}
    line = None
    if verdict and standard == "emir":
        line = (verdict["fund"], f"The fund alone, {short_rands(verdict['fund'])}")
    elif verdict:
        line = (verdict["resources"], f"Resources, {short_rands(verdict['resources'])}")
        unused = (verdict["resources"] - top[COVER_COLUMNS[standard]] - top["headroom"]).round(2)
        if unused.any():
            parts["Unused contributions"] = unused.tolist()
    lead = f"The loss left after margin, in the worst {len(top)} of {counted(len(ranked), 'scenario')}."
    if verdict:
        lead += f" The fund falls short in {counted(verdict['scenarios_breached'], 'scenario')}."
    if "Unused contributions" in parts:
        lead += (
            " A defaulter's contribution meets only its own loss, so what it leaves unused helps no other defaulter."
        )
    covers = {column: (COVERS[name], amount) for name, column in COVER_COLUMNS.items()}
    if verdict:
        covers["headroom"] = ("Headroom", amount)
    columns = _SCENARIO | covers | {"first_group": ("Largest group", label), "second_group": ("Second group", label)}
    return Section("Cover by scenario", lead, [stacked(top["scenario"], parts, line), rows(top.head(5), columns)])


def _heat_map(result: Result, ranked: pd.DataFrame) -> Section:
    members, shown = result.members, ranked.head(10)
    worst = _largest(members, "worst_uncovered_loss").head(16)
    # The table is in scenario order, then member order.
    losses = result._arrow("member_losses")["uncovered_loss"].to_numpy().reshape(len(ranked), len(members))
    cells = losses[np.ix_(shown.index, worst.index)].T
    scale, unit = (1e6, "millions of rands") if cells.max(initial=0) >= 5e6 else (1e3, "thousands of rands")
    shade = cells / (cells.max(initial=0) or 1)
    lines = [
        (
            name,
            [(number(loss / scale, 1) if loss else "", float(depth)) for loss, depth in zip(row, depths, strict=True)],
        )
        for name, row, depths in zip(worst["clearing_member"], cells, shade, strict=True)
    ]
    whose = (
        "every member" if len(worst) == len(members) else f"the {len(worst)} most exposed of {len(members):,} members"
    )
    lead = f"Uncovered loss in {unit}: {whose} in the worst {counted(len(shown), 'scenario')}."
    return Section("Members and scenarios", lead, [HeatMap(shown["scenario"].tolist(), lines)])


def _waterfalls(result: Result, ranked: pd.DataFrame) -> Iterator[Section]:
    """The verdict's scenario for the pairs that the run chose, and the deepest for each further case."""
    falls = result.waterfall
    in_worst = falls["scenario"] == ranked["scenario"].iloc[0]
    for case, title in _CASES.items():
        of_case = falls["case"] == case
        shown = falls[of_case & in_worst if case in ("worst pair", "least headroom") else of_case]
        depth = pd.DataFrame(
            {
                "past_prefunded": shown["assessments"] + shown["unfunded"],
                "mutual": shown["skin_in_the_game"] + shown["survivors_contributions"],
                "uncovered": shown["loss"] - shown["defaulters_margin"],
            }
        ).round(2)
        if shown["loss"].any():
            yield _waterfall(result, shown.loc[depth.sort_values(list(depth), ascending=False).index[0]], title)


def _waterfall(result: Result, fall: "pd.Series[Any]", title: str) -> Section:
    scale = (fall["loss"] or 1) / 96
    bars = [Bar("Loss on the defaulters' accounts", [(fall["loss"] / scale, "loss")], short_rands(fall["loss"]))]
    start = 0.0
    for name, (words, colour) in _LAYERS.items():
        bars.append(Bar(words, [(fall[name] / scale, colour)], short_rands(fall[name]), start))
        start += fall[name] / scale
    survivors = result.survivor_losses
    survivors = survivors[(survivors["case"] == fall["case"]) & (survivors["scenario"] == fall["scenario"])]
    columns = _MEMBER | {
        "contribution_used": ("Contribution used", amount),
        "assessment": ("Assessment", amount),
        "loss": ("Survivor's loss", amount),
    }
    blocks: list[Block] = [Bars(bars), *([rows(_largest(survivors, "loss"), columns, 8)] if len(survivors) else [])]
    return Section(
        title, f"Defaulters: {fall['defaulters']}. Scenario: {fall['scenario']}. Loss: {rands(fall['loss'])}.", blocks
    )


def _margin(result: Result) -> Section:
    totals, payers = result.summary["margin"], result.summary["accounts_paying"]
    computed = [name for name in _COMPONENTS if totals[name] is not None]
    lines = [
        [
            words,
            amount(totals[name]),
            percent(100 * totals[name] / (totals["initial_margin"] or 1), 1),
            number(payers[name]),
        ]
        if name in computed
        else [words, "not computed", "", ""]
        for name, words in _COMPONENTS.items()
    ]
    table = Rows(
        ["Component", "Amount", "Share", "Accounts paying"],
        [*lines, ["Initial margin", amount(totals["initial_margin"]), "", ""]],
        [False, True, True, True],
    )
    members = result.members
    top = _largest(members, "initial_margin").head(12)
    caption = f"The largest {len(top)} of {counted(len(members), 'member')}."
    chart = stacked(
        top["clearing_member"], {_COMPONENTS[name]: top[name].tolist() for name in computed}, caption=caption
    )
    return Section("Margin by component", "", [table, chart])


def _drivers(result: Result) -> Section:
    cover = result.summary["verdict"] or result.summary["cover"]
    groups = " and ".join(
        f"{name} ({short_rands(loss)})" for name, loss in zip(cover["groups"], cover["group_losses"], strict=True)
    )
    held = "margin_held" if "margin_held" in result.worst_accounts else "initial_margin"
    money = {
        "stressed_vm": ("Stressed VM", amount),
        held: ("Margin held", amount),
        "uncovered_loss": ("Uncovered loss", amount),
    }
    accounts = rows(
        result.worst_accounts.head(10),
        {"account": ("Account", label)} | _MEMBER | money,
        caption="The largest uncovered losses.",
    )
    losing = result.worst_underlyings.query("stressed_vm < 0").head(8)
    caption = "Loss before margin by underlying, over the defaulters' accounts that have an uncovered loss."
    underlyings = stacked(losing["underlying"], {"Loss": (-losing["stressed_vm"]).tolist()}, caption=caption)
    return Section(
        "What drives the worst case", f"{cover['scenario']}, with the default of {groups}.", [accounts, underlyings]
    )


def _reverse(result: Result, ranked: pd.DataFrame) -> Section:
    most = result.summary["settings"]["reverse"]["max_multiple"]
    lead = "What it takes to exhaust the resources, with margin held as collected."
    columns: dict[str, tuple[str, Format]] = _SCENARIO | {
        "fewest_defaulters": (
            "Fewest defaulting groups at 1×",
            lambda n: number(n) if n > 0 else "covered even if all default",
        )
    }
    table = ranked
    if "reverse_stress" in result.tables:
        table = result.reverse_stress.merge(ranked, on="scenario")
        lead += f" Multiples were searched for {len(table):,} of {counted(len(ranked), 'scenario')}, fully revalued."
        if left := ranked["scenario"][~ranked["scenario"].isin(table["scenario"])].tolist():
            lead += f" Not searched: {some(left, 10)}."
        columns |= {
            "multiple": ("Smallest multiple", lambda m: f"{m:.3f}×" if m > 0 else f"over {most:g}×"),
            "requirement": ("Defaulters' loss at that multiple", amount),
        }
    return Section("Reverse stress", lead, [rows(table, columns, 10)])


def _stressed_margin(result: Result) -> Iterator[Section]:
    if "margin_under_stress" in result.tables:
        names = {
            "variation_margin": "Variation margin",
            "initial_margin": "Margin today",
            "stressed_initial_margin": "Margin after",
            "cash_call": "Cash to pay",
        }
        columns = _SCENARIO | _MEMBER | {name: (words, amount) for name, words in names.items()}
        lead = (
            "The cash call is the variation margin to pay plus the rise in initial margin, recomputed in the "
            "stressed market. A release of margin is not netted off it."
        )
        yield Section(
            "Margin under stress", lead, [rows(_largest(result.margin_under_stress, "cash_call"), columns, 15)]
        )


def _change(result: Result) -> Section:
    summary, earlier = result.summary, result.summary["previous"]
    now = {"initial_margin": summary["margin"]["initial_margin"], **(summary["verdict"] or summary["cover"] or {})}
    lines = []
    for name in ("initial_margin", "requirement", "resources", "headroom"):
        was, it_is = earlier.get(name), now.get(name)
        change = None if was is None or it_is is None else it_is - was
        lines.append([name.replace("_", " ").capitalize(), amount(was), amount(it_is), amount(change)])
    lines.append(["Worst scenario", label(earlier.get("scenario")), label(now.get("scenario")), ""])
    columns = _MEMBER | {
        "initial_margin_change": ("Change in initial margin", amount),
        "worst_uncovered_loss_change": ("Change in worst uncovered loss", amount),
    }
    totals = Rows(["", "Then", "Now", "Change"], lines, [False, True, True, True])
    # A run that records no added holidays had none.
    settings_then = {"holidays": []} | earlier["settings"]
    changed = [
        name
        for name, value in summary["settings"].items()
        if name != "valuation_date" and settings_then.get(name) != value
    ]
    lead = f"These settings differ too: {', '.join(changed)}." if changed else ""
    return Section(
        f"Change since {earlier['valuation_date']}", lead, [totals, rows(result.member_changes, columns, 10)]
    )


def run_sections(result: Result) -> Iterator[Section]:
    summary = result.summary
    ranked = _worst_first(result)
    if summary["cover"]:
        yield _cover(result, ranked)
    if "worst_accounts" in result.tables:
        yield _drivers(result)
        yield _heat_map(result, ranked)
    if "waterfall" in result.tables:
        yield from _waterfalls(result, ranked)
        yield _reverse(result, ranked)
    yield _margin(result)
    yield from _stressed_margin(result)
    if "previous" in summary:
        yield _change(result)


def extract_sections(result: Result) -> Iterator[Section]:
    money = {name: (words, amount) for name, words in (_COMPONENTS | {"initial_margin": "Initial margin"}).items()}
    columns = {"account": ("Account", label)} | money | {"worst_scenario": ("Worst scenario", label)}
    yield Section("Accounts", "", [rows(_largest(result.accounts, "initial_margin"), columns, 200)])
    worst = _largest(result.member_losses, "uncovered_loss").head(15)
    if len(worst):
        yield Section(
            "Uncovered loss by scenario", "", [stacked(worst["scenario"], {"Loss": worst["uncovered_loss"].tolist()})]
        )
    yield from _stressed_margin(result)
