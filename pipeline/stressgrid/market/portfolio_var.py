"""The day's inputs to portfolio VaR: netting sets, given vectors and PV01s, and close-out spreads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, some
from stressgrid.market.listing import Listing, look_up
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.money import to_cents

_TABLES = ("pnl_vectors", "what_if_vectors", "close_out_spreads")


@dataclass(frozen=True)
class Vectors:
    """`cents` has a row for each contract in `rows`, and a column for each scenario in `names`.

    A blank cell is 0 here, and is refused if its contract is held.
    """

    names: list[str]
    rows: Ints
    cents: Cents


@dataclass(frozen=True)
class VarInputs:
    """`netting_set` is each contract's place in `netting_sets`, or -1 for one that is margined by risk arrays.

    `pv01` is in rands for each contract, and NaN where none is given. `from_pv01` and `spread_bp` are the steps of
    each underlying that has any, by its place in the market, in rising order.
    """

    netting_sets: list[str]
    netting_set: Ints
    historical: Vectors
    what_if: Vectors
    pv01: Floats
    from_pv01: dict[int, Floats]
    spread_bp: dict[int, Floats]

    @property
    def margined(self) -> Flags:
        """For each contract, whether it is margined by portfolio VaR."""
        return self.netting_set >= 0


def _tail_share(confidence_pct: float) -> Fraction:
    # In binary, (1 - 0.997) × 1,000 is just over 3, which would round up to the fourth worst.
    return 1 - Fraction(str(confidence_pct)) / 100


def var_rank(confidence_pct: float, scenarios: int) -> int:
    """The place of the VaR among the losses, counting the worst as 1."""
    return max(1, math.ceil(_tail_share(confidence_pct) * scenarios))


def fewest_scenarios(confidence_pct: float) -> int:
    """With fewer than this, even the worst loss falls short of the confidence level."""
    return math.ceil(1 / _tail_share(confidence_pct))


def figures_of(table: Table) -> Floats:
    """A wide table's figures, with a row for each of its rows."""
    return np.array(list(table.wide.values()), dtype=np.float64).reshape(len(table.wide), len(table)).T


def _vectors(table: Table, contract_ids: pa.Array, margined: Flags, in_delivery: Flags, findings: Findings) -> Vectors:
    contract = places_in(table.text("contract_id"), contract_ids)
    used = np.isin(contract, np.flatnonzero(margined))
    delivering = np.isin(contract, np.flatnonzero(in_delivery))
    reasons = {
        "are not in instruments": contract < 0,
        "have no netting_set": (contract >= 0) & ~used & ~delivering,
        "are in delivery and are margined at their own imr": delivering,
    }
    for reason, unused in reasons.items():
        if unused.any():
            names = some(list(table["contract_id"][unused]))
            findings.warn(f"{table.name}: these contracts {reason}, so their rows are not used: {names}")
    cents = to_cents(figures_of(table)[used])
    return Vectors(names=list(table.wide), rows=contract[used], cents=np.ascontiguousarray(cents))


def _step_rows(table: Table, underlyings: Mapping[int, str], findings: Findings) -> dict[int, Ints]:
    """Each underlying's rows in rising order of PV01: its own, or else those of `*`."""
    order = np.argsort(_lower_edges(table), kind="stable")
    named = table["underlying"][order]
    if unknown := sorted(set(named) - {"*", "", *underlyings.values()}):
        findings.warn(
            f"{table.name}: these underlyings have no contract in a netting set, so their spreads are not used: "
            f"{some(unknown)}"
        )
    rows = {place: order[named == (name if name in named else "*")] for place, name in underlyings.items()}
    return {place: steps for place, steps in rows.items() if len(steps)}


def _lower_edges(table: Table) -> Floats:
    return np.where(np.isnan(table["from_pv01"]), -np.inf, table["from_pv01"])


def build_var_inputs(
    listing: Listing, underlying: Ints, tables: Mapping[str, Table], findings: Findings
) -> VarInputs | None:
    """None if no contract is in a netting set. `underlying` is each contract's place in the market."""
    names = listing.inherited("underlying")
    set_names = look_up(tables["underlyings"], "underlying", names, "netting_set")
    margined = (set_names != "") & ~listing.in_delivery
    if not margined.any():
        why = (
            "its contracts are in delivery" if (set_names != "").any() else "no contract's underlying has a netting_set"
        )
        for table in (tables[name] for name in _TABLES if len(tables[name])):
            findings.warn(f"{table.name} is not used, because {why}")
        return None
    netting_set, netting_sets = pd.factorize(pd.Series(set_names, dtype=object).where(margined).to_numpy(), sort=True)
    contract_ids = listing.table.text("contract_id").take(listing.row)
    spreads = tables["close_out_spreads"]
    underlyings = dict(zip(underlying[margined].tolist(), names[margined], strict=True))
    steps = _step_rows(spreads, underlyings, findings)
    return VarInputs(
        netting_sets=list(netting_sets),
        netting_set=netting_set.astype(np.int64),
        historical=_vectors(tables["pnl_vectors"], contract_ids, margined, listing.in_delivery, findings),
        what_if=_vectors(tables["what_if_vectors"], contract_ids, margined, listing.in_delivery, findings),
        pv01=listing.own("pv01"),
        from_pv01={place: _lower_edges(spreads)[rows] for place, rows in steps.items()},
        spread_bp={place: spreads["spread_bp"][rows] for place, rows in steps.items()},
    )
