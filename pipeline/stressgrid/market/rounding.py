"""Warnings of the contracts whose figures the rounding to cents moves by more than 1%."""

from typing import NamedTuple

import numpy as np

from stressgrid.base.currency import currency_prefix
from stressgrid.base.errors import some
from stressgrid.market.day import Day
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.money import round_half_up
from stressgrid_engine.revaluation import future_prices, stressed_prices
from stressgrid_engine.rounding import is_small, rounded_pnl, unrounded_pnl

_TOLERANCE = 0.01
# A move of fewer cents than this is binary noise.
_NOISE = 1e-6
_CONTRACTS_AT_ONCE = 256


class _Coarse(NamedTuple):
    """A contract whose rounding matters. These sort by the size of the error."""

    error: float
    row: int
    description: str


def _rands(cents: float) -> str:
    """To the cent, and up to four more decimals where there is a fraction of one."""
    figure = f"{abs(cents) / 100:,.6f}"
    return f"{'-' if cents < 0 else ''}{currency_prefix()}{figure[:-4]}{figure[-4:].rstrip('0')}"


def _difference(rounded: float, unrounded: float) -> str:
    return f"{_rands(rounded)} a contract for {_rands(unrounded)}, {abs(rounded / unrounded - 1):.1%} out"


def _prices(day: Day, rows: Ints) -> Floats:
    """(rows, scenarios). Options are revalued only if `rows` has one, since that is slow."""
    contracts = day.market.contracts
    scenarios = day.scenarios.set
    if (contracts.sign[rows] != 0).any():
        blocks = [stressed_prices(contracts, block.shocks)[rows] for block in scenarios.blocks(128)]
    else:
        blocks = [future_prices(contracts, scenarios.shocks)[np.searchsorted(contracts.futures, rows)]]
    return np.concatenate([scenarios.published[rows], *blocks], axis=1)


def _errors(rounded: Floats, unrounded: Floats) -> Floats:
    """Each rounding error as a share of the contract's largest move in the same direction."""
    unrounded = np.nan_to_num(unrounded)
    largest = np.where(unrounded < 0, -unrounded.min(axis=1, keepdims=True), unrounded.max(axis=1, keepdims=True))
    moved = np.abs(unrounded) > _NOISE
    return np.asarray(np.divide(np.abs(rounded - unrounded), largest, out=np.zeros(largest.shape), where=moved))


def warn_of_rounded_pnl(day: Day, held: Flags) -> None:
    market = day.market
    contracts = market.contracts
    after_size = day.settings.stress.round_after_size
    checked = np.flatnonzero(held & ((contracts.sign == 0) | is_small(contracts)))
    if not len(checked) or not len(day.scenarios.set) or day.findings.problems:
        return
    prices = _prices(day, checked)
    found = []
    for first in range(0, len(checked), _CONTRACTS_AT_ONCE):
        part = slice(first, first + _CONTRACTS_AT_ONCE)
        rows = checked[part]
        unrounded = unrounded_pnl(contracts, rows, prices[part])
        rounded = rounded_pnl(contracts, rows, unrounded, after_size)
        errors = _errors(rounded, unrounded)
        for at in np.flatnonzero(errors.max(axis=1) > _TOLERANCE):
            scenario = int(errors[at].argmax())
            difference = _difference(rounded[at, scenario], unrounded[at, scenario])
            words = f"{market.contract_ids[rows[at]].as_py()} in {day.scenarios.names[scenario]} ({difference})"
            found.append(_Coarse(error=errors[at, scenario], row=rows[at], description=words))
    if not found:
        return
    found.sort(reverse=True)
    coarse = [each.row for each in found]
    remedies = []
    if not after_size and (contracts.quotes.size[coarse] > 1).any():
        remedies.append("set stress.round_after_size = true to round after the contract size")
    if not remedies or is_small(contracts)[coarse].any():
        remedies.append("list a contract of little value in larger lots")
    day.findings.warn(
        f"rounding to the cent moves the stressed P&L by more than {_TOLERANCE:.0%} for "
        f"{some([each.description for each in found], 3)}; {', and '.join(remedies)}"
    )


def warn_of_rounded_imr(day: Day, computed: Flags) -> None:
    """`computed` flags the held contracts whose risk arrays are ours, which round the IMR."""
    contracts = day.market.contracts
    imr = contracts.imr * day.settings.margin.imr_scale
    rounded = round_half_up(contracts.rounded(imr), 2)
    coarse = computed & (contracts.sign == 0) & (np.abs(rounded - 100 * imr) > _TOLERANCE * 100 * imr) & (imr > 0)
    each = [
        f"{day.market.contract_ids[row].as_py()} ({_difference(rounded[row], 100 * imr[row])})"
        for row in np.flatnonzero(coarse)
    ]
    if each:
        day.findings.warn(
            f"rounding the risk array moves the margin by more than {_TOLERANCE:.0%} for {some(each, 3)}; "
            "list a contract of little value in larger lots"
        )
