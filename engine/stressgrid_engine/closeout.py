"""The cost of closing out a group's whole book, and each account's share of it.

The rule is this project's own†, and is under "Liquidation cost" in docs/reference/default-test.md:

    cost of a lot        multiple × `CloseOutTerms.costs` of its net size, rounded once to the cent
    an account's share   cost × its size / the total size of the accounts on the side of the net

A lot is one group's holding of one underlying, numbered `group × underlyings + underlying`. Its size is its net
delta-adjusted notional or, under portfolio VaR, its net PV01. Sizes are signed millionths of a rand, and "long" means
a positive size. Costs are cents, and are never negative.

The cost is shared as `money.apportion` shares: each account gets its share rounded down, and the largest remainders get
the odd cents. The accounts are spread over blocks, so remainders are first counted in bands, and only one band of each
lot is compared. The steps are:

    in each block     `Stakes.of`, `sides_of`     each account's size in each lot, and their sums
    over all blocks   `add_sides`, `charges_of`   each lot's cost
    in each block     `shares_of`, `tally_of`     the shares rounded down, and their remainders by band
    over all blocks   `add_tallies`, `cutoffs_of` which remainders get an odd cent
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.fund import sum_by
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.liquidation import Notionals, TradingLimits, excess_losses, net_notionals
from stressgrid_engine.money import round_half_up, whole
from stressgrid_engine.portfolio_var import crossing_costs
from stressgrid_engine.positions import Positions

# Within these limits `_divide` is exact. They are millionths of a rand, and cents.
_MAX_SIDE = 9e18
_MAX_COST = 2.0**50
_BANDS = 64
_MAX_LOOKUP = 2**21


class LotTooLargeError(OverflowError):
    """A lot's notional or cost could pass what is computed exactly."""

    def __init__(self, group: int, underlying: int) -> None:
        super().__init__(group, underlying)
        self.group = group
        self.underlying = underlying


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's place among them. Small keys need no sort."""
    if keys.max(initial=0) > _MAX_LOOKUP:
        distinct, place = np.unique(keys, return_inverse=True)
        return distinct, place
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


class Closing(NamedTuple):
    """One way to close out, at `multiple` × the cost. With `sides_apart`, long accounts and short are not netted."""

    multiple: float
    sides_apart: bool = False


@dataclass(frozen=True)
class CloseOutTerms:
    """What closing out costs in one market.

    `size` is of one of each contract. An underlying that is flagged in `by_spread` crosses its spread, with the steps
    of `VarTerms`. Any other is sold within its `limits`, and has no size if there are none.
    """

    size: Notionals
    by_spread: Flags
    from_pv01: dict[int, Floats]
    spread_bp: dict[int, Floats]
    limits: TradingLimits | None
    non_trading_days: int

    def costs(self, net: Ints, underlying: Ints) -> Floats:
        """What it costs† to close each `net`, in unrounded cents that are never negative.

            by volume   max(MPL(net) − theoretical margin(net), 0)      Add-ons, equation 9, so with no threshold
            by spread   |net| × spread(net) / 2                         `portfolio_var.crossing_costs`

        `net` is a signed size in millionths of a rand. It, `underlying` and the result are (lots,).
        """
        cents = np.zeros(len(net))
        crosses = self.by_spread[underlying]
        if crosses.any():
            pv01 = net[crosses] / 1e6
            _, rands = crossing_costs(pv01, underlying[crosses], from_pv01=self.from_pv01, spread_bp=self.spread_bp)
            cents[crosses] = 100 * rands
        if self.limits is not None:
            cents[~crosses] = excess_losses(net[~crosses], underlying[~crosses], self.limits, self.non_trading_days)
        return cents


class Stakes(NamedTuple):
    """A row for each account's net size in a lot, in signed millionths of a rand. `lot` is a place in `lots`."""

    lots: Ints
    account: Ints
    lot: Ints
    size: Ints

    @classmethod
    def of(cls, positions: Positions, group_of_account: Ints, terms: CloseOutTerms) -> "Stakes":
        """size = Σ quantity × the contract's size, by account and underlying. `group_of_account` is (accounts,)."""
        nets = net_notionals(positions, terms.size)
        first_lot = group_of_account.astype(np.int64) * len(terms.by_spread)
        lots, place = _distinct(first_lot[nets.account] + nets.underlying)
        return cls(lots=lots, account=nets.account, lot=place, size=nets.notional)


class Sides(NamedTuple):
    """By lot, the sizes of its long and its short stakes. `gross` is their sum in floats, which cannot wrap."""

    lot: Ints
    long: Ints
    short: Ints
    gross: Floats


@kernel
def _add_stakes(stakes: Stakes, sides: Sides) -> None:
    for row in range(len(stakes.lot)):
        lot = stakes.lot[row]
        size = stakes.size[row]
        sides.long[lot] += max(size, 0)
        sides.short[lot] += max(-size, 0)
        sides.gross[lot] += abs(size)


def sides_of(stakes: Stakes) -> Sides:
    """long = Σ max(size, 0) and short = Σ max(−size, 0) over each lot's stakes: (lots,), in millionths of a rand."""
    long, short = np.zeros((2, len(stakes.lots)), dtype=np.int64)
    sides = Sides(lot=stakes.lots, long=long, short=short, gross=np.zeros(len(stakes.lots)))
    _add_stakes(stakes, sides)
    return sides


def add_sides(*parts: Sides) -> Sides:
    """The sum of several blocks' sides, with a row for each lot in any of them, in rising order."""
    rows = Sides(*map(np.concatenate, zip(*parts, strict=True)))
    lots, place = _distinct(rows.lot)
    return Sides(
        lot=lots,
        long=sum_by(rows.long, place, len(lots)),
        short=sum_by(rows.short, place, len(lots)),
        gross=np.bincount(place, weights=rows.gross, minlength=len(lots)).astype(np.float64),
    )


class Charges(NamedTuple):
    """A row for each side of a lot that bears a cost. `side` is the signed size of the accounts on that side.

    `closing` is a place among the ways of closing out that were asked for.
    """

    closing: Ints
    lot: Ints
    group: Ints
    cost: Cents
    side: Ints

    def only(self, rows: Flags) -> "Charges":
        return Charges(*(column[rows] for column in self))


def _charges(sides: Sides, terms: CloseOutTerms, closing: Closing, number: int) -> Charges:
    if closing.sides_apart:
        lot = np.concatenate([sides.lot, sides.lot])
        side = np.concatenate([sides.long, -sides.short])
        closed = side
    else:
        lot = sides.lot
        closed = sides.long - sides.short
        side = np.where(closed > 0, sides.long, -sides.short)
    group, underlying = np.divmod(lot, len(terms.by_spread))
    cost = closing.multiple * terms.costs(closed, underlying)
    too_large = np.flatnonzero(np.isin(lot, sides.lot[sides.gross > _MAX_SIDE]) | (cost > _MAX_COST))
    if len(too_large):
        raise LotTooLargeError(group=int(group[too_large[0]]), underlying=int(underlying[too_large[0]]))
    cents = whole(round_half_up(cost))
    return Charges(closing=np.full_like(lot, number), lot=lot, group=group, cost=cents, side=side).only(cents > 0)


def charges_of(sides: Sides, terms: CloseOutTerms, closings: Sequence[Closing]) -> Charges:
    """Each lot's cost† in whole cents, for each way of closing out. A cost of 0 has no row.

        netted        multiple × terms.costs(long − short), borne by the accounts on the side of the net
        sides apart   multiple × terms.costs(long) and multiple × terms.costs(−short), each borne by its own side

    Each is rounded once, half up. Raises `LotTooLargeError` for a lot that could not be shared exactly.
    """
    parts = [_charges(sides, terms, closing, number) for number, closing in enumerate(closings)]
    return Charges(*map(np.concatenate, zip(*parts, strict=True)))


def greater_charges(first: Charges, second: Charges, *, sides_apart: bool) -> tuple[Charges, Charges]:
    """Of one way of closing out in two markets, the charges of each that cost more than the other's.

    A lot is compared whole, or each of its sides if they are closed apart. On a tie the first market's stands.
    """
    keys = [2 * charges.lot + (sides_apart & (charges.side < 0)) for charges in (first, second)]
    _, in_first, in_second = np.intersect1d(keys[0], keys[1], return_indices=True)
    is_dearer = second.cost[in_second] > first.cost[in_first]
    return (
        first.only(~np.isin(np.arange(len(first.lot)), in_first[is_dearer])),
        second.only(~np.isin(np.arange(len(second.lot)), in_second[~is_dearer])),
    )


@step
def _divide(cost: int, part: int, total: int) -> tuple[int, int]:
    """`divmod(cost × part, total)`, though the product may pass 64 bits."""
    estimate = int(np.rint(cost * (part / total)))
    # Both products may wrap around, as unsigned numbers can. Their difference is under `total`, so it is exact.
    remainder = int(np.int64(np.uint64(cost) * np.uint64(part) - np.uint64(estimate) * np.uint64(total)))
    over = remainder < 0
    return estimate - over, remainder + over * total


class Shares(NamedTuple):
    """A row for each account that bears part of a charge. `charge` is a place in `Charges`, and band 0 is highest."""

    account: Ints
    charge: Ints
    rounded_down: Cents
    remainder: Ints
    band: Ints


@kernel
def _share_out(stakes: Stakes, charge_of: Ints, charges: Charges, out: Shares) -> int:
    """`charge_of` is (the stakes' lots, long or short, closings), with -1 for no charge."""
    kept = 0
    for row in range(len(stakes.lot)):
        size = stakes.size[row]
        for closing in range(charge_of.shape[2]):
            charge = charge_of[stakes.lot[row], int(size < 0), closing]
            if charge < 0:
                continue
            side = abs(charges.side[charge])
            rounded_down, remainder = _divide(charges.cost[charge], abs(size), side)
            out.account[kept] = stakes.account[row]
            out.charge[kept] = charge
            out.rounded_down[kept] = rounded_down
            out.remainder[kept] = remainder
            out.band[kept] = _BANDS - 1 - remainder // (side // _BANDS + 1)
            kept += 1
    return kept


def shares_of(stakes: Stakes, charges: Charges) -> Shares:
    """One block's shares† of the charges, before the odd cents.

        rounded_down, remainder = divmod(cost × |the account's size|, |side|)

    `rounded_down` is cents, and `remainder` is in 1 / |side| of a cent. Neither is negative. The remainders' range is
    cut into `_BANDS` equal bands.
    """
    here = np.flatnonzero(np.isin(charges.lot, stakes.lots))
    charge_of = np.full((len(stakes.lots), 2, charges.closing.max(initial=0) + 1), -1)
    is_short = (charges.side[here] < 0).astype(np.int64)
    charge_of[np.searchsorted(stakes.lots, charges.lot[here]), is_short, charges.closing[here]] = here
    most = int(np.bincount(stakes.lot, minlength=len(stakes.lots)) @ (charge_of >= 0).any(axis=1).sum(axis=1))
    out = Shares(
        account=np.empty(most, dtype=np.int32),
        charge=np.empty(most, dtype=np.int32),
        rounded_down=np.empty(most, dtype=np.int64),
        remainder=np.empty(most, dtype=np.int64),
        band=np.empty(most, dtype=np.int8),
    )
    kept = _share_out(stakes, charge_of, charges, out)
    return Shares(*(column[:kept] for column in out))


class Tally(NamedTuple):
    """By `charge × bands + band`: how many shares there are, and their sum when rounded down."""

    key: Ints
    shares: Ints
    cents: Cents


def _tallied(rows: Tally) -> Tally:
    keys, place = _distinct(rows.key)
    return Tally(key=keys, shares=sum_by(rows.shares, place, len(keys)), cents=sum_by(rows.cents, place, len(keys)))


def tally_of(shares: Shares) -> Tally:
    """Count one block's shares, and add their cents, by charge and band."""
    key = shares.charge.astype(np.int64) * _BANDS + shares.band
    return _tallied(Tally(key=key, shares=np.ones_like(key), cents=shares.rounded_down))


def add_tallies(*parts: Tally) -> Tally:
    """The sum of several blocks' tallies, in rising order of key."""
    return _tallied(Tally(*map(np.concatenate, zip(*parts, strict=True))))


class Cutoffs(NamedTuple):
    """By charge: every share in a band before `band` gets an odd cent, and so do `cents` of the shares in it."""

    band: Ints
    cents: Cents


def cutoffs_of(tally: Tally, charges: Charges) -> Cutoffs:
    """Where each charge's odd cents run out, given the tally of every block. The result's arrays are (charges,).

        odd cents = cost − Σ the shares rounded down

    They go one to a share, from the band with the highest remainders down.
    """
    charge, band = np.divmod(tally.key, _BANDS)
    odd_cents = charges.cost - sum_by(tally.cents, charge, len(charges.cost))
    before = np.cumsum(tally.shares) - tally.shares
    before_in_charge = before - before[np.searchsorted(charge, charge)]
    left = odd_cents[charge] - before_in_charge
    # A charge has fewer odd cents than shares, so they run out in exactly one of its bands.
    runs_out = (left >= 0) & (left < tally.shares)
    return Cutoffs(band=band[runs_out], cents=left[runs_out])
