"""JSPAN (PT03, section 5), in whole cents.

Contracts are numbered so that each class (a CSG's expiry), CSG and SSG is one run of them. An account's
sorted positions therefore pass through the hierarchy once. One offset step serves both levels.

CSG and SSG are the class and series spread groups, CSMR and SSMR their spread margin requirements, and IMR the initial
margin requirement. QUE is the share of a part's delta that pays spread margin.

Every figure is a whole number, so that a tie or a zero benefit is exact. The units are:

    risk arrays, margins, before, after, slack    cents
    IMR, CSMR and SSMR                            millionths of a rand, so 10,000 to the cent
    delta                                         hundredths of a base future
    offset proportion and QUE                     millionths, so MILLION is 1

In an array a gain is positive. Before and after are losses, so for them a loss is positive.
An array runs through the price points of one volatility scenario, then through those of the next.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.money import MAX_CENTS
from stressgrid_engine.positions import Positions

MILLION = 1_000_000
_MILLIONTHS_PER_CENT = 1e4
# In base futures. Delta in hundredths × QUE in millionths must fit 63 bits: 5e10 × 100 × 1e6 is 5e18.
_MAX_DELTA = 5e10
# Columns of the offset step's working: a row for each part being offset. SMR is its CSMR or SSMR, and SPREAD its
# spread margin.
IMR, SMR, BEFORE, AFTER, SLACK, QUE, DELTA, SPREAD = range(8)

# A tuple with one item per scenario. Its length is part of its type, so the compiler can unroll the loops.
Width = tuple[int, ...]


class Hierarchy(NamedTuple):
    """Each contract's class, CSG and SSG, and the terms of its class and CSG. All are shaped (contracts,).

    The ids never fall from one contract to the next. The terms are in millionths of a rand for one base future,
    and are never negative.
    """

    class_id: Ints
    csg_id: Ints
    ssg_id: Ints
    class_imr: Ints
    csmr: Ints
    csg_imr: Ints
    ssmr: Ints


@dataclass(frozen=True)
class JspanTerms:
    """`risk_arrays` is (contracts, scenarios): the P&L in cents of one long contract, with a gain positive.

    The scenarios are `price_points` equal steps from -1 to +1 IMR, once for each volatility scenario.
    """

    hierarchy: Hierarchy
    risk_arrays: Cents
    price_points: int

    @cached_property
    def extremes(self) -> Cents:
        """The least and the greatest element of each contract's risk array: cents, shaped (contracts, 2)."""
        return np.stack([self.risk_arrays.min(axis=1), self.risk_arrays.max(axis=1)], axis=1)

    @cached_property
    def load(self) -> Floats:
        """The share of the exact range that one contract uses, in money, delta or spread margin.

        Shaped (contracts,). No step between neighbouring prices is more than twice the array's largest element, so
        delta <= largest element × (price points - 1) / IMR, and spread margin <= that delta × CSMR or SSMR.
        A spread margin may pass `MAX_CENTS` 64 times over, since the total before caps it before it is reported.
        """
        peak = np.abs(self.extremes).max(axis=1).astype(np.float64)
        groups = self.hierarchy
        imrs = np.stack([groups.class_imr, groups.csg_imr]) / _MILLIONTHS_PER_CENT
        least_imr = np.where(imrs > 0, imrs, np.inf).min(axis=0)
        delta = peak * (self.price_points - 1) / least_imr
        spread = delta * np.maximum(groups.csmr, groups.ssmr) / _MILLIONTHS_PER_CENT
        return np.asarray(np.maximum(np.maximum(peak, spread / 64) / MAX_CENTS, delta / _MAX_DELTA))

    @cached_property
    def most_parts(self) -> int:
        """No CSG has more classes, and no SSG more CSGs, than this."""
        groups = self.hierarchy
        first = np.unique(groups.class_id, return_index=True)[1]
        return int(np.bincount(groups.ssg_id[first]).max(initial=0))


@step
def _scale(a: int, b: int, c: int) -> int:
    """a × b / c rounded half up, exactly, though a × b may pass 64 bits. None is negative."""
    estimate = np.int64(float(a) * float(b) / float(c))
    # The true remainder is small, so arithmetic modulo 2**64 finds it.
    rest = np.int64(np.uint64(a) * np.uint64(b) - np.uint64(estimate) * np.uint64(c))
    return int(estimate + (2 * rest + c) // (2 * c))


@step
def _least(arrays: Cents, row: int, width: Width) -> int:
    least: int = arrays[row, 0]
    for scenario in range(len(width)):
        least = min(least, arrays[row, scenario])
    return least


@step
def _max_delta(arrays: Cents, row: int, imr: int, prices: Width, width: Width) -> int:
    """The delta of `arrays[row]`, in hundredths of a base future and never negative (PT03, 5.4 and 5.8).

        delta = the largest |step between neighbouring prices| / (price step × IMR), to 2 decimals

    Neighbours in different volatility scenarios are not compared. The price step is 2 / (price points - 1).
    The array is in cents and `imr` in millionths of a rand, so the factor is 10,000 for the units × 100 for hundredths.
    """
    steepest = 0
    for first in range(0, len(width), len(prices)):
        for point in range(len(prices) - 1):
            steepest = max(steepest, abs(arrays[row, first + point + 1] - arrays[row, first + point]))
    return _scale(steepest, (len(prices) - 1) * MILLION, 2 * imr) if imr > 0 else 0


@step
def _offset(
    parts: Cents, work: Cents, count: int, out: Cents, row: int, prices: Width, width: Width, explain: bool
) -> tuple[int, int]:
    """Offset classes into a CSG (PT03, 5.5 to 5.7), or CSGs into an SSG (5.9 to 5.11).

        place         = the first scenario in which the sum of the parts is least
        before        = -(the part's least element)
        after         = -(the part's element at the place)
        slack         = before if before = after, else 0
        proportion    = min(sum of (before - after) / sum of slack, 1) to 6 decimals, or 1 with no slack
        QUE           = the proportion for a part with slack, else 1
        spread margin = delta × QUE × SMR, to the rand
        adjusted      = max(sum of the parts - sum of spread margins, -(sum of before)), in each scenario

    The first `count` rows of `parts` are the arrays: cents, shaped (parts, scenarios), with a gain positive.
    `work` has a row for each; the caller fills IMR and SMR, and this step the rest. The adjusted array goes to
    `out[row]`. The result is the place, counting from 0, and the proportion in millionths.

    Deltas that no spread margin depends on are found only to `explain`.
    """
    for scenario in range(len(width)):
        out[row, scenario] = parts[0, scenario]
    for part in range(1, count):
        for scenario in range(len(width)):
            out[row, scenario] += parts[part, scenario]
    worst = _least(out, row, width)
    place = 0
    if count == 1 and worst < 0 and not explain:
        return 0, 0  # alone, all of its margin is slack, so no spread margin is due
    while out[row, place] != worst:
        place += 1

    total_before = total_benefit = total_slack = 0
    for part in range(count):
        before = -_least(parts, part, width)
        after = -parts[part, place]
        slack = before if before == after else 0
        work[part, BEFORE] = before
        work[part, AFTER] = after
        work[part, SLACK] = slack
        total_before += before
        total_benefit += before - after
        total_slack += slack
    proportion = _scale(total_benefit, MILLION, total_slack) if total_benefit < total_slack else MILLION

    total_spread = 0
    for part in range(count):
        que = proportion if work[part, SLACK] > 0 else MILLION
        if explain or (que > 0 and work[part, SMR] > 0):
            delta = _max_delta(parts, part, work[part, IMR], prices, width)
            # Hundredths × millionths × millionths of a rand: round to whole rands, then give cents.
            spread = 100 * _scale(delta * que, work[part, SMR], 100 * MILLION * MILLION)
            work[part, QUE] = que
            work[part, DELTA] = delta
            work[part, SPREAD] = spread
            total_spread += spread
    for scenario in range(len(width)):
        out[row, scenario] = max(out[row, scenario] - total_spread, -total_before)
    return place, proportion


@kernel
def offset(parts: Cents, work: Cents, out: Cents, prices: Width, width: Width) -> tuple[int, int]:
    """The offset step on its own, with all of its working."""
    return _offset(parts, work, len(parts), out, 0, prices, width, len(parts) > 0)


@kernel
def _margins(
    start: Ints,
    contract: Ints,
    quantity: Ints,
    risk_arrays: Cents,
    extremes: Cents,
    groups: Hierarchy,
    arrays: Cents,
    working: Cents,
    prices: Width,
    width: Width,
    explain: bool,
    out: Cents,
) -> None:
    """`arrays` and `working` are scratch space, which each SSG of each account uses afresh."""
    nres = arrays[0]  # a row for each class of the current CSG
    adjusted = arrays[1]  # a row for each CSG of the current SSG
    group = arrays[2]  # the SSG's own array, in the first row
    class_work = working[0]
    csg_work = working[1]
    for account in range(len(out)):
        margin = classes = csgs = 0
        opening = True
        last = start[account + 1] - 1
        for row in range(start[account], last + 1):
            this = contract[row]
            position = quantity[row]
            following = contract[min(row + 1, last)]
            ends_ssg = row == last or groups.ssg_id[following] != groups.ssg_id[this]
            if ends_ssg and opening and classes + csgs == 0:
                # Alone in its SSG, a position's margin is its worst CRE.
                margin += max(0, -min(position * extremes[this, 0], position * extremes[this, 1]))
                continue
            # A class's first position must replace the old sums, and a later one add to them. Masking with no bits
            # or all bits does both without a branch, so that the loop runs on vectors.
            keep = 0 if opening else -1
            for scenario in range(len(width)):
                nres[classes, scenario] = (nres[classes, scenario] & keep) + position * risk_arrays[this, scenario]
            # Whether this position ends its class, so that the next one opens another.
            opening = ends_ssg or groups.class_id[following] != groups.class_id[this]
            if opening:
                class_work[classes, IMR] = groups.class_imr[this]
                class_work[classes, SMR] = groups.csmr[this]
                classes += 1
            if ends_ssg or groups.csg_id[following] != groups.csg_id[this]:
                _offset(nres, class_work, classes, adjusted, csgs, prices, width, explain)
                csg_work[csgs, IMR] = groups.csg_imr[this]
                csg_work[csgs, SMR] = groups.ssmr[this]
                classes = 0
                csgs = csgs + 1
            if ends_ssg:
                _offset(adjusted, csg_work, csgs, group, 0, prices, width, explain)
                margin += max(0, -_least(group, 0, width))
                csgs = 0
        out[account] = margin


def widths(terms: JspanTerms) -> tuple[Width, Width]:
    """The number of price points and the number of scenarios, each as a `Width`."""
    return (0,) * terms.price_points, (0,) * terms.risk_arrays.shape[1]


def jspan(positions: Positions, terms: JspanTerms) -> Cents:
    """Each account's JSPAN margin: cents, shaped (accounts,) and never negative (PT03, 5.2 to 5.12).

        CRE                = quantity × risk array, with a long quantity positive
        NRE                = the sum of a class's CREs
        adjusted NRE       = `_offset` of a CSG's NREs, with each class's IMR and CSMR
        group adjusted PRE = `_offset` of an SSG's adjusted NREs, with each CSG's IMR and SSMR
        JSPAN              = the sum over SSGs of max(0, -(the group adjusted PRE's least element))

    CRE is a contract's residual exposure, NRE a class's net residual exposure, and PRE a provisional net exposure.
    The floor at 0 for each SSG is our own rule†. Raises `TooLargeError` for an account that could overflow.
    """
    positions.require_capacity(terms.load)
    rows = terms.most_parts + 1
    prices, width = widths(terms)
    arrays = np.zeros((3, rows, len(width)), dtype=np.int64)
    working = np.zeros((2, rows, SPREAD + 1), dtype=np.int64)
    out = np.empty(positions.accounts, dtype=np.int64)
    _margins(
        start=positions.start,
        contract=positions.contract,
        quantity=positions.quantity,
        risk_arrays=terms.risk_arrays,
        extremes=terms.extremes,
        groups=terms.hierarchy,
        arrays=arrays,
        working=working,
        prices=prices,
        width=width,
        explain=False,
        out=out,
    )
    return out
