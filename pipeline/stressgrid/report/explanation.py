"""One account's margin, step by step, under the specifications' own names."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from stressgrid.report.blocks import Block, Format, Rows, Section, rows
from stressgrid.report.wording import amount, label, number, rands
from stressgrid.results.result import Result

_ARRAYS_ACROSS = 5
_ALL = 100_000
_OFFSET_PARTS: dict[str, tuple[str, Format]] = {
    "before": ("Before", amount),
    "after": ("After", amount),
    "benefit": ("Benefit", amount),
    "potential_slack": ("Potential slack", amount),
    "que": ("QUE", partial(number, decimals=6)),
    "imr": ("IMR", amount),
    "max_delta": ("Max delta", amount),
}
_OFFSET_TOTALS: dict[str, tuple[str, Format]] = {
    "after_place": ("After place", number),
    "total_before": ("Total before", amount),
    "total_benefit": ("Total benefit", amount),
    "total_potential_slack": ("Total potential slack", amount),
    "actual_slack": ("Actual slack", amount),
    "offset_proportion": ("Offset proportion", partial(number, decimals=6)),
    "total_spread_margin": ("Total spread margin", amount),
}


def _arrays(table: pd.DataFrame, name: str) -> list[Block]:
    """Scenarios run down the page, a few arrays abreast, so that any skeleton fits a terminal."""
    elements = table.filter(regex=r"^s\d+$")
    blocks: list[Block] = []
    for at in range(0, len(table), _ARRAYS_ACROSS):
        part = slice(at, at + _ARRAYS_ACROSS)
        lines = [[scenario[1:], *map(amount, figures[part])] for scenario, figures in elements.items()]
        blocks.append(Rows(["Scenario", *table[name][part]], lines, [True] * len(lines[0])))
    return blocks


def _jspan(result: Result) -> Iterator[Section]:
    classes, csgs, ssgs = result.classes, result.csgs, result.ssgs
    yield Section(
        "Contract residual exposures (CREs)", "Position × risk array (PT03, 5.2).", _arrays(result.cres, "contract_id")
    )
    yield Section("Net residual exposures (NREs)", "CREs summed by CSG and expiry (5.3).", _arrays(classes, "class"))
    parts = {"class": ("Class", label)} | _OFFSET_PARTS | {"csmr": ("CSMR", amount), "csm": ("CSM", amount)}
    totals = rows(csgs, {"csg": ("CSG", label)} | _OFFSET_TOTALS, _ALL)
    yield Section(
        "Deltas and class spread margins",
        "CSM = CSMR × max delta × QUE (5.4 to 5.6).",
        [rows(classes, parts, _ALL), totals],
    )
    yield Section(
        "Adjusted NREs", "The PRE less the total spread margin, and no worse than before (5.7).", _arrays(csgs, "csg")
    )
    parts = {"csg": ("CSG", label)} | _OFFSET_PARTS | {"ssmr": ("SSMR", amount), "ssm": ("SSM", amount)}
    totals = rows(ssgs, {"ssg": ("SSG", label)} | _OFFSET_TOTALS, _ALL)
    yield Section(
        "Group deltas and series spread margins",
        "SSM = SSMR × max delta × QUE (5.8 to 5.10).",
        [rows(csgs, parts, _ALL), totals],
    )
    yield Section("Group adjusted PREs", "Each SSG's margin is its worst element (5.11).", _arrays(ssgs, "ssg"))
    yield Section(
        "JSPAN",
        f"The sum over SSGs is {rands(ssgs['margin'].sum())} (5.12).",
        [rows(ssgs, {"ssg": ("SSG", label), "margin": ("Margin", amount)}, _ALL)],
    )


def explanation_sections(result: Result) -> Iterator[Section]:
    summary = result.summary
    margin, settings = summary["margin_after_trades"] or summary["margin"], summary["settings"]
    positions: dict[str, tuple[str, Format]] = {"contract_id": ("Contract", label), "quantity": ("Position", number)}
    lead = "After the trades, as are all the steps below." if summary["margin_after_trades"] else ""
    yield Section(
        "Positions",
        lead,
        [rows(result.positions, positions | ({"traded": ("Of which traded", number)} if lead else {}), _ALL)],
    )
    if "ssgs" in result.tables:
        yield from _jspan(result)
    elif summary["jspan_given"]:
        yield Section("JSPAN", f"{rands(margin['jspan'])}, as given in the accounts table.", [])
    if "liquidation" in result.tables:
        names = {
            "net_notional": "Net notional",
            "max_participation": "Max participation",
            "mpl": "MPL",
            "theoretical_im": "Theoretical IM",
            "add_on": "Add-on",
        }
        columns = {"underlying": ("Underlying", label), "days": ("Days to liquidate", number)} | {
            name: (words, amount) for name, words in names.items()
        }
        lead = (
            f"The add-ons less the threshold of {rands(settings['liquidation']['threshold'])}, and at least 0, "
            f"give {rands(margin['lpao'])} (equations 1 to 11)."
        )
        yield Section("Liquidation period add-on (LPAO)", lead, [rows(result.liquidation, columns, _ALL)])
    if margin["sead"] is not None:
        held = "JSPAN + LPAO" if settings["large_exposure"]["include_lpao"] else "JSPAN"
        lead = (
            f"The worst stressed VM is {rands(margin['worst_stressed_vm'])}, in "
            f"{margin['worst_scenario'] or 'no scenario'}. "
            f"sEAD = {held} + worst stressed VM = {rands(margin['sead'])}. What falls below the threshold of "
            f"{rands(-settings['large_exposure']['threshold'])} is the add-on: "
            f"{rands(margin['large_exposure'])} (equations 12 to 17)."
        )
        flag = {"large_exposure": ("Counts", lambda counts: "yes" if counts else "no")}
        scenarios = rows(
            result.stress, {"scenario": ("Scenario", label), "stressed_vm": ("Stressed VM", amount)} | flag, 10
        )
        contracts = positions | {
            "stressed_pnl": ("sPnL per contract in the worst scenario", amount),
            "stressed_vm": ("Stressed VM", amount),
        }
        yield Section(
            "Large exposure add-on",
            lead,
            [scenarios, *([rows(result.positions, contracts, _ALL)] if margin["worst_scenario"] else [])],
        )
